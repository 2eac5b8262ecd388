"""Curves against time: OTOCs and stability traces, which grow, and those that do not."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

import separatrix as sx
from separatrix.errors import InputError
from separatrix.plots.guides import Slopes, draw_regimes, draw_slopes
from separatrix.plots.log_axis import label_as_powers_of_ten
from separatrix.plots.style import COLOUR_MAP, GREY, PALETTE, axes_or_new, journal_style, literal

MOST_CURVES = 200
_MOST_LEGEND_ENTRIES = 8
_MOST_MARKERS = 60
_UNCONVERGED: dict[str, Any] = {"linestyle": (0, (1, 1.2)), "markerfacecolor": "white"}
_CALL_LABELS = {
    "quantum_otoc": "quantum",
    "classical_otoc": "classical",
    "quantum_expectation": "quantum",
    "classical_expectation": "truncated Wigner",
}
SERIES_LABELS = {
    "expectation": r"$\langle A(t)\rangle$",
    "four_point": r"Re $F(t)$",
    "echo": "Loschmidt echo",
    "survival": "survival probability",
}
_TRACE_LABELS = {
    "rms": r"$\langle(\mathrm{Tr}\,M)^2\rangle^{1/2}$",
    "abs": r"$\langle|\mathrm{Tr}\,M|\rangle$",
    "signed": r"$|\langle\mathrm{Tr}\,M\rangle|$",
    "log": r"$\exp\langle\ln|\mathrm{Tr}\,M|\rangle$",
}


def otoc(
    *results: xr.Dataset,
    labels: Sequence[str] | None = None,
    slopes: Slopes = (),
    regimes: xr.Dataset | bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw OTOCs on a logarithmic axis, and return the axes.

    Bands are one standard error wide on each side; stretches that have not converged are dotted,
    with open markers. A sweep gives one curve a point. The vertical data are ln C, so
    `ax.plot(result.time, result.log_otoc)` overlays, and no size of C overflows.

    `slopes` are growth rates to draw as guides, in a list or by label, `{"2λs": 1.51}`. Each goes
    where it fits the curve best, or from `start` to `end` if given as `(rate, start, end)`.
    `regimes` is a result of `growth_regimes`, or True to fit one. Both refer to the first
    classical curve, or to the first curve if there is none.
    """
    ax = growth_curves(results, "log_otoc", labels=labels, slopes=slopes, regimes=regimes, ax=ax)
    pairs = {(str(result.attrs.get("A", "A")), str(result.attrs.get("B", "B"))) for result in results}
    first, second = pairs.pop() if len(pairs) == 1 else ("A", "B")
    if len(first + second) > 20:
        first, second = "A", "B"
    evolved = f"{first}(t)" if first.isidentifier() else f"({first})(t)"
    ax.set_ylabel(literal(f"C(t) = ⟨|[{evolved}, {second}]|²⟩"))
    return ax


