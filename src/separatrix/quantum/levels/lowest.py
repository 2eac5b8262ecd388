"""The lowest levels in one basis, counted through all its sectors or through those that a state names."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.models.kinds import Factor
from separatrix.models.stationary import Eigenstate
from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.splitting import is_quadratic
from separatrix.quantum.levels.aliasing import energy_blur
from separatrix.quantum.levels.blocks import EPSILON, Levels
from separatrix.quantum.levels.energy_window import weights_at_edges
from separatrix.quantum.levels.filtering import filtering_seconds, lowest_levels
from separatrix.quantum.levels.sectors import Sector
from separatrix.quantum.levels.spectrum import Spectrum

_DIAGONALISING_PREFERRED = 1.5  # even at so many times the cost, since it serves the dynamics too
_DEGENERATE = 1e3 * EPSILON  # of the Hamiltonian's norm
_TYPED_WITHIN = 1e-5  # of a symmetry's largest eigenvalue: a spectrum's labels have six digits
_LOWEST_WEIGHED, _HIGHEST_WEIGHED = 32, 224  # of a sector's levels, at the edges; it is those that reach them
_MOST_NAMED = 6  # sectors in a message


class Level(NamedTuple):
    energy: float
    vector: Vector
    #: That of the vector, from its mixing with its neighbours.
    error: float


class _Run(NamedTuple):
    """One sector's lowest energies, and its levels from one number to before another."""

    sector: Sector
    energies: Array
    levels: Callable[[int, int], Levels]


class LowestLevels:
    """It holds ``count`` levels, if the space has so many, and the energy of the next."""

    def __init__(self, spectrum: Spectrum, state: Eigenstate, count: int) -> None:
        self.spectrum, self.space, self.count = spectrum, spectrum.space, count
        self._chosen = _matching(spectrum, state)
        self.size = sum(spectrum.sectors[index].basis.shape[1] for index in self._chosen)
        direct = sum(spectrum.blocks[index].setup_seconds() for index in self._chosen)
        # One freedom's levels are too close, beside the width of its spectrum, for a filter to part soon.
        may_filter = 4 * count < self.size and (
            len(self.space.model.geometry) > 1 or self.space.takes_symmetries
        )
        filtering = filtering_seconds(spectrum, count + 1) if may_filter else np.inf
        self.is_diagonalised = direct <= _DIAGONALISING_PREFERRED * filtering and (
            filtering == np.inf or spectrum.fits_in_memory()
        )
        self.seconds = direct if self.is_diagonalised else filtering
        self._latest: tuple[Eigenstate, Level] | None = None

    @cached_property
    def _runs(self) -> list[_Run]:
        if self.is_diagonalised:
            blocks = [self.spectrum.blocks[index] for index in self._chosen]
            return [_Run(block.sector, block.energies(0, self.count + 1), block.levels) for block in blocks]
        sectors = [self.spectrum.sectors[index] for index in self._chosen]
        found = lowest_levels(self.spectrum, sectors, self.count + 1)
        return [
            _Run(sector, each.energies, each.between) for sector, each in zip(sectors, found, strict=True)
        ]

    @cached_property
    def _rungs(self) -> list[tuple[float, int, int]]:
        """The energy of each level, its run and its number there."""
        every = [
            (energy, owner, place)
            for owner, run in enumerate(self._runs)
            for place, energy in enumerate(run.energies.tolist())
        ]
        return sorted(every)[: self.count + 1]

    @property
    def bottom(self) -> float:
        return self._rungs[0][0]

    @property
    def top(self) -> float:
        return self._rungs[: self.count][-1][0]

    @cached_property
    def at_edges(self) -> Array:
        """The most weight that a level has near each edge. One that is cut off may be counted wrongly."""
        weights = [np.zeros((1, len(self.space.edges)))]
        owners = [rung[1] for rung in self._rungs[: self.count]] if self.space.truncated else []
        for owner, held in Counter(owners).items():
            run, low = self._runs[owner], min(held, _LOWEST_WEIGHED)
            for first, last in ((0, low), (max(low, held - _HIGHEST_WEIGHED), held)):
                if first < last:
                    weights.append(
                        weights_at_edges(self.space, run.sector.basis, run.levels(first, last).vectors)
                    )
        return np.concatenate(weights).max(axis=0)

    def level(self, state: Eigenstate) -> Level:
        """Refused if rounding could mix it with another, or swap the two."""
        latest = self._latest
        if latest is None or latest[0] != state:
            latest = self._latest = state, self._found(state)
        return latest[1]

    def _found(self, state: Eigenstate) -> Level:
        rungs, n = self._rungs, state.n
        alternates = state.sector is None and self._alternates()
        if alternates:
            rungs = [rung for rung in rungs if self._runs[rung[1]].sector.values["parity"] == (-1) ** n]
            n //= 2
        energy, owner, place = rungs[n]
        run = self._runs[owner]
        levels = run.levels(place, place + 1)
        vector = (run.sector.basis @ levels.vectors[:, 0]).astype(complex)
        (blur,) = energy_blur(self.space, vector[None])
        group = [rung for rung in rungs if abs(rung[0] - energy) <= _DEGENERATE * self.spectrum.norm + blur]
        if len(group) > 1:
            raise self._degenerate(state, energy, group)
        gap = abs(np.delete(run.energies, place) - energy).min(initial=np.inf)
        error = (levels.residuals[0] + EPSILON * levels.scales[0] + blur) / gap
        if state.sector is None and not alternates:
            # A symmetry that holds only nearly lets the level mix with those of other sectors.
            apart = min((abs(rung[0] - energy) for rung in rungs if rung[1] != owner), default=np.inf)
            apart = min(apart, rungs[-1][0] - energy) if len(rungs) < self.size else apart
            error += self.spectrum.leak(run.sector.basis, vector) / apart
        return Level(float(energy + levels.corrections[0]), vector, float(error))

    def mixture(self, n: int) -> Vector:
        """The sum of the level ``n``, its neighbours and the lowest."""
        total = np.zeros(self.space.size, complex)
        for _, owner, place in sorted({self._rungs[0], *self._rungs[max(n - 2, 0) : min(n + 3, self.count)]}):
            run = self._runs[owner]
            total += run.sector.basis @ run.levels(place, place + 1).vectors[:, 0]
        return total

    def _alternates(self) -> bool:
        return _has_alternating_parity(self.space.model) and all(
            "parity" in run.sector.values for run in self._runs
        )

    def _degenerate(
        self, state: Eigenstate, energy: float, group: list[tuple[float, int, int]]
    ) -> InputError:
        labels = [self._runs[owner].sector.label for _, owner, _ in group]
        choices = []
        for label, rung in zip(labels, group, strict=True):
            if label and labels.count(label) == 1:
                below = self._rungs[: self._rungs.index(rung)]
                number = sum(self._runs[owner].sector.label == label for _, owner, _ in below)
                choices.append(f"n={number}, sector='{label}'")
        if choices:
            advice = f"Choose one by its symmetry: {'; or '.join(choices[:_MOST_NAMED])}. Or take"
        elif self.space.takes_symmetries:
            advice = "Give symmetries that tell them apart, and a sector; or take"
        else:
            advice = "No symmetry that was tried tells them apart, so take"
        return InputError(
            f"The level n = {state.n} is degenerate, so it is not one state: within rounding, at least "
            f"{len(group)} have the energy {energy:.10g}. {advice} a narrow EnergyShell, which mixes them."
        )


