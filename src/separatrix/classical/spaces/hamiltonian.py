"""A Hamiltonian in canonical coordinates, and its own scales, which stand in for 1 wherever units matter.

The width of a freedom is that of a ``CoherentState``: δq/width and δp·width are comparable.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from separatrix.classical.spaces.symbols import Symbols
from separatrix.models.canonical import TIME
from separatrix.numerics.arrays import Array
from separatrix.numerics.calculus import derivative, symbols_in
from separatrix.numerics.evaluate import evaluate

_DISTANCES: Array = np.power(4.0, np.arange(-128, 129))  # beyond any units


@dataclass(frozen=True)
class Hamiltonian:
    """The formula ``energy`` with the values of its parameters, to be evaluated on arrays of states."""

    energy: sympy.Expr
    #: All positions, then all momenta.
    variables: Symbols
    parameters: Mapping[sympy.Symbol, float]
    angle_rows: tuple[int, ...]

    @cached_property
    def quadratic(self) -> bool:
        """Whether H is a polynomial of degree at most 2, so that the motion is linear."""
        energy, variables = self.energy, self.variables
        return bool(energy.is_polynomial(*variables)) and sympy.Poly(energy, *variables).total_degree() <= 2

    def values_at(self, formulas: Any, states: Array, time: Any = 0.0) -> Array:
        """Each formula at ``states[variable, ...]``, as ``[formula, ...]``."""
        at = {**self.parameters, TIME: time, **dict(zip(self.variables, states, strict=True))}
        return np.array([evaluate(formula, at) for formula in formulas])

    def velocities(self, states: Array, time: Any = 0.0) -> Array:
        """Hamilton's equations, as ``[variable, ...]``."""
        return self.values_at(canonical_field(self.energy, self.variables), states, time)

    def curvatures(self, states: Array, time: Any = 0.0) -> Array:
        """|∂²H/∂z²| for each variable z, as ``[variable, ...]``, and 0 where it is not a number."""
        return _sizes(self.values_at(_curvatures(self.energy, self.variables), states, time))

    def error_weights(self, curvature: Array, shortest: float, longest: float) -> Array:
        """The factor of each variable in a step's error. The arguments are those of ``balanced_widths``."""
        return metric_weights(balanced_widths(curvature, shortest, longest))

    def longest_step(self, rate: float) -> float:
        """A limit on the step beside that of its error, for motion with this ``fastest_rate``."""
        return np.inf

    def fastest_rate(self, states: Array, time: float) -> float:
        """The fastest rate at which anything changes at these states, or 0 if the formula shows none.

        The rates are each freedom's frequency √|H_qq·H_pp|, the speed of each angle, and |du/dt| and
        √|d²u/dt²| for each u that stands inside a function. So a wall or a bump that the orbit is heading for
        counts while its force is still nil. A change of u is measured in radians inside a sine, against u
        itself inside a power or a logarithm, and against the larger of u and 1 elsewhere.
        """
        speeds, curvature = self.velocities(states, time), self.curvatures(states, time)
        with np.errstate(all="ignore"):
            conjugate = np.roll(np.arange(len(states)), len(states) // 2)
            accelerations = curvature[conjugate] * abs(speeds[conjugate])
            rates = [np.sqrt(curvature) * np.sqrt(curvature[conjugate])]
            rates += [speeds[row] for row in self.angle_rows]
            for node, rows, formulas in _inner_formulas(self.energy, self.variables):
                inner, by_time, twice_by_time, *slopes = self.values_at(formulas, states, time)
                gradient = np.reshape(slopes, (len(rows), len(inner)))
                if isinstance(node, sympy.sin | sympy.cos):
                    unit = np.ones_like(inner)
                else:
                    unit = abs(inner) if node.is_Pow or node.func is sympy.log else np.maximum(abs(inner), 1)
                speed = abs(by_time) + abs(gradient * speeds[rows]).sum(axis=0)
                acceleration = abs(twice_by_time) + abs(gradient * accelerations[rows]).sum(axis=0)
                rates += [speed / unit, np.sqrt(acceleration / unit)]
        return float(max(_sizes(rate).max() for rate in rates))

    def linear_ranges(self, states: Array, times: Array, weights: Array) -> Array:
        """How far from each state the second derivatives of H have changed by their own size, if ever.

        One generic direction is scanned in factors of 4, and the first factor that goes too far is scanned
        finely. Lengths are in the metric of ``weights``.
        """
        pairs, formulas = _hessian(self.energy, self.variables)
        if not formulas:
            return np.full(len(times), np.inf)
        units = np.prod(weights[pairs], axis=1)[:, None, None]
        direction = (np.cos(np.arange(len(states))) + 3) / 4 / weights  # along no axis and no diagonal
        here = self.values_at(formulas, states[..., None], times[:, None]) / units

        def changes(distances: Array) -> Array:
            moved = states[..., None] + direction[:, None, None] * distances
            return abs(self.values_at(formulas, moved, times[:, None]) / units - here).max(axis=0)

        with np.errstate(all="ignore"):
            coarse = changes(_DISTANCES)
            # Not quite all of it, which a force that dies away would never lose. And a bounded ripple on a
            # stiff background counts when it has changed by its own amplitude.
            enough = 0.9 * np.minimum(abs(here).max(axis=0), np.fmax.reduce(coarse, axis=1)[:, None] / 2)
            beyond = ~(coarse <= enough)
            closer = _DISTANCES[beyond.argmax(axis=1), None] * np.geomspace(0.25, 1, 65)
            first = (~(changes(closer) <= enough)).argmax(axis=1)
        return np.where(beyond.any(axis=1), closer[np.arange(len(times)), first], np.inf)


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
    """For each u inside a function: that function, the rows in u, and [u, ∂u/∂t, ∂²u/∂t², ∂u/∂z, …]."""
    found = []
    for node, inner in nonpolynomial_parts(energy, variables):
        rows = [row for row, variable in enumerate(variables) if variable in symbols_in(inner)]
        slopes = [derivative(inner, variables[row]) for row in rows]
        found.append((node, rows, [inner, inner.diff(TIME), inner.diff(TIME).diff(TIME), *slopes]))
    return found


@lru_cache(maxsize=64)
def canonical_field(energy: sympy.Expr, variables: Symbols) -> tuple[sympy.Expr, ...]:
    """Hamilton's equations for ``energy``: ∂H/∂p for each position, and then −∂H/∂q for each momentum."""
    gradient, half = [derivative(energy, variable) for variable in variables], len(variables) // 2
    return (*gradient[half:], *(-slope for slope in gradient[:half]))


@lru_cache(maxsize=64)
def _curvatures(energy: sympy.Expr, variables: Symbols) -> tuple[sympy.Expr, ...]:
    return tuple(derivative(derivative(energy, variable), variable) for variable in variables)


@lru_cache(maxsize=64)
def _hessian(energy: sympy.Expr, variables: Symbols) -> tuple[Any, list[sympy.Expr]]:
    """The pairs of rows (i, j ≤ i) for which ∂²H/∂zᵢ∂zⱼ is not zero, and those second derivatives."""
    gradient = [derivative(energy, variable) for variable in variables]
    pairs = [
        (i, j) for i, slope in enumerate(gradient) for j in range(i + 1) if variables[j] in symbols_in(slope)
    ]
    return np.array(pairs), [derivative(gradient[i], variables[j]) for i, j in pairs]


def _sizes(values: Array) -> Array:
    """The absolute values, with 0 for any that is not finite."""
    return np.where(np.isfinite(values), abs(values), 0.0)