def trace(
    *results: xr.Dataset,
    labels: Sequence[str] | None = None,
    slopes: Slopes = (),
    regimes: xr.Dataset | bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw traces of the stability matrix on a logarithmic axis, and return the axes.

    It takes any result with `log_trace`. The options are those of `otoc`.
    """
    ax = growth_curves(results, "log_trace", labels=labels, slopes=slopes, regimes=regimes, ax=ax)
    averages = {str(result.attrs.get("average")) for result in results}
    shared = _TRACE_LABELS.get(averages.pop()) if len(averages) == 1 else None
    ax.set_ylabel(shared or r"$|\mathrm{Tr}\,M|$")
    return ax


@journal_style()
def time_series(*results: xr.Dataset, labels: Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Draw expectation values, four-point functions, echoes or survival probabilities on linear axes.

    Bands and stretches that have not converged are as in `otoc`.
    """
    held = [
        name for result in results[:1] for name in SERIES_LABELS if name in getattr(result, "data_vars", ())
    ]
    variable = held[0] if held else "expectation"
    ax, _, _ = _draw_all(results, variable, labels, ax)
    ax.set_ylabel(SERIES_LABELS[variable])
    observables = {str(result.attrs.get("A", "A")) for result in results}
    if variable == "expectation" and len(observables) == 1 and len(name := observables.pop()) <= 20:
        ax.set_ylabel(literal(f"⟨{name}⟩"))
    add_legend(ax)
    return ax


@dataclass(frozen=True)
class _Curve:
    label: str
    result: xr.Dataset


@journal_style()
def growth_curves(
    results: Sequence[xr.Dataset],
    variable: str,
    *,
    labels: Sequence[str] | None = None,
    slopes: Slopes = (),
    regimes: xr.Dataset | bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw `variable`, a natural logarithm along `time`, of each result; see `otoc`."""
    ax, curves, shades = _draw_all(results, variable, labels, ax)
    label_as_powers_of_ten(ax)
    ax.set_ylabel(literal(variable.removeprefix("log_")))

    calls = [curve.result.attrs.get("call") for curve in curves]
    guided = calls.index("classical_otoc") if "classical_otoc" in calls else 0
    reference = curves[guided].result
    finite = np.isfinite(reference[variable].values)
    times, values = reference["time"].values[finite], reference[variable].values[finite]
    draw_slopes(ax, times.astype(float), values, slopes)
    if regimes is not False and regimes is not None:
        fitted = sx.growth_regimes(reference) if regimes is True else regimes
        draw_regimes(ax, times, values, fitted, shades[guided])
    add_legend(ax)
    return ax


def _draw_all(
    results: Sequence[xr.Dataset], variable: str, labels: Sequence[str] | None, ax: Axes | None
) -> tuple[Axes, list[_Curve], list[Any]]:
    _check(results, variable, labels)
    names = _default_labels(results) if labels is None else labels
    curves = [
        curve for result, name in zip(results, names, strict=True) for curve in _split(result, variable, name)
    ]
    ax = axes_or_new(ax)
    earlier = sum(line.get_gid() == "curve" for line in ax.lines)
    shades = colours(len(curves), earlier)
    for curve, colour in zip(curves, shades, strict=True):
        _draw(ax, curve, variable, colour)
    ax.set_xlabel("time $t$")
    return ax, curves, shades


def _check(results: Sequence[xr.Dataset], variable: str, labels: Sequence[str] | None) -> None:
    if not results:
        raise InputError("Give at least one result to draw.")
    for result in results:
        if not isinstance(result, xr.Dataset):
            raise InputError(f"Each result must be an xarray.Dataset, not {type(result).__name__}.")
        if variable not in result or "time" not in result[variable].dims:
            held = ", ".join(map(str, result.data_vars))
            raise InputError(f"Each result must hold {variable} along time; this one holds {held}.")
    if labels is not None and (isinstance(labels, str) or len(labels) != len(results)):
        raise InputError(f"labels must be a list of {len(results)}, one a result, not {labels!r}.")


def _default_labels(results: Sequence[xr.Dataset]) -> list[str]:
    """Name each result by its call, and by whatever else tells it from others of that call."""
    labels = []
    for result in results:
        call = str(result.attrs.get("call", ""))
        peers = [other for other in results if str(other.attrs.get("call", "")) == call]
        parts = [_CALL_LABELS.get(call, call if len(peers) < len(results) else "")]
        for name in ("model", "state", "method", "average", "variant", "regularised", "perturbed", "A", "B"):
            if len({str(peer.attrs.get(name)) for peer in peers}) > 1:
                value = result.attrs.get(name, "")
                parts.append(name * bool(value) if name == "regularised" else str(value))
        labels.append(literal(", ".join(filter(None, parts))))
    return labels


def point_label(point: xr.Dataset | xr.DataArray, dimensions: Sequence[Any]) -> str:
    """`K = 0.6, hbar = 0.001` for one point of a sweep."""
    values = {name: point[name].item() for name in dimensions if name in point.coords}
    return literal(
        ", ".join(
            f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in values.items()
        )
    )


def spread_points(sizes: dict[Any, int], most: int) -> Iterator[dict[Any, Any]]:
    """Indices of all points of a grid, or of `most` of them, evenly spread."""
    total = int(np.prod(list(sizes.values())))
    for flat in np.unique(np.linspace(0, total - 1, min(total, most)).round().astype(int)):
        yield dict(zip(sizes, np.unravel_index(flat, tuple(sizes.values())), strict=True))


def _split(result: xr.Dataset, variable: str, label: str) -> Iterator[_Curve]:
    swept = {name: size for name, size in result[variable].sizes.items() if name != "time"}
    result = result.sortby("time")
    for index in spread_points(swept, MOST_CURVES):
        point = result.isel(index)
        # NaN marks a time that only other points of the sweep have.
        point = point.isel(time=~np.isnan(point[variable].values))
        yield _Curve(", ".join(filter(None, [label, point_label(point, list(swept))])), point)


def colours(count: int, earlier: int = 0) -> list[Any]:
    if count > len(PALETTE):
        return list(mpl.colormaps[COLOUR_MAP](np.linspace(0, 0.9, count)))
    return [PALETTE[(earlier + index) % len(PALETTE)] for index in range(count)]


def _draw(ax: Axes, curve: _Curve, variable: str, colour: Any) -> None:
    result = curve.result
    times, values = result["time"].values, result[variable].values
    values = np.where(np.isfinite(values), values, np.nan)
    converged = np.ones(times.size, dtype=bool)
    if "converged" in result:
        converged = result["converged"].broadcast_like(result[variable]).values.astype(bool)
    # A quantum curve is thinner, so that the classical one shows beneath it where the two agree.
    quantum = str(result.attrs.get("call")).startswith("quantum_")
    look: dict[str, Any] = {
        "color": colour,
        "marker": "o" if times.size <= _MOST_MARKERS else "",
        "markersize": 1.5 if quantum else 3,
        "linewidth": 0.8 if quantum else 1.4,
        "zorder": 2.1 if quantum else 2,
        "markeredgewidth": 0.6,
    }
    doubtful = ~converged & ~np.isnan(values)
    if doubtful.any():
        joined = doubtful | np.append(doubtful[1:], False) | np.append(False, doubtful[:-1])
        ax.plot(times, np.where(joined, values, np.nan), gid="unconverged", **look, **_UNCONVERGED)
    ax.plot(times, np.where(converged, values, np.nan), label=curve.label, gid="curve", **look)
    if f"{variable}_error" in result:
        error = result[f"{variable}_error"].values
        error = np.where(np.isfinite(error), error, np.nan)
        band = ax.fill_between(times, values - error, values + error)
        band.set(color=colour, alpha=0.2, linewidth=0)


def add_legend(ax: Axes) -> None:
    # Matplotlib names a line that has no label `_child0`, `_child1` and so on.
    lines = [line for line in ax.lines if not re.fullmatch(r"(_child\d+)?", str(line.get_label()))]
    if len(lines) > _MOST_LEGEND_ENTRIES:
        lines = [lines[at["line"]] for at in spread_points({"line": len(lines)}, 5)]
    if any(line.get_gid() == "unconverged" for line in ax.lines):
        lines.append(Line2D([], [], color=GREY, marker="o", label="not converged", **_UNCONVERGED))
    if lines:
        ax.legend(lines, [str(line.get_label()) for line in lines], loc="best")
