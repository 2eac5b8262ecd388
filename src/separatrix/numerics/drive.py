"""Finds the short pulses and fast oscillations of a drive, which an error estimate can step over."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy

from separatrix.numerics.arrays import Array
from separatrix.numerics.evaluate import evaluate

_SAMPLES = 512  # times at which the smooth inner parts are searched for a change of sign
_BISECTIONS = 44  # halvings of the interval, which come near to the rounding of a time
_MOST_CENTRES = 16  # of one inner part are examined: those of a fast wave are all alike


@lru_cache(maxsize=256)
def drive_terms(expression: sympy.Expr, variables: tuple[sympy.Symbol, ...], time: sympy.Symbol) -> tuple:
    """The largest parts of ``expression`` that depend on time and on no variable."""
    if not expression.has(time):
        return ()
    if not expression.has(*variables):
        return (expression,)
    parts = (term for argument in expression.args for term in drive_terms(argument, variables, time))
    return tuple(dict.fromkeys(parts))


def shortest_feature(
    expression: sympy.Expr,
    variables: tuple[sympy.Symbol, ...],
    time: sympy.Symbol,
    parameters: Mapping[sympy.Symbol, float],
    start: float,
    end: float,
) -> float:
    """The shortest time in which a drive term changes by half its range, near [start, end].

    Infinite if nothing is shorter than the interval. A pulse is centred where some inner part of its
    formula, such as t − 5 in exp(−(t − 5)²/σ²), is zero or stationary. That part is smooth, so the centre
    is found however narrow the pulse is.
    """
    shortest, length = math.inf, end - start
    grid = np.linspace(start - 0.05 * length, end + 0.05 * length, _SAMPLES)
    offsets = length * 2.0 ** -np.arange(_BISECTIONS)
    for term in drive_terms(expression, variables, time):
        roots = [_roots(part, time, parameters, grid) for part in _inner_parts(term, time)]
        centres = np.concatenate([np.empty(0), *roots])[:, None]
        if not centres.size:
            continue
        at_centre, before, after = (
            evaluate(term, {**parameters, time: centres + side * offsets}) for side in (0, -1, 1)
        )
        change = np.nan_to_num(np.maximum(abs(before - at_centre), abs(after - at_centre)), posinf=0.0)
        noise = 1e-12 * np.nan_to_num(abs(at_centre), posinf=0.0)
        wide = (change >= 0.5 * change.max(axis=1, keepdims=True)) & (change > noise)
        shortest = min(shortest, np.where(wide, offsets, math.inf).min())
    return float(shortest) if shortest < 0.5 * length else math.inf


@lru_cache(maxsize=256)
def _inner_parts(term: sympy.Expr, time: sympy.Symbol) -> tuple[sympy.Expr, ...]:
    """Formulas whose zeros may be the centres of pulses or oscillations in ``term``.

    They are the arguments of its functions and powers, their derivatives, and its sines and cosines.
    """
    nodes = [node for node in sympy.preorder_traversal(term) if node.is_Pow or node.is_Function]
    arguments = dict.fromkeys(argument for node in nodes for argument in node.args if argument.has(time))
    parts = (part for argument in arguments for part in (argument, argument.diff(time)))
    waves = (node for node in nodes if isinstance(node, sympy.sin | sympy.cos))
    return tuple(part for part in dict.fromkeys((*parts, *waves)) if part.has(time))


def _roots(
    part: sympy.Expr, time: sympy.Symbol, parameters: Mapping[sympy.Symbol, float], grid: Array
) -> Array:
    """Some of the times at which ``part`` changes sign between points of ``grid``, by bisection."""
    positive = evaluate(part, {**parameters, time: grid}) > 0
    crossings = np.flatnonzero(positive[1:] != positive[:-1])
    crossings = crossings[:: 1 + len(crossings) // _MOST_CENTRES]
    low, width = grid[crossings], grid[1] - grid[0]
    if not crossings.size:
        return low
    for _ in range(_BISECTIONS // 8):  # eight bisections at once
        width /= 256
        inside = evaluate(part, {**parameters, time: low[:, None] + width * np.arange(1, 256)}) > 0
        low = low + width * np.cumprod(inside == positive[crossings, None], axis=1).sum(axis=1)
    return low
