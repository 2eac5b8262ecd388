"""Products with a sparse matrix, fused with the sums of a Chebyshev series into one pass."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.lanes import load_row, plus_times, store_row, zero_row
from separatrix.quantum.vectors import Operator, length, overlap
from separatrix.runtime.jit import borrowing_kernel

# In k steps a Chebyshev polynomial lifts a level that lies this share of the width beyond the others by
# exp(2k√share), here 1e10. So Lanczos misses it only if the random start is almost orthogonal to it.
_LANCZOS_STEPS, _MARGIN = 80, 0.02
_EXHAUSTED = 1e-10  # a coupling so small says that the start has met all its levels
_LEAST_MARGIN = 1e-9  # above rounding, where Lanczos finds a single level
_ENTRIES_PER_CALL, _TERMS_PER_CALL = 4e6, 32  # keep a compiled call short, for Ctrl-C and the progress bar


@dataclass(frozen=True, eq=False)
class SparseProduct:
    """Multiplies by (matrix − centre)/radius. It holds the arrays of a CSR matrix, and no copy of them."""

    starts: Any
    columns: Any
    entries: Any
    centre: float = 0.0
    radius: float = 1.0

    @classmethod
    def of(cls, matrix: sparse.csr_array, centre: float = 0.0, radius: float = 1.0) -> "SparseProduct":
        # Unsigned indices spare the kernel a test for negative ones.
        starts, columns = (part.view(f"u{part.itemsize}") for part in (matrix.indptr, matrix.indices))
        entries = matrix.data.view()
        entries.flags.writeable = False  # or Numba would compile for both kinds
        return cls(starts, columns, entries, centre, radius)

    def series(self) -> Series:
        """The spectrum must lie within the radius. Its vectors may be pairs, as ``[row, 2]``."""
        batch = 2 * math.ceil(_ENTRIES_PER_CALL / (len(self.entries) + len(self.starts)) / 2)
        return Series(self.centre, self.radius, self.add_terms, min(batch, _TERMS_PER_CALL))

    def add_terms(self, weights: Vector, is_first: bool, older: Vector, newer: Vector, total: Vector) -> None:
        matrix = self.starts, self.columns, self.entries
        _add_terms(*matrix, self.centre, 1 / self.radius, weights, is_first, older, newer, total)

    def __call__(self, vector: Vector) -> Vector:
        product, unused = np.zeros(len(vector), complex), np.zeros(len(vector), complex)
        self.add_terms(np.zeros(1, complex), True, product, np.ascontiguousarray(vector, complex), unused)
        return product


def sparse_operator(matrix: sparse.csr_array) -> Operator:
    diagonal = matrix.diagonal()
    if np.isrealobj(diagonal) and np.count_nonzero(diagonal) == matrix.nnz:
        return Operator(diagonal)
    sizes = abs(matrix)
    norm = math.sqrt(sizes.sum(axis=0).max()) * math.sqrt(sizes.sum(axis=1).max())
    return Operator(0.0, SparseProduct.of(matrix), norm)


def split_operator(matrix: sparse.csr_array, diagonal: Array | float = 0.0) -> Operator:
    """Plus a ``diagonal``. The real part of its own joins that, where a large constant can be taken off."""
    own = matrix.diagonal().real
    rest = sparse.csr_array(matrix - sparse.diags_array(own))
    return replace(sparse_operator(rest), diagonal=diagonal + own) if rest.nnz else Operator(diagonal + own)


def sparse_series(matrix: sparse.csr_array) -> Series:
    """Of a Hermitian matrix."""
    low, high = spectral_bounds(matrix)
    return SparseProduct.of(matrix, (low + high) / 2, (high - low) / 2).series()


def spectral_bounds(matrix: sparse.csr_array) -> tuple[float, float]:
    """Gershgorin's discs are certain but wide, and the cost grows with the width; Lanczos narrows them."""
    diagonal = matrix.diagonal().real
    radii = abs(matrix).sum(axis=1) - abs(diagonal)
    low, high = (diagonal - radii).min(), (diagonal + radii).max()
    if not radii.any():
        return low, high
    product = SparseProduct.of(matrix, (low + high) / 2, (high - low) / 2)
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


@borrowing_kernel
def _add_terms(
    starts: Any,
    columns: Any,
    entries: Any,
    shift: float,
    scale: float,
    weights: Vector,
    is_first: bool,
    older: Vector,
    newer: Vector,
    total: Vector,
) -> None:
    """Four rows of one length go together, so that no sum waits for its own last product.

    To spare the memory, ``total`` takes two terms in every other pass.
    """
    zero, size, one = zero_row(total), np.uintp(len(total)), np.uintp(1)
    for term in range(len(weights)):
        factor = scale if is_first and term == 0 else 2 * scale
        adds, before = term % 2 == 1 or term == len(weights) - 1, weights[term - 1] if term % 2 else 0j
        ending = shift, factor, adds, before, weights[term], older, newer, total
        row = np.uintp(0)
        while row < size:
            start, end = np.uintp(starts[row]), np.uintp(starts[row + one])
            first, width = zero, end - start
            if row + np.uintp(3) < size and _are_alike(starts, row, width):
                second = third = fourth = zero
                for place in range(start, end):
                    first = _plus_entry(first, columns, entries, newer, place)
                    second = _plus_entry(second, columns, entries, newer, place + width)
                    third = _plus_entry(third, columns, entries, newer, place + width + width)
                    fourth = _plus_entry(fourth, columns, entries, newer, place + width + width + width)
                row = _finish(row, first, *ending)
                row = _finish(row, second, *ending)
                row = _finish(row, third, *ending)
                row = _finish(row, fourth, *ending)
            else:
                for place in range(start, end):
                    first = _plus_entry(first, columns, entries, newer, place)
                row = _finish(row, first, *ending)
        older, newer = newer, older


@borrowing_kernel
def _are_alike(starts: Any, row: Any, width: Any) -> bool:
    a, b = np.uintp(starts[row + np.uintp(1)]), np.uintp(starts[row + np.uintp(2)])
    c, d = np.uintp(starts[row + np.uintp(3)]), np.uintp(starts[row + np.uintp(4)])
    return bool((b - a == width) & (c - b == width) & (d - c == width))


@borrowing_kernel
def _plus_entry(total: Any, columns: Any, entries: Any, vector: Vector, place: Any) -> Any:
    return plus_times(total, entries[place], load_row(vector, columns[place]))


@borrowing_kernel
def _finish(
    row: Any,
    product: Any,
    shift: float,
    factor: float,
    adds: bool,
    before: complex,
    weight: complex,
    older: Vector,
    newer: Vector,
    total: Vector,
) -> Any:
    """Gives the next row."""
    own = load_row(newer, row)
    result = plus_times(zero_row(total), -1.0, load_row(older, row))
    result = plus_times(result, factor, plus_times(product, -shift, own))
    store_row(older, row, result)
    if adds:
        store_row(total, row, plus_times(plus_times(load_row(total, row), before, own), weight, result))
    return row + np.uintp(1)
