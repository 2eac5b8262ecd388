"""What is averaged over a state's Wigner function, and what an estimator gives back."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
import sympy

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.equations import Readout, choose_integrator, is_exact, readout
from separatrix.classical.engine.planner import plan
from separatrix.classical.engine.returns import UNRESOLVED_RETURN
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.spaces.base import PhaseSpace
from separatrix.classical.spaces.distributions import Distribution, distribution
from separatrix.classical.spaces.symbols import tangent_symbols
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import why_lost
from separatrix.models.arguments import ClassicalState
from separatrix.models.base import Model
from separatrix.models.classical_limit import warn_of_short_spins
from separatrix.numerics.arrays import Array, Flags, Indices
from separatrix.numerics.evaluate import evaluate

REACH = 8.5  # standard deviations: the Gaussian is 2e-16 there
_ROUNDING = 1e-14
_PROBES, _PROBING_TOLERANCE = 960, 1e-6  # enough to meet what a sample has met


class Moment(enum.IntEnum):
    """The function of a member's value x whose mean is wanted."""

    SQUARE = 0
    ABSOLUTE = 1
    SIGNED = 2
    LOGARITHM = 3

    @property
    def power(self) -> int:
        """How the function scales with x."""
        return (2, 1, 1, 0)[self]


@dataclass(frozen=True)
class Integrand:
    """A moment of {A(t), B}, or of Tr M(t) if there are no ``observables``. It pickles, for a cluster.

    If A or B is not Hermitian the bracket is complex, and stands for its modulus.
    """

    model: Model
    state: ClassicalState
    moment: Moment
    observables: tuple[sympy.Expr, sympy.Expr] | None = None

    def __post_init__(self) -> None:
        warn_of_short_spins(self.model)

    @cached_property
    def space(self) -> PhaseSpace:
        return phase_space(self.model)

    @cached_property
    def framed(self) -> PhaseSpace:
        """The space with the frames in which the trace is taken."""
        return self.space.framed_for(self.state)

    @property
    def readout(self) -> Readout:
        if self.observables is None:
            return readout(self.model, self.framed.trace(), self.space.size)
        functions, columns = self.space.parts(self.observables[0]), len(self._bracket_directions)
        return readout(self.model, _bracket(functions, self.space.variables, columns), columns)

    @cached_property
    def _bracket_directions(self) -> list[tuple[sympy.Expr, ...]]:
        assert self.observables is not None
        return [self.space.hamiltonian_field(part) for part in self.space.parts(self.observables[1])]

    @cached_property
    def distribution(self) -> Distribution:
        return distribution(self.model, self.state)

    @property
    def scales(self) -> Array:
        return self.distribution.scales

    @cached_property
    def metric(self) -> Array:
        """The factor that makes each row of a member, its state and then its tangents, a pure number."""
        columns = (
            self.distribution.deviations
            if self.observables is None
            else [1.0] * len(self._bracket_directions)
        )
        return np.outer([1.0, *columns], 1 / self.scales).ravel()

    @cached_property
    def linear(self) -> bool:
        """Whether the Hamiltonian is quadratic, so that all orbits stretch alike."""
        return self.space.hamiltonian is not None and self.space.hamiltonian.quadratic

    @cached_property
    def unit(self) -> float:
        """The size that {A, B} would have in this state if their gradients were at right angles.

        The estimators see the bracket in this unit, so nothing in them depends on the units of A and B.
        """
        if self.observables is None:
            return 1.0
        states = self.distribution.trial_states
        slopes = (
            [part.diff(z) for z in self.space.variables] for part in self.space.parts(self.observables[0])
        )
        sizes = [
            max(np.nanmax(abs(self._at(states, vector)), axis=1) @ unit for vector in vectors)
            for vectors, unit in ((slopes, self.scales), (self._bracket_directions, 1 / self.scales))
        ]
        return float(size) if 0 < (size := sizes[0] * sizes[1]) < np.inf else 1.0

    def members(self, states: Array) -> tuple[Array, Array]:
        """These states, and the tangent vectors that start from them."""
        if self.observables is None:
            return states, self.framed.frames(states)
        return states, np.stack([self._at(states, field) for field in self._bracket_directions]) / self.unit

    def _at(self, states: Array, formulas: Sequence[sympy.Expr]) -> Array:
        values = {**self.model.parameter_values, **dict(zip(self.space.variables, states, strict=True))}
        return np.stack([evaluate(formula, values) for formula in formulas])

    def schedule(self, end: float, tolerance: float) -> Schedule:
        return replace(
            plan(self.model, *self.members(self.distribution.trial_states), end, tolerance, averaging=True),
            wrapping=True,
        )

    def error_floor(self, step_tolerance: float) -> float:
        """The relative error of the orbits themselves, which no estimator sees."""
        return (
            _ROUNDING
            if is_exact(self.model, choose_integrator(self.model, step_tolerance))
            else step_tolerance
        )

    def loss(self, end: float) -> str:
        """What happens to the orbits that cannot be followed to ``end``, and what to do about it."""
        generator, radii = np.random.default_rng(0), np.linspace(0, REACH, _PROBES)
        if self.distribution.weighted:
            starts = self.distribution.tail_sample(generator, _PROBES)[0]
        else:
            normals = self.distribution.normals(generator, _PROBES)
            starts = self.distribution.points(normals * radii / np.linalg.norm(normals, axis=0))
        states, tangents = self.members(starts)
        schedule = self.schedule(end, _PROBING_TOLERANCE)
        ends, stretched, _ = Ensemble(schedule, states, tangents).record(np.array([end]))
        lost = np.flatnonzero(~np.isfinite(ends[0].sum(axis=0) + stretched[0].sum(axis=(0, 1))))
        if not lost.size:
            return "a few orbits of the state cannot be followed so far. Ask for earlier times"
        cause = why_lost(self.model, states[:, lost[0]], end)
        where = f"{radii[lost[0]]:.1f} standard deviations from the state's centre"
        return (
            f"an orbit {'of the state' if self.distribution.weighted else where} {cause}. "
            "Ask for earlier times, or take a narrower state"
        )


