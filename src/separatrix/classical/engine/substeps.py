"""Chooses into how many steps a kick and its period are cut, where their flows are not known exactly.

A few pilot orbits are followed, and each of their periods is compared with one of twice the steps. The number
only ever grows, and does not depend on when the run ends.
"""

import math
from dataclasses import replace

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import FIRST_STEP, ORIGIN, START_TIME
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Composition
from separatrix.runtime.parallel import check_cancelled

_MOST_SUBSTEPS = 2**18
_NUMBERS_AT_ONCE = 2**18  # in the periods that are tested together
_LEAST_GROWTH, _MOST_GROWTH, _MARGIN = 1.2, 4.0, 1.1
_ROUNDING = 2e-15  # of one step
_NOISIEST = 1e-3  # a larger error is never put down to rounding


def subdivided(
    single: Schedule, states: Array, tangents: Array, end: float, tolerance: float
) -> tuple[Schedule, tuple[float, int] | None]:
    """``single`` with its numbers of steps; and the time and pilot at which no number would do, if any."""
    method = single.integrator
    assert isinstance(method, Composition)
    periods, period = max(1, int(single.locate(np.array([end]))[0][0])), single.first_step
    start, rows = single.table[0, START_TIME], [single.table[0].copy()]
    rows[0][ORIGIN], done, window = 1, 0, 1
    while done < periods:
        check_cancelled()
        count, row = rows[-1][ORIGIN], single.table.copy()
        row[0, ORIGIN], window = count, min(window, periods - done)
        trial = replace(single, table=row)
        path, vectors, _ = Ensemble(trial, states, tangents).record(start + period * np.arange(window + 1))
        excess = _excess(trial, np.hstack(list(path[:-1])), np.dstack(list(vectors[:-1])), tolerance)
        excess = excess.reshape(window, -1)
        passed = int(np.cumprod(excess.max(axis=1) <= 1).sum())
        states, tangents, done = path[passed], vectors[passed], done + passed
        if passed == window:
            window = min(4 * window, 1 + _NUMBERS_AT_ONCE // (states.size + tangents.size))
            continue
        if count >= _MOST_SUBSTEPS:
            return single, (start + done * period, int(excess[passed].argmax()))
        if rows[-1][FIRST_STEP] < done:
            rows.append(rows[-1].copy())
        growth = _MARGIN * excess[passed].max() ** (1 / method.order)
        count = math.ceil(count * np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH))
        rows[-1][[FIRST_STEP, START_TIME, ORIGIN]], window = (done, start + done * period, count), 1
    cost = method.force_evaluations * int(rows[0][ORIGIN])
    return Schedule(single.model, replace(method, force_evaluations=cost), np.array(rows)), None


def _excess(schedule: Schedule, states: Array, tangents: Array, tolerance: float) -> Array:
    """For each member, the relative error of one period over what is allowed."""

    def later(steps: Schedule, starts: Array) -> Array:
        members = Ensemble(steps, starts, tangents)
        members.advance(1)
        return np.concatenate([members.states[None], members.tangents])

    with np.errstate(all="ignore"):
        coarse, fine = later(schedule, states), later(schedule.halved(), states)
        sizes = np.maximum(abs(np.concatenate([states[None], tangents])), abs(fine)).sum(axis=1) + 1e-300
        rounding = _ROUNDING * math.sqrt(schedule.table[0, ORIGIN])
        nudged = later(schedule, states * (1 + 2 * rounding * np.cos(np.arange(len(states)))[:, None]))
        error, noise = ((abs(other - coarse).sum(axis=1) / sizes).max(axis=0) for other in (fine, nudged))
        allowed = tolerance + np.where(error < _NOISIEST, 4 * rounding + noise, 0.0)
        return np.nan_to_num(error / allowed, nan=np.inf, posinf=np.inf)
