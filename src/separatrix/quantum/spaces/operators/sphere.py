"""One spin, in the basis of Jz."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
import sympy
from scipy import sparse

from separatrix.errors import InputError
from separatrix.formulas.operators.weyl import quantised
from separatrix.formulas.syntax import Unreadable
from separatrix.models.spin import SPIN_COMPONENTS, TOP, SpinMap
from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.spaces.operators import sphere_densities
from separatrix.quantum.spaces.operators.basis import NumberBasis
from separatrix.quantum.spaces.operators.packets import packet
from separatrix.quantum.spaces.operators.terms import commute, terms_of
from separatrix.quantum.sparse import split_operator
from separatrix.quantum.vectors import Operator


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
        function, polynomial = _parted(observable)
        values = self.model.parameter_values
        diagonal = evaluate(function, {**values, SPIN_COMPONENTS[2]: self.m})
        if not np.isfinite(diagonal).all():
            raise InputError(f"{argument} = {observable} is not finite in every number state.")
        try:
            terms = terms_of(quantised(polynomial, [TOP]), values)
        except Unreadable as reason:
            raise InputError(
                f"{argument} = {observable} has no quantum operator: {reason} Use a polynomial in Jx, Jy and "
                "Jz, plus any function of Jz or the populations."
            ) from None
        if not terms:
            return Operator(diagonal)
        return split_operator(NumberBasis((self.size,)).matrix(terms), diagonal)

    def commute(self, first: sympy.Expr, second: sympy.Expr) -> bool:
        return commute(first, second, [TOP], self.model.parameter_values)

    def symmetries(self) -> dict[str, sparse.csr_array]:
        backwards = np.arange(self.size)[::-1]
        flip = sparse.eye_array(self.size, format="csr")[backwards]
        alternating = sparse.diags_array((-1.0) ** backwards, format="csr")
        turns = {"Rx": flip, "Ry": alternating @ flip, "Rz": alternating}
        return {name: turns[name] for name in (f"R{self.model.kick_axis}", "Rz")}

    def coherent(self, centre: Sequence[float], width: float = 1.0, excited: float = 0.0) -> Vector:
        return packet(NumberBasis((self.size,)), centre, excited)

    @property
    def cell(self) -> float:
        return 1 / self.model.spin

    def extent(self, vector: Vector) -> Array:
        return np.array([[-np.pi, np.pi], [-1.0, 1.0]])

    def husimi(self, vector: Vector, x: Array, y: Array, width: float) -> Array:
        """A mixed state is rows, whose projectors add up to its density matrix."""
        return reduce(np.add, (sphere_densities.husimi(row, x, y) for row in np.atleast_2d(vector)))

    def wigner(self, vector: Vector, x: Array, y: Array) -> Array:
        return reduce(np.add, (sphere_densities.wigner(row, x, y) for row in np.atleast_2d(vector)))


def _parted(observable: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """A real function of Jz alone, and the rest."""
    x, y, _ = SPIN_COMPONENTS
    slopes = observable.diff(x), observable.diff(y)
    if observable.has(sympy.I) or any(slope.has(*SPIN_COMPONENTS) for slope in slopes):
        function, rest = observable.as_independent(x, y, sympy.I, as_Add=True)
        return function, rest
    return observable.xreplace({x: sympy.S.Zero, y: sympy.S.Zero}), slopes[0] * x + slopes[1] * y
