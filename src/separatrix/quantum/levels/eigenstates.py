"""Chooses and checks the basis for an eigenstate. Levels come in batches, so that a sweep finds them once."""

import math
import threading
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.models.kinds import FLAT, Factor
from separatrix.models.stationary import Eigenstate
from separatrix.models.thermal import NEGLIGIBLE, energy_region
from separatrix.numerics.regions import Region
from separatrix.quantum.levels.energy_window import edges_reached
from separatrix.quantum.levels.lowest import LowestLevels, lies_beyond
from separatrix.quantum.levels.reach import forecast_in, region_with
from separatrix.quantum.levels.sectors import GIVEN_WITHIN, commutes
from separatrix.quantum.levels.spectrum import Basis
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.spaces.forecast import Forecast, first_step
from separatrix.quantum.vectors import random_phases
from separatrix.runtime.memory import require_memory

_FIRST_BATCH = {1: 128, 2: 12}  # levels, by the number of freedoms
_SMALLEST_BATCH = 8
_SMALL_BATCH, _LARGE_BATCH = (
    32,
    512,
)  # beyond them batches grow more slowly, since each costs the cube of its size
_MOST_ENLARGEMENTS, _MOST_IN_A_WELL = 14, 3  # a wider box soon reaches beyond a well's rim
_MOST_DEARER, _LONG_SECONDS = 200, 20.0  # than the first basis: a state that needs more is not settling
_MOST_STEEPER = 1e8  # likewise in the norm of H: so far up a wall, rounding alone fills the edges
_VECTORS = 40  # that the sectors' bases and the Hamiltonian take together
_KEPT_BASES, _KEPT_BYTES = 16, 2**29  # beside the newest

_bases: dict[Hashable, Basis] = {}
_lock = threading.Lock()


class _UnsettledError(InputError):
    """No basis was found that holds all the levels of a batch."""


@dataclass(frozen=True)
class _Batch:
    """What a space must know to hold the lowest levels of ``model``."""

    model: Any
    hbar: float
    region: Region | None
    given: None = None

    def forecast(self, model: Any, end: float, depth: float) -> Forecast:
        assert self.region is not None
        positions, momenta = forecast_in(self.model, self.region, self.hbar)[:2]
        return Forecast(positions, momenta, first_step(model, positions, momenta))

    def is_even(self, model: Any) -> bool:
        return False


def settled_basis(kind: type[Space[Any]], models: Sequence[Model], state: Eigenstate) -> tuple[Basis, int]:
    """A basis in which no level reaches an edge up to some count beyond the state's, and that count."""
    model: Any = models[0]
    *batches, fewest = _counts(len(model.geometry), state.n)
    is_flat, capacity, region = set(model.geometry) <= set(FLAT), math.inf, None
    for count in (*batches, fewest):
        # A sector has only a share of the levels. A torus has all its own from the start.
        wanted = 1 if set(model.geometry) == {Factor.TORUS} else (count + 1) * 2 ** len(state.conditions)
        if is_flat and wanted <= capacity:
            region, states = region_with(model, state.hbar, wanted)
            capacity = states if states < wanted else capacity
        # A narrow well needs a fine grid, which is too dear for levels that nobody has asked for.
        if count != fewest and wanted <= capacity and not (region and region.has_narrow_well):
            with suppress(_UnsettledError):
                return _settled(kind, models, state, count, region), count
    return _settled(kind, models, state, fewest, region), fewest


def lowest_levels_in(basis: Basis, state: Eigenstate, count: int) -> LowestLevels:
    key = state.sector, count
    if key not in basis.found:
        basis.found[key] = LowestLevels(basis.spectra[0], state.conditions, count)
    ladder: LowestLevels = basis.found[key]
    return ladder