@cache
def _bracket(parts: tuple[sympy.Expr, ...], variables: tuple[sympy.Symbol, ...], columns: int) -> sympy.Expr:
    """The derivative of A along the evolved field of B, from the real and imaginary ``parts`` of each."""
    tangents, total = tangent_symbols(len(variables), columns), [sympy.S.Zero, sympy.S.Zero]
    for (of_a, part), (of_b, tangent) in product(enumerate(parts), enumerate(tangents)):
        slope = sympy.Add(*(part.diff(z) * entry for z, entry in zip(variables, tangent, strict=True)))
        total[of_a != of_b] += -slope if of_a and of_b else slope
    return (
        total[0]
        if len(parts) == columns == 1
        else sympy.Pow(total[0] ** 2 + total[1] ** 2, sympy.S.Half, evaluate=False)
    )


@dataclass
class Estimate:
    """At each time: ln|mean|, or the mean itself of a logarithm, and how far to trust it."""

    value: Array
    error: Array
    sign: Array
    effective_samples: Array
    converged: Flags
    #: Why the times that have not converged have not, and what to do about it.
    advice: str
    #: The standard deviation between ensembles, for a typical curve.
    spread: Array | None = None
    #: Values in which NaN means a lost orbit and −∞ one that gave zero, if ``value`` does not show that.
    symptoms: Array | None = None

    def within(self, schedule: Schedule, times: Array) -> "Estimate":
        """Without trust in the times that the steps do not resolve.

        Quadrature and cloning need this only for a logarithm. Their powers are carried by the orbits that
        have not yet returned.
        """
        resolved = times <= schedule.resolved_until
        converged, error = self.converged & resolved, np.where(resolved, self.error, np.nan)
        advice = self.advice if resolved[converged.argmin()] else UNRESOLVED_RETURN
        return replace(self, converged=converged, error=error, advice=advice)

    def adopt(self, other: "Estimate", outputs: Indices) -> None:
        """Take these output times from ``other``."""
        for name in ("value", "error", "sign", "effective_samples", "converged"):
            getattr(self, name)[outputs] = getattr(other, name)[outputs]


def in_logarithms(moment: Moment, mean: Array, log_unit: Array) -> tuple[Array, Array]:
    """``value`` and ``sign`` of an ``Estimate``, from a mean in the given unit."""
    if moment is Moment.LOGARITHM:
        return mean, np.ones_like(mean)
    return np.log(abs(mean)) + log_unit, np.sign(mean)


def error_in_logarithms(moment: Moment, mean: Array, error: Array) -> Array:
    """The ``error`` of an ``Estimate``, from that of the mean."""
    return error if moment is Moment.LOGARITHM else np.where(error == 0, 0.0, error / abs(mean))


def mean_and_deviation(runs: Any) -> tuple[Array, Array]:
    """Over the first axis. NumPy's own sums round in a way that depends on the number of output times."""
    mean = reduce(np.add, runs) / len(runs)
    return mean, np.sqrt(reduce(np.add, ((run - mean) ** 2 for run in runs)) / (len(runs) - 1))
