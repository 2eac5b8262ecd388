"""How each kind of state becomes vectors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from separatrix.models.matrix import fingerprint
from separatrix.models.states import CoherentState, SpinCoherentState
from separatrix.models.thermal import ThermalState
from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.spaces.flat import has_mirror_symmetry
from separatrix.quantum.spaces.forecast import Forecast, forecast, thermal_forecast
from separatrix.quantum.system import System
from separatrix.quantum.vectors import random_phases

#: ρˢ·v from v and s.
Cool = Callable[[Vector, float], Vector]

# A packet at the bottom of a well stands still whatever the step. The part of it that B excites does not.
_EXCITED = 0.5


class Sample(NamedTuple):
    """A vector r over which a trace is taken, with ρ scaled so that ⟨r|ρ|r⟩ = 1."""

    vector: Vector
    cool: Cool
    #: ln⟨r|ρ|r⟩ before that scaling, up to a constant.
    log_weight: float = 0.0


@dataclass(frozen=True, eq=False)
class Prepared:
    """The state that the caller has ``given``. A pure one has a ``vector``, and a mixed one ``weights``."""

    given: Any
    mixed: ClassVar[bool] = False
    #: Whether it commutes with the dynamics, so that no expectation value moves.
    stationary: ClassVar[bool] = False

    @property
    def hbar(self) -> float:
        return float(self.given.hbar)

    @property
    def width(self) -> Any:
        """That of the packets which suit a picture of it: one number, or one for each freedom."""
        return 1.0

    def recorded(self, model: Any) -> object:
        """What a result says of it."""
        return self.given

    def forecast(self, model: Any, end: float, depth: float) -> Forecast:
        """Where on a grid it goes until the time ``end``. A mixed state counts down to exp(−depth)."""
        raise NotImplementedError

    def is_even(self, model: Any) -> bool:
        """Whether the space's ``mirrored`` leaves both it and the dynamics as they are."""
        return False

    def vector(self, system: System) -> Vector:
        raise NotImplementedError

    def probe(self, system: System) -> Vector:
        """The vector on which a step is tried."""
        return self.vector(system)

    def weights(self, energies: Array) -> Array:
        """Those of the energy eigenstates, up to a factor."""
        raise NotImplementedError

    def sampler(self, system: System) -> Callable[[int, int], Sample]:
        """Random vectors for its trace, by seed and index. The function can be sent to a worker."""
        raise NotImplementedError


class _Amplitudes(Prepared):
    def recorded(self, model: Any) -> str:
        return fingerprint(model.vector(self.given))

    def vector(self, system: System) -> Vector:
        return system.model.vector(self.given)


class _Coherent(Prepared):
    def vector(self, system: System) -> Vector:
        return system.space.coherent(self.given.centre, self.width)


class _Packet(_Coherent):
    @property
    def width(self) -> Any:
        return self.given.width

    def forecast(self, model: Any, end: float, depth: float) -> Forecast:
        return forecast(model, self.given, end)

    def is_even(self, model: Any) -> bool:
        return has_mirror_symmetry(model, self.given)

    def probe(self, system: Any) -> Vector:
        return system.space.coherent(self.given.centre, self.width, _EXCITED)


class _Thermal(Prepared):
    mixed = stationary = True

    def forecast(self, model: Any, end: float, depth: float) -> Forecast:
        return thermal_forecast(model, self.given, depth)

    def probe(self, system: System) -> Vector:
        vector = random_phases(system.size, 0)
        return system.series().cooled(vector, self.given.beta / 2)[0] if self.given.beta else vector

    def weights(self, energies: Array) -> Array:
        return np.exp(-self.given.beta * (energies - energies.min()))

    def sampler(self, system: System) -> Callable[[int, int], Sample]:
        return partial(self._sample, system.series() if self.given.beta else None, system.size)

    def _sample(self, series: Series | None, size: int, seed: int, index: int) -> Sample:
        r, beta = random_phases(size, seed, index), self.given.beta
        half_cooled, log_length = series.cooled(r, beta / 2) if series else (r, 0.0)

        def cool(vector: Vector, power: float) -> Vector:
            if series is None or power == 0:
                return vector
            if vector is r and power == 1 / 2:
                return half_cooled
            unit, logarithm = series.cooled(vector, power * beta)
            return unit * math.exp(logarithm - 2 * power * log_length)

        return Sample(r, cool, 2 * log_length)


_KINDS = {CoherentState: _Packet, SpinCoherentState: _Coherent, ThermalState: _Thermal}


def prepare(state: object) -> Prepared:
    """What is of no listed class counts as amplitudes. ``require_state`` says whether it suits a model."""
    return next((kind for listed, kind in _KINDS.items() if isinstance(state, listed)), _Amplitudes)(state)
