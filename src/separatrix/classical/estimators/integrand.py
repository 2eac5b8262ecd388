"""What is averaged over a state's Wigner function, and what an estimator gives back.

A *member* is one orbit with its tangent vectors. Its value x is read from them: the trace of the stability
matrix M(t), or the Poisson bracket

    {A(t), B} = ∇A(z(t)) · M(t) X_B(z(0)),

where X_B is the Hamiltonian vector field of B. So a bracket needs only the one tangent vector that starts
as X_B. An estimator averages y, a ``Moment`` of x such as x², and gives ln⟨y⟩ with its error.
"""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
import sympy

from separatrix.classical.engine.ensemble import Ensemble, shared_step_error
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
LONG_STEPS = "the orbits share an error of their steps that has grown large. Lower step_tolerance"
LARGEST_STEP_ERROR = 0.1  # of a sampled value: as much as sampling itself may leave
_ROUNDING = 1e-14  # the relative error that is granted to the orbits of a map, whose steps are exact
_PAIRED_ORBITS = 64  # are followed with two steps: a sign test then sees a change that four in five share
_SEARCH_ORBITS = 960  # in the search for a lost orbit: enough to meet what a sample has met
_SEARCH_TOLERANCE = 1e-6  # for the steps of that search, as for a sample by default
_FLOW_STEPS_BETWEEN_CUTS = 4  # so many stretch no more than one strong kick