def _counts(freedoms: int, n: int) -> list[int]:
    """The batch that holds the level, smaller ones for a shallow well, and last the fewest that will do."""
    count = _FIRST_BATCH.get(freedoms, _SMALLEST_BATCH)
    while count <= n:
        count = (
            count * 3 // 2
            if count >= _LARGE_BATCH
            else count * (4 if freedoms == 1 or count < _SMALL_BATCH else 2)
        )
    return [each for each in (count, count // 4, count // 16) if each > n + 1] + [n + 1]


def _settled(
    kind: type[Space[Any]], models: Sequence[Model], state: Eigenstate, count: int, region: Region | None
) -> Basis:
    model: Any = models[0]
    while True:
        basis = _first_basis(kind, models, state, region)
        basis = _grown(basis, state, count, region if region and region.is_well else None)
        if region is None or not basis.spaces[0].truncated:
            return basis
        if (top := lowest_levels_in(basis, state, count).top) <= region.top:
            return basis
        # Weyl's law fell short. A well that opens in between would hold levels that were never counted.
        try:
            held, region = forecast_in(model, region, state.hbar), energy_region(model, top, state.hbar)
        except InputError as error:
            raise _UnsettledError(f"The level n = {state.n} is not bound. {error}") from None
        outer, inner = np.reshape(held[:2], (-1, 2)), np.array(region.ranges)
        if (outer[:, 0] <= inner[:, 0]).all() and (inner[:, 1] <= outer[:, 1]).all():
            return basis


def _grown(basis: Basis, state: Eigenstate, count: int, well: Region | None) -> Basis:
    first: LowestLevels | None = None
    for _ in range((_MOST_IN_A_WELL if well else _MOST_ENLARGEMENTS) + 1):
        space = basis.spaces[0]
        require_memory(16.0 * _VECTORS * space.size, f"A basis of {space.size:,} states", "Take a lower n.")
        if space.truncated and lies_beyond(basis.spectra[0], state.conditions):
            basis = basis.enlarged(space.edges)
            continue
        ladder = lowest_levels_in(basis, state, count)
        first = first or ladder
        is_too_dear = ladder.seconds > max(_MOST_DEARER * first.seconds, _LONG_SECONDS)
        if is_too_dear or ladder.spectrum.norm > _MOST_STEEPER * first.spectrum.norm:
            break
        if not (reached := edges_reached(space, ladder.at_edges)):
            if state.n >= ladder.size:
                holder = "model" if state.sector is None else f"sector {state.sector}"
                raise InputError(
                    f"n must be below {ladder.size}, the number of levels in the {holder}, not {state.n}."
                )
            basis.paid = ladder.seconds * ladder.is_diagonalised
            return basis
        if well and ladder.bottom < well.lowest:
            break  # the box reaches over the rim and down the far side, and a wider one only goes deeper
        try:
            basis = basis.enlarged(reached)
        except InputError as error:
            raise _UnsettledError(str(error)) from None
    raise _UnsettledError(
        f"The levels up to n = {state.n} still reach the edge of a basis of {space.size:,} states. They are "
        "not bound, they tunnel out of their well, or the energy has no lower bound. Take a lower n or hbar."
    )


def _first_basis(
    kind: type[Space[Any]], models: Sequence[Model], state: Eigenstate, region: Region | None
) -> Basis:
    key = tuple(models), state.hbar, tuple(state.conditions), state.symmetries, region and region.ranges
    with _lock:
        basis = _bases.pop(key, None)
    if basis is None:
        spaces = kind.holding(models, _Batch(models[0], state.hbar, region), 0.0, NEGLIGIBLE)
        basis = Basis(spaces, partial(_symmetries, tuple(state.conditions), state.symmetries))
    with _lock:
        while _bases and (len(_bases) >= _KEPT_BASES or sum(map(_bytes, _bases.values())) > _KEPT_BYTES):
            del _bases[next(iter(_bases))]
        _bases[key] = basis
    return basis


def _bytes(basis: Basis) -> float:
    """No less than the levels take, whichever way they were found."""
    sizes = [each.spaces[0].size for each in basis.family()]
    return sum(16.0 * size * min(size, 64 * math.isqrt(size)) for size in sizes)


def _symmetries(names: Sequence[str], given: Mapping[str, Any] | None, space: Space[Any]) -> dict[str, Any]:
    """The ``names`` come first, since one that does not commute with an earlier one would be passed over."""
    symmetries = space.symmetries() if given is None else dict(given)
    for name, matrix in (given or {}).items():
        if not commutes(space.hamiltonian(), matrix.dot, random_phases(space.size, 0), GIVEN_WITHIN):
            raise InputError(f"The symmetry {name} does not commute with the Hamiltonian.")
    return {name: symmetries[name] for name in names if name in symmetries} | symmetries
