"""Flows on a grid whose Hamiltonian mixes q with p, so that it does not split: Chebyshev series instead."""

import math
from functools import cached_property, partial

import numpy as np
import sympy

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.propagators.grids import GridSystem
from separatrix.quantum.propagators.magnus import MagnusSystem
from separatrix.quantum.spaces.forecast import CROSSED_PER_STEP
from separatrix.quantum.spaces.weyl import Bounded
from separatrix.quantum.system import PASS_ROUNDING, Stop
from separatrix.quantum.vectors import length

# No packet is narrower than this share of an axis over the root of its size. If none moves farther between
# two looks at the edges, none can pass an edge unseen.
_NARROWEST, _MOST_CROSSED = 4.0, 0.5


class _SeriesOnGrid(GridSystem):
    _tables, _working = 8, 12

    def _look(self, vector: Vector, noise: float) -> None:
        if self.watched:
            weights = self.space.weights_at_edges(vector[np.newaxis], narrow=True)[0]
            self._require_inside(weights, length(vector) ** 2 * self._edge_limit(noise))


class MixedWaves(_SeriesOnGrid):
    """A static flow. There are no steps: a stop's remainder is its time."""

    @cached_property
    def _series(self) -> Series:
        """Without the cap on the potential, since a packet may start high on a slope."""
        return Series.of(*self.space.terms.operator(self.space.function))

    def describe(self) -> str:
        return f"Chebyshev series in the Weyl-ordered Hamiltonian on {self.space.describe()}"

    def locate(self, times: Array) -> list[Stop]:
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
            self._look(vector, self.noise(max(start, end)))
        return vector


class DrivenMixedWaves(_SeriesOnGrid, MagnusSystem):
    _working = 32  # with the tables of each exponential in a step

    @cached_property
    def _bases(self) -> dict[sympy.Expr, Bounded]:
        """The powers of the momenta that stand around the functions which the drive changes."""
        highest = {pair for powers, _ in self.space.terms.products for pair in powers}
        return {x**k: self.space.function(x**k) for x, power in highest for k in range(1, power + 1)}

    def describe(self) -> str:
        return f"Weyl-ordered Hamiltonian on {self.space.describe()}, {self.describe_steps()}"

    def mean_series(self, times: Array, weights: Array) -> Series:
        mean = partial(self.space.function, times=times, weights=weights)
        return Series.of(*self.space.terms.operator(mean, self._bases.__getitem__))

    def watch(self, vector: Vector) -> None:
        self._look(vector, self.rounding)
