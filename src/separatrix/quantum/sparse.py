"""Products with a sparse matrix, fused with the sums of a Chebyshev series into one pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from separatrix.numerics.arrays import Vector
from separatrix.runtime.jit import borrowing_kernel


@dataclass(frozen=True, eq=False)
class SparseProduct:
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
