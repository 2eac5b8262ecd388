"""Distributions that are a function of the energy alone: thermal states and energy shells, on any space."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import sympy

from separatrix.classical.spaces.base import PhaseSpace
from separatrix.classical.spaces.uniform import Chart
from separatrix.errors import InputError
from separatrix.models.thermal import NEGLIGIBLE
from separatrix.numerics.arrays import Array
from separatrix.numerics.calculus import bump_marks
from separatrix.numerics.envelope import Envelope, fit_envelope
from separatrix.numerics.mixture import Mixture
from separatrix.numerics.regions import LEAST_CLEARANCE, Energy, Range, Region
from separatrix.runtime.parallel import check_cancelled

#: The most numbers that may be drawn for one member. The default sample then takes a few minutes.
MOST_DRAWS = 5e4
#: A box that holds the state reaches so far from the centre, in the normal numbers of ``Equilibrium.points``.
_BOX_REACH = 2.5
_ASIDE = 1.0  # radians from a minimum to the middle of a ring, so that no saddle lies where that is cut
_BLUR = 0.04  # of the energy above the minimum: the envelope of a thinner shell is fitted to one this wide
_GUARDED_MINIMA, _WATCHED_MINIMA, _CLOUD = (12, 64), 128, 1024
_PROBES = 128
_POOR_ACCEPTANCE = 1e-3  # then more guards are tried


class Profile(NamedTuple):
    """The weight exp(−beta·ε − ε²/2·width²), with ε = H − ``centre``: negligible outside ``support``."""

    centre: float
    beta: float
    width: float
    support: Range

    @np.errstate(all="ignore")
    def log_weights(self, energies: Array) -> Array:
        above = energies - self.centre
        return -above * (self.beta + above / self.width / (2 * self.width))


@dataclass(frozen=True, eq=False)
class Equilibrium:
    chart: Chart
    #: None for the uniform distribution, which needs no energy.
    profile: Profile | None
    #: Of the chart's coordinates.
    centres: Array
    scales: Array
    #: (low, high) of each flat variable, if the state is the part of a shell in a well that has a way out.
    well: Array | None = None
    envelope: Envelope | None = None

    def points(self, normals: Array) -> Array:
        """States that cover the distribution, and have it once they are given ``log_weights``."""
        return self.chart.states(self.chart.from_normals(normals, self.centres, self.scales))

    def log_volumes(self, normals: Array) -> Array:
        """The uniform measure at those ``points``, over the density of standard normal numbers."""
        return np.square(normals[~self.chart.bounded]).sum(axis=0) / 2

    def energies(self, states: Array) -> Array:
        return np.zeros(states.shape[1:]) if self.profile is None else self.chart.space.energy(states)

    def log_weights(self, states: Array, energies: Array | None = None) -> Array:
        """The density in the uniform measure, up to a factor."""
        energies = self.energies(states) if energies is None else energies
        if self.profile is None:
            return energies
        logs = self.profile.log_weights(energies)
        held = ~np.isnan(logs)
        if self.well is not None:
            held &= energies <= self.profile.support[1]
            for row, (low, high) in zip(self.chart.flat_rows, self.well, strict=True):
                held &= (low <= states[row]) & (states[row] <= high)
        return np.where(held, logs, -np.inf)

    def _log_density(self, normals: Array) -> Array:
        check_cancelled()
        return self.log_weights(self.points(normals)) - np.square(normals[self.chart.bounded]).sum(axis=0) / 2

    def sample(self, generator: np.random.Generator, count: int, power: float = 1.0) -> tuple[Array, Array]:
        """States and the logarithms of their weights, as from ``Envelope.sample``."""
        if self.envelope is None:
            return self.points(generator.standard_normal((len(self.centres), count))), np.zeros(count)
        with np.errstate(all="ignore"):
            normals, log_weights = self.envelope.sample(self._log_density, generator, count, power)
        return self.points(normals), log_weights


@lru_cache(maxsize=16)
def thermal_equilibrium(space: PhaseSpace, beta: float) -> Equilibrium:
    chart = Chart(space)
    if not beta:
        return Equilibrium(chart, None, np.full(len(chart.names), _ASIDE), np.ones(len(chart.names)))
    energy = _energy(chart)
    region = energy.thermal_region(beta, NEGLIGIBLE)
    state = _placed(chart, Profile(region.lowest, beta, math.inf, (-math.inf, region.top)), region)
    envelope = _envelope(state, energy, region, 1 / (2 * beta))
    if len(chart.names) > MOST_DRAWS * envelope.acceptance:
        raise _too_rare("ThermalState", "Take fewer freedoms or fewer separate wells, or a smaller beta")
    return replace(state, envelope=envelope)


@lru_cache(maxsize=16)
def shell_equilibrium(space: PhaseSpace, centre: float, width: float) -> Equilibrium:
    chart = Chart(space)
    energy = _energy(chart)
    region = energy.shell_region(centre, width, NEGLIGIBLE)
    inwards = (centre - region.lowest) * math.copysign(1, region.top - region.lowest)
    if inwards < -LEAST_CLEARANCE * width:
        raise InputError(
            f"The EnergyShell at energy = {centre:g} is empty: the model's energies end at "
            f"{region.lowest:g}, more than {LEAST_CLEARANCE:g} widths away."
        )
    reach = max(math.sqrt(2 * NEGLIGIBLE) * width, abs(region.top - centre))
    support = centre - reach, (region.top if region.is_well else centre + reach)
    profile = Profile(centre, 0.0, width, support)
    state = _placed(chart, profile, region)
    # A wider shell has at least the weight of a thinner one everywhere, so its envelope serves both.
    blurred = max(width, _BLUR * inwards)
    relief = (abs(inwards) + width) / len(chart.names)
    wide = replace(state, profile=profile._replace(width=blurred))
    envelope = _envelope(wide, energy, region, relief)
    if energy.marks and blurred > width and _is_swamped(replace(wide, envelope=envelope), region):
        blurred, envelope = width, _envelope(state, energy, region, relief)
    envelope = replace(envelope, acceptance=envelope.acceptance * width / blurred)
    if len(chart.names) > MOST_DRAWS * envelope.acceptance:
        enough = 2 * width * len(chart.names) / (MOST_DRAWS * max(envelope.acceptance, 1e-300))
        advice = f"Take a width of {enough:.1g} or more" if enough < blurred else "Take fewer freedoms"
        raise _too_rare("EnergyShell", advice)
    return replace(state, envelope=envelope)


def _is_swamped(shell: Equilibrium, region: Region) -> bool:
    """Whether nearly all of a shell lies in its outer half, as when that meets a far wider well."""
    assert shell.profile is not None and shell.envelope is not None
    if len(shell.centres) > MOST_DRAWS * shell.envelope.acceptance:
        return False
    energies = shell.energies(shell.sample(np.random.default_rng(0), _PROBES)[0])
    return bool(((energies - shell.profile.centre) * (region.top - region.lowest) > 0).all())


def _energy(chart: Chart) -> Energy:
    flow = chart.space.flow

    def at(formula: sympy.Expr, turns: Array) -> Array:
        return flow.values_at([formula], chart.states(chart.unfolded(turns)))[0]

    marks = [partial(at, mark) for mark in bump_marks(flow.energy, flow.variables)]
    return Energy(partial(at, flow.energy), chart.names, chart.bounded, marks)


def _placed(chart: Chart, profile: Profile, region: Region) -> Equilibrium:
    low, high = np.transpose(region.ranges)
    centres = np.where(chart.angles, region.minima[:, 0] + _ASIDE, (low + high) / 2)
    walls = np.where(chart.bounded[:, None], [-np.inf, np.inf], region.ranges)[: len(chart.flat_rows)]
    return Equilibrium(
        chart, profile, centres, (high - low) / (2 * _BOX_REACH), walls if region.is_well else None
    )


def _envelope(state: Equilibrium, energy: Energy, region: Region, relief: float) -> Envelope:
    """Its guards are the whole box, and a cloud about each minimum within ``relief`` of its energy.

    Of many minima only some get a guard. The others show whether the envelope covers the state without.
    """
    chart, generator = state.chart, np.random.default_rng(0)
    scales_at = energy.well_search(lambda _: relief).scales_at
    scales = scales_at(region.minima[:, 0])
    normals = generator.standard_normal((len(scales), _CLOUD))
    clouds = [
        chart.to_normals(
            chart.unfolded(minimum[:, None] + scales_at(minimum)[:, None] * normals),
            state.centres,
            state.scales,
        )
        for minimum in _far_apart(region.minima, scales).T
    ]
    fits, witnesses = [], np.transpose([cloud[:, 0] for cloud in clouds])
    for count in _GUARDED_MINIMA:
        guards = Mixture.around(clouds[:count]).joined(Mixture.around([normals]), 0.5)
        fits.append(fit_envelope(state._log_density, guards, witnesses[:, count:]))
        if len(clouds) <= count or fits[-1].acceptance > _POOR_ACCEPTANCE:
            break
    return max(fits, key=lambda fit: fit.acceptance)


def _far_apart(minima: Array, scales: Array) -> Array:
    """The lowest, and then each time the one that is farthest from those chosen."""
    chosen, gaps = [0], np.full(minima.shape[1], np.inf)
    while len(chosen) < _WATCHED_MINIMA:
        gaps = np.minimum(gaps, abs((minima.T - minima[:, chosen[-1]]) / scales).max(axis=1))
        if gaps.max() < 1:
            break
        chosen.append(int(gaps.argmax()))
    return minima[:, chosen]


def _too_rare(name: str, advice: str) -> InputError:
    return InputError(
        f"This {name} cannot be sampled in reasonable time: too few of the points that are proposed "
        f"would lie in it. {advice}."
    )
