"""The curve that a finite ensemble typically shows: the mean logarithm of independent ensembles' averages."""

import math

import numpy as np

from separatrix.classical.estimators.integrand import Estimate, Integrand, Moment, mean_and_deviation
from separatrix.classical.estimators.sampling import Sampler
from separatrix.classical.methods import Typical
from separatrix.numerics.arrays import Array
from separatrix.runtime.memory import require_memory

_FEWEST_REPEATS = 8  # fewer know their own spread too poorly
_LARGEST_ERROR = 0.25  # of the logarithm, as for cloning
_ERROR_PER_GROWTH = 0.02  # a larger error may be this share of the value, which keeps a rate good to a few %


def typical(integrand: Integrand, times: Array, method: Typical) -> Estimate:
    """The mean over independent samples of the logarithm of each one's mean, with its standard error."""
    require_memory(48.0 * method.repeats * len(times), "Typical", "Ask for fewer times or repeats.")
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    sampler, moment = Sampler(integrand, schedule, schedule.locate(times), method), integrand.moment
    runs = sampler.run([(index,) for index in range(method.repeats)])
    exponent, total, squares = np.array([(run.exponent, *run.sums[1:]) for run in runs]).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        logs, signs = moment.logarithm(total / method.samples, math.log(2) * exponent)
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
    result = Estimate(value, error, sign, effective, converged, advice, spread)
    step_error = integrand.step_error(schedule, times, value)
    return result.with_step_error(step_error, _LARGEST_ERROR).within(schedule, times)
