"""Finds the pieces of lines on which a thermal state or an energy shell has weight.

A thin shell may pass between the nodes of a piece, so that no node has any weight. The energy, however, is
smooth. So a piece is dropped only if its energies lie wholly outside the state's, and the others are halved
until a polynomial follows the weight on them.
"""

from collections.abc import Callable

import numpy as np

from separatrix.classical.estimators.pieces import FEJER, NODES, Pieces
from separatrix.classical.spaces.equilibrium import Equilibrium
from separatrix.numerics.arrays import Array

_STEEPEST = 30.0  # the range of the weight's logarithm on a piece; with more, a peak could hide between nodes
_STEEPEST_AT_RIM = 0.5  # that range on a piece that a well's rim cuts, which is then dropped whole
_MOST_HALVINGS = 40  # pieces are then 1e-12 of their first length


@np.errstate(all="ignore")
def within_support(
    equilibrium: Equilibrium, states_on: Callable[[Pieces], Array], pieces: Pieces, roughest: float
) -> Pieces:
    """The parts of ``pieces`` on which the equilibrium's weight matters and is smooth, in order.

    ``states_on`` gives the states ``[variable, piece, node]``. ``roughest`` bounds the highest Chebyshev
    coefficient of the weight on a piece, over the weight's greatest value there.
    """
    if equilibrium.profile is None:
        return pieces
    kept, (low, high) = [], equilibrium.profile.support
    for _ in range(_MOST_HALVINGS):
        states = states_on(pieces)
        energies = equilibrium.energies(states)
        logs = equilibrium.log_weights(states, energies)
        inside_rim = np.isfinite(logs).all(axis=1)
        steepness = np.ptp(equilibrium.profile.log_weights(energies), axis=1)
        roughness = abs(np.einsum("pn,n->p", np.exp(logs - logs.max(axis=1)[:, None]), FEJER.null_weights))
        smooth = (steepness <= _STEEPEST) & (roughness <= roughest)
        matters = (_lower_bound(energies) <= high) & (-_lower_bound(-energies) >= low)
        kept.append(pieces.chosen(matters & inside_rim & smooth))
        pieces = pieces.chosen(matters & ~np.where(inside_rim, smooth, steepness <= _STEEPEST_AT_RIM))
        if not len(pieces.lines):
            break
        pieces = pieces.split(np.full(len(pieces.lines), 2))
    found = Pieces(*map(np.concatenate, zip(*kept, strict=True)))
    return found.chosen(np.lexsort((found.centres, found.lines)))


def _lower_bound(values: Array) -> Array:
    """Bound a smooth function on each piece by its least value at a node, less the larger step from there."""
    values = np.where(np.isnan(values), np.inf, values)
    least = values.argmin(axis=1)[:, None]
    around = np.take_along_axis(values, (least + np.arange(-1, 2)).clip(0, NODES - 1), axis=1)
    return 2 * around[:, 1] - np.where(np.isfinite(around), around, -np.inf).max(axis=1)
