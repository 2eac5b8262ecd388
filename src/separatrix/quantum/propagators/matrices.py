"""A user's matrix, propagated by a Chebyshev series with one fused pass over the matrix a term."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from separatrix.models.matrix import MatrixModel
from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.propagators.chebyshev import Series
from separatrix.quantum.system import Operator, Stop, System, length, overlap
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import thread_count

# In k steps a Chebyshev polynomial lifts a level that lies this share of the width beyond the others by
# exp(2k√share), here 1e10. So Lanczos misses it only if the random start is almost orthogonal to it.
_LANCZOS_STEPS, _MARGIN = 80, 0.02


@dataclass(frozen=True, eq=False)
class _SparseProduct:
    """Multiplies by (matrix − centre)/radius, with no copy of the matrix."""

    matrix: sparse.csr_array
    centre: float = 0.0
    radius: float = 1.0

    def add_term(self, factor: float, weight: complex, older: Vector, newer: Vector, total: Vector) -> None:
        matrix = self.matrix
        # Unsigned indices spare the kernel a test for negative ones.
        starts, columns = (part.view(f"u{part.itemsize}") for part in (matrix.indptr, matrix.indices))
        _add_term(
            starts, columns, matrix.data, self.centre, factor / self.radius, weight, older, newer, total
        )

    def __call__(self, vector: Vector) -> Vector:
        product, unused = np.zeros(len(vector), complex), np.zeros(len(vector), complex)
        self.add_term(1.0, 0j, product, np.ascontiguousarray(vector, complex), unused)
        return product


class MatrixSystem(System):
    """There are no steps: a stop's remainder is its time."""

    def __init__(self, model: MatrixModel) -> None:
        super().__init__()
        self.model, self.size = model, model.size
        needed = 16.0 * self.size * (6 + 16 * thread_count())
        require_memory(needed, f"A matrix of {self.size:,} rows", "Take fewer threads.")

    @cached_property
    def _series(self) -> Series:
        """Built on first use: its bounds cost Lanczos steps, which dense methods have no need of."""
        low, high = _spectral_bounds(self.model.hamiltonian)
        centre, radius = (low + high) / 2, (high - low) / 2
        return Series(centre, radius, _SparseProduct(self.model.hamiltonian, centre, radius).add_term)

    def describe(self) -> str:
        return f"Chebyshev series on {self.size} states"

    def vector(self, state: Any) -> Vector:
        return self.model.vector(state)

    def operator(self, observable: sparse.csr_array, argument: str) -> Operator:
        diagonal = observable.diagonal()
        if np.isrealobj(diagonal) and np.count_nonzero(diagonal) == observable.nnz:
            return Operator(diagonal)
        sizes = abs(observable)
        norm = math.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max())
        return Operator(0.0, _SparseProduct(observable), norm)

    def hamiltonian(self) -> Operator:
        return self.operator(self.model.hamiltonian, "hamiltonian")

    def series(self) -> Series:
        return self._series

    def locate(self, times: Array) -> list[Stop]:
        self._series.require_reach(times[-1], f"Reaching t = {times[-1]:g}")
        self.rounding = 3e-16 * (3 + (self._series.radius + abs(self._series.centre)) * times[-1])
        return [Stop(0, time) for time in times.tolist()]

    def is_cut_short(self, vector: Vector) -> bool:
        return bool(self.hamiltonian()(vector)[vector == 0].any())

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
    product = _SparseProduct(matrix, (low + high) / 2, (high - low) / 2)
    newer: Vector = np.random.default_rng(0).standard_normal(2 * len(diagonal)).view(complex)
    newer, older = newer / length(newer), np.zeros_like(newer)
    middles: list[float] = []
    couplings = [0.0]
    while len(middles) < _LANCZOS_STEPS and (not middles or couplings[-1] > 1e-10):
        rest = product(newer) - couplings[-1] * older
        middles.append(overlap(newer, rest).real)
        rest -= middles[-1] * newer
        couplings.append(length(rest))
        older, newer = newer, rest / (couplings[-1] or 1.0)
    first, last = linalg.eigvalsh_tridiagonal(middles, couplings[1:-1])[[0, -1]]
    margin = _MARGIN * (last - first) + 1e-9
    ends = product.centre + product.radius * np.array([first - margin, last + margin])
    return max(low, ends[0]), min(high, ends[1])


@borrowing_kernel
def _add_term(
    starts: Any,
    columns: Any,
    entries: Any,
    shift: float,
    scale: float,
    weight: complex,
    older: Vector,
    newer: Vector,
    total: Vector,
) -> None:
    """The vectors may be pairs, as ``[row, 2]``. Tests of a type are settled at compile time."""
    for row in range(len(total)):
        first = second = 0j
        for place in range(starts[row], starts[row + 1]):
            if newer.ndim == 2:
                first = _plus_product(first, entries[place], newer[columns[place], 0])
                second = _plus_product(second, entries[place], newer[columns[place], 1])
            else:
                first = _plus_product(first, entries[place], newer[columns[place]])
        if newer.ndim == 2:
            _finish((row, 0), first, shift, scale, weight, older, newer, total)
            _finish((row, 1), second, shift, scale, weight, older, newer, total)
        else:
            _finish(row, first, shift, scale, weight, older, newer, total)


@borrowing_kernel
def _plus_product(total: complex, entry: Any, value: complex) -> complex:
    """Numba would multiply a real entry as a complex one."""
    if isinstance(entry, complex):
        return total + entry * value
    return complex(total.real + entry * value.real, total.imag + entry * value.imag)


@borrowing_kernel
def _finish(
    at: Any,
    product: complex,
    shift: float,
    scale: float,
    weight: complex,
    older: Vector,
    newer: Vector,
    total: Vector,
) -> None:
    older[at] = _plus_product(-older[at], scale, _plus_product(product, -shift, newer[at]))
    total[at] += weight * older[at]
