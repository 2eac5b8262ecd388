"""Growth regimes: the stretches of a logarithmic curve that are straight."""

import math
from itertools import pairwise

import numpy as np
import xarray

from separatrix.analysis.curve import Curve, LogCurve, as_curve, derived_result
from separatrix.analysis.onset import first_regime_as_onset, power_law_onset
from separatrix.analysis.piecewise import (
    LEAST_POINTS,
    best_broken_line,
    even_runs,
    independent_points,
    run_means,
)
from separatrix.errors import InputError, warn_unconverged
from separatrix.models.base import positive_number, whole_number
from separatrix.numerics.arrays import Array, Flags

_MOST_REGIMES = 20  # far above what a curve can show
_RESOLVED_SHARE = 0.01  # of the curve's height: finer bends are the rounding of crossovers
_RESOLUTIONS = (1e-9, 0.2)  # in the logarithm: above rounding, and below a bend that the eye sees
_FEWEST_STRETCHES = 4  # from which the scatter of a slope is taken
_AS_NOISY = 0.02  # of the curve's variance: less than a short stretch of the same noise leaves about its line
_ROUNDED_SHARE = 0.15  # of a regime, next to a crossover


def growth_regimes(
    result: LogCurve,
    *,
    include_unconverged: bool = False,
    max_regimes: int = 6,
    resolution: float | None = None,
) -> xarray.Dataset:
    """Split a logarithmic curve into regimes of constant growth rate, choosing their number.

    In a regime ln C = intercept + rate·t. A further regime is accepted only if it explains more than
    correlated noise would, and more than ``resolution``, so a rounded crossover is not split up. The rate is
    fitted away from the crossovers, and its error allows for correlated residuals, for curvature and for the
    curve's own errors. Points that are not finite are left out.

    A curve that starts as a power law, C ∝ t^k, has no growth rate there, so its regimes begin where that
    onset ends. If the power law lasts to the end there is a warning, and one regime whose rate is NaN.

    Args:
        result: A result with one ``log_…`` variable, a DataArray, or (times, logarithms[, errors]).
        include_unconverged: Whether to fit the points that have not converged too.
        max_regimes: The most regimes to try, up to 20.
        resolution: The root-mean-square deviation that a further regime must explain. By default 1% of the
            curve's height, and at most 0.2.

    Returns:
        ``rate``, ``rate_error``, ``start``, ``end``, ``start_error``, ``end_error`` and ``intercept``, along
        ``regime``. ``onset_power`` is k, or zero if no power law was found.

    Example:
        >>> import numpy as np
        >>> import separatrix as sx
        >>> t = np.arange(30.0)
        >>> regimes = sx.growth_regimes((t, np.minimum(2 * t, t + 10)))
        >>> regimes.rate.values.round(3), regimes.end.values.round(3)
        (array([2., 1.]), array([10., 29.]))
    """
    whole = as_curve(result)
    finite = np.isfinite(whole.values)
    used = whole.where(finite & (whole.converged | include_unconverged))
    curve = _means(used, np.unique(used.times, return_index=True)[1])
    if len(curve.times) < LEAST_POINTS:
        hint = " Pass include_unconverged=True to fit the rest." if (finite & ~whole.converged).any() else ""
        raise InputError(
            f"A fit needs {LEAST_POINTS} usable times, and the curve has {len(curve.times)}.{hint}"
        )
    most = whole_number(max_regimes, "max_regimes", most=_MOST_REGIMES)
    if resolution is None:
        resolution = float(np.clip(_RESOLVED_SHARE * np.ptp(curve.values), *_RESOLUTIONS))
    resolution = positive_number(resolution, "resolution")
    last, power = power_law_onset(curve.times, curve.values)
    variables = _regimes(curve.where(slice(last, None)), resolution, most)
    if not last:
        last, power = first_regime_as_onset(curve.times, curve.values, variables["rate"], variables["end"][0])
        variables = _regimes(curve.where(slice(last, None)), resolution, most) if last else variables
    numbers = np.arange(len(variables["rate"]))
    attributes = {"resolution": resolution, "points_left_out": len(whole.times) - len(used.times)}
    found = {**variables, "onset_power": power}
    return derived_result("growth_regimes", result, "regime", numbers, found, **attributes)


