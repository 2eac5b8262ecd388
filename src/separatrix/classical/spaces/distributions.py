"""A state as a distribution in phase space: the image of standard normal numbers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from separatrix.classical.spaces.base import PhaseSpace
from separatrix.models.arguments import ClassicalState
from separatrix.models.states import CoherentState, SpinCoherentState
from separatrix.models.thermal import ThermalState
from separatrix.numerics.arrays import Array


@dataclass(frozen=True)
class Distribution(ABC):
    space: PhaseSpace
    state: Any

    @abstractmethod
    def points(self, normals: Array) -> Array:
        """States ``[variable, member]``, from standard normal numbers ``[coordinate, member]``."""

    @cached_property
    @abstractmethod
    def deviations(self) -> Array:
        """The standard deviation along each of the space's ``frames``."""


class _Gaussian(Distribution):
    def points(self, normals: Array) -> Array:
        centre = self.space.embed(np.array(self.state.centre)[:, None])
        frame = self.deviations[:, None] * self.space.frames(centre)[:, :, 0]
        return self.space.move(centre, np.einsum("cv,cm->vm", frame, normals))

    @cached_property
    def deviations(self) -> Array:
        return self.space.deviations(self.state)


class _Boltzmann(Distribution):
    def points(self, normals: Array) -> Array:
        return self.space.embed(self.space.thermal_points(self.state.beta, normals))

    @cached_property
    def deviations(self) -> Array:
        ends = self.space.thermal_points(self.state.beta, np.tile([-1.0, 1.0], (self.space.size, 1)))
        return np.diff(ends)[:, 0] / 2


_DISTRIBUTIONS = {CoherentState: _Gaussian, SpinCoherentState: _Gaussian, ThermalState: _Boltzmann}


def distribution(space: PhaseSpace, state: ClassicalState) -> Distribution:
    return next(build(space, state) for kind, build in _DISTRIBUTIONS.items() if isinstance(state, kind))
