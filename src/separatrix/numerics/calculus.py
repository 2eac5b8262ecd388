"""Symbolic derivatives whose cost follows the terms that hold the variable, and where a formula has bumps."""

from functools import lru_cache
from itertools import islice, product

import sympy

_GENTLE_POWERS = range(1, 9)  # exponents that cannot make a narrow bump out of a broad base
_MOST_COMBINATIONS = 16  # of the locators of a product's factors, since each costs a search


@lru_cache(maxsize=2**14)
def derivative(formula: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """Differentiate as ``formula.diff(variable)`` does, but skip the terms that lack the variable.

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
    """The free symbols of a formula, which SymPy would collect afresh each time."""
    return frozenset(formula.free_symbols)


@lru_cache(maxsize=2**12)
def bump_locators(formula: sympy.Expr, variables: tuple[sympy.Symbol, ...]) -> tuple[sympy.Expr, ...]:
    """Sums of squares, here called locators, that are least where the formula may have a narrow bump.

    A search for wells cannot feel a narrow one from afar, but it can descend on a locator, which is broad.

    - A function, a quotient or a root is sharpest where its inner part is zero or least. Sines and cosines
      are left out, since they vary everywhere alike.
    - A high power is sharpest where its base is ±1.
    - A product may have a dip where one factor vanishes, and a bump where those of all its factors meet.

    >>> x, y = sympy.symbols("x y")
    >>> bump_locators(x**2 - sympy.atan(y) / (1 + (x - 5) ** 2), (x, y))[-1]
    y**2 + ((x - 5)**2 + 1)**2
    """
    moving = [part for part in formula.args if not symbols_in(part).isdisjoint(variables)]
    groups = [inner for part in moving if (inner := bump_locators(part, variables))]
    own = []
    if formula.is_Mul and len(moving) > 1:
        own = [base**2 for part in moving if (base := part.as_base_exp()[0]).is_Add]
        own += [sympy.Add(*each) for each in islice(product(*groups), _MOST_COMBINATIONS) if each]
    elif formula.is_Pow and formula.exp not in _GENTLE_POWERS:
        own = [part**2 for part in moving]
        own += [(1 - part**2) ** 2 for part in moving if not (formula.exp - 1).is_negative]
    elif formula.is_Function and not isinstance(formula, sympy.sin | sympy.cos):
        own = [part**2 for part in moving]
    return tuple(dict.fromkeys([*(locator for inner in groups for locator in inner), *own]))
