"""How much a grid's energies depend on where its points happen to lie."""

from typing import Any

import numpy as np

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.spaces.flat import FlatSpace
from separatrix.quantum.spaces.folding import doubtful_coordinates
from separatrix.quantum.spaces.grid import energy_of
from separatrix.quantum.vectors import length

_SHIFTS = (0.29, 0.5)  # of a cell: wherever a kink lies in it, one of the two changes the sum
_ROUNDING = 1e-14  # of the Hamiltonian's norm


def energy_blur(space: Space[Any], rows: Vector) -> Array:
    """How far the mean energy of each row moves when the grid's points are shifted along the positions.

    The grid sums over its points where it should integrate. Across a sharp step or a kink, the error of that
    sum is far above the weight that the feature sends to the edges.
    """
    if not isinstance(space, FlatSpace) or not may_alias(space):
        return np.zeros(len(rows))
    model, energy = space.model, space.hamiltonian()
    rows = rows / np.array([[length(row) or 1.0] for row in rows], dtype=complex)
    cells = [grid.box / grid.size for grid in space.grids]
    one_cell = sum(
        space.operator(p, "p").diagonal * cell for p, cell in zip(model.momenta, cells, strict=True)
    )
    unshifted, changes = np.vecdot(rows, energy(rows)), []
    for share in _SHIFTS:
        moves = {q: q + share * cell for q, cell in zip(model.positions, cells, strict=True)}
        shifted = rows * np.exp(1j * share * one_cell / space.hbar)
        images = space.capped_terms.translated(moves).operator(space.function).operator(shifted)
        changes.append(abs(np.vecdot(shifted, images) - unshifted))
    largest = np.max(changes, axis=0)
    return np.where(largest > _ROUNDING * energy.norm, 2 * largest, 0.0)


def may_alias(space: Space[Any]) -> bool:
    """Whether the space is a grid, and its Hamiltonian more than a low polynomial or a few harmonics in q."""
    if not isinstance(space, FlatSpace):
        return False
    return any(not is_momentum for _, _, is_momentum in doubtful_coordinates(space, energy_of(space.model)))
