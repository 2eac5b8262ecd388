"""Pictures of phase space: sections, periodic orbits, manifolds and maps of the exponent."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from separatrix.errors import InputError, brief
from separatrix.plots.labels import SPIN, label_axes
from separatrix.plots.legends import add_legend
from separatrix.plots.style import BLACK, BLUE, GREY, PALETTE, VERMILION, axes_or_new, journal_style

if TYPE_CHECKING:  # they would bring SymPy to every picture
    from separatrix.models.arguments import Packet, Window

Pair = tuple[str, str]

_INK = 70  # a dot's size times the root of their number: few dots must be larger, to be seen
_MARGIN = 0.02  # of a window, so that a mark on its edge shows whole
_OUTLYING_SHARE = 0.01  # of a map's pixels, at each end of its colour scale


def held(result: xr.Dataset, variable: str) -> xr.DataArray:
    """The variable of a result that a picture needs, or an error that names it."""
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise InputError(f"This picture needs a result that holds {variable!r}.")
    return result[variable]


def within_turn(angles: Any, low: float) -> Any:
    """The angles, moved by whole turns to between `low` and `low` + 2π."""
    return (angles - low) % (2 * np.pi) + low


def break_at_seam(angles: Any) -> None:
    """Put NaN where a curve, along the last axis, jumps by a turn."""
    angles[..., 1:][abs(np.diff(angles)) > np.pi] = np.nan


def _shown(result: xr.Dataset, coordinates: Pair | None) -> list[str]:
    """The pair asked for, or the first conjugate pair that the plane and a condensate's gauge leave free."""
    names = [str(name) for name in result["coordinate"].values]
    if coordinates is not None:
        if len(coordinates) != 2 or not set(coordinates) <= set(names):
            raise InputError(f"coordinates must be two of {', '.join(names)}, not {coordinates!r}.")
        return list(coordinates)
    from separatrix.formulas.names import Vocabulary, canonical_name  # late, since it brings SymPy

    fixed = {str(result.attrs.get("gauge", "")).partition("=")[0].strip()}
    with suppress(InputError):
        typed = canonical_name(str(result.attrs.get("plane", "")).partition("=")[0].strip())
        # The number n2 fixes half of the second mode, as q2 would.
        fixed.add(str(Vocabulary(tuple(names)).find(typed) or re.sub("^n", "q", typed)))
    pairs = [[q, p] for q, p in zip(names, names[len(names) // 2 :], strict=False)]
    return next((pair for pair in pairs if fixed.isdisjoint(pair)), pairs[0])


def _is_spin(names: list[str]) -> bool:
    """Whether these are the (phi, z) of the only spin, or the (phi_J, z_J) of one of several."""
    return names[0].partition("_")[0] == "phi" and names[1] == "z" + names[0].removeprefix("phi")


def _centre(state: Any, result: xr.Dataset) -> dict[str, float]:
    """The coordinates of a coherent state by their names, as far as the result has them."""
    known = result["coordinate"].values.tolist()
    if hasattr(state, "centre"):
        # A portrait of two freedoms holds the last pair alone.
        return dict(zip(known, np.reshape(state.centre, (2, -1))[:, -len(known) // 2 :].ravel(), strict=True))
    places: dict[str, complex] = {}  # position + i·momentum, by the name of the position
    for name, part in getattr(state, "parts", {"": state}).items():
        if hasattr(part, "centre"):
            places |= dict.fromkeys(["phi", f"phi_{name}"], complex(*part.centre))
        elif hasattr(part, "orbital"):
            places |= _condensed(np.array(part.orbital), result)
        else:
            ends = ["", f"_{name}", *re.findall(r"\d+$", name)]
            places |= {f"q{end}": math.sqrt(2) * part for end in ends}
    pairs = [(q, p) for q, p in zip(known, known[len(known) // 2 :], strict=False) if q in places]
    return {q: places[q].real for q, _ in pairs} | {p: places[q].imag for q, p in pairs}


def _condensed(orbital: np.ndarray, result: xr.Dataset) -> dict[str, complex]:
    """The places of a condensate's modes, which are the last; or that of the spin which two modes make."""
    orbital = orbital * np.exp(-1j * np.angle(orbital[np.flatnonzero(orbital)[0]]))
    if "sum_of_squares" not in result.attrs:
        height = 2 * abs(orbital[0]) ** 2 - 1
        return {"phi": complex(np.angle(orbital[1]), height)} if len(orbital) == 2 else {}
    positions = [name for name in result["coordinate"].values.tolist() if name.startswith("q")]
    return dict(zip(positions[::-1], orbital[::-1] * math.sqrt(result.attrs["sum_of_squares"]), strict=False))


@journal_style()
def section(
    result: xr.Dataset,
    *,
    state: Packet | None = None,
    coordinates: Pair | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the points of a Poincaré section, each orbit in a colour of its own.

    Args:
        result: A result of `sx.section` or `sx.phase_portrait`.
        state: A coherent state, whose centre gets a cross.
        coordinates: The names of the two coordinates to show. By default, the first conjugate pair that is
            free.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> rotor, state = sx.KickedRotor(K=0.6), sx.CoherentState(q=0, p=0, hbar=2**-6)
        >>> ax = sx.plots.section(sx.section(rotor, [[0.1, 0], [2, 0]], 100), state=state)
        >>> pyplot.close(ax.figure)
    """
    points, names = held(result, "points"), _shown(result, coordinates)
    ax = axes_or_new(ax)
    dot = np.clip(_INK / math.sqrt(max(points.size / points.sizes["coordinate"], 1)), 0.9, 4)
    for index, orbit in enumerate(points.sel(coordinate=names).transpose("orbit", ...).values):
        colour, size, zorder = PALETTE[index % len(PALETTE)], dot, 2
        if "layer" in result:  # a portrait, whose orbits in a chaotic layer stand out
            colour, size, zorder = (VERMILION, 0.9, 3) if result["layer"][index] else (GREY, 0.55, 2)
        ax.plot(*orbit.T, ".", color=colour, markersize=size, mew=0, zorder=zorder, rasterized=True)
    if "window" in result:
        ax.set(xlim=tuple(result["window"].values[0]), ylim=tuple(result["window"].values[1]))
    if state is not None:
        centre = _centre(state, result)
        if not set(names) <= set(centre):
            raise InputError(f"state = {brief(state)} has no {' and '.join(names)}: it is of another model.")
        x, y = (centre[name] for name in names)
        if _is_spin(names):
            x = within_turn(x, ax.get_xlim()[0])
        ax.plot(x, y, "X", color=BLUE, markersize=7, markeredgecolor="white", markeredgewidth=0.7, zorder=5)
    label_axes(ax, names)
    return ax


@journal_style()
def fixed_points(
    result: xr.Dataset,
    *,
    coordinates: Pair | None = None,
    window: Window | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Mark periodic points: crosses for unstable ones, and rings for the others.

    Args:
        result: A result of `sx.fixed_points` or `sx.fixed_point`.
        coordinates: The names of the two coordinates to show. By default, the first conjugate pair that is
            free.
        window: (low, high) for each coordinate of the model. By default, the window that was searched.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> rotor = sx.KickedRotor(K=0.6)
        >>> ax = sx.plots.fixed_points(sx.fixed_point(rotor, [0.1, 0]))
        >>> pyplot.close(ax.figure)
    """
    points, names = held(result, "point"), _shown(result, coordinates)
    places, unstable = np.atleast_2d(points.sel(coordinate=names)), np.atleast_1d(result["exponent"] > 0)
    limits = _limits(result, result.get("window") if window is None else window, names)
    ax = axes_or_new(ax)
    for chosen, marker, label in [(unstable, "x", "unstable"), (~unstable, "o", "stable")]:
        if chosen.any():
            ax.plot(*places[chosen].T, marker, color=BLACK, mfc="white", markersize=5, label=label, zorder=6)
    if limits is not None:
        margins = _MARGIN * np.diff(limits) * [-1, 1]
        ax.set(xlim=limits[0] + margins[0], ylim=limits[1] + margins[1])
    label_axes(ax, names)
    add_legend(ax, below=True)
    return ax


def _limits(result: xr.Dataset, window: Window | None, names: list[str]) -> np.ndarray | None:
    """The limits of the two axes `names`, from a window in all coordinates."""
    if window is None:
        return None
    known = result["coordinate"].values.tolist()
    with suppress(TypeError, ValueError):
        bounds = np.asarray(window, dtype=float)
        if bounds.shape == (len(known), 2) and np.isfinite(bounds).all() and (np.diff(bounds) > 0).all():
            bounds = bounds[[known.index(name) for name in names]]
            return np.array([bounds[0], bounds[1].clip(-1, 1)]) if _is_spin(names) else bounds
    raise InputError(f"window must give (low, high) for each of {', '.join(known)}, not {brief(window)}.")


@journal_style()
def manifolds(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw a saddle's unstable and stable manifolds, a spin's within π of the saddle or in the turn on show.

    Args:
        result: A result of `sx.manifolds`.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> rotor = sx.KickedRotor(K=0.6)
        >>> ax = sx.plots.manifolds(sx.manifolds(rotor, [0, 0], length=2))
        >>> pyplot.close(ax.figure)
    """
    points, names = held(result, "points"), _shown(result, None)
    ax, saddle = axes_or_new(ax), result["point"].values.copy()
    low, high = ax.get_xlim()
    if not math.isclose(high - low, 2 * np.pi):
        low = saddle[0] - np.pi
    if names == SPIN:
        saddle[0] = within_turn(saddle[0], low)
    # The first is wider, so that it shows where the two coincide, as they do without a drive.
    for kind, colour, width in [("unstable", VERMILION, 1.0), ("stable", BLUE, 0.55)]:
        for side, branch in enumerate(points.sel(manifold=kind).values):
            x, y = branch.T.copy()
            if names == SPIN:
                x = within_turn(x, low)
                break_at_seam(x)
            ax.plot(x, y, color=colour, linewidth=width, label=None if side else kind, zorder=4)
    ax.plot(*saddle, "x", color=BLACK, markersize=5, label="saddle", zorder=6)
    label_axes(ax, names)
    add_legend(ax, below=True)
    return ax


def _colour_range(values: np.ndarray) -> tuple[float | None, float | None, str]:
    """The ends of a map's colour scale without its outliers, and which ends of the bar get an arrow.

    A start on a saddle has an exponent far above all others, and must not set the scale.
    """
    ordered = np.sort(values[np.isfinite(values)])
    dropped = math.ceil(_OUTLYING_SHARE * ordered.size)
    if ordered.size <= 4 * dropped or ordered[dropped] == ordered[-1 - dropped]:
        return None, None, "neither"
    low, high = ordered[dropped], ordered[-1 - dropped]
    if low > ordered[0]:
        return low, high, "both" if high < ordered[-1] else "min"
    return low, high, "max" if high < ordered[-1] else "neither"


@journal_style()
def exponent_map(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw an `exponent_map` over two coordinates. Orbits that escaped stay white.

    The colours leave out the highest and the lowest 1% of the map; an arrow on the bar shows that they do.

    Args:
        result: A result of `sx.exponent_map` that varies two coordinates.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import numpy as np
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> rotor = sx.KickedRotor(K=0.6)
        >>> grid = {"q": np.linspace(-3, 3, 8), "p": np.linspace(-1, 1, 8)}
        >>> ax = sx.plots.exponent_map(sx.exponent_map(rotor, grid, 20))
        >>> pyplot.close(ax.figure)
    """
    exponent = held(result, "exponent")
    if exponent.ndim != 2:
        raise InputError(f"The map must vary two coordinates to be drawn, not {exponent.ndim}.")
    ax = axes_or_new(ax)
    low, high, extend = _colour_range(exponent.values)
    grid = (exponent[name].values for name in exponent.dims)
    mesh = ax.pcolormesh(*grid, exponent.values.T, vmin=low, vmax=high, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="finite-time exponent", extend=extend)
    label_axes(ax, exponent.dims)
    return ax
