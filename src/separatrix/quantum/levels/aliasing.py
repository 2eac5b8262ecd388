"""How much a grid's energies depend on where its points happen to lie."""

import math
from typing import Any

import numpy as np
import sympy

from separatrix.models.kinds import FLAT
from separatrix.numerics.arrays import Vector
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.vectors import length, overlap

_SHIFTS = (0.29, 0.5)  # of a cell: wherever a kink lies in it, one of the two changes the sum
_ROUNDING = 1e-14  # of the Hamiltonian's norm


def energy_blur(space: Space[Any], vector: Vector) -> float:
    """How far the energy of ``vector`` moves when the points are shifted along the positions.

    Clear edges rule that out for an analytic Hamiltonian. But a root can make what is a kink to any grid, and
    the error of a sum across that is far above the weight that it sends to the edges.
    """
    model = space.model
    if not set(model.geometry) <= set(FLAT) or not _has_roots(model.energy) or not (size := length(vector)):
        return 0.0
    count, vector, energy = len(model.geometry), vector / size, space.hamiltonian()
    momenta = [space.operator(p, "p").diagonal for p in model.variables[count:]]
    cells = [2 * math.pi * space.hbar / (np.ptp(each) or math.inf) for each in momenta]
    changes = []
    for share in _SHIFTS:
        moves = {q: q + share * cell for q, cell in zip(model.variables, cells, strict=False)}
        shifted = vector * np.exp(1j * share / space.hbar * sum(map(np.multiply, momenta, cells)))
        image = space.operator(model.energy.xreplace(moves), "hamiltonian")(shifted)
        changes.append(abs(overlap(shifted, image) - overlap(vector, energy(vector))))
    return 2 * max(changes) if max(changes) > _ROUNDING * energy.norm else 0.0


def _has_roots(formula: sympy.Expr) -> bool:
    powers = (each for each in formula.atoms(sympy.Pow) if each.base.free_symbols)
    return formula.has(sympy.asin, sympy.acos) or any(not each.exp.is_Integer for each in powers)
