"""Symbolic derivatives whose cost follows the terms that hold the variable, and not the whole formula."""

from functools import lru_cache

import sympy


@lru_cache(maxsize=2**14)
def derivative(formula: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """``formula.diff(variable)``, which works through every term of a long sum.

    >>> x, y = sympy.symbols("x y")
    >>> derivative(y * (x**2 + y) + sympy.cos(y), x)
    2*x*y
    """
    if variable not in symbols_in(formula):
        return sympy.S.Zero
    moving = [part for part in formula.args if variable in symbols_in(part)]
    if formula.is_Add:
        return sympy.Add(*(derivative(term, variable) for term in moving))
    if formula.is_Mul and len(moving) == 1:
        return sympy.Mul(
            *(derivative(part, variable) if part is moving[0] else part for part in formula.args)
        )
    return formula.diff(variable)


@lru_cache(maxsize=2**14)
def symbols_in(formula: sympy.Expr) -> frozenset[sympy.Symbol]:
    return frozenset(formula.free_symbols)
