"""A model's own scales near given states, which stand in for the number 1 wherever units would matter.

The width of a freedom is that of a ``CoherentState``: δq/width and δp·width are comparable.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from separatrix.classical.engine.codegen import Symbols
from separatrix.models.canonical import TIME, CanonicalModel, Flow
from separatrix.numerics.arrays import Array
from separatrix.numerics.evaluate import evaluate

_DISTANCES = 4.0 ** np.arange(-128, 129)  # beyond any units


def values_at(model: CanonicalModel, formulas: Any, states: Array, time: Any = 0.0) -> Array:
    """Each formula at ``states[variable, ...]``, as ``[formula, ...]``."""
    at = {**model.parameter_values, TIME: time, **dict(zip(model.variables, states, strict=True))}
    return np.array([evaluate(formula, at) for formula in formulas])


def mean_energy(model: CanonicalModel) -> sympy.Expr:
    """H, with a map's kick spread over its period."""
    if isinstance(model, Flow):
        return model.energy
    assert model.kinetic_energy is not None and model.potential_energy is not None
    return model.kinetic_energy + model.potential_energy / model.period


def velocities(model: CanonicalModel, states: Array, time: Any = 0.0) -> Array:
    """Hamilton's equations, as ``[variable, ...]``."""
    return values_at(model, _field(mean_energy(model), model.variables), states, time)


def curvatures(model: CanonicalModel, states: Array, time: Any = 0.0) -> Array:
    """|∂²H/∂z²| for each variable z, as ``[variable, ...]``, and 0 where it is not a number."""
    return _sizes(values_at(model, _curvatures(mean_energy(model), model.variables), states, time))


def balanced_widths(curvature: Array, shortest: float, longest: float) -> Array:
    """The widths in which each freedom's linear motion is a circle or a right-angled saddle.

    That is width² = 1/(mω), with the time 1/ω kept between ``shortest`` and ``longest``: a free particle
    has no such time of its own.
    """
    stiffness, mobility = np.split(curvature, 2)
    with np.errstate(all="ignore"):
        time = np.clip(1 / (np.sqrt(stiffness) * np.sqrt(mobility)), shortest, longest)
        squares = np.where(mobility > 0, mobility * time, 1 / (stiffness * time))
    return np.sqrt(np.where(np.isfinite(squares) & (squares > 0), squares, 1.0))


def metric_weights(widths: Array) -> Array:
    """What each variable is multiplied by to make them all comparable."""
    return np.concatenate([1 / widths, widths])


def fastest_rate(model: Flow, states: Array, time: float) -> float:
    """The fastest rate at which anything changes at these states, or 0 if the formula shows none.

    Beside the linear motion it watches what stands inside each function, so that a wall or a bump that the
    orbit is heading for counts while its force is still nil.
    """
    speeds, curvature = velocities(model, states, time), curvatures(model, states, time)
    with np.errstate(all="ignore"):
        conjugate = np.roll(np.arange(len(states)), model.freedoms)
        accelerations = curvature[conjugate] * abs(speeds[conjugate])
        rates = [np.sqrt(curvature) * np.sqrt(curvature[conjugate])]
        rates += [speeds[model.coordinates.index(name)] for name in model.angle_names]
        for node, rows, formulas in _inner_formulas(model.energy, model.variables):
            inner, by_time, twice_by_time, *slopes = values_at(model, formulas, states, time)
            gradient = np.reshape(slopes, (len(rows), len(inner)))
            if isinstance(node, sympy.sin | sympy.cos):
                unit = np.ones_like(inner)
            else:
                unit = abs(inner) if node.is_Pow or node.func is sympy.log else np.maximum(abs(inner), 1)
            rates.append((abs(by_time) + abs(gradient * speeds[rows]).sum(axis=0)) / unit)
            rates.append(
                np.sqrt((abs(twice_by_time) + abs(gradient * accelerations[rows]).sum(axis=0)) / unit)
            )
    return float(max(_sizes(rate).max() for rate in rates))


def linear_ranges(model: CanonicalModel, states: Array, times: Array, weights: Array) -> Array:
    """How far from each state the second derivatives of H have changed by their own size, if ever."""
    pairs, formulas = _hessian(mean_energy(model), model.variables)
    if not formulas:
        return np.full(len(times), np.inf)
    units = np.prod(weights[pairs], axis=1)[:, None, None]
    direction = (np.cos(np.arange(len(states))) + 3) / 4 / weights  # along no axis and no diagonal
    here = values_at(model, formulas, states[..., None], times[:, None]) / units

    def first_beyond(distances: Array) -> tuple[Array, Any]:
        moved = states[..., None] + direction[:, None, None] * distances
        change = abs(values_at(model, formulas, moved, times[:, None]) / units - here).max(axis=0)
        # Not quite all of it, which a force that dies away would never lose.
        beyond = ~(change <= 0.9 * abs(here).max(axis=0))
        return distances[np.arange(len(times)), beyond.argmax(axis=1)], beyond.any(axis=1)

    with np.errstate(all="ignore"):
        rough, found = first_beyond(np.tile(_DISTANCES, (len(times), 1)))
        return np.where(found, first_beyond(rough[:, None] * np.geomspace(0.25, 1, 65))[0], np.inf)


@lru_cache(maxsize=64)
def nonpolynomial_parts(energy: sympy.Expr, variables: Symbols) -> tuple[tuple[sympy.Expr, sympy.Expr], ...]:
    """Each function, root and quotient of the variables or of time, with what stands inside it."""
    nodes = dict.fromkeys(
        node
        for node in sympy.preorder_traversal(energy)
        if node.is_Function or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0))
    )
    return tuple((node, inner) for node in nodes for inner in node.args if inner.has(TIME, *variables))


@lru_cache(maxsize=64)
def _inner_formulas(energy: sympy.Expr, variables: Symbols) -> list[tuple[sympy.Expr, list[int], list[Any]]]:
    found = []
    for node, inner in nonpolynomial_parts(energy, variables):
        rows = [row for row, variable in enumerate(variables) if inner.has(variable)]
        slopes = [inner.diff(variables[row]) for row in rows]
        found.append((node, rows, [inner, inner.diff(TIME), inner.diff(TIME).diff(TIME), *slopes]))
    return found


@lru_cache(maxsize=64)
def _field(energy: sympy.Expr, variables: Symbols) -> tuple[sympy.Expr, ...]:
    gradient, half = [energy.diff(variable) for variable in variables], len(variables) // 2
    return (*gradient[half:], *(-slope for slope in gradient[:half]))


@lru_cache(maxsize=64)
def _curvatures(energy: sympy.Expr, variables: Symbols) -> tuple[sympy.Expr, ...]:
    return tuple(energy.diff(variable).diff(variable) for variable in variables)


@lru_cache(maxsize=64)
def _hessian(energy: sympy.Expr, variables: Symbols) -> tuple[Any, list[sympy.Expr]]:
    """The second derivatives that are not zero, and the two rows of each."""
    gradient = [energy.diff(variable) for variable in variables]
    pairs = [(i, j) for i, slope in enumerate(gradient) for j in range(i + 1) if slope.has(variables[j])]
    return np.array(pairs), [gradient[i].diff(variables[j]) for i, j in pairs]


def _sizes(values: Array) -> Array:
    return np.where(np.isfinite(values), abs(values), 0.0)
