"""A user's matrix, propagated by a Chebyshev series with one fused pass over the matrix a term."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.spaces.levels import LevelSpace
from separatrix.quantum.sparse import SparseProduct
from separatrix.quantum.system import PASS_ROUNDING, Load, Stop, System
from separatrix.quantum.vectors import length, overlap
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import thread_count

# In k steps a Chebyshev polynomial lifts a level that lies this share of the width beyond the others by
# exp(2k√share), here 1e10. So Lanczos misses it only if the random start is almost orthogonal to it.
_LANCZOS_STEPS, _MARGIN = 80, 0.02
_EXHAUSTED = 1e-10  # a coupling so small says that the start has met all its levels
_LEAST_MARGIN = 1e-9  # above rounding, where Lanczos finds a single level
_SHARED_VECTORS, _VECTORS_PER_THREAD = 6, 16  # those going forward; and the terms, sums and waiting pairs


class MatrixSystem(System):
    """There are no steps: a stop's remainder is its time."""

    @classmethod
    def require_room(cls, space: LevelSpace, load: Load) -> None:
        needed = 16.0 * space.size * (_SHARED_VECTORS + _VECTORS_PER_THREAD * thread_count())
        require_memory(needed, f"A matrix of {space.size:,} rows", "Take fewer threads.")

    @cached_property
    def _series(self) -> Series:
        """Built on first use: its bounds cost Lanczos steps, which dense methods have no need of."""
        low, high = _spectral_bounds(self.model.hamiltonian)
        centre, radius = (low + high) / 2, (high - low) / 2
        return Series(centre, radius, SparseProduct(self.model.hamiltonian, centre, radius).add_term)

    def describe(self) -> str:
        return f"Chebyshev series on {self.size} states"

    def series(self) -> Series:
        return self._series

    def locate(self, times: Array) -> list[Stop]:
        self._series.require_reach(times[-1], f"Reaching t = {times[-1]:g}")
        self.rounding = PASS_ROUNDING * (3 + (self._series.radius + abs(self._series.centre)) * times[-1])
        return [Stop(0, time) for time in times.tolist()]

    def is_cut_short(self, vector: Vector) -> bool:
        return bool(self.space.hamiltonian()(vector)[vector == 0].any())

    def branch_point(self, stop: Stop) -> Stop:
        return stop

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        count = vector.size // self.size
        return self._series.evolved(
            vector, end.remainder - start.remainder, lambda time: self.meter.passed(count * time)
        )

    def evolve_together(self, vectors: Iterable[Vector], start: Stop, end: Stop) -> list[Vector]:
        """Reading the matrix is what takes the time, so a pair shares each pass."""
        given = list(vectors)
        if len(given) != 2:
            return super().evolve_together(given, start, end)
        return list(self.evolve(np.stack(given, axis=1), start, end).T.copy())


def _spectral_bounds(matrix: sparse.csr_array) -> tuple[float, float]:
    """Gershgorin's discs are certain but wide, and the cost grows with the width; Lanczos narrows them."""
    diagonal = matrix.diagonal().real
    radii = abs(matrix).sum(axis=1) - abs(diagonal)
    low, high = (diagonal - radii).min(), (diagonal + radii).max()
    if not radii.any():
        return low, high
    product = SparseProduct(matrix, (low + high) / 2, (high - low) / 2)
    newer: Vector = np.random.default_rng(0).standard_normal(2 * len(diagonal)).view(complex)
    newer, older = newer / length(newer), np.zeros_like(newer)
    middles: list[float] = []
    couplings = [0.0]
    while len(middles) < _LANCZOS_STEPS and (not middles or couplings[-1] > _EXHAUSTED):
        rest = product(newer) - couplings[-1] * older
        middles.append(overlap(newer, rest).real)
        rest -= middles[-1] * newer
        couplings.append(length(rest))
        older, newer = newer, rest / (couplings[-1] or 1.0)
    first, last = linalg.eigvalsh_tridiagonal(middles, couplings[1:-1])[[0, -1]]
    margin = _MARGIN * (last - first) + _LEAST_MARGIN
    ends = product.centre + product.radius * np.array([first - margin, last + margin])
    return max(low, ends[0]), min(high, ends[1])
