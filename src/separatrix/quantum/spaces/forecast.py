"""Where a state will go, by classical mechanics: a first grid and step, which the run then watches."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy

from separatrix.errors import InputError
from separatrix.models.canonical import TIME, CanonicalModel
from separatrix.models.checks import kick_counts
from separatrix.models.kinds import Evolution, Factor
from separatrix.models.states import CoherentState
from separatrix.models.thermal import (
    Range,
    ThermalState,
    energy_along,
    has_narrow_well,
    is_product,
    thermal_ranges,
    thermal_region,
)
from separatrix.numerics.arrays import Array
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.spaces.absorbing import DEEPEST, AbsorbingPotential, find_absorbing_potential
from separatrix.quantum.spaces.grid import energy_of

_CLOUD = 256  # orbits: enough to find the ranges, and cheap beside the wave
_REACH = 9.0  # standard deviations
# With several freedoms the orbits start on a sphere, and no margin is spent that the watch may not need.
_CLOUD_OF_SEVERAL, _REACH_OF_SEVERAL, _MOST_DEVIATIONS_OF_SEVERAL = 1024, 8.5, 0.5
_MOST_STEPS = 20_000  # beyond them the watch alone sizes the grid
_STILL_GROWING, _SETTLED_AFTER, _FEWEST_STEPS = 1.005, 3, (30, 1000)  # the last for one freedom, and several
_AIRY_LENGTHS = 24  # as estimated from the whole range: enough that few grids must be enlarged
# The margins are also this share of the range, and so many of a ring's momenta; the Airy margin is at most
# so many of the packet's deviations, which is less where ħ is large.
_SPARE_SHARE, _SPARE_MOMENTA, _MOST_DEVIATIONS = 0.02, 8, 4
_GOLDEN_ANGLE = 2.399963  # spreads the cloud evenly over a disc
_WAVE_STEP = 0.5  # of the cloud's mean step; this and the next are guesses, which are then checked
CROSSED_PER_STEP = 0.1  # of a range, by the fastest orbit
_SLOPE_SAMPLES = 256  # intervals of a range, on which that orbit is looked for
_SLOPE_POINTS = 4096  # at which it is looked for, if H is not one T(p) and one V(q)
_WARMING, _MOST_WARMING = 1.1, 4.0  # the first is small, so that a cold state's ranges overshoot little
_ACCURACY = 1e-5  # of the cloud's path, whose steps are also the first guess at the wave's
# An orbit has escaped once it is so many times its first distance away, or so many and too fast to follow.
_ESCAPED, _BLOWN_UP = 1e100, 1e6


class Forecast(NamedTuple):
    """Each range is a (low, high), or one of those for each freedom."""

    positions: Range | Sequence[Range]
    momenta: Range | Sequence[Range]
    step: float
    absorber: AbsorbingPotential | None = None


class _EscapeError(Exception):
    """Its argument is the time."""


def forecast(model: CanonicalModel, state: CoherentState, end: float) -> Forecast:
    """One freedom's grid is cheap, so it follows what leaves a well for as long as it can."""
    absorber = find_absorbing_potential(model, state) if model.freedoms > 1 else None
    while True:
        try:
            return _followed(model, state, end, absorber)
        except _EscapeError as escape:
            if absorber is not None or (absorber := find_absorbing_potential(model, state)) is None:
                raise InputError(
                    f"The state escapes to infinity by t = {escape.args[0]:.3g}, so no grid can hold it. "
                    "Ask for earlier times."
                ) from None


