"""The Hilbert space of the kicked top and dimer, in the basis of Jz. It also draws any spin on its sphere."""

from functools import reduce

import numpy as np
import sympy
from scipy import sparse

from separatrix.errors import InputError
from separatrix.formulas.operators.weyl import quantised
from separatrix.formulas.syntax import Unreadable
from separatrix.models.spin import SPIN_COMPONENTS, TOP, SpinMap
from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.spaces.operators import sphere_densities
from separatrix.quantum.spaces.operators.base import NumberSpace
from separatrix.quantum.spaces.operators.symmetries import half_turns
from separatrix.quantum.spaces.operators.terms import terms_of
from separatrix.quantum.sparse import split_operator
from separatrix.quantum.vectors import Operator


class SpinSpace(NumberSpace[SpinMap]):
    most_wigner_states = sphere_densities.MOST_WIGNER_STATES

    @classmethod
    def name(cls, model: SpinMap) -> str:
        return f"a spin j = {model.spin:g}"

    def operator(self, observable: sympy.Expr, argument: str) -> Operator:
        """Build a polynomial in the spin, plus any function of Jz, which is diagonal."""
        function, polynomial = _parted(observable)
        values = self.model.parameter_values
        diagonal = evaluate(function, {**values, SPIN_COMPONENTS[2]: self.labels()})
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
        return split_operator(self.basis.matrix(terms), diagonal)

    def symmetries(self) -> dict[str, sparse.csr_array]:
        """The half turns about the kick's axis and about z."""
        about_x, about_y = half_turns(self.basis)
        turns = {"Rx": about_x, "Ry": about_y, "Rz": about_y @ about_x}
        return {name: turns[name] for name in (f"R{self.model.kick_axis}", "Rz")}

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
    """Split an observable into a real function of Jz alone, and the rest.

    If it is real and linear in Jx and Jy, the split is found from its slopes, whatever brackets it holds.
    """
    x, y, _ = SPIN_COMPONENTS
    slopes = observable.diff(x), observable.diff(y)
    if observable.has(sympy.I) or any(slope.has(*SPIN_COMPONENTS) for slope in slopes):
        return observable.as_independent(x, y, sympy.I, as_Add=True)
    return observable.xreplace({x: sympy.S.Zero, y: sympy.S.Zero}), slopes[0] * x + slopes[1] * y
