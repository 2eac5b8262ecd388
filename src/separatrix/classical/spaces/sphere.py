"""The kicked top and dimer, whose period is two rotations of a unit vector in one loop."""

from functools import cache

import sympy

from separatrix.classical.spaces.base import Stages
from separatrix.classical.spaces.operators.product import ProductSpace
from separatrix.classical.spaces.symbols import Symbols, Update
from separatrix.models.spin import TOP, SpinMap
from separatrix.numerics import splitting
from separatrix.numerics.splitting import Splitting

_KICK_ANGLE, _TWIST = sympy.Symbol("kick angle", real=True), sympy.Symbol("twist angle", real=True)


class KickedSphere(ProductSpace):
    model: SpinMap

    def __init__(self, model: SpinMap) -> None:
        super().__init__(model, [TOP])

    def parts(self, observable: sympy.Expr) -> tuple[sympy.Expr, ...]:
        """Their formulas hold no i, so an imaginary part is a matter of ordering, and smaller by 1/j."""
        return super().parts(observable)[:1]

    def splitting(self, tolerance: float) -> Splitting:
        return splitting.exact_map(self.model.period)

    def stages(self, method: Splitting) -> Stages:
        """One stage, forwards or backwards."""
        model, sense = self.model, round(sum(method.drifts))
        angles = {_KICK_ANGLE: sense * model.kick_angle, _TWIST: sense * model.twist}
        updates = _spin_updates(self.variables, model.kick_axis, sense)
        return Stages(updates, angles, splitting.exact_map(model.period))


@cache
def _spin_updates(variables: Symbols, axis: str, sense: int) -> tuple[Update, ...]:
    def rotation(about: int, angle: sympy.Expr) -> Update:
        moved = list(variables)
        a, b = (about + 1) % 3, (about + 2) % 3
        cosine, sine = sympy.cos(angle), sympy.sin(angle)
        moved[a], moved[b] = cosine * moved[a] - sine * moved[b], sine * moved[a] + cosine * moved[b]
        return tuple(moved)

    # One Newton step back to unit length. Its Jacobian keeps the tangent vectors on the sphere too.
    shrink = (3 - sum(component**2 for component in variables)) / 2
    normalise = tuple(sympy.Mul(shrink, component) for component in variables)
    turns = rotation("xyz".index(axis), _KICK_ANGLE), rotation(2, _TWIST * variables[2])
    return *turns[::sense], normalise
