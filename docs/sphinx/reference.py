"""The API reference: a page for each public name, a page for each topic, and the types that they share."""

import ast
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from docstrings import as_prose, module_tree, written_types

import separatrix as sx
from separatrix import errors

_INTRODUCTION = """\
Each name has a page with its equation, its arguments, its result and an example. All assume
``import separatrix as sx``. A computation returns an ``xarray.Dataset``, whose attributes record the model,
the state, the method and the version. Bad input raises ``sx.InputError``.
"""
_MODEL = """
.. py:class:: Model

   Any of the :doc:`models <topic-models>`: a frozen value that can be compared, hashed and pickled.

""" + "".join(
    f"   .. auto{kind}:: separatrix.models.base.Model.{name}\n      :no-index:\n\n"
    for kind, name in [("method", "describe"), ("property", "coordinates"), ("property", "strobe_period")]
)


@cache
def public_names() -> dict[str, Any]:
    """By their full names. What ``separatrix.errors`` shares with ``sx`` is listed once."""
    found = {
        f"{package.__name__}.{name}": value
        for package in (sx, sx.plots, sx.theory)
        for name in package.__all__
        if callable(value := getattr(package, name))
    }
    return found | {
        f"{errors.__name__}.{name}": value
        for name, value in vars(errors).items()
        if getattr(value, "__module__", "") == errors.__name__ and name[0] != "_" and name not in sx.__all__
    }


def pages(topics: Mapping[str, list[str]]) -> dict[str, str]:
    """The reStructuredText of each page, by its name."""
    prefixes = {f"separatrix.{prefix}": topic for topic, listed in topics.items() for prefix in listed}
    members: dict[str, list[str]] = {topic: [] for topic in topics}
    written = {"types": _heading("Types of arguments") + "".join(_types())}
    for name, value in public_names().items():
        home = inspect.unwrap(value).__module__
        members[prefixes[max(filter(home.startswith, prefixes), key=len)]].append(name)
        module, _, last = name.rpartition(".")
        written[name] = _heading(_short(name)) + (
            f".. currentmodule:: {module}\n\n.. auto{_kind(value)}:: {last}\n"
        )
    index = _heading("API reference") + _INTRODUCTION
    slugs = {topic: "topic-" + re.sub(r"\W+", "-", topic.lower()) for topic in topics}
    for topic, names in members.items():
        names.sort(key=lambda name: (not inspect.isclass(public_names()[name]), name.lower()))
        written[slugs[topic]] = _heading(topic) + _table(names) + _contents(names)
        index += "\n" + _heading(topic, "-") + _table(names)
    return written | {"index": index + _contents([*slugs.values(), "types"])}


def _kind(value: Any) -> str:
    if inspect.isclass(value):
        return "exception" if issubclass(value, BaseException) else "class"
    return "function"


def _short(name: str) -> str:
    return name if name.startswith(errors.__name__) else name.replace("separatrix", "sx", 1)


def _heading(title: str, rule: str = "=") -> str:
    return f"{title}\n{rule * len(title)}\n\n"


def _contents(names: list[str]) -> str:
    return "\n.. toctree::\n   :hidden:\n\n" + "".join(f"   {name}\n" for name in names)


def _table(names: list[str]) -> str:
    rows = ""
    for name in names:
        summary = (inspect.getdoc(public_names()[name]) or "").partition("\n\n")[0].replace("\n", " ")
        rows += f"   * - :py:obj:`{_short(name)} <{name}>`\n     - {as_prose(summary)}\n"
    return f".. list-table::\n   :class: names\n\n{rows}"


def _types() -> Iterator[str]:
    """The aliases that the signatures use, each with the ``#:`` comment above its definition."""
    yield f"The reference uses these short names for what an argument may be.\n{_MODEL}"
    wanted = {
        word
        for value in public_names().values()
        for text in written_types(value).values()
        for word in re.findall(r"\w+", text)
    }
    defined, shown = dict(_aliases()), set()
    while new := (wanted & defined.keys()) - shown:
        shown |= new
        wanted = {word for name in new for word in re.findall(r"\w+", defined[name][0])}
    for name in sorted(shown):
        value, comment = defined[name]
        yield f".. py:type:: {name}\n   :canonical: {value}\n\n   {as_prose(comment)}\n\n"


def _aliases() -> Iterator[tuple[str, tuple[str, str]]]:
    for name in sorted(name for name in sys.modules if name.startswith("separatrix.")):
        lines, tree = module_tree(name)
        for node in tree.body:
            match node:
                case ast.AnnAssign(ast.Name(alias), ast.Name("TypeAlias"), ast.expr() as value):
                    pass
                case ast.Assign([ast.Name(alias)], ast.BinOp(op=ast.BitOr()) | ast.Subscript() as value):
                    pass
                case _:
                    continue
            above = re.search(r"(?:^#:.*\n)*\Z", "".join(lines[: node.lineno - 1]), re.MULTILINE)
            comment = " ".join(above[0].replace("#:", "").split()) if above else ""
            yield alias, (ast.unparse(value).strip("'"), comment)
