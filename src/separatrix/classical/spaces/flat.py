"""Products of planes, cylinders and tori, in canonical coordinates."""

from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy

from separatrix.classical.spaces.base import PhaseSpace, Stages
from separatrix.classical.spaces.hamiltonian import Hamiltonian, canonical_field
from separatrix.classical.spaces.symbols import DRIFT, KICK, Symbols, Update, tangent_symbols
from separatrix.models.canonical import CanonicalModel, Flow, KickedMap
from separatrix.numerics import splitting
from separatrix.numerics.arrays import Array
from separatrix.numerics.calculus import derivative
from separatrix.numerics.splitting import Splitting

# Each method with the tolerance below which the next takes less work.
_NYSTROM = (1e-4, splitting.RKN6), (1e-10, splitting.RKN11), (0.0, splitting.RKN17)
_GENERAL = (1e-4, splitting.S6), (1e-11, splitting.S10)


class FlatSpace(PhaseSpace):
    """A space whose variables are the model's own coordinates, so that charts and frames are trivial."""

    model: CanonicalModel

    def __init__(self, model: CanonicalModel) -> None:
        self.model = model
        self.variables, self.size = model.variables, len(model.variables)
        # Angles may lose whole turns, and are the only variables here that are measured in radians.
        self.angle_rows = self.arc_rows = tuple(map(model.coordinates.index, model.angle_names))
        self.trace_chart = f"({', '.join(model.coordinates)})"  # names the coordinates of Tr M in a result

    def embed(self, points: Array) -> Array:
        return points

    def chart(self, states: Array) -> Array:
        return states

    def frames(self, states: Array) -> Array:
        return np.broadcast_to(np.eye(self.size)[:, :, None], (self.size, *states.shape))

    def stability(self, starts: Array, states: Array, tangents: Array) -> Array:
        return tangents.swapaxes(0, 1)

    def move(self, states: Array, shifts: Array) -> Array:
        return states + shifts

    def hbar(self, state: Any) -> float:
        return float(state.hbar)

    def deviations(self, state: Any) -> Array:
        return np.array(state.deviations)

    def function(self, observable: sympy.Expr) -> sympy.Expr:
        return observable

    def hamiltonian_field(self, function: sympy.Expr) -> tuple[sympy.Expr, ...]:
        return canonical_field(function, self.variables)

    def trace(self) -> sympy.Expr:
        return sympy.Add(*(column[row] for row, column in enumerate(tangent_symbols(self.size, self.size))))

    def stages(self, method: Splitting) -> Stages:
        model = self.model
        updates = _split_updates(model.kinetic_energy, model.potential_energy, self.variables)
        return Stages(updates, model.parameter_values, method)

    def _hamiltonian(self, energy: sympy.Expr) -> Hamiltonian:
        return Hamiltonian(energy, self.variables, self.model.parameter_values, self.angle_rows)


class FlatFlow(FlatSpace):
    """Continuous motion on a flat space: by a splitting if H = T(p) + V(q, t), and else by integration."""

    model: Flow

    @cached_property
    def flow(self) -> Hamiltonian:
        return self._hamiltonian(self.model.energy)

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.flow

    def splitting(self, tolerance: float) -> Splitting | None:
        if (kinetic := self.model.kinetic_energy) is None:
            return None
        methods = _NYSTROM if splitting.is_quadratic(kinetic, self.model.momenta) else _GENERAL
        return next((method for tightest, method in methods if tolerance > tightest), None)


class FlatMap(FlatSpace):
    """A kicked map on a flat space, whose period is one exact kick and one exact drift."""

    model: KickedMap

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """T + V/period, which has the kick spread over its period, and serves only to set the scales."""
        model = self.model
        potential = sympy.S(model.potential_energy) / model.period
        return self._hamiltonian(sympy.Add(model.kinetic_energy, potential))

    def splitting(self, tolerance: float) -> Splitting:
        return splitting.exact_map(self.model.period)


@cache
def _split_updates(kinetic: sympy.Expr, potential: sympy.Expr, variables: Symbols) -> tuple[Update, ...]:
    """The kick p → p − KICK·∂V/∂q and the drift q → q + DRIFT·∂T/∂p."""
    half = len(variables) // 2
    positions, momenta = variables[:half], variables[half:]
    pairs = list(zip(positions, momenta, strict=True))
    kick = (*positions, *(p - KICK * derivative(potential, q) for q, p in pairs))
    drift = (*(q + DRIFT * derivative(kinetic, p) for q, p in pairs), *momenta)
    return kick, drift
