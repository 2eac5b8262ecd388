"""Which levels keep away from the edges of a truncated space."""

import math
from functools import partial

import numpy as np

from separatrix.models.kinds import Evolution
from separatrix.numerics.arrays import Flags, Vector
from separatrix.quantum.propagators.dense import Matrix
from separatrix.quantum.propagators.matrices import SparseSystem
from separatrix.quantum.system import Stop, System
from separatrix.runtime.parallel import map_threads
from separatrix.runtime.progress import progress

_LOOKS = 32  # in a period on a grid. What crosses an edge faster does not come back as a Floquet state.


def stay_inside(system: System, rows: Matrix, weight: float) -> Flags:
    """A Floquet state may go out to an edge and come back within the period."""
    inside, evolution = system.space.edge_weights(rows) <= weight, system.model.evolution
    if evolution is Evolution.STATIC or not system.space.truncated:
        return inside
    if isinstance(system, SparseSystem):
        stays = system.edge_test(math.sqrt(weight))
    elif evolution is Evolution.DRIVEN:
        steps = np.linspace(0, system.model.strobe_period / system.h, _LOOKS + 1).round()
        stays = partial(_stays, system, system.locate(np.unique(steps)[1:-1] * system.h), weight)
    else:
        return inside  # a kick keeps the positions, and the free motion the momenta
    places = np.flatnonzero(inside)
    with progress("watching the edges", len(places)) as advance:
        outcomes = map_threads(stays, (rows[place].astype(complex) for place in places))
        for place, outcome in zip(places, outcomes, strict=True):
            inside[place] = outcome
            advance(1)
    return inside


def _stays(system: System, stops: list[Stop], weight: float, vector: Vector) -> bool:
    return all(system.space.edge_weights(moved[None])[0] <= weight for moved in system.walk(vector, stops))
