"""The one place where a model's geometry and evolution choose its classical phase space."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from separatrix.classical.spaces.base import PhaseSpace
from separatrix.classical.spaces.flat import FlatFlow, FlatMap
from separatrix.classical.spaces.sphere import KickedSphere
from separatrix.errors import InputError
from separatrix.models.base import Model, require_model
from separatrix.models.kinds import FLAT, Evolution, Factor

#: The factors that a space may be a product of, the evolutions that it follows, and what builds it.
_SPACES: list[tuple[set[Factor], set[Evolution], Callable[[Any], PhaseSpace]]] = [
    ({*FLAT}, {Evolution.STATIC, Evolution.DRIVEN}, FlatFlow),
    ({*FLAT}, {Evolution.KICKED}, FlatMap),
    ({Factor.SPHERE}, {Evolution.KICKED}, KickedSphere),
]


def phase_space(model: Model) -> PhaseSpace:
    require_model(model)
    return _built(model)


@lru_cache(maxsize=64)
def _built(model: Model) -> PhaseSpace:
    for factors, evolutions, build in _SPACES:
        if factors >= set(model.geometry) and model.evolution in evolutions:
            return build(model)
    geometry = " × ".join(factor.value for factor in model.geometry)
    raise InputError(
        f"A {type(model).__name__} ({model.evolution.value}, on a {geometry}) has no classical phase space: "
        "use the quantum functions."
    )
