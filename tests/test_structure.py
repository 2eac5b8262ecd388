"""The limits that keep a new kind of system to one new file. `make lint` checks the direction of imports."""

import ast
import graphlib
import importlib
import pkgutil
from collections import Counter
from pathlib import Path

import grimp
import pytest

import separatrix.models
from separatrix.models.base import Model
from separatrix.models.states import NamedState

SOURCE = Path(separatrix.__file__).parent
MOST_FILES = 15
MOST_CLASS_TESTS = 10
LISTS = ("paper", "cli/commands")  # a file for each figure, and for each subcommand


@pytest.fixture(scope="module")
def imports():
    graph = grimp.build_graph("separatrix", cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def names_of_models_and_states():
    """Their classes, and the aliases for unions of them."""
    found = pkgutil.walk_packages(separatrix.models.__path__, "separatrix.models.")
    return {
        name
        for module in found
        for name, value in vars(importlib.import_module(module.name)).items()
        for kind in getattr(value, "__args__", [value])
        if isinstance(kind, type) and issubclass(kind, Model | NamedState)
    }


def class_tests(source, names):
    """The lines at which `source` asks whether something is of one of these classes."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(func=ast.Name(id="isinstance" | "issubclass"), args=[_, asked]):
                pass
            case ast.Compare(left=ast.Call(func=ast.Name(id="type")), comparators=[asked]):
                pass
            case ast.MatchClass(cls=asked):
                pass
            case _:
                continue
        if any(getattr(part, "id", getattr(part, "attr", None)) in names for part in ast.walk(asked)):
            yield node.lineno


def test_each_way_to_test_a_class_is_counted():
    source = (
        "isinstance(a, int | Flow)\n"
        "type(a) is sx.KickedTop\n"
        "isinstance(a, Packet)\n"
        "isinstance(a, MonteCarlo)\n"
        "isinstance(a, OperatorModel)\n"
        "match a:\n    case ThermalState(): pass"
    )
    assert sorted(class_tests(source, names_of_models_and_states())) == [1, 2, 3, 5, 7]


def test_the_engines_seldom_test_the_class_of_a_model_or_a_state():
    names = names_of_models_and_states()
    found = [
        f"{path.relative_to(SOURCE)}:{line}"
        for engine in ("classical", "quantum")
        for path in (SOURCE / engine).rglob("*.py")
        for line in class_tests(path.read_text(encoding="utf-8"), names)
    ]
    assert len(found) <= MOST_CLASS_TESTS, found


def test_no_folder_is_a_heap():
    files = [*SOURCE.rglob("*.py"), *SOURCE.rglob("*.pyi")]
    sizes = Counter(path.parent.relative_to(SOURCE).as_posix() for path in files)
    assert {name: size for name, size in sizes.items() if size > MOST_FILES and name not in LISTS} == {}


def test_no_modules_import_each_other_in_a_circle(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_only_the_top_layers_use_the_lazy_packages(imports):
    """Through these any public name is reached, and no check of imports would see which."""
    lazy = {"separatrix", "separatrix.plots", "separatrix.theory"}
    users = {module.split(".")[1] for module, imported in imports.items() if imported & lazy}
    assert users <= {"cli", "explorer", "paper", "studies", "runtime"}  # runtime reads the version
