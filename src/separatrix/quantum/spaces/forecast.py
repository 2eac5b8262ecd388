"""Where a state will go, by classical mechanics: a first grid and step, which the run then watches."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy

from separatrix.errors import InputError
from separatrix.models.canonical import TIME, CanonicalModel
from separatrix.models.checks import kick_counts
from separatrix.models.states import CoherentState
from separatrix.models.thermal import Range, ThermalState, energy_along, thermal_ranges
from separatrix.numerics.arrays import Array
from separatrix.numerics.evaluate import evaluate

_CLOUD = 256  # orbits: enough to find the ranges, and cheap beside the wave
_REACH = 9.0  # standard deviations
_MOST_STEPS = 20_000  # beyond them the watch alone sizes the grid
_AIRY_LENGTHS = 24  # as estimated from the whole range: enough that few grids must be enlarged
# The margins are also this share of the range, and so many of a ring's momenta; the Airy margin is at most
# so many of the packet's deviations, which is less where ħ is large.
_SPARE_SHARE, _SPARE_MOMENTA, _MOST_DEVIATIONS = 0.02, 8, 4
_GOLDEN_ANGLE = 2.399963  # spreads the cloud evenly over a disc
_WAVE_STEP = 0.5  # of the cloud's mean step; this and the next are guesses, which are then checked
_CROSSED_PER_STEP = 0.1  # of a range, by the fastest orbit
_SLOPE_SAMPLES = 256  # intervals of a range, on which that orbit is looked for
_WARMING = 1.1  # small, so that a cold state's ranges overshoot little
_ACCURACY = 1e-5  # of the cloud's path, whose steps are also the first guess at the wave's
# An orbit has escaped once it is so many times its first distance away, or so many and too fast to follow.
_ESCAPED, _BLOWN_UP = 1e100, 1e6


class Forecast(NamedTuple):
    positions: Range
    momenta: Range
    step: float


def forecast(model: CanonicalModel, state: CoherentState, end: float) -> Forecast:
    deviations, spiral = np.array(state.deviations), np.arange(_CLOUD)
    offsets = _REACH * (spiral / (_CLOUD - 1)) ** 0.5 * np.exp(_GOLDEN_ANGLE * 1j * spiral)
    cloud = np.array(state.centre)[:, None] + deviations[:, None] * [offsets.real, offsets.imag]
    low, high, reached, count = cloud.min(axis=1), cloud.max(axis=1), 0.0, 0
    kicked = model.kicked
    with np.errstate(all="ignore"):
        path = _kicked(model, cloud, end) if kicked else _flowing(model, cloud, end, deviations)
        for time, points in islice(path, _MOST_STEPS):
            np.fmin(low, np.fmin.reduce(points, axis=1), out=low)
            np.fmax(high, np.fmax.reduce(points, axis=1), out=high)
            reached, count = time, count + 1
    # Beyond a classical turning point the wave falls off like an Airy function, over a length ∝ ħ^(2/3).
    spans = np.minimum(high - low, [2 * np.pi if model.angles else np.inf, np.inf])
    with np.errstate(all="ignore"):
        airy = _AIRY_LENGTHS * spans * (state.hbar / spans.prod()) ** (2 / 3)
    margin = _SPARE_SHARE * (high - low) + np.fmin(_MOST_DEVIATIONS * deviations, airy)
    margin[1] += _SPARE_MOMENTA * state.hbar * bool(model.angles)
    low, high = (low - margin).tolist(), (high + margin).tolist()
    positions, momenta = (low[0], high[0]), (low[1], high[1])
    if reached and not kicked:
        return Forecast(positions, momenta, _WAVE_STEP * reached / count)
    return Forecast(positions, momenta, first_step(model, positions, momenta))


def _slopes(model: CanonicalModel) -> tuple[sympy.Expr, sympy.Expr]:
    """The speed and the force."""
    assert model.kinetic_energy is not None and model.potential_energy is not None
    return model.kinetic_energy.diff(model.variables[1]), -model.potential_energy.diff(model.variables[0])


def _kicked(model: CanonicalModel, cloud: Array, end: float) -> Iterator[tuple[float, Array]]:
    (q, p), values, (speed, force) = model.variables, model.parameter_values, _slopes(model)
    assert model.period is not None
    if len(model.angles) == 2:  # a torus is whole from the start
        return
    for kick in range(kick_counts(model, np.array([end]))[0]):
        cloud[1] += evaluate(force, {**values, q: cloud[0]})
        cloud[0] += model.period * evaluate(speed, {**values, p: cloud[1]})
        time = (kick + 1) * model.period
        if np.isinf(cloud).any():
            raise _escape(time)
        yield time, cloud


def _flowing(
    model: CanonicalModel, cloud: Array, end: float, deviations: Array
) -> Iterator[tuple[float, Array]]:
    """In units of the packet's size and of ``end``, since the solver's first step is not free of units."""
    from scipy.integrate import RK45

    (q, p), values, slopes = model.variables, model.parameter_values, _slopes(model)
    units = np.repeat(deviations, _CLOUD)

    def velocity(share: float, scaled: Array) -> Array:
        points = scaled * units
        at = {**values, TIME: share * end, q: points[:_CLOUD], p: points[_CLOUD:]}
        return np.nan_to_num(np.concatenate([evaluate(slope, at) for slope in slopes]) * (end / units))

    solver = RK45(velocity, 0, cloud.ravel() / units, 1, rtol=_ACCURACY, atol=_ACCURACY)
    start = abs(solver.y).max()
    while end and solver.status == "running":
        solver.step()
        if abs(solver.y).max() > start * (_BLOWN_UP if solver.status == "failed" else _ESCAPED):
            raise _escape(solver.t * end)
        yield solver.t * end, (solver.y * units).reshape(2, -1)


def _escape(time: float) -> InputError:
    return InputError(
        f"The state escapes to infinity by t = {time:.3g}, so no grid can hold it. Ask for earlier times."
    )


def thermal_forecast(model: CanonicalModel, state: ThermalState, depth: float) -> Forecast:
    positions, momenta = thermal_ranges(model, state.beta, depth)
    # A cold state does not shrink to a point. For an oscillator this area keeps βħω below 1.
    least, beta = 8 * depth * state.hbar, state.beta
    while len(model.angles) < 2 and np.ptp(positions) * np.ptp(momenta) < least:
        beta /= _WARMING
        positions, momenta = thermal_ranges(model, beta, depth)
    return Forecast(positions, momenta, first_step(model, positions, momenta))


def first_step(model: CanonicalModel, positions: Range, momenta: Range) -> float:
    """A step in which no orbit crosses much of these ranges."""
    if model.kicked:
        assert model.period is not None
        return model.period
    energies = [
        energy_along(model, axis, np.linspace(*ends, _SLOPE_SAMPLES + 1))
        for axis, ends in enumerate([positions, momenta])
    ]
    with np.errstate(all="ignore"):
        rate = (
            _SLOPE_SAMPLES
            * np.fmax.reduce(abs(np.diff(energies)), axis=None)
            / np.ptp(positions)
            / np.ptp(momenta)
        )
    # Where nothing moves any step will do, and an energy that is not finite is refused with its table.
    return float(_CROSSED_PER_STEP / rate) if 0 < rate < np.inf else 1.0
