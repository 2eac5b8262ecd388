"""Fits a broken line, and decides how many pieces the data support."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize

from separatrix.numerics.arrays import Array

LEAST_POINTS = 4  # in a piece
_LEAST_INDEPENDENT = 8  # however smooth the residuals, a piece that cuts their variance fivefold counts
_MOST_CORRELATED = 0.99  # at 1 no independent points would be left
_PENALTY_PER_LOG, _PENALTY = 1.5, 6  # for a further regime: its slope, and a knot that was searched for
_POLISHING_STEPS = 20  # the knots start near their best places


class BrokenLine(NamedTuple):
    knots: Array  # both ends too
    residuals: Array


def correlation(residuals: Array) -> float:
    """Between neighbours, corrected for the part that a fitted line absorbs."""
    power = float(residuals @ residuals)
    rho = float(residuals[1:] @ residuals[:-1]) / power if power else 0.0
    return float(np.clip(rho + (2 + 4 * rho) / len(residuals), 0.0, _MOST_CORRELATED))


def independent_points(residuals: Array) -> float:
    rho = correlation(residuals)
    return len(residuals) * (1 - rho) / (1 + rho)


def best_broken_line(times: Array, values: Array, weights: Array, resolution: float, most: int) -> BrokenLine:
    """The fit with the most pieces that each earn their place. ``weights`` multiply the residuals."""
    span = np.ptp(times)
    shares = (times - times[0]) / span  # the optimiser's steps and tolerances are not free of units
    fits = [_refined(shares, values, weights, knots) for knots in _partitions(shares, values, weights, most)]
    best = fits[0]
    for fit in fits[1:]:
        if _is_better(fit, best, resolution):
            best = fit
    return best._replace(knots=np.array([times[0], *(times[0] + span * best.knots[1:-1]), times[-1]]))


def _is_better(fit: BrokenLine, simpler: BrokenLine, resolution: float) -> bool:
    count, added = len(fit.residuals), len(fit.knots) - len(simpler.knots)
    before, after = (float(np.mean(line.residuals**2)) for line in (simpler, fit))
    if before - after <= added * resolution**2:
        return False
    gain = math.log(before / (after + 1e-300)) / added
    penalty = _PENALTY_PER_LOG * math.log(count) + _PENALTY
    if (
        gain * max(independent_points(fit.residuals), min(_LEAST_INDEPENDENT, count - 2 * len(fit.knots)))
        < penalty
    ):
        return False
    # Noise that wanders looks like a bend, but the bend then does not help to predict the next point.
    predicts = count * math.log(_innovation(simpler.residuals) / _innovation(fit.residuals)) > penalty * added
    return predicts or gain > math.log(8)


def _innovation(residuals: Array) -> float:
    return float(np.mean((residuals[1:] - correlation(residuals) * residuals[:-1]) ** 2)) + 1e-300


def _partitions(times: Array, values: Array, weights: Array, most: int) -> list[Array]:
    """For each number of pieces, the knots of the best separate lines, by dynamic programming."""
    count = len(times)
    t, y = times - times.mean(), values - np.polyval(np.polyfit(times, values, 1), times)
    sums = np.pad(
        np.cumsum(weights**2 * np.array([t**0, t, y, t * t, t * y, y * y]), axis=1), ((0, 0), (1, 0))
    )
    w, st, sy, stt, sty, syy = sums[:, None, :] - sums[:, :, None]
    with np.errstate(all="ignore"):
        cost = syy - sy**2 / w - (sty - st * sy / w) ** 2 / (stt - st**2 / w)
    index = np.arange(count + 1)
    cost[(index - index[:, None] < LEAST_POINTS) | ~np.isfinite(cost)] = np.inf
    total, cuts = cost[0], [[0] for _ in index]
    partitions = [times[[0, -1]]]
    for _ in range(1, min(most, count // LEAST_POINTS)):
        candidates = total[:, None] + cost
        total, cuts = candidates.min(axis=0), [[*cuts[last], last] for last in candidates.argmin(axis=0)]
        inner = np.array(cuts[count][1:])
        partitions.append(np.array([times[0], *(times[inner - 1] + times[inner]) / 2, times[-1]]))
    return partitions


def _refined(times: Array, values: Array, weights: Array, knots: Array) -> BrokenLine:
    """Join the pieces, and move the knots to where the joined line fits best. Times run from 0 to 1."""

    def residuals(inner: Array) -> Array:
        hinges = np.maximum(times[:, None] - np.append(times[0], inner), 0)
        design = weights[:, None] * np.column_stack([np.ones(len(times)), hinges])
        return weights * values - design @ np.linalg.lstsq(design, weights * values)[0]

    inner = knots[1:-1]
    if inner.size:
        moved = np.sort(optimize.least_squares(residuals, inner, max_nfev=_POLISHING_STEPS).x)
        places = [0, *np.searchsorted(times, moved), len(times)]
        if all(later - earlier >= LEAST_POINTS - 1 for earlier, later in pairwise(places)):
            inner = moved
    return BrokenLine(np.array([times[0], *inner, times[-1]]), residuals(inner))
