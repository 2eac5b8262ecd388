"""How far in momentum a potential can move a wave in one scattering.

A grid is trusted because little weight reaches its edges. But cos 100q moves the wave by 100ħ at once, over
an edge and round to the other side, and a thin barrier may lie between two points and scatter nothing at all.
Both are told from the formula, and the edges are made at least as wide as the jump.

For sin u or cos u the wavenumber is |∇u|. Any other function, such as exp u or tanh u, has its feature where
|u| is least. Its wavenumber there is about |∇u|/√(1 + |u|). That is right for a Gaussian even at a point that
misses the peak, and otherwise grows towards the right value as the grid gets finer. A root or a negative
power of a polynomial u that never vanishes, as in a Lorentzian, has wavenumbers up to about |∇u|/u.
"""

import math
from collections.abc import Sequence

import numpy as np
import sympy
from scipy import ndimage

from separatrix.models.canonical import TIME, CanonicalModel
from separatrix.numerics.arrays import Array
from separatrix.numerics.calculus import derivative
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.spaces.grid import Grid, energy_of


def momentum_jumps(model: CanonicalModel, grids: Sequence[Grid]) -> list[int]:
    """The longest jump along each axis, in steps of the grid's momenta. A torus has no edge to jump over."""
    energy, jumps = energy_of(model), []
    powers = [each for each in energy.atoms(sympy.Pow) if not each.is_polynomial(*model.positions)]
    functions = [
        *energy.atoms(sympy.Function),
        *(u for u in powers if u.base.is_polynomial(*model.positions)),
    ]
    for axis, (q, grid) in enumerate(zip(model.positions, grids, strict=True)):
        moving = [each for each in functions if each.has(q) and grid.space != "torus"]
        wavenumber = max((_wavenumber(model, grids, each, axis) for each in moving), default=0.0)
        jumps.append(math.ceil(wavenumber * grid.box / (2 * math.pi)))
    return jumps


@np.errstate(all="ignore")
def _wavenumber(model: CanonicalModel, grids: Sequence[Grid], function: sympy.Expr, axis: int) -> float:
    """The largest wavenumber of one function or power along an axis."""

    def on_mesh(formula: sympy.Expr) -> Array:
        """Evaluate a formula at the grid's positions, along only those axes on which it depends."""
        mesh = np.ix_(*(grid.positions() if formula.has(q) else [0.0] for q, grid in pairs))
        return evaluate(formula, {**constants, **dict(zip(model.positions, mesh, strict=True))})

    pairs, argument = list(zip(model.positions, grids, strict=True)), function.args[0]
    constants = {**model.parameter_values, TIME: 0.0, **dict.fromkeys(model.momenta, 0.0)}
    rates = abs(on_mesh(derivative(argument, model.positions[axis])))
    if function.is_Pow:
        constant, rest = map(on_mesh, argument.as_independent(*model.positions, as_Add=True))
        # If u can vanish there is a pole or a kink, which no grid resolves and which the state must avoid.
        never_vanishes = constant.all() and (rest / constant >= 0).all()
        rates = rates / abs(constant + rest) if never_vanishes else np.zeros(1)
    elif not isinstance(function, sympy.sin | sympy.cos):
        sizes = abs(on_mesh(argument))
        is_least = sizes == ndimage.minimum_filter(sizes, size=3, mode="nearest")
        rates = np.where(is_least, rates / np.sqrt(1 + sizes), 0.0)
    return float(rates[np.isfinite(rates)].max(initial=0.0))
