"""Distributions that are a function of the energy alone: thermal states and energy shells, on any space.

Such a state is the uniform (Liouville) measure times a weight f(H). It is sampled in three steps.

1. ``numerics/regions.py`` finds the minima of H, and a box that holds the state.
2. The ``Chart`` maps unbounded numbers, the *normals*, to phase space, so that standard normal ones cover
   that box. The density of the normals then has no edges, even on rings and spheres.
3. ``numerics/envelope.py`` fits an envelope to that density, and samples it by rejection.
"""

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
from separatrix.numerics.calculus import bump_locators
from separatrix.numerics.envelope import Envelope, fit_envelope
from separatrix.numerics.mixture import Mixture
from separatrix.numerics.regions import LEAST_CLEARANCE, Energy, Range, Region
from separatrix.numerics.wells import length_scales
from separatrix.runtime.parallel import check_cancelled

#: The most numbers that may be drawn for one member. The default sample then takes a few minutes.
MOST_DRAWS = 5e4
#: A box that holds the state reaches so far from the centre, in the normal numbers of ``Equilibrium.points``.
_BOX_REACH = 2.5
_ASIDE = 1.0  # radians from a minimum to the middle of a ring, so that no saddle lies where that is cut
#: A shell that is thinner than this share of its energy above the minimum gets the envelope of one so wide,
#: which is easier to fit.
_THINNEST_FIT = 0.04
_DEFENDED_MINIMA = (12, 64)  # so many minima get a defensive component: the second if the first fit is poor
_POOR_ACCEPTANCE = 1e-3  # a fit with no more than this is poor
_CHECKED_MINIMA = 128  # the most about which the envelope's bound is checked
_CLOUD = 1024  # points about a minimum, from which its component takes its shape
_TEST_POINTS = 128  # are drawn from a widened shell, to see whether it still resembles the thin one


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
    """A distribution f(H) on a phase space, with the means to sample it."""

    chart: Chart
    #: The weight f. It is None for the uniform distribution, which needs no energy.
    profile: Profile | None
    #: Each unbounded coordinate of the chart is its centre plus its scale times a normal number.
    centres: Array
    scales: Array
    #: (low, high) of each flat variable, if the state is the part of a shell in a well that has a way out.
    well: Array | None = None
    #: The envelope over the density of the normals. The uniform distribution needs none.
    envelope: Envelope | None = None

    def points(self, normals: Array) -> Array:
        """The states at these normals. Standard normal ones cover the distribution, but do not follow it."""
        return self.chart.states(self.chart.from_normals(normals, self.centres, self.scales))

    def log_volumes(self, normals: Array) -> Array:
        """ln(uniform measure/density of ``points``) at standard ``normals``, up to a constant."""
        return np.square(normals[~self.chart.bounded]).sum(axis=0) / 2

    def energies(self, states: Array) -> Array:
        return np.zeros(states.shape[1:]) if self.profile is None else self.chart.space.energy(states)

    def log_weights(self, states: Array, energies: Array | None = None) -> Array:
        """ln f(H) at ``states``, up to a constant. It is −∞ outside a ``well``, and where H is undefined."""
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
        """The logarithm of the distribution's density in the normals, up to a constant."""
        check_cancelled()
        return self.log_weights(self.points(normals)) - np.square(normals[self.chart.bounded]).sum(axis=0) / 2

    def sample(self, generator: np.random.Generator, count: int, power: float = 1.0) -> tuple[Array, Array]:
        """Draw states with their ln(weights). A ``power`` below one reaches further into the tails."""
        if self.envelope is None:
            return self.points(generator.standard_normal((len(self.centres), count))), np.zeros(count)
        with np.errstate(all="ignore"):
            normals, log_weights = self.envelope.sample(self._log_density, generator, count, power)
        return self.points(normals), log_weights


@lru_cache(maxsize=16)
def thermal_equilibrium(space: PhaseSpace, beta: float) -> Equilibrium:
    """The distribution exp(−βH), ready to be sampled."""
    chart = Chart(space)
    if not beta:
        return Equilibrium(chart, None, np.full(len(chart.names), _ASIDE), np.ones(len(chart.names)))
    energy = _energy_in(chart)
    region = energy.thermal_region(beta, NEGLIGIBLE)
    state = _in_region(chart, Profile(region.lowest, beta, math.inf, (-math.inf, region.top)), region)
    envelope = _envelope(state, energy, region, 1 / (2 * beta))
    if len(chart.names) > MOST_DRAWS * envelope.acceptance:
        raise _too_rare("ThermalState", "Take fewer freedoms or fewer separate wells, or a smaller beta")
    return replace(state, envelope=envelope)