def _regimes(curve: Curve, resolution: float, most: int) -> dict[str, Array]:
    """The variables of ``growth_regimes`` that lie along ``regime``, for a curve without its onset."""
    if len(curve.times) < LEAST_POINTS:
        warn_unconverged("growth_regimes: the curve follows a power law to its end, and has no growth rate.")
        unknown = ("rate", "rate_error", "start_error", "end_error", "intercept")
        ends = {"start": curve.times[:1], "end": curve.times[-1:]}
        return ends | dict.fromkeys(unknown, np.full(1, np.nan))
    weights = 1 / np.hypot(curve.errors, max(resolution, np.median(curve.errors)))
    weights /= np.sqrt(np.mean(weights**2))
    knots, residuals = best_broken_line(curve.times, curve.values, weights, resolution, most)
    lines = [_line(curve, weights, residuals, start, end) for start, end in pairwise(knots)]
    rate, rate_error, intercept = np.array(lines).T
    # A crossover moves by the lines' uncertainty in height over the angle between them.
    residuals = run_means(residuals, even_runs(len(residuals)))
    scatter = np.mean(residuals**2) * (len(knots) - 1) / max(independent_points(residuals), len(knots) - 1)
    heights = np.sqrt(scatter + (rate_error * np.diff(knots) / 2) ** 2)
    knot_error = np.pad(np.hypot(heights[1:], heights[:-1]) / np.maximum(abs(np.diff(rate)), 1e-300), 1)
    return {
        "rate": rate,
        "rate_error": rate_error,
        "start": knots[:-1],
        "end": knots[1:],
        "start_error": knot_error[:-1],
        "end_error": knot_error[1:],
        "intercept": intercept,
    }


def _means(curve: Curve, starts: np.ndarray) -> Curve:
    """The curve with one point for each run of neighbours, from one of the indices ``starts`` to the next."""
    times, values, errors = (run_means(column, starts) for column in curve[:3])
    return Curve(times, values, errors, curve.converged[starts])


def _line(
    curve: Curve, weights: Array, scatter: Array, start: float, end: float
) -> tuple[float, float, float]:
    """A regime's rate, the rate's error, and the line's value at time zero.

    ``scatter`` holds the residuals of the whole curve's broken line. The error has three parts, which are
    added in squares: noise, the curvature of the regime, and the drift of the curve's own errors.
    """
    margin = _ROUNDED_SHARE * (end - start)
    low = start + margin if end - start < np.ptp(curve.times) else start  # the first has a transient too
    high = end - margin if end < curve.times[-1] else end
    inside = (curve.times >= low) & (curve.times <= high)
    if np.count_nonzero(inside) < 2 * LEAST_POINTS:
        inside = (curve.times >= start) & (curve.times <= end)
    unseen = _slope_noise(curve.times[inside], scatter, inside)
    runs = even_runs(int(np.count_nonzero(inside)))
    (times, values, errors, _), weights = _means(curve.where(inside), runs), run_means(weights[inside], runs)
    centre = np.average(times, weights=weights**2)
    offsets, span = times - centre, np.ptp(times)
    rate, height = np.polyfit(offsets, values, 1, w=weights)
    residuals = weights * (values - height - rate * offsets)
    freedom = max(independent_points(residuals) - 2, 1)
    # The variance of a least-squares slope, or what the rest of the curve shows if that is more.
    noise = residuals @ residuals / freedom / np.sum((weights * offsets) ** 2)
    # An eighth of the change in a fitted parabola's slope, from one end of the regime to the other.
    bend = np.polyfit(offsets / span, values, 2, w=weights)[0] / span / 4
    # Errors that grow along a curve, as cloning's do, are a random walk that its residuals hardly show.
    walk = abs(errors[-1] ** 2 - errors[0] ** 2) / span**2
    return rate, math.sqrt(max(noise, unseen) + bend**2 + walk), height - rate * centre


def _slope_noise(times: Array, residuals: Array, inside: Flags) -> float:
    """The variance of the slopes that the residuals have over stretches as long as the one ``inside``.

    A short regime takes slow noise for part of its rate, and only the rest of the curve can show how much. It
    counts only if the regime is noisy too, since a plateau may ripple where growth is smooth.
    """
    count, offsets = len(times), times - times.mean()
    if not LEAST_POINTS <= count <= len(residuals) / _FEWEST_STRETCHES:
        return 0.0
    slopes = residuals[len(residuals) % count :].reshape(-1, count) @ offsets / (offsets @ offsets)
    own = residuals[inside] - offsets * (residuals[inside] @ offsets) / (offsets @ offsets)
    return float(np.mean(slopes**2)) if own.var() > _AS_NOISY * residuals.var() else 0.0