class Moment(enum.IntEnum):
    """The function of a member's value x whose mean is wanted."""

    SQUARE = 0
    ABSOLUTE = 1
    SIGNED = 2
    LOGARITHM = 3

    @property
    def power(self) -> int:
        """The power of x with which the function scales, or 0 for the logarithm."""
        return (2, 1, 1, 0)[self]

    def logarithm(self, mean: Array, log_unit: Array) -> tuple[Array, Array]:
        """ln|mean| and the sign, for a mean in the unit exp(``log_unit``). A mean logarithm is kept."""
        if self is Moment.LOGARITHM:
            return mean, np.ones_like(mean)
        return np.log(abs(mean)) + log_unit, np.sign(mean)

    def error_of_logarithm(self, mean: Array, error: Array) -> Array:
        """The error of what ``logarithm`` gives, from that of the mean: δ ln m = δm/|m|."""
        return error if self is Moment.LOGARITHM else np.where(error == 0, 0.0, error / abs(mean))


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
        """The compiled formula that reads x from a member."""
        if self.observables is None:
            return readout(self.model, self.framed.trace(), self.space.size)
        functions, columns = self.space.parts(self.observables[0]), len(self._bracket_directions)
        return readout(self.model, _bracket(functions, self.space.variables, columns), columns)

    @cached_property
    def _bracket_directions(self) -> list[tuple[sympy.Expr, ...]]:
        """The Hamiltonian vector field of B, or those of its real and imaginary parts."""
        assert self.observables is not None
        return [self.space.hamiltonian_field(part) for part in self.space.parts(self.observables[1])]

    @cached_property
    def distribution(self) -> Distribution:
        return distribution(self.model, self.state)

    @property
    def scales(self) -> Array:
        """The state's extent in each variable, which is the unit for comparing them."""
        return self.distribution.scales

    @property
    def steps_between_cuts(self) -> int:
        """How many steps quadrature and cloning take before they check whether a line has bent."""
        return 1 if self.model.kicked else _FLOW_STEPS_BETWEEN_CUTS

    @cached_property
    def metric(self) -> Array:
        """The factor that makes each row of a member, its state and then its tangents, a pure number."""
        sizes = np.ones(len(self._bracket_directions)) if self.observables else self.distribution.deviations
        return np.outer([1.0, *sizes], 1 / self.scales).ravel()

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
        states, parts = self.distribution.trial_states, self.space.parts(self.observables[0])

        def largest(vectors: Sequence[Sequence[sympy.Expr]], units: Array) -> float:
            return float(max(np.nanmax(abs(self._at(states, vector)), axis=1) @ units for vector in vectors))

        gradients = [[part.diff(z) for z in self.space.variables] for part in parts]
        size = largest(gradients, self.scales) * largest(self._bracket_directions, 1 / self.scales)
        return size if 0 < size < np.inf else 1.0

    def members(self, states: Array) -> tuple[Array, Array]:
        """Pair the initial ``states`` with the tangent vectors whose evolution gives x."""
        if self.observables is None:
            return states, self.framed.frames(states)
        return states, np.stack([self._at(states, field) for field in self._bracket_directions]) / self.unit

    def _at(self, states: Array, formulas: Sequence[sympy.Expr]) -> Array:
        """The values ``[formula, member]`` of these formulas at these states."""
        values = {**self.model.parameter_values, **dict(zip(self.space.variables, states, strict=True))}
        return np.stack([evaluate(formula, values) for formula in formulas])

    def schedule(self, end: float, tolerance: float) -> Schedule:
        """The steps up to the time ``end``, chosen on the state's trial orbits."""
        trials = self.members(self.distribution.trial_states)
        return replace(plan(self.model, *trials, end, tolerance, averaging=True), wrapping=True)

    def error_floor(self, step_tolerance: float) -> float:
        """The least relative error of the orbits themselves: that of a few steps, or of rounding."""
        exact = is_exact(self.model, choose_integrator(self.model, step_tolerance))
        return _ROUNDING if exact else step_tolerance

    @cached_property
    def paired_states(self) -> Array:
        """A small sample, on which ``shared_step_error`` compares two lengths of step."""
        return self.distribution.draw(np.random.default_rng(0), _PAIRED_ORBITS)

    def step_error(self, schedule: Schedule, times: Array, values: Array) -> Array:
        """The error that the steps give to all orbits alike, in the ``values`` of an ``Estimate``."""

        def share_of_mean(members: Ensemble, output: int) -> Array:
            x = members.read(self.readout)
            logs = np.log(abs(x)) + math.log(2) * members.exponents
            if self.moment is Moment.LOGARITHM:
                return logs
            signs = np.sign(x) if self.moment is Moment.SIGNED else 1.0
            return signs * np.exp(self.moment.power * logs - values[output])

        # An estimator that gave up early is not followed further.
        count = int(np.flatnonzero(~np.isnan(values)).max(initial=-1)) + 1
        errors = shared_step_error(schedule, self.members(self.paired_states), times[:count], share_of_mean)
        return np.pad(errors, (0, len(times) - count))

    def loss(self, end: float) -> str:
        """Say what happens to the orbits that cannot be followed to ``end``, and what to do about it.

        Orbits are started ever further from the state's centre, and the first that is lost is described.
        """
        generator, radii = np.random.default_rng(0), np.linspace(0, REACH, _SEARCH_ORBITS)
        if self.distribution.weighted:
            starts = self.distribution.tail_sample(generator, _SEARCH_ORBITS)[0]
        else:
            normals = self.distribution.normals(generator, _SEARCH_ORBITS)
            starts = self.distribution.points(normals * radii / np.linalg.norm(normals, axis=0))
        states, tangents = self.members(starts)
        schedule = self.schedule(end, _SEARCH_TOLERANCE)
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
        total[(of_a + of_b) % 2] += -slope if of_a == of_b == 1 else slope  # part 1 is imaginary, and i² = −1
    if len(parts) == columns == 1:
        return total[0]
    return sympy.Pow(total[0] ** 2 + total[1] ** 2, sympy.S.Half, evaluate=False)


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
    diagnostic: Array | None = None
    #: The part of cloning's error that comes from rounding and from the step.
    systematic: Array | float = 0.0

    def within(self, schedule: Schedule, times: Array) -> "Estimate":
        """This estimate, marked as not converged after a return to a saddle that the steps do not resolve.

        Quadrature and cloning need this only for a logarithm. Their powers are carried by the orbits that
        have not yet returned.
        """
        resolved = times <= schedule.resolved_until
        converged, error = self.converged & resolved, np.where(resolved, self.error, np.nan)
        advice = self.advice if resolved[converged.argmin()] else UNRESOLVED_RETURN
        return replace(self, converged=converged, error=error, advice=advice)

    def with_step_error(self, step_error: Array, allowed: Array | float) -> "Estimate":
        """This estimate, with an error of the steps added. Above ``allowed`` that spoils convergence."""
        converged = self.converged & (step_error <= allowed)
        advice = LONG_STEPS if self.converged[converged.argmin()] else self.advice
        return replace(self, converged=converged, error=np.hypot(self.error, step_error), advice=advice)

    def adopt(self, other: "Estimate", outputs: Indices) -> None:
        """Take these output times from ``other``."""
        for name in ("value", "error", "sign", "effective_samples", "converged"):
            getattr(self, name)[outputs] = getattr(other, name)[outputs]


def mean_and_deviation(runs: Any) -> tuple[Array, Array]:
    """The mean and the standard deviation over the first axis, summed in a fixed order.

    NumPy's own sums round in a way that depends on the number of output times.
    """
    mean = reduce(np.add, runs) / len(runs)
    return mean, np.sqrt(reduce(np.add, ((run - mean) ** 2 for run in runs)) / (len(runs) - 1))
