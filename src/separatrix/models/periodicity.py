"""Decides whether a formula repeats in one of its variables."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy

from separatrix.numerics.evaluate import evaluate

_PHASES = 12  # values of the variable itself, at each setting of the others
_SETTINGS = 256
_DECADES = 45  # either side of 1: the other variables may be in any units
_MISMATCH = 1e-10  # of a term's size, which lets a period be typed to eleven digits
_NUDGE = 2.0**-44  # some hundred roundings
_NOISY = 1e-6  # a setting at which they move the value by more than this tells nothing


def is_periodic(
    expression: sympy.Expr,
    variable: sympy.Symbol,
    period: float,
    parameters: Mapping[sympy.Symbol, float],
    modulo: float | None = None,
) -> bool:
    """Whether the value is the same one period later, or differs by a multiple of ``modulo``.

    Terms that repeat are set aside first, so that a large one cannot hide a small one that does not.
    """
    terms = [
        term
        for term in sympy.Add.make_args(expression)
        if not _made_of_whole_waves(term, variable, period, parameters)
        and not _values_repeat(term, variable, period, parameters, modulo)
    ]
    return not terms or _values_repeat(sympy.Add(*terms), variable, period, parameters, modulo)


def _made_of_whole_waves(
    term: sympy.Expr, variable: sympy.Symbol, period: float, parameters: Mapping[sympy.Symbol, float]
) -> bool:
    """The quick and usual case: the variable stands only in sines and cosines that fit in the period."""
    frequencies = _frequencies(term, variable)
    if frequencies is None or not all(value.free_symbols <= parameters.keys() for value in frequencies):
        return False
    phases = (float(evaluate(value, parameters)) * period for value in frequencies)
    return all(
        math.isfinite(phase) and abs(math.remainder(phase, 2 * math.pi)) <= _MISMATCH for phase in phases
    )


@lru_cache(maxsize=1024)
def _frequencies(node: sympy.Expr, variable: sympy.Symbol) -> tuple[sympy.Expr, ...] | None:
    """Those of the waves in ``node``, or None if the variable also stands outside them."""
    if node == variable:
        return None
    if isinstance(node, sympy.sin | sympy.cos) and not (slope := node.args[0].diff(variable)).has(variable):
        return (slope,)
    parts = [_frequencies(argument, variable) for argument in node.args if argument.has(variable)]
    return None if None in parts else tuple(value for part in parts for value in part or ())


def _values_repeat(
    expression: sympy.Expr,
    variable: sympy.Symbol,
    period: float,
    parameters: Mapping[sympy.Symbol, float],
    modulo: float | None,
) -> bool:
    """Compare values one period apart at generic points: simplification would miss most identities."""
    others = sorted(expression.free_symbols - {variable, *parameters}, key=str)
    generator = np.random.default_rng(0)
    shape = (len(others), _SETTINGS if others else 1, 1)
    # In a third of the settings all are of order one, in a third of one size, and in the rest of any sizes.
    decades = generator.uniform(-_DECADES, _DECADES, shape)
    decades[:, ::3], decades[:, 1::3] = 0.0, decades[:1, 1::3]
    settings = generator.uniform(-0.5, 1.0, shape) * 10**decades
    start = generator.uniform(-0.5, 1.0, (shape[1], _PHASES)) * period

    def at(phases: np.ndarray, values: np.ndarray) -> np.ndarray:
        return evaluate(
            expression, {**parameters, **dict(zip(others, values, strict=True)), variable: phases}
        )

    before, after = at(start, settings), at(start + period, settings)
    nudged = at(start, settings * (1 + _NUDGE * generator.uniform(0.5, 1.0, shape)))
    with np.errstate(all="ignore"):
        change = after - before
        if modulo is not None:
            change -= modulo * np.round(change / modulo)
        defined = np.isfinite(change) & np.isfinite(nudged)
        size, noise, change = (
            np.where(defined, abs(x), 0).max(axis=1) for x in (before, nudged - before, change)
        )
        return bool(np.all((change <= _MISMATCH * size + noise + 1e-300) | (noise > _NOISY * size)))
