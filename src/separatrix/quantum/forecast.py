"""Where a state will go, by classical mechanics: a first grid and step, which the run then watches."""

import math
from typing import NamedTuple

import numpy as np

from separatrix.models.canonical import TIME, CanonicalModel
from separatrix.models.states import CoherentState
from separatrix.models.thermal import Range, ThermalState, energy_along, thermal_ranges
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.system import Array
from separatrix.runtime.checks import kick_counts

_CLOUD = 256
_REACH = 9.0  # standard deviations
_MOST_STEPS = 20_000  # beyond them the watch alone sizes the grid


class Forecast(NamedTuple):
    positions: Range
    momenta: Range
    step: float


def forecast(model: CanonicalModel, state: CoherentState, end: float) -> Forecast:
    (q, p), values, width = model.variables, model.parameter_values, math.sqrt(state.hbar / 2)
    assert model.kinetic_energy is not None and model.potential_energy is not None
    speed, force = model.kinetic_energy.diff(p), -model.potential_energy.diff(q)
    spiral = np.arange(_CLOUD)
    offsets = _REACH * width * (spiral / (_CLOUD - 1)) ** 0.5 * np.exp(2.399963j * spiral)  # the golden angle
    cloud = np.stack([offsets.real, offsets.imag]) + np.array(state.centre)[:, None]
    low, high, step = cloud.min(axis=1), cloud.max(axis=1), model.period or 1.0

    def visit(points: Array) -> None:
        np.fmin(low, np.fmin.reduce(points, axis=1), out=low)
        np.fmax(high, np.fmax.reduce(points, axis=1), out=high)

    def velocity(t: float, points: Array) -> Array:
        at = {**values, TIME: t, q: points[:_CLOUD], p: points[_CLOUD:]}
        return np.nan_to_num(np.concatenate([evaluate(speed, at), evaluate(force, at)]))

    with np.errstate(all="ignore"):
        if model.kicked:
            for _ in range(min(kick_counts(model, np.array([end]))[0], _MOST_STEPS)):
                cloud[1] += evaluate(force, {**values, q: cloud[0]})
                cloud[0] += step * evaluate(speed, {**values, p: cloud[1]})
                visit(cloud)
        elif end > 0:
            from scipy.integrate import RK45

            solver, count = RK45(velocity, 0, cloud.ravel(), end, rtol=1e-5, atol=1e-5 * width), 0
            while solver.status == "running" and count < _MOST_STEPS and abs(solver.y).max() < 1e30:
                solver.step()
                visit(solver.y.reshape(2, -1))
                count += 1
            step = 0.5 * solver.t / count
    # Beyond a classical turning point the wave falls off like an Airy function, over a length ∝ ħ^(2/3).
    margin = 0.02 * (high - low) + np.minimum(4 * width, 8 * state.hbar ** (2 / 3) * (high - low) ** (1 / 3))
    margin[1] += 8 * state.hbar * bool(model.angles)
    low, high = (low - margin).tolist(), (high + margin).tolist()
    return Forecast((low[0], high[0]), (low[1], high[1]), step)


def thermal_forecast(model: CanonicalModel, state: ThermalState, depth: float) -> Forecast:
    positions, momenta = thermal_ranges(model, state.beta, depth)
    # A cold state does not shrink to a point. For an oscillator this area keeps βħω below 1.
    least, beta = 8 * depth * state.hbar, state.beta
    while len(model.angles) < 2 and np.ptp(positions) * np.ptp(momenta) < least:
        beta /= 1.1
        positions, momenta = thermal_ranges(model, beta, depth)
    return Forecast(positions, momenta, first_step(model, positions, momenta))


def first_step(model: CanonicalModel, positions: Range, momenta: Range) -> float:
    """A step in which no orbit crosses much of these ranges."""
    if model.kicked:
        assert model.period is not None
        return model.period
    points = [np.linspace(*ends, 257) for ends in (positions, momenta)]
    slopes = [
        abs(np.gradient(energy_along(model, axis, points[axis]), points[axis])).max() for axis in (0, 1)
    ]
    return float(0.1 / (max(slopes[1] / np.ptp(positions), slopes[0] / np.ptp(momenta)) or 1.0))