def _followed(
    model: CanonicalModel, state: CoherentState, end: float, absorber: AbsorbingPotential | None
) -> Forecast:
    deviations, count = np.array(state.deviations), model.freedoms
    cloud = np.array(state.centre)[:, None] + deviations[:, None] * _offsets(count)
    low, high, reached, steps = cloud.min(axis=1), cloud.max(axis=1), 0.0, 0
    # Orbits that keep their energy soon fill the ranges that it allows, and a far time then costs no more.
    settles, widths, last_growth = model.evolution is Evolution.STATIC, high - low, 0
    is_open = ~np.isin(model.coordinates, model.angle_names)
    with np.errstate(all="ignore"):
        path = (
            _kicked(model, cloud, end) if model.kicked else _flowing(model, cloud, end, deviations, absorber)
        )
        for time, points in islice(path, _MOST_STEPS):
            np.fmin(low, np.fmin.reduce(points, axis=1), out=low)
            np.fmax(high, np.fmax.reduce(points, axis=1), out=high)
            reached, steps = time, steps + 1
            if settles and ((high - low > _STILL_GROWING * widths) & is_open).any():
                widths, last_growth = high - low, steps
            elif settles and steps > _SETTLED_AFTER * last_growth + _FEWEST_STEPS[count > 1]:
                break
    # Beyond a classical turning point the wave falls off like an Airy function, over a length ∝ ħ^(2/3).
    on_ring = np.isin(model.coordinates[:count], model.angle_names)
    spans = (high - low).reshape(2, count)
    spans[0, on_ring] = np.minimum(spans[0, on_ring], 2 * np.pi)
    with np.errstate(all="ignore"):
        airy = (_AIRY_LENGTHS * spans * (state.hbar / spans.prod(axis=0)) ** (2 / 3)).ravel()
    most = _MOST_DEVIATIONS if count == 1 else _MOST_DEVIATIONS_OF_SEVERAL
    margin = _SPARE_SHARE * (high - low) + np.fmin(most * deviations, airy)
    margin[count:] += _SPARE_MOMENTA * state.hbar * on_ring
    positions, momenta = _halves(list(zip((low - margin).tolist(), (high + margin).tolist(), strict=True)))
    if reached and not model.kicked and model.kinetic_energy is not None:
        step = _WAVE_STEP * reached / steps
    else:
        step = first_step(model, positions, momenta)
    return Forecast(positions, momenta, min(step, absorber.longest_step) if absorber else step, absorber)


