"""The power law with which a commutator starts, before any exponential growth.

If A and B commute, the Taylor series of [A(t), B] starts at some order n, so C ∝ t^(2n): t² for a saddle, and
higher powers for distant sites of a chain. On a logarithmic axis that is a steep bend, which a broken line
would cut into regimes whose rates depend only on the times that were sampled.

The local exponent d ln C/d ln t tells the two apart. It is constant for a power law, and grows in proportion
to t for an exponential.
"""

import math

import numpy as np

from separatrix.analysis.piecewise import CLEAR_CUT, run_means
from separatrix.numerics.arrays import Array

_STEP = 1.4  # the ratio of the times between which the exponent is taken, and so an exponential's rise in it
_LEAST_SPAN = 2.9  # last time over first: within less, a rate that halves looks like a power law
_LOWEST = 0.5  # times the first exponent: the power law has ended once the exponent falls below this
_HIGHEST = 1.3  # times the first exponent, or once it rises above this, as that of sinh²(λt) does at λt = 1
_LEAST_POWER = 0.9  # the norm of a commutator rises as t, and nothing more slowly
_FLOOR = 0.25  # of the first exponent: a curve that rises less before it was still lost in rounding
_NOISE_POINTS = 16  # the fewest from which the noise is judged
_SIGNIFICANT = 100  # variances of that noise, which are underestimated if neighbours correlate
_STILL_GROWING = 0.1  # of the first rate, for the second: growth that ends in a plateau is never set aside
_STEEP = 3  # a higher power stands out of the noise by itself, and four points of real growth can mimic it
_BETTER = 2  # how much less variance a power law must leave in a regime than its line does


def power_law_onset(times: Array, values: Array) -> tuple[int, float]:
    """The index of the last point of a curve's initial power law, and its exponent; or zeros."""
    first = int(times[0] == 0)
    if times[0] < 0:  # the series is about t = 0, so the clock has another origin
        return 0, 0.0
    logs, values = np.log(times[first:]), values[first:]
    starts = np.unique((logs - logs[0]) // math.log(_STEP), return_index=True)[1]
    exponents = np.diff(run_means(values, starts)) / np.diff(run_means(logs, starts))
    middles = (starts + np.append(starts[1:], len(logs))) // 2
    for at, power in enumerate(exponents):
        # A value on the floor spoils one step more. Only a steady or falling exponent is trusted after it.
        if power < _LEAST_POWER or (exponents[: max(at - 1, 0)] > _FLOOR * power).any():
            continue
        later, start = exponents[at:] / power, starts[at]
        steps = int(np.append((later < _LOWEST) | (later > (1.05 if at else _HIGHEST)), True).argmax())
        for last in middles[at + steps : at + 1 : -1]:
            _, gain = _power_law(logs[start : last + 1], values[start : last + 1], CLEAR_CUT)
            # Third differences remove the smooth curve, and have 20 times the variance of white noise.
            rough = np.diff(values[start : max(last + 1, start + _NOISE_POINTS)], 3)
            if rough.size and gain > _SIGNIFICANT * np.median(rough**2) / 20:
                return first + (len(logs) - 1 if last == middles[-1] else last), power
    return 0, 0.0


def first_regime_as_onset(times: Array, values: Array, rates: Array, end: float) -> tuple[int, float]:
    """The last index and the exponent of a power law that was fitted as the first regime; or zeros.

    An onset may be too noisy or too short to show its local exponent. It then makes a steep first regime,
    which lasts until ``end`` and is followed by slower growth.
    """
    if times[0] < 0 or len(rates) < 2 or not _STILL_GROWING * rates[0] < rates[1] < rates[0]:
        return 0, 0.0
    inside = np.flatnonzero((times > 0) & (times <= end))
    power, gain = _power_law(np.log(times[inside]), values[inside], _BETTER)
    return (int(inside[-1]), power) if gain and _LEAST_POWER <= power < _STEEP else (0, 0.0)


def _power_law(logs: Array, values: Array, factor: float) -> tuple[float, float]:
    """The slope against ``logs``, which is ln t, and the sum of squares that this saves over a line in t.

    The saving counts as zero unless the line leaves ``factor`` times as much.
    """
    if len(logs) < 3 or logs[-1] - logs[0] < math.log(_LEAST_SPAN):
        return 0.0, 0.0
    times = np.exp(logs - logs[-1])
    power, line = (np.sum((np.polyval(np.polyfit(x, values, 1), x) - values) ** 2) for x in (logs, times))
    return np.polyfit(logs, values, 1)[0], line - power if line > factor * power else 0.0
