"""A cap on the potential, far above all that a grid can hold.

In a generous box a steep wall reaches energies such as 10¹⁸. No state goes there, but the largest energy sets
the rounding of every level and the length of a Chebyshev series. So V(q) is replaced by min(V(q), cap), as is
usual on Fourier grids.

A level that fits on the grid lies no higher above the bottom of its well than the range ΔT of the kinetic
energy. Where V is several ΔT higher still, its wave decays faster than the grid could show, and so must have
died away already. That is checked: weight where V exceeds the cap counts as weight at the ends of the
momenta, since a wider range of momenta raises the cap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy
from scipy import ndimage

from separatrix.models.canonical import TIME, CanonicalModel
from separatrix.numerics.arrays import Flags
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.spaces.grid import Grid

# The height of the cap, in ΔT. At an exponential wall, which is the worst case, the wave's tail under the cap
# is as small as its tail in momentum from (π/2)² on.
_HEIGHT = 8.0


class minimum(sympy.Function):
    """The smaller of two values. Unlike SymPy's ``Min``, it makes no attempt to decide which that is."""


class Cap(NamedTuple):
    #: The formula min(V, cap).
    potential: sympy.Expr
    #: Whether V exceeds the cap at each position, with one axis for each degree of freedom.
    points: Flags


def find_cap(
    model: CanonicalModel, grids: Sequence[Grid], potential: sympy.Expr, kinetic_range: float
) -> Cap | None:
    """The cap for a potential on these grids, or None if the potential stays below it."""
    mesh = np.ix_(*(grid.positions() for grid in grids))
    at = {**model.parameter_values, TIME: 0.0, **dict(zip(model.positions, mesh, strict=True))}
    values = evaluate(potential, at)
    if not np.ptp(values) > _HEIGHT * kinetic_range:
        return None
    is_well = np.isfinite(values) & (values == ndimage.minimum_filter(values, size=3, mode="wrap"))
    height = values[is_well].max(initial=values.min()) + _HEIGHT * kinetic_range
    if not np.isfinite(height) or values.max() <= height:
        return None
    return Cap(minimum(potential, sympy.Float(height)), values > height)
