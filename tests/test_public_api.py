"""Every public name has real types and a whole docstring. `typed_uses.py` tries the types."""

import inspect
import re

import pytest

import separatrix as sx

PUBLIC = {
    f"{package.__name__}.{name}": value
    for package in (sx, sx.plots, sx.theory)
    for name in package.__all__
    if callable(value := getattr(package, name))
    and not (isinstance(value, type) and issubclass(value, Exception))
}
for_each = pytest.mark.parametrize("value", PUBLIC.values(), ids=PUBLIC)


def section(value, heading):
    found = re.search(
        rf"^(?:{heading}):\n((?:(?: .*)?\n)*)", inspect.cleandoc(value.__doc__) + "\n", re.MULTILINE
    )
    return found[1] if found else ""


@for_each
def test_each_parameter_has_a_real_type(value):
    for parameter in inspect.signature(value).parameters.values():
        assert parameter.annotation is not parameter.empty, parameter
        written = inspect.formatannotation(parameter.annotation)
        assert not re.search(r"\b(Any|object)\b", written), parameter


@for_each
def test_the_docstring_gives_each_parameter_the_result_and_an_example(value):
    signature = inspect.signature(value)
    assert re.findall(r"^    \**(\w+): ", section(value, "Args"), re.MULTILINE) == list(signature.parameters)
    if not inspect.isclass(value) and signature.return_annotation not in (None, "None"):
        assert section(value, "Returns|Yields").strip()
    assert ">>> " in section(value, "Example")
