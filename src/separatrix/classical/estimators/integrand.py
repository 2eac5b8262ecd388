"""What is averaged over a state's Wigner function, and what an estimator gives back."""

import enum
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from separatrix.classical.engine.codegen import tangent_symbols
from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.equations import Readout, readout
from separatrix.classical.engine.planner import plan
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.spaces import Array, PhaseSpace, phase_space
from separatrix.classical.estimators.boltzmann import thermal_points
from separatrix.models.base import Model
from separatrix.models.thermal import ThermalState
from separatrix.numerics.evaluate import evaluate

_PILOTS = 16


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

    def of(self, values: Array, exponents: Array) -> tuple[Array, float]:
        """The function of x = values·2^exponents, as numbers of order one and the logarithm of their unit."""
        if self is Moment.LOGARITHM:
            return np.log(abs(values)) + np.log(2) * exponents, 0.0
        top = (np.frexp(values)[1] + exponents).max()
        x = np.ldexp(values, (exponents - top).clip(-4096, 4096).astype(np.int32))
        y = x if self is Moment.SIGNED else abs(x) ** self.power
        return y, float(self.power * np.log(2) * top)


@dataclass(frozen=True)
class Integrand:
    """A moment of {A(t), B}, or of Tr M(t) if there are no ``observables``. It pickles, for a cluster."""

    model: Model
    state: Any
    moment: Moment
    observables: tuple[sympy.Expr, sympy.Expr] | None = None

    @cached_property
    def space(self) -> PhaseSpace:
        return phase_space(self.model)

    @property
    def readout(self) -> Readout:
        if self.observables is None:
            return readout(self.model, self.space.trace(), self.space.size)
        slope = _directional_derivative(self.space.function(self.observables[0]), self.space.variables)
        return readout(self.model, slope, 1)

    @cached_property
    def _bracket_direction(self) -> tuple[sympy.Expr, ...]:
        assert self.observables is not None
        return self.space.hamiltonian_field(self.space.function(self.observables[1]))

    def points(self, normals: Array) -> Array:
        """Points with the state's distribution, from standard normal numbers ``[coordinate, member]``."""
        if isinstance(self.state, ThermalState):
            return self.space.embed(thermal_points(self.model, self.state.beta, normals))
        return self.space.packet(self.state, normals)

    @cached_property
    def width(self) -> float:
        """The standard deviation of the state in its narrowest direction."""
        if isinstance(self.state, ThermalState):
            ends = thermal_points(self.model, self.state.beta, np.array([[-1.0, 1.0]] * 2))
            return float(np.diff(ends).min() / 2)
        return float(self.space.deviations(self.state).min())

    def members(self, normals: Array) -> tuple[Array, Array]:
        """The states and tangent vectors at these standard normal coordinates of the Wigner function."""
        states = self.points(normals)
        if self.observables is None:
            return states, self.space.frames(states)
        values = {**self.model.parameter_values, **dict(zip(self.space.variables, states, strict=True))}
        return states, np.stack([evaluate(component, values) for component in self._bracket_direction])[None]

    def schedule(self, end: float, tolerance: float) -> Schedule:
        """Steps that suit the centre of the state and points three standard deviations out."""
        directions = np.random.default_rng(0).standard_normal((self.space.size, _PILOTS))
        normals = 3 * directions / np.linalg.norm(directions, axis=0)
        normals[:, 0] = 0
        return plan(self.model, *self.members(normals), end, tolerance)

    def normals(self, generator: np.random.Generator, count: int) -> Array:
        return generator.standard_normal((count, self.space.size)).T.copy()

    def sample(self, schedule: Schedule, generator: np.random.Generator, count: int) -> Ensemble:
        return Ensemble(schedule, *self.members(self.normals(generator, count)))


@cache
def _directional_derivative(function: sympy.Expr, variables: tuple[sympy.Symbol, ...]) -> sympy.Expr:
    (tangent,) = tangent_symbols(len(variables), 1)
    return sympy.Add(*(function.diff(z) * entry for z, entry in zip(variables, tangent, strict=True)))


@dataclass
class Estimate:
    """At each time: ln|mean|, or the mean itself of a logarithm, and how far to trust it."""

    value: Array
    error: Array
    sign: Array
    effective_samples: Array
    converged: NDArray[np.bool_]
    #: Why the times that have not converged have not, and what to do about it.
    advice: str

    def adopt(self, other: "Estimate", outputs: NDArray[np.intp]) -> None:
        """Take these output times from ``other``."""
        for name in ("value", "error", "sign", "effective_samples", "converged"):
            getattr(self, name)[outputs] = getattr(other, name)[outputs]


def in_logarithms(moment: Moment, mean: Array, error: Array, log_unit: Array) -> tuple[Array, Array, Array]:
    """``value``, ``error`` and ``sign`` of an ``Estimate``, from a mean and its error in the given unit."""
    if moment is Moment.LOGARITHM:
        return mean, error, np.ones_like(mean)
    return np.log(abs(mean)) + log_unit, np.where(error == 0, 0.0, error / abs(mean)), np.sign(mean)
