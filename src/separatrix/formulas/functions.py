"""The functions that a formula may call."""

from collections.abc import Callable

import sympy

_ELEMENTARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log erf"
FUNCTIONS: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {
    name: getattr(sympy, name) for name in _ELEMENTARY.split()
}
FUNCTIONS |= {"arc" + name[1:]: function for name, function in FUNCTIONS.items() if name.startswith("a")}
FUNCTIONS |= {"sqrt": sympy.sqrt, "ln": sympy.log, "sech": lambda x: 1 / sympy.cosh(x)}

#: No parameter may take these names. One named like a function below hides it: ``sec`` may be a unit.
RESERVED = frozenset({"t", "pi", *FUNCTIONS})

# In terms of the functions above, so that the engines meet no others.
FUNCTIONS |= {
    "cot": lambda x: sympy.cos(x) / sympy.sin(x),
    "sec": lambda x: 1 / sympy.cos(x),
    "csc": lambda x: 1 / sympy.sin(x),
    "coth": lambda x: 1 / sympy.tanh(x),
    "csch": lambda x: 1 / sympy.sinh(x),
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "log2": lambda x: sympy.log(x) / sympy.log(2),
    "square": lambda x: x**2,
}

#: Functions of two arguments, base and exponent.
POWERS = ("pow", "power")
#: ``cos 2q`` can only be cos(2q), where ``ln 2q`` may be ln(2)·q.
TRIGONOMETRIC = {name + ending for name in ("sin", "cos", "tan", "cot", "sec", "csc") for ending in ("", "h")}


def function_named(name: str) -> str | None:
    """The function that is meant, in any letter case and with a base as in ``log_10``."""
    name = name.lower().replace("log_", "log")
    return name if name in FUNCTIONS or name in POWERS else None
