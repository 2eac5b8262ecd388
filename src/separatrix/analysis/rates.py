"""Growth rates as functions of time, and the time at which two curves part."""

import math

import numpy as np
import xarray

from separatrix.analysis.curve import LogCurve, as_curve, derived_result
from separatrix.errors import InputError
from separatrix.models.base import positive_number
from separatrix.numerics.arrays import Array

_ROUNDING = 1e-9  # of an interval: a span that ends on a point does not reach the next


def local_rate(result: LogCurve, *, window: float | None = None) -> xarray.Dataset:
    """The slope d ln C/dt of a logarithmic curve, as a difference across each time.

    Args:
        result: A result with one ``log_…`` variable, a DataArray, or (times, logarithms[, errors]).
        window: The span of time across which the slope is taken. By default, that between a time's
            neighbours.

    Returns:
        ``rate``, ``rate_error`` (as if the two ends' errors were independent) and ``converged``, along
        ``time``.

    Example:
        >>> import separatrix as sx
        >>> sx.local_rate(([0, 1, 2, 3], [0, 1, 4, 9])).rate.values
        array([1., 2., 4., 5.])
    """
    curve = as_curve(result)
    times, values, errors, converged = curve.where(np.isfinite(curve.values))
    if len(times) < 2 or not np.diff(times).all():
        raise InputError("result must hold at least two finite values, each at a time of its own.")
    if window is None:
        before, after = np.append(times[0], times[:-1]), np.append(times[1:], times[-1])
    else:
        half = positive_number(window, "window") / 2
        before, after = np.maximum(times - half, times[0]), np.minimum(times + half, times[-1])
    ends, span = np.array([before, after]), after - before
    variables = {
        "rate": np.diff(np.interp(ends, times, values), axis=0)[0] / span,
        "rate_error": np.hypot(*np.interp(ends, times, errors)) / span,
        "converged": converged & (np.interp(ends, times, converged) > 1 - _ROUNDING).all(axis=0),
    }
    return derived_result("local_rate", result, "time", times, variables, window=window)


def trace_exponent(result: LogCurve) -> xarray.Dataset:
    """The paper's exponent arccosh(|Tr M|/2)/t, at each positive time.

    It is zero where |Tr M| ≤ 2, since the matrix then rotates and does not stretch.

    Args:
        result: A ``trajectory``, a ``stability_trace``, or (times, ln|Tr M|[, errors]).

    Returns:
        ``rate``, ``rate_error`` and ``converged``, along ``time``.

    Example:
        >>> import math
        >>> import separatrix as sx
        >>> sx.trace_exponent(([2.0], [math.log(2 * math.cosh(3.0))])).rate.values.round(6)
        array([1.5])
    """
    if isinstance(result, xarray.Dataset) and "log_trace" not in result:
        raise InputError("result must hold log_trace: pass a trajectory or a stability_trace.")
    curve = as_curve(result)
    times, values, errors, converged = curve.where(curve.times > 0)

    def rate(log_trace: Array) -> Array:
        excess = np.maximum(log_trace - math.log(2), 0)
        return (excess + np.log1p(np.sqrt(-np.expm1(-2 * excess)))) / times

    variables = {
        "rate": rate(values),
        "rate_error": (rate(values + errors) - rate(values - errors)) / 2,
        "converged": converged,
    }
    return derived_result("trace_exponent", result, "time", times, variables)


def parting_time(quantum: LogCurve, classical: LogCurve, *, gap: float = 0.1) -> float:
    """When two logarithmic curves first differ by ``gap`` plus twice their errors, after having agreed.

    Args:
        quantum: One curve, in any form that ``growth_regimes`` takes.
        classical: The other, which is interpolated to the times of the first.
        gap: The difference of the logarithms that counts as parting.

    Returns:
        The time, interpolated between converged points. It is infinite if the curves never part there.

    Example:
        >>> import separatrix as sx
        >>> sx.parting_time(([0, 1, 2], [0, 1, 1.8]), ([0, 1, 2], [0, 1, 2]))
        1.5
    """
    gap = positive_number(gap, "gap")
    first, second = (
        curve.where(curve.converged & np.isfinite(curve.values))
        for curve in (as_curve(quantum, "quantum"), as_curve(classical, "classical"))
    )
    if second.times.size:
        first = first.where((first.times >= second.times[0]) & (first.times <= second.times[-1]))
    if not first.times.size or not second.times.size:
        raise InputError("quantum and classical have no converged times in common.")
    values, errors = (
        np.interp(first.times, second.times, column) for column in (second.values, second.errors)
    )
    excess = abs(first.values - values) - gap - 2 * np.hypot(first.errors, errors)
    if (excess > 0).all():
        raise InputError(
            f"The curves never agree within gap = {gap:g}. Start earlier, or take a smaller hbar."
        )
    partings = np.flatnonzero((excess[:-1] <= 0) & (excess[1:] > 0))
    if not partings.size:
        return math.inf
    pair = slice(partings[0], partings[0] + 2)
    return float(f"{np.interp(0, excess[pair], first.times[pair]):.15g}")
