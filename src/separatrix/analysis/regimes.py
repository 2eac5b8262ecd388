"""Growth regimes: the stretches of a logarithmic curve that are straight."""

import math
from itertools import pairwise

import numpy as np
import xarray

from separatrix.analysis.curve import Curve, LogCurve, as_curve, provenance
from separatrix.analysis.piecewise import LEAST_POINTS, best_broken_line, independent_points
from separatrix.errors import InputError
from separatrix.models.base import positive_number, whole_number
from separatrix.numerics.arrays import Array
from separatrix.runtime.results import labelled

_MOST_POINTS = 400  # a longer curve is binned, to keep the search for crossovers quick
_MOST_REGIMES = 20  # far above what a curve of that many points can show
_RESOLVED_SHARE = 0.01  # of the curve's height: finer bends are the rounding of crossovers
_RESOLUTIONS = (1e-9, 0.2)  # in the logarithm: above rounding, and below a bend that the eye sees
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

    Args:
        result: A result with one ``log_…`` variable, a DataArray, or (times, logarithms[, errors]).
        include_unconverged: Whether to fit the points that have not converged too.
        max_regimes: The most regimes to try, up to 20.
        resolution: The root-mean-square deviation that a further regime must explain. By default 1% of the
            curve's height, and at most 0.2.

    Returns:
        ``rate``, ``rate_error``, ``start``, ``end``, ``start_error``, ``end_error`` and ``intercept``, along
        ``regime``.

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
    curve = _binned(whole.where(finite & (whole.converged | include_unconverged)))
    if len(curve.times) < LEAST_POINTS:
        hint = " Pass include_unconverged=True to fit the rest." if (finite & ~whole.converged).any() else ""
        raise InputError(
            f"A fit needs {LEAST_POINTS} usable times, and the curve has {len(curve.times)}.{hint}"
        )
    most = whole_number(max_regimes, "max_regimes", most=_MOST_REGIMES)
    if resolution is None:
        resolution = float(np.clip(_RESOLVED_SHARE * np.ptp(curve.values), *_RESOLUTIONS))
    resolution = positive_number(resolution, "resolution")
    weights = 1 / np.hypot(curve.errors, max(resolution, np.median(curve.errors)))
    weights /= np.sqrt(np.mean(weights**2))
    knots, residuals = best_broken_line(curve.times, curve.values, weights, resolution, most)

    lines = [_line(curve, weights, start, end) for start, end in pairwise(knots)]
    rate, rate_error, intercept = np.array(lines).T
    # A crossover moves by the lines' uncertainty in height over the angle between them.
    scatter = np.mean(residuals**2) * (len(knots) - 1) / max(independent_points(residuals), len(knots) - 1)
    heights = np.sqrt(scatter + (rate_error * np.diff(knots) / 2) ** 2)
    knot_error = np.pad(np.hypot(heights[1:], heights[:-1]) / np.maximum(abs(np.diff(rate)), 1e-300), 1)
    used = whole.times[finite & (whole.converged | include_unconverged)]
    knots[[0, -1]] = used[[0, -1]]
    variables = {
        "rate": rate,
        "rate_error": rate_error,
        "start": knots[:-1],
        "end": knots[1:],
        "start_error": knot_error[:-1],
        "end_error": knot_error[1:],
        "intercept": intercept,
    }
    return labelled(
        "growth_regimes",
        {name: ("regime", values) for name, values in variables.items()},
        {"regime": np.arange(len(rate))},
        **provenance(result),
        resolution=resolution,
        points_left_out=len(whole.times) - len(used),
    )


def _binned(curve: Curve) -> Curve:
    """Repeated times as one point, and a long curve as the means of runs of neighbours."""
    distinct, rank = np.unique(curve.times, return_inverse=True)
    bins = rank * min(len(distinct), _MOST_POINTS) // max(len(distinct), 1)
    times, values, errors = (np.bincount(bins, column) / np.bincount(bins) for column in curve[:3])
    return Curve(times, values, errors, np.ones(len(times), dtype=bool))


def _line(curve: Curve, weights: Array, start: float, end: float) -> tuple[float, float, float]:
    """A regime's rate, the rate's error, and the line's value at time zero."""
    margin = _ROUNDED_SHARE * (end - start)
    low = start + margin * (end - start < np.ptp(curve.times))  # the first regime has a transient too
    high = end - margin * (end < curve.times[-1])
    inside = (curve.times >= low) & (curve.times <= high)
    if np.count_nonzero(inside) < 2 * LEAST_POINTS:
        inside = (curve.times >= start) & (curve.times <= end)
    (times, values, errors, _), weights = curve.where(inside), weights[inside]
    centre = np.average(times, weights=weights**2)
    offsets, span = times - centre, np.ptp(times)
    rate, height = np.polyfit(offsets, values, 1, w=weights)
    residuals = weights * (values - height - rate * offsets)
    freedom = max(independent_points(residuals) - 2, 1)
    noise = residuals @ residuals / freedom / np.sum((weights * offsets) ** 2)
    bend = np.polyfit(offsets / span, values, 2, w=weights)[0] / span / 4
    # Errors that grow along a curve, as cloning's do, are a random walk that its residuals hardly show.
    walk = abs(errors[-1] ** 2 - errors[0] ** 2) / span**2
    return rate, math.sqrt(noise + bend**2 + walk), height - rate * centre
