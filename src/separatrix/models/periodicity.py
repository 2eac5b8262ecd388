"""Decides whether a formula repeats in one of its variables."""

from collections.abc import Mapping

import numpy as np
import sympy

from separatrix.numerics.evaluate import evaluate

_PROBES = 24


def is_periodic(
    expression: sympy.Expr,
    variable: sympy.Symbol,
    period: float,
    parameters: Mapping[sympy.Symbol, float],
    modulo: float | None = None,
) -> bool:
    """Compare values one period apart at generic points: simplification would miss most identities."""
    if not expression.has(variable):
        return True
    free = sorted(expression.free_symbols - set(parameters), key=str)
    points = np.random.default_rng(0).uniform(-0.5, 1.0, (len(free), _PROBES))
    values = {**parameters, **dict(zip(free, points, strict=True))}
    start = values[variable] * period
    before = evaluate(expression, {**values, variable: start})
    after = evaluate(expression, {**values, variable: start + period})
    defined = np.isfinite(before) & np.isfinite(after)
    change = after[defined] - before[defined]
    if modulo is not None:
        change -= modulo * np.round(change / modulo)
    return bool(np.all(np.abs(change) <= 1e-11 * np.abs(before[defined]).max(initial=0.0)))