def _halves(ranges: Sequence[Range]) -> tuple[Sequence[Range], Sequence[Range]]:
    return ranges[: len(ranges) // 2], ranges[len(ranges) // 2 :]


def _offsets(freedoms: int) -> Array:
    """The cloud's points in standard deviations, as ``[coordinate, orbit]``."""
    if freedoms == 1:
        spiral = np.arange(_CLOUD)
        offsets = _REACH * (spiral / (_CLOUD - 1)) ** 0.5 * np.exp(_GOLDEN_ANGLE * 1j * spiral)
        return np.array([offsets.real, offsets.imag])
    axes = np.eye(2 * freedoms)
    ways = np.hstack(
        [axes, -axes, np.random.default_rng(0).standard_normal((2 * freedoms, _CLOUD_OF_SEVERAL))]
    )
    return _REACH_OF_SEVERAL * ways / np.linalg.norm(ways, axis=0)


def _slopes(model: CanonicalModel) -> list[sympy.Expr]:
    """The speeds and then the forces."""
    energy = energy_of(model)
    return [*map(energy.diff, model.momenta), *(-energy.diff(q) for q in model.positions)]


def _kicked(model: CanonicalModel, cloud: Array, end: float) -> Iterator[tuple[float, Array]]:
    count, slopes = model.freedoms, _slopes(model)
    assert model.period is not None
    if len(model.angles) == 2 * count:  # a torus is whole from the start
        return
    at = {**model.parameter_values, **dict(zip(model.variables, cloud, strict=True))}  # views of the cloud
    for kick in range(kick_counts(model, np.array([end]))[0]):
        cloud[count:] += [evaluate(force, at) for force in slopes[count:]]
        cloud[:count] += [model.period * evaluate(speed, at) for speed in slopes[:count]]
        time = (kick + 1) * model.period
        if np.isinf(cloud).any():
            raise _EscapeError(time)
        yield time, cloud


def _flowing(
    model: CanonicalModel, cloud: Array, end: float, deviations: Array, absorber: AbsorbingPotential | None
) -> Iterator[tuple[float, Array]]:
    """In units of the packet's size and of ``end``, since the solver's first step is not free of units."""
    from scipy.integrate import RK45

    values, slopes, units = model.parameter_values, _slopes(model), deviations[:, None]

    def velocity(share: float, scaled: Array) -> Array:
        points = scaled.reshape(cloud.shape) * units
        at = {**values, TIME: share * end, **dict(zip(model.variables, points, strict=True))}
        rates = np.array([evaluate(slope, at) for slope in slopes]) * (end / units)
        if absorber:  # an orbit comes to rest, with the momentum that it has gained, where no weight is left
            depth = absorber.depth(evaluate(model.potential_energy, {**at, TIME: 0.0}))
            rates *= np.maximum(1 - depth / DEEPEST, 0) ** 2
        return rates.ravel() if np.isfinite(rates).all() else np.nan_to_num(rates.ravel())

    solver = RK45(velocity, 0, (cloud / units).ravel(), 1, rtol=_ACCURACY, atol=_ACCURACY)
    start = abs(solver.y).max()
    while end and solver.status == "running":
        solver.step()
        if abs(solver.y).max() > start * (_BLOWN_UP if solver.status == "failed" else _ESCAPED):
            raise _EscapeError(solver.t * end)
        yield solver.t * end, solver.y.reshape(cloud.shape) * units


def thermal_forecast(model: CanonicalModel, state: ThermalState, depth: float) -> Forecast:
    count, beta = model.freedoms, state.beta
    # A cold state does not shrink to a point. For an oscillator this area keeps βħω below 1, or with several
    # freedoms below 2, which still holds the ground state.
    least = (8 if count == 1 else 4) * depth * state.hbar
    is_scanned = is_product(model) and not has_narrow_well(model, beta, state.hbar)
    hbar = 0.0 if is_scanned else state.hbar
    ranges = np.array(thermal_ranges(model, beta, depth, hbar)).reshape(2, count, 2)
    narrow = np.array([factor is not Factor.TORUS for factor in model.geometry])
    if (
        hbar
        and beta
        and len(model.angles) < 2 * count
        and thermal_region(model, beta, depth, hbar).has_narrow_well
    ):
        # Warming would reach the other wells long before it gave this one room, so the box is stretched.
        stretch = np.sqrt(np.maximum(least / np.ptp(ranges, axis=2).prod(axis=0), 1))
        ranges += np.diff(ranges) * ((stretch[:, None] - 1) / 2) * [-1, 1]
        narrow[:] = False
    while (narrow := narrow & (np.ptp(ranges, axis=2).prod(axis=0) < least)).any():
        areas = np.ptp(ranges, axis=2).prod(axis=0)[narrow]
        # A search in several coordinates is dear, so it leaps to where an oscillator would be wide enough.
        beta /= _WARMING if is_scanned else np.clip(least / areas.max(), _WARMING, _MOST_WARMING)
        ranges[:, narrow] = np.reshape(thermal_ranges(model, beta, depth, hbar), ranges.shape)[:, narrow]
    positions, momenta = _halves([(low, high) for low, high in ranges.reshape(-1, 2).tolist()])
    return Forecast(positions, momenta, first_step(model, positions, momenta))


def first_step(
    model: CanonicalModel, positions: Range | Sequence[Range], momenta: Range | Sequence[Range]
) -> float:
    """A step in which no orbit crosses much of these ranges."""
    if model.kicked:
        assert model.period is not None
        return model.period
    ranges = np.reshape([positions, momenta], (-1, 2))
    with np.errstate(all="ignore"):
        rate = _fastest_crossing(model, ranges)
    # Where nothing moves any step will do, and an energy that is not finite is refused with its table.
    return float(CROSSED_PER_STEP / rate) if 0 < rate < np.inf else 1.0


def _fastest_crossing(model: CanonicalModel, ranges: Array) -> float:
    """The largest share of its range that a coordinate crosses in unit time."""
    spans = np.ptp(ranges, axis=1)
    if is_product(model):
        energies = [
            energy_along(model, axis, np.linspace(low, high, _SLOPE_SAMPLES + 1))
            for axis, (low, high) in enumerate(ranges)
        ]
        return float(_SLOPE_SAMPLES * np.fmax.reduce(abs(np.diff(energies)), axis=None) / spans[0] / spans[1])
    points = ranges[:, :1] + spans[:, None] * np.random.default_rng(0).random((len(spans), _SLOPE_POINTS))
    at = {**model.parameter_values, TIME: 0.0, **dict(zip(model.variables, points, strict=True))}
    rates = np.array([evaluate(slope, at) for slope in _slopes(model)]) / spans[:, None]
    # A state fills about an ellipsoid of low energy, and the corners of the box may be far steeper.
    filled = (np.pi / 4) ** model.freedoms / math.factorial(model.freedoms)
    lowest = np.argsort(evaluate(energy_of(model), at))[: round(filled * _SLOPE_POINTS)]
    return float(np.fmax.reduce(abs(rates[:, lowest]), axis=None))
