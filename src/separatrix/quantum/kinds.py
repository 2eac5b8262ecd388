"""The one table from a model's geometry and evolution to its Hilbert space and its propagator."""

from typing import Any, NamedTuple

from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.models.kinds import FLAT, Evolution, Factor
from separatrix.quantum.propagators.matrices import MatrixSystem
from separatrix.quantum.propagators.spins import SpinSystem
from separatrix.quantum.propagators.waves import KickedWaves, WaveSystem
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.spaces.flat import FlatSpace
from separatrix.quantum.spaces.levels import LevelSpace
from separatrix.quantum.spaces.sphere import SpinSpace
from separatrix.quantum.system import System


class Kind(NamedTuple):
    space: type[Space[Any]]
    system: type[System]


_KINDS: dict[tuple[tuple[Factor, ...], Evolution], Kind] = {
    **{((factor,), Evolution.STATIC): Kind(FlatSpace, WaveSystem) for factor in FLAT},
    **{((factor,), Evolution.DRIVEN): Kind(FlatSpace, WaveSystem) for factor in FLAT},
    **{((factor,), Evolution.KICKED): Kind(FlatSpace, KickedWaves) for factor in FLAT},
    ((Factor.SPHERE,), Evolution.KICKED): Kind(SpinSpace, SpinSystem),
    ((Factor.LEVELS,), Evolution.STATIC): Kind(LevelSpace, MatrixSystem),
}


def kind_of(model: Model) -> Kind:
    geometry, evolution = model.geometry, model.evolution
    if (geometry, evolution) in _KINDS:
        return _KINDS[geometry, evolution]
    product = " × ".join(factor.value for factor in geometry)
    several = f" It takes one degree of freedom, and the model has {len(geometry)}." * (len(geometry) > 1)
    raise InputError(
        f"The quantum engine has no space for a {evolution.value} model on a {product}.{several} "
        "The classical functions take any number of freedoms, and a MatrixModel any matrix."
    )
