"""Fits a broken line, and decides how many pieces the data support.

A short piece must be found however long its neighbour is, as when a plateau follows growth. So a long
curve is averaged more finely where it starts and where it rises, a bend is measured over the stretch that it
changes, and what comes before a long piece is searched again by itself.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from separatrix.numerics.arrays import Array

LEAST_POINTS = 4  # in a piece
MOST_POINTS = 400  # a longer curve is averaged, to keep the search for knots quick
_RUNS_IN_PIECE = 10  # the fewest to which averaging may reduce a piece, when it is judged
CLEAR_CUT = 8  # a piece that cuts the variance by this factor is no wandering of the noise
_LEAST_INDEPENDENT = 8  # however smooth the residuals, a piece that cuts their variance fivefold counts
_MOST_CORRELATED = 0.99  # at 1 no independent points would be left
# As in the Bayesian information criterion, a further piece must raise n·ln(1/variance) by a·ln n + b.
_PENALTY_PER_LOG = 1.5  # a, which pays for its slope and its knot
_PENALTY = 6  # b, since that knot was searched for
_POLISHING_STEPS = 20  # the knots start near their best places


class BrokenLine(NamedTuple):
    """A continuous, piecewise linear fit: the times of its knots, and its weighted residuals."""

    knots: Array  # both ends too
    residuals: Array


def correlation(residuals: Array) -> float:
    """The correlation ρ of neighbouring residuals, corrected for the part that a fitted line absorbs."""
    power = float(residuals @ residuals)
    rho = float(residuals[1:] @ residuals[:-1]) / power if power else 0.0
    return float(np.clip(rho + (2 + 4 * rho) / len(residuals), 0.0, _MOST_CORRELATED))


def independent_points(residuals: Array) -> float:
    """The number n(1 − ρ)/(1 + ρ) of independent points that n correlated residuals are worth."""
    rho = correlation(residuals)
    return len(residuals) * (1 - rho) / (1 + rho)


def run_means(values: Array, starts: np.ndarray) -> Array:
    """The mean of each run of neighbours, from one of the indices ``starts`` to the next."""
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def even_runs(count: int, runs: int = MOST_POINTS) -> np.ndarray:
    """The first indices of at most ``runs`` runs of nearly equal length, among ``count`` points."""
    return np.unique(np.arange(runs) * count // runs)


def best_broken_line(
    times: Array, values: Array, weights: Array, resolution: float, most: int, *, clear_only: bool = False
) -> BrokenLine:
    """The fit with the most pieces that each earn their place. ``weights`` multiply the residuals.

    With ``clear_only`` a piece must cut the variance eightfold, however many points it has.
    """
    span = np.ptp(times)
    shares = (times - times[0]) / span  # the optimiser's steps and tolerances are not free of units
    coarse = _averaged(shares, values, weights)

    def joined(inner: Array) -> BrokenLine:
        """Fit a continuous line, starting from these inner knots."""
        inner, coefficients = _refined(*coarse, inner)
        knots = np.array([0, *inner, 1])
        line = np.interp(shares, knots, _hinges(knots, inner) @ coefficients)
        return BrokenLine(knots, weights * (values - line))

    best, *fits = (joined(inner) for inner in _partitions(*coarse, most))
    for fit in fits:
        if _is_better(fit, best, np.diff(_places(shares, fit)), resolution, clear_only):
            best = fit
    places = _places(shares, best)
    longest = int(np.diff(places).argmax())
    if 2 * LEAST_POINTS <= places[longest] < len(times) / 4:
        # A plateau's own ripples would use up the pieces, and count as the noise of the growth before it.
        part, later = slice(places[longest]), best.knots[longest:-1]
        early = best_broken_line(
            shares[part], values[part], weights[part], resolution, most - len(later), clear_only=True
        ).knots[1:-1]
        if len(early) >= longest:
            best = joined(np.append(early, later))
    return best._replace(knots=np.array([times[0], *(times[0] + span * best.knots[1:-1]), times[-1]]))


def _places(times: Array, line: BrokenLine) -> np.ndarray:
    """The index at which each piece starts, and lastly the number of points."""
    return np.append(np.searchsorted(times, line.knots[:-1]), len(times))


def _averaged(times: Array, values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """A few hundred weighted means of neighbours, closest where the curve starts and where it rises."""
    count, highest = len(times), np.maximum.accumulate(values)
    early = np.geomspace(1, count - 1, MOST_POINTS // 4).astype(int)
    rising = np.searchsorted(highest, np.linspace(highest[0], highest[-1], MOST_POINTS // 8))
    starts = np.unique(np.concatenate([even_runs(count), early, rising]))
    total, t, y = np.add.reduceat(weights**2 * np.array([times**0, times, values]), starts, axis=1)
    return t / total, y / total, np.sqrt(total)


def _is_better(
    fit: BrokenLine, simpler: BrokenLine, sizes: np.ndarray, resolution: float, clear_only: bool
) -> bool:
    """Whether the further pieces of ``fit``, whose pieces hold ``sizes`` points, are more than noise."""
    added, points = len(fit.knots) - len(simpler.knots), len(fit.residuals)
    # Averages show slow noise that white noise would hide, but they must resolve the shortest piece.
    runs = even_runs(points, min(points, max(MOST_POINTS, _RUNS_IN_PIECE * points // max(sizes.min(), 1))))
    old, new, count = run_means(simpler.residuals, runs), run_means(fit.residuals, runs), len(runs)
    before, after = np.mean(old**2), np.mean(new**2) + 1e-300
    # The longest piece counts for no more than all the others, or its length would dilute their bends.
    explained = (before - after) / min(2 * (1 - sizes.max() / points), 1)
    if explained <= added * resolution**2:
        return False
    penalty = _PENALTY_PER_LOG * math.log(count) + _PENALTY
    gain, local_gain = ((math.log(top) - math.log(after)) / added for top in (before, after + explained))
    least = min(_LEAST_INDEPENDENT, count - 2 * len(fit.knots))
    significant = gain * max(independent_points(new), least) >= penalty
    if local_gain > math.log(CLEAR_CUT) and (significant or least == _LEAST_INDEPENDENT):
        return True
    # Noise that wanders looks like a bend, but the bend then does not help to predict the next point.
    predicts = count * math.log(_innovation(old) / _innovation(new)) > penalty * added
    return significant and predicts and not clear_only


def _innovation(residuals: Array) -> float:
    """The variance of what each residual adds to the one before; the first is judged by its size alone."""
    rho = correlation(residuals)
    fresh = np.append(math.sqrt(1 - rho**2) * residuals[0], residuals[1:] - rho * residuals[:-1])
    return float(np.mean(fresh**2)) + 1e-300


def _partitions(times: Array, values: Array, weights: Array, most: int) -> list[Array]:
    """For each number of pieces, the inner knots of the best separate lines, by dynamic programming."""
    count = len(times)
    t, y = times - times.mean(), values - np.polyval(np.polyfit(times, values, 1), times)
    terms = weights**2 * np.array([t**0, t, y, t * t, t * y, y * y])
    sums = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
    # The weighted sums of 1, t, y, t², ty and y² over each stretch [first, last] give its line's residual.
    w, st, sy, stt, sty, syy = sums[:, None, :] - sums[:, :, None]
    with np.errstate(all="ignore"):
        cost = syy - sy**2 / w - (sty - st * sy / w) ** 2 / (stt - st**2 / w)
    index = np.arange(count + 1)
    cost[(index - index[:, None] < LEAST_POINTS) | ~np.isfinite(cost)] = np.inf
    total, cuts = cost[0], [[0] for _ in index]
    partitions = [np.empty(0)]
    for _ in range(1, min(most, count // LEAST_POINTS)):
        candidates = total[:, None] + cost
        total, cuts = candidates.min(axis=0), [[*cuts[last], last] for last in candidates.argmin(axis=0)]
        inner = np.array(cuts[count][1:])
        partitions.append((times[inner - 1] + times[inner]) / 2)
    return partitions


def _hinges(times: Array, inner: Array) -> Array:
    """The functions, as columns, whose sums are the broken lines with these inner knots."""
    return np.column_stack([np.ones(len(times)), times, np.maximum(times[:, None] - inner, 0)])


def _refined(times: Array, values: Array, weights: Array, inner: Array) -> tuple[Array, Array]:
    """The inner knots, moved to where the joined line fits best, and the coefficients of its hinges."""

    def solved(inner: Array) -> tuple[Array, Array]:
        design = weights[:, None] * _hinges(times, inner)
        coefficients = np.linalg.lstsq(design, weights * values)[0].astype(float)
        return coefficients, weights * values - design @ coefficients

    if inner.size:
        moved = np.sort(optimize.least_squares(lambda x: solved(x)[1], inner, max_nfev=_POLISHING_STEPS).x)
        if np.diff([0, *np.searchsorted(times, moved), len(times)]).min() >= LEAST_POINTS - 1:
            inner = moved
    return inner, solved(inner)[0]
