"""How heavy the tail of a sample is, and what lies beyond it. Its effective size tells neither."""

import math

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import Integrand
from separatrix.classical.methods import MonteCarlo
from separatrix.numerics.arrays import Array
from separatrix.numerics.streams import stream

_SAMPLES_PER_TAIL_ORBIT = 2  # with fewer tail orbits, they would miss what a small sample misses
_MOST_TAIL_ORBITS = 7680  # one chunk, which bounds their cost beside a large sample
_TAIL_STREAM = (0, 0, 0)  # no chunk of a sample has so long a key


def tail_index(maxima: Array) -> Array:
    """The Pareto index k of a tail P(y > u) ∝ u^(−1/k), from the maxima of equal groups (last axis).

    It is the shape of the extreme-value distribution, by the probability-weighted moments of Hosking,
    Wallis and Wood, Technometrics 27, 251 (1985). Above 1/2 it reads low, and never passes 1. The names
    b0, b1, b2 and c, and the polynomial in c, are theirs.
    """
    count = maxima.shape[-1]
    if count < 3:
        return np.full(maxima.shape[:-1], np.nan)
    ordered = np.sort(maxima, axis=-1)
    ordered -= ordered[..., :1]
    rank = np.arange(count)
    b0 = ordered.mean(axis=-1)
    b1 = (ordered * (rank / (count - 1))).mean(axis=-1)
    b2 = (ordered * (rank * (rank - 1) / ((count - 1) * (count - 2)))).mean(axis=-1)
    with np.errstate(all="ignore"):
        c = (2 * b1 - b0) / (3 * b2 - b0) - math.log(2) / math.log(3)
    return np.where(b0 == 0, -np.inf, -(7.8590 * c + 2.9554 * c**2))


def beyond_sample(
    integrand: Integrand, schedule: Schedule, times: Array, method: MonteCarlo, log_peaks: Array
) -> Array:
    """The logarithm of the mean amount by which y exceeds the sample's largest, at each time.

    It is ln⟨max(y − y_max, 0)⟩, with ln y_max = ``log_peaks``. The mean is taken by importance sampling, over
    a *tail sample*: orbits from a wider distribution, weighted back to the state.
    """
    count = min(-(-method.samples // _SAMPLES_PER_TAIL_ORBIT), _MOST_TAIL_ORBITS)
    states, log_weights = integrand.distribution.tail_sample(stream(method.seed, *_TAIL_STREAM), count)
    tail, readout = Ensemble(schedule, *integrand.members(states)), integrand.readout
    weights, missed = np.exp(log_weights) / count, np.full(len(times), -np.inf)
    for output, place in enumerate(zip(*schedule.locate(times), strict=True)):
        members = tail.at(*place)
        logs = integrand.moment.power * (np.log(abs(members.read(readout))) + math.log(2) * members.exponents)
        if (above := np.flatnonzero((logs > log_peaks[output]) & (logs < np.inf))).size:
            top = logs[above].max()
            excess = np.exp(logs[above] - top) - np.exp(log_peaks[output] - top)
            missed[output] = top + np.log((weights[above] * excess).sum())
    return missed
