"""The classical kicked top and dimer: a unit vector turns about the kick's axis, and then about z by twist·z.

The geometry is that of any spin. Only the motion is their own, since a whole period fits in one compiled
loop.
"""

from functools import cache

import sympy

from separatrix.classical.spaces.base import Stages
from separatrix.classical.spaces.operators.parts import rotation
from separatrix.classical.spaces.operators.product import ProductSpace
from separatrix.classical.spaces.symbols import Symbols, Update
from separatrix.models.spin import SpinMap
from separatrix.numerics import splitting
from separatrix.numerics.splitting import Splitting

_KICK_ANGLE = sympy.Symbol("kick angle", real=True)
_TWIST = sympy.Symbol("twist angle", real=True)


class KickedSphere(ProductSpace):
    model: SpinMap

    def parts(self, observable: sympy.Expr) -> tuple[sympy.Expr, ...]:
        """Keep only the real part of an observable's Weyl symbol.

        A formula for these models cannot hold i. So an imaginary part comes from the order of factors, as in
        Jx·Jy, and is smaller by 1/j.
        """
        return super().parts(observable)[:1]

    def splitting(self, tolerance: float) -> Splitting:
        return splitting.exact_map(self.model.period)

    def stages(self, method: Splitting) -> Stages:
        """One period as a single stage, forwards or backwards by the sign of the method's weights."""
        model, sense = self.model, round(sum(method.drifts))
        angles = {_KICK_ANGLE: sense * model.kick_angle, _TWIST: sense * model.twist}
        updates = _spin_updates(self.variables, model.kick_axis, sense)
        return Stages(updates, angles, splitting.exact_map(model.period))


@cache
def _spin_updates(variables: Symbols, axis: str, sense: int) -> tuple[Update, ...]:
    """The kick and the twist, in reverse order if ``sense`` is −1, and then a return to unit length."""
    kick = rotation(variables, variables["xyz".index(axis)], _KICK_ANGLE)
    twist = rotation(variables, variables[2], _TWIST * variables[2])
    turns = [tuple(turn.get(component, component) for component in variables) for turn in (kick, twist)]
    # One Newton step back to unit length. Its Jacobian keeps the tangent vectors on the sphere too.
    shrink = (3 - sum(component**2 for component in variables)) / 2
    return *turns[::sense], tuple(sympy.Mul(shrink, component) for component in variables)
