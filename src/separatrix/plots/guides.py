"""Guide slopes and fitted regimes, drawn beside a logarithmic curve."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from separatrix.errors import InputError
from separatrix.numerics.arrays import Array
from separatrix.plots.style import BLACK, GREY

Slope = float | tuple[float, float, float]
Slopes = Mapping[str, Slope] | Sequence[Slope]

_GAP = 0.05  # between a curve and its guide, as a share of the curve's height


def draw_slopes(ax: Axes, times: Array, values: Array, slopes: Slopes) -> None:
    """Draw each slope just above the stretch of the curve that it names, or that it fits best."""
    named = slopes.items() if isinstance(slopes, Mapping) else [(None, slope) for slope in slopes]
    for label, slope in named:
        numbers = np.atleast_1d(np.asarray(slope, dtype=float))
        if numbers.shape not in ((1,), (3,)) or not np.isfinite(numbers).all():
            raise InputError(f"Each of slopes must be a rate or (rate, start, end), not {slope!r}.")
        if times.size < 2:
            continue
        rate = numbers[0]
        ends = numbers[1:] if numbers.size == 3 else _best_stretch(times, values, rate)
        near = np.append(times[(times > ends[0]) & (times < ends[1])], ends)
        offset = np.max(np.interp(near, times, values) - rate * near) + _GAP * np.ptp(values)
        heights = offset + rate * ends
        ax.plot(ends, heights, color=BLACK, linewidth=0.8, linestyle=(0, (5, 2)), gid="slope")
        ax.annotate(
            f"{rate:.3g}" if label is None else label,
            (ends.mean(), heights.mean()),
            xytext=(-2, 2),
            textcoords="offset points",
            ha="right",
            va="bottom",
        )


def _best_stretch(times: Array, values: Array, rate: float) -> Array:
    """The longest stretch that stays near a line of this slope."""
    chosen = np.unique(np.linspace(0, times.size - 1, 200).astype(int))
    times, residual = times[chosen], (values - rate * times)[chosen]
    allowed = 0.015 * np.ptp(values)  # the spread about the line that still looks straight
    least = 0.15 * np.ptp(times)  # a shorter guide would show no slope
    candidates = []
    for first in range(times.size - 1):
        rest, lengths = residual[first:], times[first:] - times[first]
        spread = np.maximum.accumulate(rest) - np.minimum.accumulate(rest)
        last = max(np.searchsorted(spread, allowed, "right") - 1, np.searchsorted(lengths, least))
        if last < rest.size:
            candidates.append((max(spread[last], allowed), -lengths[last], first, first + last))
    *_, first, last = min(candidates)
    return times[np.array([first, last])]


def draw_fitted_lines(ax: Axes, regimes: xr.Dataset) -> None:
    rows = zip(*(regimes[name].values for name in ("rate", "intercept", "start", "end")), strict=True)
    for rate, intercept, *ends in rows:
        heights = intercept + rate * np.array(ends)
        ax.plot(ends, heights, color=BLACK, linewidth=0.7, linestyle=(0, (4, 1.5)), zorder=3, gid="fit")


def onset_label(regimes: xr.Dataset) -> str:
    """The power law that precedes the regimes, if there is one."""
    power = float(regimes.get("onset_power", 0))
    return rf"onset $\propto t^{{{power:.1f}}}$" if power > 0 else ""


def draw_regimes(ax: Axes, times: Array, values: Array, regimes: xr.Dataset, colour: Any) -> None:
    """Mark the crossovers of a `growth_regimes` result, and write each rate under its stretch."""
    if not {"rate", "start", "end"} <= set(regimes.variables) or regimes["rate"].ndim != 1:
        raise InputError("regimes must be True, or the result of growth_regimes for one curve.")
    columns = zip(*(regimes[name].values for name in ("rate", "start", "end")), strict=True)
    rows = [(f"fit {rate:.3g}", rate, start, end) for rate, start, end in columns]
    if times.size and (onset := onset_label(regimes)):
        rows.insert(0, (onset, 1, times[0], regimes["start"].values[0]))
    for index, (label, rate, start, end) in enumerate(rows):
        if not (times.size and np.isfinite([rate, start, end]).all()):
            continue
        if index:
            ax.axvline(start, color=GREY, linewidth=0.5, linestyle=":", zorder=0, gid="crossover")
        middle = start + (0.3 if label.startswith("onset") else 0.6) * (end - start)
        # Below a curve there is room, and the guide slopes are above it.
        ax.annotate(
            label,
            (middle, np.interp(middle, times, values)),
            xytext=(4 if rate >= 0 else -4, -4),
            textcoords="offset points",
            ha="left" if rate >= 0 else "right",
            va="top",
            color=colour,
            fontsize=7,
            bbox={"color": "white", "pad": 0.5},
            zorder=1,
        )
