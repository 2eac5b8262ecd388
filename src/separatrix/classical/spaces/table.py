"""The one place where a model's geometry and evolution choose its classical phase space."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from separatrix.classical.spaces.base import PhaseSpace
from separatrix.classical.spaces.flat import FlatFlow, FlatMap
from separatrix.classical.spaces.operators.motion import OperatorSpace
from separatrix.classical.spaces.sphere import KickedSphere
from separatrix.errors import InputError
from separatrix.models.base import Model, require_model
from separatrix.models.kinds import FLAT, Evolution, Factor
from separatrix.models.spin import SpinMap

#: The factors that a space may be a product of, the evolutions that it follows, the models that it can read,
#: and what builds it. The first row that fits serves.
_SPACES: list[tuple[set[Factor], set[Evolution], type[Model], Callable[[Any], PhaseSpace]]] = [
    ({*FLAT}, {Evolution.STATIC, Evolution.DRIVEN}, Model, FlatFlow),
    ({*FLAT}, {Evolution.KICKED}, Model, FlatMap),
    ({Factor.SPHERE}, {Evolution.KICKED}, SpinMap, KickedSphere),
    ({Factor.SPHERE, Factor.MODE}, {*Evolution}, Model, OperatorSpace),
]


def phase_space(model: Model) -> PhaseSpace:
    """The classical phase space of a model, with its motion. Equal models share one."""
    require_model(model)
    return _built(model)


@lru_cache(maxsize=64)
def _built(model: Model) -> PhaseSpace:
    for factors, evolutions, kind, build in _SPACES:
        if factors >= set(model.geometry) and model.evolution in evolutions and isinstance(model, kind):
            return build(model)
    geometry = " × ".join(factor.value for factor in model.geometry)
    raise InputError(
        f"A {type(model).__name__} ({model.evolution.value}, on a {geometry}) has no classical phase space: "
        "use the quantum functions."
    )
