"""Eigenvalues of a tridiagonal matrix of norm at most one, by Sturm counts (Barth et al., 1967).

With the diagonal aᵢ, and bᵢ before it, Gaussian elimination of T − s has the pivots dᵢ = aᵢ − s − |bᵢ|²/dᵢ₋₁.
As many of them are negative as T has eigenvalues below s, so bisection in s finds the eigenvalue of any
number. LAPACK bisects one at a time, and waits for each division. Here many share the vector units, each in a
lane.
"""

import numpy as np

from separatrix.numerics.arrays import Array
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.parallel import check_cancelled

_LANES = 32  # enough divisions under way to keep the units busy
_HALVINGS = 56  # of the range from −1 to 1, to below rounding
_TINY = 1e-150  # stands for a pivot that vanishes


def bisected(diagonal: Array, squares: Array, first: int, last: int) -> Array:
    """The eigenvalues with the numbers ``first`` to ``last`` − 1, counted from the lowest."""
    found = [np.empty(0)]
    for start in range(first, last, _LANES):
        check_cancelled()
        numbers, middles = np.arange(start, start + _LANES), np.zeros(_LANES)
        for halving in range(1, _HALVINGS):
            is_too_high = counts_below(diagonal, squares, middles) > numbers
            middles += np.where(is_too_high, -1, 1) * 0.5**halving
        found.append(middles[: last - start])
    return np.concatenate(found)


def counts_below(diagonal: Array, squares: Array, shifts: Array) -> Array:
    """The number of eigenvalues below each shift. ``squares`` holds the |bᵢ|², of which the first is 0."""
    counts = np.zeros(len(shifts))
    _count_negative_pivots(diagonal, squares, shifts, np.ones(len(shifts)), counts)
    return counts


@borrowing_kernel
def _count_negative_pivots(
    diagonal: Array, squares: Array, shifts: Array, pivots: Array, counts: Array
) -> None:
    """Run the recurrence of the pivots for each shift, and add the negative ones to ``counts``."""
    for row in range(len(diagonal)):
        entry, square = diagonal[row], squares[row]
        for lane in range(len(shifts)):
            pivot = entry - shifts[lane] - square / pivots[lane]
            pivots[lane] = pivot if abs(pivot) > _TINY else _TINY
            counts[lane] += 1.0 if pivot < -_TINY else 0.0
