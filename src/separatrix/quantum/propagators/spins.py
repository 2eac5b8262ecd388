"""Kicked spins in the basis of Jz. The kick is a Chebyshev series in the tridiagonal Jx: no dense matrix."""

import math
from dataclasses import dataclass

import numpy as np
import sympy
from scipy import special

from separatrix.errors import InputError
from separatrix.models.checks import kick_counts
from separatrix.models.spin import SPIN_COMPONENTS, SpinMap
from separatrix.models.states import SpinCoherentState
from separatrix.numerics.arrays import Array, Indices, Vector
from separatrix.numerics.double_double import TURN, Pair, angle_of
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.propagators.chebyshev import chebyshev_coefficients
from separatrix.quantum.system import Operator, Stop, System, length
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled, thread_count

_POINTS_PER_CALL = 2e8


def spin_amplitudes(count: int, z: Array | float, n1: Indices) -> Array:
    """|⟨n₁|z, φ⟩| for ``count`` particles. Logarithms keep the binomials finite."""
    up = (1 + z) / 2
    logs = special.xlogy(n1, up) + special.xlogy(count - n1, 1 - up)
    logs += special.gammaln(count + 1) - special.gammaln(n1 + 1) - special.gammaln(count - n1 + 1)
    return np.where(logs > -400, np.exp(logs / 2), 0.0)


@dataclass(frozen=True, eq=False)
class _Tridiagonal:
    below: Vector | Array  # ⟨m + 1|·|m⟩

    def __call__(self, vector: Vector) -> Vector:
        result = np.zeros_like(vector)
        result[1:] = self.below * vector[:-1]
        result[:-1] += self.below.conj() * vector[1:]
        return result


class SpinSystem(System):
    def __init__(self, model: SpinMap) -> None:
        super().__init__()
        self.model, self.size = model, round(2 * model.spin) + 1
        needed = 16.0 * self.size * (8 + 20 * thread_count())
        require_memory(needed, f"A spin with {self.size:,} states", "Take a smaller one.")
        j = model.spin
        self.m: Array = np.arange(self.size, dtype=np.float64) - j
        self.raising = np.sqrt((j - self.m[:-1]) * (j + self.m[:-1] + 1))
        turns = Pair(self.m) * Pair(self.m) * (Pair(-model.twist) / (Pair(2 * j) * TURN))
        self.twist = np.exp(1j * angle_of(turns))
        # Jy is Jx turned about z by a right angle.
        self.turn = np.array([1, -1j, -1, 1j])[np.arange(self.size) % 4 * (model.kick_axis == "y")]
        self.couplings = np.repeat(np.pad(self.raising / j, 1), 2)  # of 2Jx/j, for real and imaginary parts
        self.coefficients = chebyshev_coefficients(math.remainder(model.kick_angle, 4 * math.pi) * j)
        self.coefficients *= np.array([1, 1, -1, -1])[np.arange(len(self.coefficients)) % 4]
        self.rounding = 3e-16 * len(self.coefficients)

    def describe(self) -> str:
        return f"Chebyshev rotation of {self.size} spin states, {len(self.coefficients)} terms"

    def vector(self, state: SpinCoherentState) -> Vector:
        amplitudes = spin_amplitudes(self.size - 1, state.z, np.arange(self.size))
        vector = amplitudes * np.exp(-1j * state.phi * self.m)
        return vector / length(vector)

    def operator(self, observable: sympy.Expr, argument: str) -> Operator:
        x, y, z = SPIN_COMPONENTS
        slopes = observable.diff(x), observable.diff(y)
        if any(slope.has(*SPIN_COMPONENTS) for slope in slopes):
            raise InputError(
                f"{argument} = {observable} holds Jx or Jy in a product, whose operator ordering is "
                "ambiguous. Use any function of Jz or the populations, plus multiples of Jx and Jy."
            )
        values = self.model.parameter_values
        diagonal = evaluate(observable, {**values, x: 0.0, y: 0.0, z: self.m})
        if not np.isfinite(diagonal).all():
            raise InputError(f"{argument} = {observable} is not finite in every number state.")
        weight = complex(evaluate(slopes[0], values), -evaluate(slopes[1], values))
        if not weight:
            return Operator(diagonal)
        return Operator(diagonal, _Tridiagonal(weight / 2 * self.raising), abs(weight) * self.model.spin)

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
        terms[1, 1:-1] = _Tridiagonal(self.raising / (2 * self.model.spin))(terms[0, 1:-1])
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
