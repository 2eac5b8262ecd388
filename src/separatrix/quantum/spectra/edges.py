"""Which levels keep away from the edges of a truncated space."""

import math
from functools import partial
from typing import Any

import numpy as np

from separatrix.models.kinds import Evolution
from separatrix.numerics.arrays import Array, Flags, Vector
from separatrix.quantum.propagators.dense import Matrix
from separatrix.quantum.propagators.matrices import SparseSystem
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.system import Stop, System
from separatrix.runtime.parallel import map_threads
from separatrix.runtime.progress import progress

_LOOKS = 32  # in a period on a grid. What crosses an edge faster does not come back as a Floquet state.


def edge_weights(space: Space[Any], rows: Matrix) -> Array:
    """The probability that each row has near the ends of a truncated space."""
    return sum(space.weights_by_range(rows).values(), start=np.zeros(len(rows)))


def stay_inside(system: System, rows: Matrix, weight: float) -> Flags:
    """A Floquet state may go out to an edge and come back within the period."""
    inside, evolution = edge_weights(system.space, rows) <= weight, system.model.evolution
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
    return all(edge_weights(system.space, moved[None])[0] <= weight for moved in system.walk(vector, stops))
