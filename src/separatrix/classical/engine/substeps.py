"""Chooses into how many steps a kick and its period are cut, where their flows are not known exactly.

A few trial orbits are followed, and each of their periods is compared with one of twice the substeps. With n
substeps a method of order r errs by about C/n^r, so a period whose error is ``excess`` times what is allowed
needs n·excess^(1/r). The number only ever grows, and does not depend on when the run ends.
"""

import math
from dataclasses import replace

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.step_doubling import LARGEST_ROUNDING
from separatrix.classical.engine.stepping import ORIGIN, Segment
from separatrix.classical.spaces.causes import TOO_FAST, EscapeError
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Composition
from separatrix.runtime.parallel import check_cancelled

_MOST_SUBSTEPS = 2**18  # in one period; an orbit that needs more is given up
_NUMBERS_AT_ONCE = 2**18  # in the periods that are tested together
_LEAST_GROWTH = 1.2  # of the number at once, so that it changes seldom
_MOST_GROWTH = 4.0  # since the error of far too few substeps follows no power law
_SAFETY = 1.1  # on the predicted number, so that the next try mostly passes
_ROUNDING = 2e-15  # of one substep


def subdivided(single: Schedule, states: Array, tangents: Array, end: float, tolerance: float) -> Schedule:
    """The periods of ``single``, with the numbers of substeps that the trial orbits from ``states`` need.

    A kicked model has no clock, so each segment holds its number of substeps as its ``origin``.
    """
    method = single.integrator
    assert isinstance(method, Composition)
    periods = max(1, int(single.locate(np.array([end]))[0][0]))
    start, period = float(single.time_of(0)), single.first_step
    counts = {0: 1}  # the number of substeps, by the period from which it holds
    count, done, batch = 1, 0, 1
    while done < periods:
        check_cancelled()
        batch = min(batch, periods - done)
        trial = replace(single, table=np.array([Segment(0, start, period, count, 1, False)], dtype=float))
        path, vectors, _ = Ensemble(trial, states, tangents).record(start + period * np.arange(batch + 1))
        # Each period of each orbit is checked from its own start, so all can run side by side.
        excess = _excess(trial, np.hstack(list(path[:-1])), np.dstack(list(vectors[:-1])), tolerance)
        excess = excess.reshape(batch, -1)
        passed = int(np.logical_and.accumulate(excess.max(axis=1) <= 1).sum())
        states, tangents, done = path[passed], vectors[passed], done + passed
        if passed == batch:
            batch = min(4 * batch, 1 + _NUMBERS_AT_ONCE // (states.size + tangents.size))
            continue
        if count >= _MOST_SUBSTEPS:
            raise EscapeError(start + done * period, int(excess[passed].argmax()), TOO_FAST)
        growth = _SAFETY * excess[passed].max() ** (1 / method.order)
        count = counts[done] = math.ceil(count * np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH))
        batch = 1
    segments = [Segment(first, start + first * period, period, n, 1, False) for first, n in counts.items()]
    # The cost of a period only sizes the work between two looks at Ctrl-C, so that of the first will do.
    method = replace(method, force_evaluations=method.force_evaluations * counts[0])
    return Schedule(single.model, method, np.array(segments, dtype=float))


def _excess(schedule: Schedule, states: Array, tangents: Array, tolerance: float) -> Array:
    """For each member, the relative error of one period over what is allowed.

    The error is the change with twice the substeps. Allowed are the tolerance and two terms that no substep
    lessens: the substeps' own rounding, which adds up as a random walk, and the rounding of the start as the
    period amplifies it. Those two count only for an error so small that it could be rounding.
    """

    def later(steps: Schedule, starts: Array) -> Array:
        members = Ensemble(steps, starts, tangents)
        members.advance(1)
        return np.concatenate([members.states[None], members.tangents])

    with np.errstate(all="ignore"):
        coarse, fine = later(schedule, states), later(schedule.halved(), states)
        sizes = np.maximum(abs(np.concatenate([states[None], tangents])), abs(fine)).sum(axis=1) + 1e-300
        rounding = _ROUNDING * math.sqrt(schedule.table[0, ORIGIN])
        # The start is nudged by about its rounding, with a different factor for each variable.
        perturbed = later(schedule, states * (1 + 2 * rounding * np.cos(np.arange(len(states)))[:, None]))
        error = (abs(fine - coarse).sum(axis=1) / sizes).max(axis=0)
        amplified = (abs(perturbed - coarse).sum(axis=1) / sizes).max(axis=0)
        allowed = tolerance + np.where(error < LARGEST_ROUNDING, 4 * rounding + amplified, 0.0)
        return np.nan_to_num(error / allowed, nan=np.inf, posinf=np.inf)
