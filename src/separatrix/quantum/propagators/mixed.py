"""Flows on a grid whose Hamiltonian mixes q with p, so that it does not split: Chebyshev series instead."""

import math
from functools import cached_property

import numpy as np

from separatrix.errors import InputError
from separatrix.models.kinds import Evolution
from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.propagators.grids import GridSystem
from separatrix.quantum.spaces.forecast import CROSSED_PER_STEP
from separatrix.quantum.system import PASS_ROUNDING, Stop
from separatrix.quantum.vectors import length

# No packet is narrower than this share of an axis over the root of its size. If none moves farther between
# two looks at the edges, none can pass an edge unseen.
_NARROWEST, _MOST_CROSSED = 4.0, 0.5


class MixedWaves(GridSystem):
    """A static flow. There are no steps: a stop's remainder is its time."""

    _tables, _working = 8, 12

    @cached_property
    def _series(self) -> Series:
        return self.series()

    def describe(self) -> str:
        return f"Chebyshev series in the Weyl-ordered Hamiltonian on {self.space.describe()}"

    def locate(self, times: Array) -> list[Stop]:
        if self.model.evolution is Evolution.DRIVEN:
            raise InputError("A driven Hamiltonian must be T(p) + V(q, t).")
        self._series.require_reach(times[-1] / self.space.hbar, f"Reaching t = {times[-1]:g}")
        return [Stop(0, time) for time in times.tolist()]

    def noise(self, stop: Stop) -> float:
        phase = (self._series.radius + abs(self._series.centre)) * stop.remainder / self.space.hbar
        return PASS_ROUNDING * (3 + 2 * phase) * math.sqrt(math.log2(2 * self.size))

    def branch_point(self, stop: Stop) -> Stop:
        return stop

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        duration, hbar = end.remainder - start.remainder, self.space.hbar
        crossed = min(_MOST_CROSSED, _NARROWEST / math.sqrt(max(self.space.shape)))
        looks = math.ceil(abs(duration) * CROSSED_PER_STEP / (crossed * self.h))
        for _ in range(looks):
            vector = self._series.evolved(
                vector, duration / looks / hbar, lambda time: self.meter.passed(time * hbar)
            )
            self._watch(vector, self.noise(max(start, end)))
        return vector

    def _watch(self, vector: Vector, noise: float) -> None:
        if self.watched:
            weights = self.space.weights_at_edges(vector[np.newaxis], narrow=True)[0]
            self._require_inside(weights, length(vector) ** 2 * self._edge_limit(noise))
