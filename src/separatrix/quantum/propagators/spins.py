"""Kicked spins in the basis of Jz. The kick is a Chebyshev series in the tridiagonal Jx: no dense matrix."""

import math

import numpy as np

from separatrix.models.checks import kick_counts
from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.double_double import TURN, Pair, angle_of
from separatrix.quantum.chebyshev import chebyshev_coefficients
from separatrix.quantum.spaces.sphere import SpinSpace, Tridiagonal
from separatrix.quantum.system import PASS_ROUNDING, Load, Stop, System
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled, thread_count

_SHARED_VECTORS, _VECTORS_PER_THREAD = 8, 20  # the tables; and the terms, sums and waiting vectors
_POINTS_PER_CALL = 2e8  # keeps a compiled call short, for Ctrl-C and the progress bar


class SpinSystem(System):
    def __init__(self, space: SpinSpace, h: float = math.inf, watched: bool = True) -> None:
        super().__init__(space, h, watched)
        model, j, self.raising = space.model, space.model.spin, space.raising
        turns = Pair(space.m) * Pair(space.m) * (Pair(-model.twist) / (Pair(2 * j) * TURN))
        self.twist = np.exp(1j * angle_of(turns))
        # Jy is Jx turned about z by a right angle.
        self.turn = np.array([1, -1j, -1, 1j])[np.arange(self.size) % 4 * (model.kick_axis == "y")]
        self.couplings = np.repeat(np.pad(self.raising / j, 1), 2)  # of 2Jx/j, for real and imaginary parts
        self.coefficients = chebyshev_coefficients(math.remainder(model.kick_angle, 4 * math.pi) * j)
        self.coefficients *= np.array([1, 1, -1, -1])[np.arange(len(self.coefficients)) % 4]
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
        for _ in range(start.step, end.step):
            vector = self.twist * self._rotate(vector, 1)
        for _ in range(end.step, start.step):
            vector = self._rotate(self.twist.conj() * vector, -1)
        return vector

    def _rotate(self, vector: Vector, sign: int) -> Vector:
        terms, sums = np.zeros((2, self.size + 2), dtype=complex), np.zeros((2, self.size), dtype=complex)
        terms[0, 1:-1] = self.turn.conj() * vector
        terms[1, 1:-1] = Tridiagonal(self.raising / (2 * self.model.spin))(terms[0, 1:-1])
        sums[:] = self.coefficients[:2, None] * terms[:, 1:-1]
        batch = 2 * math.ceil(_POINTS_PER_CALL / self.size / 2)
        for first in range(2, len(self.coefficients), batch):
            check_cancelled()
            series = self.coefficients[first : first + batch]
            _add_terms(self.couplings, series, terms.view(float), sums.view(float))
            self.meter.passed(self.model.period * len(series) / (len(self.coefficients) - 2))
        return self.turn * (sums[0] - sign * 1j * sums[1])


@borrowing_kernel
def _add_terms(couplings: Array, series: Array, terms: Array, sums: Array) -> None:
    """Go on with Tₖ₊₁ = 2y·Tₖ − Tₖ₋₁. Even and odd k have a row each, so all arithmetic is real."""
    for index in range(len(series)):
        older, newer, total, weight = terms[index % 2], terms[1 - index % 2], sums[index % 2], series[index]
        for i in range(len(total)):
            term = couplings[i] * newer[i] + couplings[i + 2] * newer[i + 4] - older[i + 2]
            older[i + 2] = term
            total[i] += weight * term
