"""Shortens the step until a narrow state's close return to a saddle is the flow's own, and not the step's.

A step splits the separatrix, and shifts it. However small that is beside the orbit, an orbit that passes
closer still comes back at another time, or on the other side. No error over a few steps shows it. So the
pilots are followed to their first close return, and compared there with steps of half the size.
"""

import math
from collections.abc import Callable

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.numerics.arrays import Array

UNRESOLVED_RETURN = (
    "the state comes back closer to a saddle than the orbits' precision resolves. Ask for earlier times, or "
    "take a wider state"
)
_SAMPLES, _STEPS_PER_SAMPLE = 256, 2
_SLOW = 0.03  # of an orbit's highest speed so far: it is then close to a fixed point
# Relative errors at the closest approach. They change sign along the orbit, so averages err by far less.
_WANTED, _TOLERATED = 1e-3, 4e-3
_CUT, _MOST_CUTS = 0.75, 8


def resolving_return(
    steps_of: Callable[[float], Schedule],
    h: float,
    states: Array,
    tangents: Array,
    weights: Array,
    tolerance: float,
) -> tuple[Schedule, float]:
    """Steps of at most ``h``, and the time from which even they cannot follow the pilots, or infinity."""
    schedule = steps_of(h)
    times = schedule.time_of(0) + _STEPS_PER_SAMPLE * h * np.arange(_SAMPLES, dtype=float)

    def moves(steps: Schedule) -> Array:
        """From each sample to the next, as ``[sample, variable, pilot]``."""
        return np.diff(Ensemble(steps, states, tangents).record(times)[0], axis=0) * weights[:, None]

    trials: list[tuple[float, Schedule, float]] = []
    with np.errstate(all="ignore"):
        for _ in range(_MOST_CUTS + 1):
            coarse = moves(schedule)
            speeds = abs(coarse).sum(axis=1)
            slow = speeds < _SLOW * np.maximum.accumulate(speeds)
            if 2 * slow.any(axis=0).sum() <= states.shape[1]:
                return schedule, math.inf
            errors = abs(moves(schedule.halved()) - coarse).sum(axis=1) / speeds
            entries, losses = np.transpose(list(map(_first_return, slow.T, speeds.T, errors.T)))
            # A larger error on the way in was grown by chaos, which an average forgets.
            losses *= errors[entries.astype(int), np.arange(len(losses))] <= max(
                _WANTED, tolerance / _SLOW**2
            )
            if (error := float(np.median(losses))) <= _WANTED:
                return schedule, math.inf
            trials.append((error, schedule, times[int(entries[losses > _WANTED].min())]))
            schedule = steps_of(_CUT * schedule.first_step)
    least = min(error for error, _, _ in trials)  # rounding, which shorter steps do not lessen
    error, schedule, entry = next(trial for trial in trials if trial[0] <= 2 * least)
    return schedule, float(entry) if error > _TOLERATED else math.inf


def _first_return(slow: Array, speeds: Array, errors: Array) -> tuple[int, float]:
    """When a pilot first slows down, and its error at the closest approach."""
    entry = int(slow.argmax())
    if not slow[entry]:
        return entry, 0.0
    closest = entry + int(np.append(np.diff(speeds[entry:]) < 0, False).argmin())
    return entry, float(np.nan_to_num(errors[closest], nan=0.0, posinf=1.0))
