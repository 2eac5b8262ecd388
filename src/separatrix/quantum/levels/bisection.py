"""Eigenvalues of a tridiagonal matrix of norm at most one, by Sturm counts (Barth et al., 1967).

LAPACK bisects one at a time, and waits for each division. Here many share the vector units.
"""

import numpy as np

from separatrix.numerics.arrays import Array
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.parallel import check_cancelled

_LANES = 32  # enough divisions under way to keep the units busy
_HALVINGS = 56  # of the range from −1 to 1, to below rounding
_TINY = 1e-150  # stands for a pivot that vanishes


def count_below(diagonal: Array, squares: Array, shift: float) -> int:
    """``squares`` holds that of the entry before each on the diagonal."""
    return int(_counts(diagonal, squares, np.array([shift]))[0])


def bisected(diagonal: Array, squares: Array, first: int, last: int) -> Array:
    """The eigenvalues from one number to before another."""
    found = [np.empty(0)]
    for start in range(first, last, _LANES):
        check_cancelled()
        numbers, middles = np.arange(start, start + _LANES), np.zeros(_LANES)
        for halving in range(1, _HALVINGS):
            middles += np.where(_counts(diagonal, squares, middles) > numbers, -(0.5**halving), 0.5**halving)
        found.append(middles[: last - start])
    return np.concatenate(found)


def _counts(diagonal: Array, squares: Array, shifts: Array) -> Array:
    counts = np.zeros(len(shifts))
    _count_negative_pivots(diagonal, squares, shifts, np.ones(len(shifts)), counts)
    return counts


@borrowing_kernel
def _count_negative_pivots(
    diagonal: Array, squares: Array, shifts: Array, pivots: Array, counts: Array
) -> None:
    for row in range(len(diagonal)):
        entry, square = diagonal[row], squares[row]
        for lane in range(len(shifts)):
            pivot = entry - shifts[lane] - square / pivots[lane]
            pivots[lane] = pivot if abs(pivot) > _TINY else _TINY
            counts[lane] += 1.0 if pivot < -_TINY else 0.0
