"""The symbols in which a space states its motion."""

import sympy

Symbols = tuple[sympy.Symbol, ...]
Update = tuple[sympy.Expr, ...]  # the new value of each variable

# The times for which one stage of a step applies the potential and the kinetic energy.
# A user's name cannot hold a space, so these clash with none.
KICK, DRIFT = sympy.Symbol("kick weight", real=True), sympy.Symbol("drift weight", real=True)


def tangent_symbols(dimension: int, columns: int) -> list[Symbols]:
    """The symbols of the entries of ``columns`` tangent vectors, for formulas that read them."""
    return [
        tuple(sympy.Symbol(f"tangent {column} {row}", real=True) for row in range(dimension))
        for column in range(columns)
    ]
