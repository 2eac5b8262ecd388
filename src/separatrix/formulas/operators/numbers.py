"""Complex numbers, given as such or as text."""

import cmath
import numbers
import re

import sympy

from separatrix.errors import InputError, brief
from separatrix.formulas.building import to_float
from separatrix.formulas.operators.algebra import ZERO, Complex
from separatrix.formulas.operators.reading import read_operator
from separatrix.formulas.reading import as_text, naming
from separatrix.formulas.syntax import Unreadable

_PYTHON_UNIT = re.compile(r"(?<![^\W\d])[jJ]\b")
_PYTHON_NUMBER = re.compile(r"[-+(\s\d.eE]*[\d.][jJ][-+)\s\d.eE]*")


def complex_formula(text: str, names: tuple[str, ...], argument: str) -> Complex:
    """Read a formula in the real ``names``. Both i and j are the imaginary unit, unless among them."""
    text = as_text(text, argument)
    with naming(text, argument):
        if _PYTHON_NUMBER.fullmatch(text):
            names = ()
        elif {*re.findall(r"[\d.]([jJ])\b", text)} & {*names}:
            raise Unreadable("in 2j, j could be the imaginary unit or the number j. Write 2i, or 2*j.")
        spelled = _PYTHON_UNIT.sub(lambda unit: unit[0] if unit[0] in names else "i", text)
        return read_operator(spelled, {}, names).total.terms.get((), ZERO)


def read_complex(source: object, argument: str) -> complex:
    """A finite complex number.

    >>> read_complex("0.4+0.3j", "a"), read_complex("2 exp(i pi/2)", "a")
    ((0.4+0.3j), 2j)
    """
    if isinstance(source, str):
        value = complex_formula(source, (), argument)
        try:
            source = complex(to_float(value.real), to_float(value.imag))
        except OverflowError:
            source = cmath.inf
    is_constant = isinstance(source, sympy.Expr) and source.is_number
    if isinstance(source, bool) or not (is_constant or isinstance(source, numbers.Complex)):
        raise InputError(f"{argument} must be a complex number, as in '0.4+0.3j', not {brief(source)}.")
    try:
        number = complex(source)  # type: ignore[call-overload]
    except (OverflowError, TypeError):
        number = cmath.inf
    if not cmath.isfinite(number):
        raise InputError(f"{argument} must be finite.")
    return number
