"""Kicked spins in the basis of Jz. The kick is a Chebyshev series in the tridiagonal Jy: no dense matrix.

It works only on the rows that the state occupies, and on those that each term adds at either end.
"""

import math
from collections.abc import Iterable

import numpy as np

from separatrix.models.checks import kick_counts
from separatrix.numerics.arrays import Array, Vector, aligned_zeros
from separatrix.numerics.double_double import TURN, Pair, angle_of
from separatrix.quantum.chebyshev import chebyshev_coefficients
from separatrix.quantum.lanes import load_row, plus_times, store_row, zero_row
from separatrix.quantum.spaces.operators.sphere import SpinSpace
from separatrix.quantum.system import PASS_ROUNDING, Load, Stop, System
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled, thread_count

_SHARED_VECTORS, _VECTORS_PER_THREAD = 8, 20  # the tables; and the terms, sums and waiting vectors
_POINTS_PER_CALL = 1e8  # keeps a compiled call short, for Ctrl-C and the progress bar
_UNOCCUPIED = 1e-18  # of a vector's largest entry: a hundredth of that entry's rounding
_PAD = 2  # rows of zeros at each end, which spare the kernel all tests


class SpinSystem(System):
    def __init__(self, space: SpinSpace, h: float = math.inf, watched: bool = True) -> None:
        super().__init__(space, h, watched)
        model, j = space.model, space.model.spin
        turns = Pair(space.m) * Pair(space.m) * (Pair(-model.twist) / (Pair(2 * j) * TURN))
        self.twist = np.exp(1j * angle_of(turns))
        # Jy is Jx turned about z by a right angle.
        self.turn = np.array([1, -1j, -1, 1j])[np.arange(self.size) % 4 * (model.kick_axis == "x")]
        self.couplings = np.pad(space.raising / j, (_PAD, _PAD + 1))  # ⟨m + 1|J₊|m⟩/j
        self.coefficients = chebyshev_coefficients(math.remainder(model.kick_angle, 4 * math.pi) * j)
        self.rounding = PASS_ROUNDING * len(self.coefficients)

    @classmethod
    def require_room(cls, space: SpinSpace, load: Load) -> None:
        needed = 16.0 * space.size * (_SHARED_VECTORS + _VECTORS_PER_THREAD * thread_count())
        require_memory(needed, f"A spin with {space.size:,} states", "Take a smaller one.")

    def describe(self) -> str:
        return f"Chebyshev rotation of {self.size} spin states, {len(self.coefficients)} terms"

    def locate(self, times: Array) -> list[Stop]:
        return [Stop(step) for step in kick_counts(self.model, times).tolist()]

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        return self.evolve_together([vector], start, end)[0]

    def evolve_together(self, vectors: Iterable[Vector], start: Stop, end: Stop) -> list[Vector]:
        """A pair shares each pass."""
        given, sign = list(vectors), 1 if end.step >= start.step else -1
        if len(given) not in (1, 2):
            return super().evolve_together(given, start, end)
        older, newer, total = aligned_zeros((3, self.size + 2 * _PAD, *[2] * (len(given) - 1)), complex)
        columns = total[_PAD:-_PAD].reshape(self.size, -1).T
        columns[:] = [self.turn * vector for vector in given]
        twist = self.twist if sign > 0 else self.twist.conj()
        weights = self.coefficients * sign ** np.arange(len(self.coefficients))
        for _ in range(abs(end.step - start.step)):
            if sign < 0:
                _multiply(total, twist)
            self._rotate(weights, older, newer, total)
            if sign > 0:
                _multiply(total, twist)
        return [self.turn.conj() * column for column in columns]

    def _rotate(self, weights: Array, older: Vector, newer: Vector, total: Vector) -> None:
        """``total`` in place."""
        low, high = _occupied(total.reshape(len(total), -1))
        older[:] = newer[:] = total[:low] = total[high:] = 0
        _first_terms(self.couplings, weights[0], weights[1], older, newer, total, low, high)
        batch = 2 * math.ceil(_POINTS_PER_CALL / self.size / 2)
        for first in range(2, len(weights), batch):
            check_cancelled()
            series = weights[first : first + batch]
            _add_terms(self.couplings, series, older, newer, total, low - first + 1, high + first - 1)
            self.meter.passed(total.ndim * self.model.period * len(series) / (len(weights) - 2))


@borrowing_kernel
def _multiply(vectors: Vector, phases: Vector) -> None:
    for row in range(len(phases)):
        store_row(
            vectors, row + _PAD, plus_times(zero_row(vectors), phases[row], load_row(vectors, row + _PAD))
        )


@borrowing_kernel
def _occupied(columns: Vector) -> tuple[int, int]:
    """The first row that matters in any column, and the one after the last."""
    low, high = len(columns) - _PAD, _PAD
    for column in range(columns.shape[1]):
        largest = 0.0
        for row in range(len(columns)):
            largest = max(largest, _size(columns[row, column]))
        first, last = _PAD, len(columns) - _PAD
        while first < low and _size(columns[first, column]) <= _UNOCCUPIED * largest:
            first += 1
        while last > high and _size(columns[last - 1, column]) <= _UNOCCUPIED * largest:
            last -= 1
        low, high = first, last
    return low, high


@borrowing_kernel
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@borrowing_kernel
def _first_terms(
    couplings: Array,
    first: float,
    second: float,
    older: Vector,
    newer: Vector,
    total: Vector,
    low: int,
    high: int,
) -> None:
    """Q₀ is the vector in ``total``, and Q₁ = K·Q₀ with the real matrix K = −iJy/j."""
    zero = zero_row(total)
    for row in range(low, high):
        store_row(older, row, load_row(total, row))
    for row in range(low - 1, high + 1):
        term = plus_times(zero, couplings[row] / 2, load_row(older, row + 1))
        term = plus_times(term, -couplings[row - 1] / 2, load_row(older, row - 1))
        store_row(newer, row, term)
        store_row(total, row, plus_times(plus_times(zero, first, load_row(older, row)), second, term))


@borrowing_kernel
def _add_terms(
    couplings: Array, series: Array, older: Vector, newer: Vector, total: Vector, low: int, high: int
) -> None:
    """Go on with Qₖ₊₁ = 2K·Qₖ + Qₖ₋₁, which is (−i)ᵏTₖ(Jy/j). ``newer`` is zero outside low ≤ row < high.

    A pass makes two terms, the second one row behind the first, so that it finds its inputs in registers.
    """
    for index in range(0, len(series), 2):
        first, second = series[index], series[index + 1]
        low, high = max(low - 2, _PAD), min(high + 2, len(total) - _PAD)
        here, behind, left = load_row(newer, low), zero_row(total), couplings[low - 1]
        level = plus_times(load_row(older, low), couplings[low], load_row(newer, low + 1))
        store_row(older, low, level)
        for row in range(np.uintp(low), np.uintp(high)):
            at, right = np.intp(row), couplings[row]
            ahead = plus_times(load_row(older, at + 1), -right, here)
            ahead = plus_times(ahead, couplings[np.uintp(at + 1)], load_row(newer, at + 2))
            term = plus_times(plus_times(here, -left, behind), right, ahead)
            here = load_row(newer, at + 1)
            store_row(older, at + 1, ahead)
            store_row(newer, at, term)
            store_row(total, at, plus_times(plus_times(load_row(total, at), first, level), second, term))
            behind, level, left = level, ahead, right
