"""Complex numbers, given as such or as text."""

import cmath
import numbers
import re

import sympy

from separatrix.errors import InputError, brief
from separatrix.formulas.building import to_float
from separatrix.formulas.operators.algebra import ZERO
from separatrix.formulas.operators.reading import read_operator
from separatrix.formulas.reading import as_text, naming

# No spin is in sight, so j is the imaginary unit as well.
_PYTHON_UNIT = re.compile(r"(?<![^\W\d])[jJ]\b")


def read_complex(source: object, argument: str) -> complex:
    """A finite complex number.

    >>> read_complex("0.4+0.3j", "a"), read_complex("2 exp(i pi/2)", "a")
    ((0.4+0.3j), 2j)
    """
    if isinstance(source, str):
        with naming(source, argument):
            value = read_operator(_PYTHON_UNIT.sub("i", as_text(source, argument)), {}, ()).total.terms.get(
                (), ZERO
            )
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