def _has_alternating_parity(model: Model) -> bool:
    """On a line the level n of a Schrödinger operator has n nodes, so if H is even its parity is (−1)ⁿ."""
    if model.geometry != (Factor.PLANE,):
        return False
    values = {name: sympy.Float(value) for name, value in model.parameter_values.items()}
    energy = model.energy.xreplace(values)  # type: ignore[attr-defined]
    q, p = model.variables  # type: ignore[attr-defined]
    return is_quadratic(energy, (p,)) and sympy.expand(energy - energy.xreplace({q: -q, p: -p})) == 0


def lies_beyond(spectrum: Spectrum, conditions: Mapping[str, complex]) -> bool:
    """Whether a sector needs more of a conserved number, such as that of bosons, than the basis has."""
    for name, typed in conditions.items():
        values = np.array([sector.values[name] for sector in spectrum.sectors if name in sector.values])
        if (
            abs(values).max(initial=0) > 1.5
            and not values.real.min() - 0.25 < typed.real < values.real.max() + 0.25
        ):
            return abs(typed) > abs(values).max()
    return False


def _matching(spectrum: Spectrum, state: Eigenstate) -> list[int]:
    """The indices of the sectors that have the eigenvalues which the state's ``sector`` names."""
    sectors = spectrum.sectors
    chosen = list(range(len(sectors)))
    for name, typed in state.conditions.items():
        values = {index: sectors[index].values[name] for index in chosen if name in sectors[index].values}
        within = _TYPED_WITHIN * max(map(abs, values.values()), default=0)
        nearest = min(values.values(), key=lambda value: abs(value - typed), default=np.inf)
        if abs(nearest - typed) > within:
            labels = [*dict.fromkeys(sector.label for sector in sectors if sector.label)]
            shown = labels if len(labels) <= _MOST_NAMED else [*labels[:_MOST_NAMED], "…"]
            known = f"It has {'; '.join(shown)}" if labels else "No symmetry was found that splits it"
            raise InputError(f"The model has no sector {state.sector}. {known}.")
        chosen = [index for index, value in values.items() if abs(value - nearest) <= within / 1e3]
    return chosen
