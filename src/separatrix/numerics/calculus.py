"""Symbolic derivatives whose cost follows the terms that hold the variable, and where a formula has bumps."""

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


def bump_marks(formula: sympy.Expr) -> list[sympy.Expr]:
    """For each product of exp, cosh and tanh in the formula, a sum of squares that is least on its bump.

    >>> x, y = sympy.symbols("x y")
    >>> bump_marks(x**2 - 1 / (sympy.cosh(x - 5) * sympy.cosh(y)))
    [y**2 + (x - 5)**2]
    """
    marks, nodes = [], sympy.preorder_traversal(formula)
    for node in nodes:
        bases = (factor.base if factor.is_Pow else factor for factor in sympy.Mul.make_args(node))
        if inner := [base.args[0] for base in bases if base.func in (sympy.exp, sympy.cosh, sympy.tanh)]:
            marks.append(sympy.Add(*(argument**2 for argument in inner)))
            if not any(factor.is_Add for factor in node.args if node.is_Mul):
                nodes.skip()
    return list(dict.fromkeys(marks))
