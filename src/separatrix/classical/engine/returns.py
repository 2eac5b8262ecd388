"""Shortens the step until a narrow state's close return to a saddle is the flow's own, and not the step's.

A step splits the separatrix, and shifts it. However small that is beside the orbit, an orbit that passes
closer still comes back at another time, or on the other side. No error over a few steps shows it. So the
trial orbits are followed to their first close return, which shows as a deep minimum of the speed in phase
space. There the velocity is compared with that from steps of half the size, and the step is cut until they
agree. If no cut helps, rounding is to blame, and results are marked as not converged from that time on.
"""

import math
from collections.abc import Callable

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.spaces.table import phase_space
from separatrix.numerics.arrays import Array

UNRESOLVED_RETURN = (
    "the state comes back closer to a saddle than the orbits' precision resolves. Ask for earlier times, or "
    "take a wider state"
)
_SAMPLES = 256  # a return that comes later than these is not looked for
_STEPS_PER_SAMPLE = 2
_SLOW = 0.03  # of an orbit's highest speed so far: it is then close to a fixed point
_VERY_SLOW = 0.003  # one freedom among others often gets as slow as the former by chance
# Relative errors at the closest approach. They change sign along the orbit, so averages err by far less.
_WANTED = 1e-3  # the step is cut until the error is below this
_TOLERATED = 4e-3  # an error that no cut brings below this leaves the return unresolved
_CUT = 0.75  # of the step, at each try
_MOST_CUTS = 8  # which make the step ten times shorter


def resolving_return(
    steps_of: Callable[[float], Schedule],
    h: float,
    states: Array,
    tangents: Array,
    weights: Array,
    tolerance: float,
) -> tuple[float, float]:
    """A step of at most h, and the time from which even it cannot follow the trial orbits, or infinity.

    ``steps_of`` makes a schedule of equal steps, and ``weights`` make the variables comparable in a speed.
    """
    schedule = steps_of(h)
    times = schedule.time_of(0) + _STEPS_PER_SAMPLE * h * np.arange(_SAMPLES, dtype=float)
    # The whole state is watched, and each canonical pair, which may return while the others keep moving.
    parts = weights[None]
    if phase_space(schedule.model).hamiltonian is not None and len(states) > 2:
        parts = np.vstack([parts, np.tile(np.eye(len(states) // 2), 2) * weights])
    depths = np.append(_SLOW, np.full(len(parts) - 1, _VERY_SLOW))[:, None]

    def moves(steps: Schedule) -> Array:
        """The change of the state from each sample to the next, as ``[sample, variable, orbit]``."""
        return np.diff(Ensemble(steps, states, tangents).record(times)[0], axis=0)

    trials: list[tuple[float, float, float]] = []  # the error, the step, and when the return begins
    with np.errstate(all="ignore"):
        for _ in range(_MOST_CUTS + 1):
            coarse = moves(schedule)
            speeds = parts @ abs(coarse)
            returning = (speeds < depths * np.maximum.accumulate(speeds)).any(axis=0).mean(axis=1) > 0.5
            if not returning.any():
                return schedule.first_step, math.inf
            errors = parts @ abs(moves(schedule.halved()) - coarse) / speeds
            error, entry = max(
                _first_return(speeds[:, part], errors[:, part], tolerance)
                for part in np.flatnonzero(returning)
            )
            if error <= _WANTED:
                return schedule.first_step, math.inf
            trials.append((error, schedule.first_step, float(times[entry])))
            schedule = steps_of(_CUT * schedule.first_step)
    least = min(error for error, _, _ in trials)  # rounding, which shorter steps do not lessen
    error, h, until = next(trial for trial in trials if trial[0] <= 2 * least)
    return h, until if error > _TOLERATED else math.inf


def _first_return(speeds: Array, errors: Array, tolerance: float) -> tuple[float, int]:
    """The median error at the first closest approach, and the sample at which they first slow down.

    ``speeds`` and ``errors`` are ``[sample, orbit]``. An orbit that never comes close counts as having no
    error.
    """
    slow, orbits = speeds < _SLOW * np.maximum.accumulate(speeds), np.arange(speeds.shape[1])
    entries = slow.argmax(axis=0)
    leaving = ~(np.diff(speeds, axis=0, append=np.inf) < 0) & np.logical_or.accumulate(slow)
    # A larger error on the way in was grown by chaos, which an average forgets.
    counted = slow.any(axis=0) & (errors[entries, orbits] <= max(_WANTED, tolerance / _SLOW**2))
    losses = np.where(counted, np.nan_to_num(errors[leaving.argmax(axis=0), orbits], posinf=1.0), 0.0)
    return float(np.median(losses)), int(entries.min(where=losses > _WANTED, initial=len(speeds)))