@lru_cache(maxsize=16)
def shell_equilibrium(space: PhaseSpace, centre: float, width: float) -> Equilibrium:
    """The distribution exp(−(H − centre)²/2·width²), ready to be sampled."""
    chart = Chart(space)
    energy = _energy_in(chart)
    region = energy.shell_region(centre, width, NEGLIGIBLE)
    # How far the centre lies from the nearer end of the energies, which may be their maximum.
    inwards = (centre - region.lowest) * math.copysign(1, region.top - region.lowest)
    if inwards < -LEAST_CLEARANCE * width:
        raise InputError(
            f"The EnergyShell at energy = {centre:g} is empty: the model's energies end at "
            f"{region.lowest:g}, more than {LEAST_CLEARANCE:g} widths away."
        )
    reach = max(math.sqrt(2 * NEGLIGIBLE) * width, abs(region.top - centre))
    support = centre - reach, (region.top if region.is_well else centre + reach)
    profile = Profile(centre, 0.0, width, support)
    state = _in_region(chart, profile, region)
    # A wider shell has at least the weight of a thinner one everywhere, so its envelope serves both.
    fitted_width = max(width, _THINNEST_FIT * inwards)
    energy_scale = (abs(inwards) + width) / len(chart.names)  # what each coordinate has, by equipartition
    wide = replace(state, profile=profile._replace(width=fitted_width))
    envelope = _envelope(wide, energy, region, energy_scale)
    # A formula without locators has no narrow well, beside which a wide one could swamp the widened shell.
    if energy.locators and fitted_width > width and _is_one_sided(replace(wide, envelope=envelope), region):
        fitted_width, envelope = width, _envelope(state, energy, region, energy_scale)
    envelope = replace(envelope, acceptance=envelope.acceptance * width / fitted_width)
    if len(chart.names) > MOST_DRAWS * envelope.acceptance:
        enough = 2 * width * len(chart.names) / (MOST_DRAWS * max(envelope.acceptance, 1e-300))
        advice = f"Take a width of {enough:.1g} or more" if enough < fitted_width else "Take fewer freedoms"
        raise _too_rare("EnergyShell", advice)
    return replace(state, envelope=envelope)


def _is_one_sided(shell: Equilibrium, region: Region) -> bool:
    """Whether nearly all of a shell lies in its outer half, as when that meets a far wider well.

    Its envelope then says little of where a thinner shell at the same energy lies.
    """
    assert shell.profile is not None and shell.envelope is not None
    if len(shell.centres) > MOST_DRAWS * shell.envelope.acceptance:
        return False  # too rare to sample, and refused in any case
    energies = shell.energies(shell.sample(np.random.default_rng(0), _TEST_POINTS)[0])
    return bool(((energies - shell.profile.centre) * (region.top - region.lowest) > 0).all())


def _energy_in(chart: Chart) -> Energy:
    """H as a function of the chart's coordinates, for the search for minima.

    On a sphere the chart has a *share* from 0 to 1, such as (1 + z)/2. The search gets its polar angle
    instead, which has no edge. The ``locators`` lead it to wells that are too narrow to be met by chance.
    """
    flow = chart.space.flow

    def at(formula: sympy.Expr, angles: Array) -> Array:
        return flow.values_at([formula], chart.states(chart.from_polar_angles(angles)))[0]

    locators = [partial(at, locator) for locator in bump_locators(flow.energy, flow.variables)]
    return Energy(partial(at, flow.energy), chart.names, chart.bounded, locators)


def _in_region(chart: Chart, profile: Profile, region: Region) -> Equilibrium:
    """The distribution, as yet without an envelope, with its normals centred and scaled to ``region``."""
    low, high = np.transpose(region.ranges)
    centres = np.where(chart.angles, region.minima[:, 0] + _ASIDE, (low + high) / 2)
    walls = np.where(chart.bounded[:, None], [-np.inf, np.inf], region.ranges)[: len(chart.flat_rows)]
    scales = (high - low) / (2 * _BOX_REACH)
    return Equilibrium(chart, profile, centres, scales, walls if region.is_well else None)


def _envelope(state: Equilibrium, energy: Energy, region: Region, energy_scale: float) -> Envelope:
    """Fit the envelope of ``state``, starting from a defensive mixture that knows where the wells are.

    Half of that mixture covers the whole box. The rest has a component about each minimum, as wide as the
    energy takes to rise by ``energy_scale``. Of many minima only some get one, and about the others the bound
    is checked.
    """
    chart, generator = state.chart, np.random.default_rng(0)
    scales_at = partial(length_scales, energy.at, energy.periodic, change=energy_scale)
    normals, clouds = generator.standard_normal((len(chart.names), _CLOUD)), []
    for minimum in _far_apart(region.minima, scales_at(region.minima[:, 0])).T:
        coordinates = chart.from_polar_angles(minimum[:, None] + scales_at(minimum)[:, None] * normals)
        clouds.append(chart.to_normals(coordinates, state.centres, state.scales))
    fits, peaks = [], np.transpose([cloud[:, 0] for cloud in clouds])  # a start near each minimum
    for count in _DEFENDED_MINIMA:
        defensive = Mixture.around(clouds[:count]).joined(Mixture.around([normals]), 0.5)
        fits.append(fit_envelope(state._log_density, defensive, peaks[:, count:]))
        if len(clouds) <= count or fits[-1].acceptance > _POOR_ACCEPTANCE:
            break
    return max(fits, key=lambda fit: fit.acceptance)


def _far_apart(minima: Array, scales: Array) -> Array:
    """Choose minima at least one scale apart: the lowest, then each time the farthest from those chosen."""
    chosen, gaps = [0], np.full(minima.shape[1], np.inf)
    while len(chosen) < _CHECKED_MINIMA:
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
