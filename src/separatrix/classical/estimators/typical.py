"""The curve that a finite ensemble typically shows: the mean logarithm of independent ensembles' averages."""

import math

import numpy as np

from separatrix.classical.estimators.integrand import (
    Estimate,
    Integrand,
    Moment,
    in_logarithms,
    mean_and_deviation,
)
from separatrix.classical.estimators.sampling import tallies
from separatrix.classical.methods import Typical
from separatrix.numerics.arrays import Array
from separatrix.runtime.memory import require_memory

_FEWEST_REPEATS = 8  # fewer know their own spread too poorly
_LARGEST_ERROR, _ERROR_PER_GROWTH = 0.25, 0.02  # the second keeps a rate good to a few per cent


def typical(integrand: Integrand, times: Array, method: Typical) -> Estimate:
    require_memory(48.0 * method.repeats * len(times), "Typical", "Ask for fewer times or repeats.")
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    steps, remainders = schedule.locate(times)
    ensembles, moment = [(index,) for index in range(method.repeats)], integrand.moment
    runs = tallies(integrand, schedule, steps + 1j * remainders, method, ensembles)
    exponent, total, squares = np.array([tally[:3] for tally in runs]).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        logs, signs = in_logarithms(moment, total / method.samples, math.log(2) * exponent)
        value, spread = mean_and_deviation(logs)
        spread[np.isneginf(logs).all(axis=0)] = 0.0
        even = (squares == 0) | (moment is Moment.LOGARITHM)
        effective = np.median(np.where(even, method.samples, total**2 / squares), axis=0)
    error = spread / math.sqrt(method.repeats)
    converged = error <= np.maximum(_LARGEST_ERROR, _ERROR_PER_GROWTH * abs(value))
    converged &= method.repeats >= _FEWEST_REPEATS
    advice = f"ensembles differ too much for {method.repeats} of them to fix the typical curve. Raise repeats"
    converged &= np.isfinite(value) | (moment is not Moment.LOGARITHM)  # one zero makes it −∞
    sign = np.sign(signs.sum(axis=0))
    return Estimate(value, error, sign, effective, converged, advice, spread).within(schedule, times)
