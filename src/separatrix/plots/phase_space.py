"""Pictures of phase space: sections, periodic orbits, manifolds and maps of the exponent."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from separatrix.errors import InputError
from separatrix.plots.curves import add_legend
from separatrix.plots.style import BLACK, BLUE, GREY, PALETTE, VERMILION, axes_or_new, journal_style

Pair = tuple[str, str]


def held(result: xr.Dataset, variable: str) -> xr.DataArray:
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise InputError(f"This picture needs a result that holds {variable!r}.")
    return result[variable]


def label_axes(ax: Axes, names: Any) -> None:
    x, y = (r"$\varphi$" if name == "phi" else f"${name[0]}_{{{name[1:]}}}$" for name in map(str, names))
    ax.set(xlabel=x, ylabel=y)


def within_turn(angles: Any, low: float) -> Any:
    """Moved by whole turns to between `low` and `low` + 2π."""
    return (angles - low) % (2 * np.pi) + low


def break_at_seam(angles: Any) -> None:
    """Put NaN where a curve, along the last axis, jumps by a turn."""
    angles[..., 1:][abs(np.diff(angles)) > np.pi] = np.nan


def _shown(result: xr.Dataset, coordinates: Pair | None) -> list[str]:
    """The pair asked for, or the first conjugate pair that the plane leaves free."""
    names = [str(name) for name in result["coordinate"].values]
    if coordinates is not None:
        if len(coordinates) != 2 or not set(coordinates) <= set(names):
            raise InputError(f"coordinates must be two of {', '.join(names)}, not {coordinates!r}.")
        return list(coordinates)
    fixed = str(result.attrs.get("plane", "")).partition("=")[0].strip()
    pairs = [[q, p] for q, p in zip(names, names[len(names) // 2 :], strict=False)]
    return next((pair for pair in pairs if fixed not in pair), pairs[0])


@journal_style()
def section(
    result: xr.Dataset, *, state: Any = None, coordinates: Pair | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a `section` or a `phase_portrait`, with a cross at the centre of `state`."""
    points, names = held(result, "points"), _shown(result, coordinates)
    ax = axes_or_new(ax)
    for index, orbit in enumerate(points.sel(coordinate=names).transpose("orbit", ...).values):
        layer = "layer" in result and bool(result["layer"][index])
        colour = VERMILION if layer else GREY if "layer" in result else PALETTE[index % len(PALETTE)]
        size = 0.9 if layer or "layer" not in result else 0.55
        ax.plot(*orbit.T, ".", color=colour, markersize=size, mew=0, zorder=2 + layer, rasterized=True)
    if "window" in result:
        ax.set(xlim=tuple(result["window"].values[0]), ylim=tuple(result["window"].values[1]))
    if state is not None:
        x, y = state.centre[len(state.centre) // 2 - 1 :: len(state.centre) // 2]
        if names[0] == "phi":
            x = within_turn(x, ax.get_xlim()[0])
        ax.plot(x, y, "X", color=BLUE, markersize=7, markeredgecolor="white", markeredgewidth=0.7, zorder=5)
    label_axes(ax, names)
    return ax


@journal_style()
def fixed_points(result: xr.Dataset, *, coordinates: Pair | None = None, ax: Axes | None = None) -> Axes:
    """Mark periodic points: crosses for unstable ones, and rings for the others."""
    points, names = held(result, "point"), _shown(result, coordinates)
    places, unstable = np.atleast_2d(points.sel(coordinate=names)), np.atleast_1d(result["exponent"] > 0)
    ax = axes_or_new(ax)
    for chosen, marker, label in [(unstable, "x", "unstable"), (~unstable, "o", "stable")]:
        if chosen.any():
            ax.plot(*places[chosen].T, marker, color=BLACK, mfc="white", markersize=5, label=label, zorder=6)
    label_axes(ax, names)
    add_legend(ax)
    return ax


@journal_style()
def manifolds(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw a saddle's unstable and stable manifolds, a spin's within π of the saddle."""
    points, names = held(result, "points"), _shown(result, None)
    ax = axes_or_new(ax)
    for kind, colour in [("unstable", VERMILION), ("stable", BLUE)]:
        for side, branch in enumerate(points.sel(manifold=kind).values):
            x, y = branch.T.copy()
            if names[0] == "phi":
                x = within_turn(x, result["point"].values[0] - np.pi)
                break_at_seam(x)
            ax.plot(x, y, color=colour, linewidth=0.7, label=None if side else kind, zorder=4)
    label_axes(ax, names)
    add_legend(ax)
    return ax


@journal_style()
def exponent_map(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw an `exponent_map` over two coordinates. Orbits that escaped stay white."""
    exponent = held(result, "exponent")
    if exponent.ndim != 2:
        raise InputError(f"The map must vary two coordinates to be drawn, not {exponent.ndim}.")
    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(*(exponent[name] for name in exponent.dims), exponent.values.T, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="finite-time exponent")
    label_axes(ax, exponent.dims)
    return ax
