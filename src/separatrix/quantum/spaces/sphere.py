"""One spin, in the basis of Jz."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from scipy import sparse

from separatrix.errors import InputError
from separatrix.models.spin import SPIN_COMPONENTS, SpinMap
from separatrix.models.states import SpinCoherentState
from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.spaces import sphere_densities
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.vectors import Operator, length


@dataclass(frozen=True, eq=False)
class Tridiagonal:
    below: Vector | Array  # ⟨m + 1|·|m⟩

    def __call__(self, vector: Vector) -> Vector:
        result = np.zeros_like(vector)
        result[1:] = self.below * vector[:-1]
        result[:-1] += self.below.conj() * vector[1:]
        return result


class SpinSpace(Space[SpinMap]):
    most_wigner_states = sphere_densities.MOST_WIGNER_STATES

    def __init__(self, model: SpinMap) -> None:
        super().__init__(model)
        self.size = round(2 * model.spin) + 1

    @classmethod
    def name(cls, model: SpinMap) -> str:
        return f"a spin j = {model.spin:g}"

    @cached_property
    def m(self) -> Array:
        return np.arange(self.size, dtype=np.float64) - self.model.spin

    @cached_property
    def raising(self) -> Array:
        """⟨m + 1|J₊|m⟩."""
        j = self.model.spin
        return np.sqrt((j - self.m[:-1]) * (j + self.m[:-1] + 1))

    def labels(self) -> Array:
        return self.m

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
        return Operator(
            diagonal, Tridiagonal(np.multiply(weight / 2, self.raising)), abs(weight) * self.model.spin
        )

    def symmetries(self) -> dict[str, sparse.csr_array]:
        backwards = np.arange(self.size)[::-1]
        flip = sparse.eye_array(self.size, format="csr")[backwards]
        alternating = sparse.diags_array((-1.0) ** backwards, format="csr")
        turns = {"Rx": flip, "Ry": alternating @ flip, "Rz": alternating}
        return {name: turns[name] for name in (f"R{self.model.kick_axis}", "Rz")}

    def coherent(self, centre: Sequence[float], width: float = 1.0) -> Vector:
        phi, z = SpinCoherentState(z=centre[1], phi=centre[0]).centre  # which refuses a z beyond a pole
        amplitudes = sphere_densities.spin_amplitudes(self.size - 1, z, np.arange(self.size))
        vector = amplitudes * np.exp(-1j * phi * self.m)
        return vector / length(vector)

    @property
    def cell(self) -> float:
        return 1 / self.model.spin

    def extent(self, vector: Vector) -> Array:
        return np.array([[-np.pi, np.pi], [-1.0, 1.0]])

    def husimi(self, vector: Vector, x: Array, y: Array, width: float) -> Array:
        return sphere_densities.husimi(vector, x, y)

    def wigner(self, vector: Vector, x: Array, y: Array) -> Array:
        return sphere_densities.wigner(vector, x, y)
