"""A user's matrix, propagated by a Chebyshev series (Tal-Ezer and Kosloff) with one fused pass a term."""

import math
from typing import Any

import numpy as np
from scipy import sparse, special

from separatrix.errors import InputError
from separatrix.models.matrix import MatrixModel
from separatrix.quantum.spins import chebyshev_coefficients
from separatrix.quantum.system import Array, Operator, Stop, System, Vector, length
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.parallel import check_cancelled

MAX_TERMS = 1e9
_LONGEST_PHASE = 2000.0  # of one series
_LONGEST_DECAY = 4.0  # beyond it the terms of exp(−τH) would cancel


class MatrixSystem(System):
    """There are no steps: a stop's remainder is its time."""

    def __init__(self, model: MatrixModel) -> None:
        self.model, self.size, matrix = model, model.size, model.hamiltonian
        diagonal = matrix.diagonal().real
        radii = abs(matrix).sum(axis=1) - abs(diagonal)  # Gershgorin's discs hold the spectrum for certain
        low, high = (diagonal - radii).min(), (diagonal + radii).max()
        self.centre, self.radius = (low + high) / 2, (high - low) / 2 or 1.0
        doubled = (matrix - self.centre * sparse.identity(self.size, format="csr")) * (2 / self.radius)
        self._doubled = doubled.indptr.astype(np.uint64), doubled.indices.astype(np.uint32), doubled.data

    def describe(self) -> str:
        return f"Chebyshev series on {self.size} states"

    def vector(self, state: Any) -> Vector:
        return self.model.vector(state)

    def operator(self, observable: Any, argument: str) -> Operator:
        sizes = abs(observable)
        return Operator(0.0, observable.dot, math.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max()))

    def locate(self, times: Array) -> list[Stop]:
        if self.radius * times[-1] > MAX_TERMS:
            raise InputError(f"Reaching t = {times[-1]:g} takes over {MAX_TERMS:g} terms. Ask for less.")
        self.rounding = 3e-16 * (10 + self.radius * times[-1])
        return [Stop(0, time) for time in times.tolist()]

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        duration = end.remainder - start.remainder
        if duration == 0:
            return vector.copy()
        pieces = math.ceil(abs(duration) * self.radius / _LONGEST_PHASE)
        series = chebyshev_coefficients(duration * self.radius / pieces)
        weights = series * np.array([1, -1j, -1, 1j])[np.arange(len(series)) % 4]
        for _ in range(pieces):
            vector = self._sum(weights, vector)
        return vector * np.exp(-1j * self.centre * duration)

    def cooled(self, vector: Vector, tau: float) -> tuple[Vector, float]:
        """exp(−τ(H − centre))·vector, as a unit vector and the logarithm of its length."""
        pieces, logarithm = max(1, math.ceil(tau * self.radius / _LONGEST_DECAY)), 0.0
        orders = np.arange(26 if tau else 2)
        weights = np.where(orders, 2, 1) * special.iv(orders, -tau * self.radius / pieces) + 0j
        for _ in range(pieces):
            vector = self._sum(weights, vector)
            size = length(vector) or 1.0
            vector, logarithm = vector / size, logarithm + math.log(size)
        return vector, logarithm

    def _sum(self, weights: Vector, vector: Vector) -> Vector:
        older, newer, total = np.zeros(self.size, complex), vector.astype(complex), weights[0] * vector
        for order, weight in enumerate(weights[1:]):
            check_cancelled()
            _add_term(*self._doubled, 1.0 if order else 0.5, weight, older, newer, total)
            older, newer = newer, older
        return total


@borrowing_kernel
def _add_term(
    starts: Any, columns: Any, entries: Any, scale: float, weight: complex,
    older: Vector, newer: Vector, total: Vector,
) -> None:  # fmt: skip
    for row in range(len(total)):
        real = imaginary = 0.0
        for place in range(starts[row], starts[row + 1]):
            entry, value = entries[place], newer[columns[place]]
            real += entry.real * value.real
            imaginary += entry.real * value.imag
            if isinstance(entry, complex):  # settled at compile time
                real -= entry.imag * value.imag
                imaginary += entry.imag * value.real
        term = complex(scale * real, scale * imaginary) - older[row]
        older[row] = term
        total[row] += weight * term
