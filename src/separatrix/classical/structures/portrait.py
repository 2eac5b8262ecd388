"""A phase portrait that chooses its own starts.

Evenly spread starts would miss thin chaotic layers, and draw the chaotic sea many times over. So a few orbits
start beside each saddle, where the layers are. Many more candidates are then followed, the window is divided
into cells, and those orbits are kept that visit the most new cells. With two freedoms the candidates start on
the energy shell, and their points are crossings of a plane.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from separatrix.classical.engine.units import PLAIN_SEARCH, is_ordinary
from separatrix.classical.spaces.causes import EscapeError
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.structures.periodic import evenly_spread, fixed_points, into_window, local_units
from separatrix.classical.structures.section import orbit_points, section
from separatrix.classical.structures.shell import energy_shell
from separatrix.errors import InputError, _collecting
from separatrix.models.arguments import Window
from separatrix.models.base import Model, whole_number
from separatrix.models.checks import check_window
from separatrix.models.kinds import Evolution, Factor
from separatrix.numerics.arrays import Array
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_CELLS = 48  # along each side of the window: orbits closer than a cell count as the same
_TOLERANCE = 1e-7  # of the steps, which is far finer than a picture shows
_LAYER_MARGIN = 1.35  # the window reaches this far past the layers, to show the orbits outside them
_CREDIBLE = (1e-2, 1e3)  # a layer's reach over the model's scale: outside this it has stalled or escaped
_SETTLED = 0.6  # a bounded layer reaches this share of its extent in half the time; a lattice's, a half
_MOST_SADDLES = 8  # of period one: about as many as a picture can show
_SADDLE_GUESSES = 64  # starts of the search for them
_AROUND_A_SADDLE = 6  # starts, so that each side of each manifold gets one
_OFF_SADDLE = 1e-5  # of the window: within a thin layer, yet quick to leave
_CANDIDATES = 8  # for each orbit that is kept
_CANDIDATES_ON_SHELL = 4  # fewer, since crossings of a plane cost more
_GUESSES_ON_SHELL = 200  # for each orbit, since the shell may fill little of the window
_GUESSES_AT_ONCE = 1000  # so that the search can stop once it has enough
_SMALL_ORBIT = 10  # cells added to each orbit's count, so that a speck does not win by being all new
_SHELL_MARGIN = 0.05  # of the points' extent


def phase_portrait(
    model: Model,
    *,
    window: Window | None = None,
    orbits: int = 40,
    count: int = 1000,
    energy: float | None = None,
) -> xarray.Dataset:
    """A section whose starts show the islands and the chaotic layers, for ``plots.section``.

    Orbits next to each saddle draw its layer, however thin. Of many other starts, those are kept that each
    visit a new part of the window.

    Args:
        model: A model of one degree of freedom, or a flow of two.
        window: (low, high) for the two coordinates shown. By default it follows the model's own scales.
        orbits: The most orbits to keep, beside those of the layers.
        count: The number of points of each orbit.
        energy: Needed with two degrees of freedom. The plane is then where the first position is 0, and shows
            the second freedom. If there are modes, it is where the first free mode has p = 0, and shows the
            other freedom: the spin of ``Dicke``, or the third site of a ``BoseHubbard`` trimer.

    Returns:
        ``points[orbit, crossing, coordinate]``; ``layer``, which marks the orbits next to a saddle; and the
        ``window``. The attribute ``interval`` is the typical time between two points of an orbit.

    Example:
        >>> import separatrix as sx
        >>> rotor = sx.KickedRotor(K=1)
        >>> portrait = sx.phase_portrait(rotor, orbits=5, count=50)
        >>> int((~portrait.layer).sum()), portrait.sizes["crossing"]
        (5, 50)
    """
    space = phase_space(model)
    orbits, count = whole_number(orbits, "orbits", most=1000), whole_number(count, "count", most=10**5)
    if space.size != (2 if energy is None else 4):
        raise InputError("A portrait needs one degree of freedom and no energy, or two and an energy.")
    if energy is not None:
        return _on_shell(model, energy, window, orbits, count)
    bounds = _natural_window(model) if window is None else check_window(model, window)
    layers, _ = _orbits(model, _beside_saddles(model, bounds), count)
    if window is None and not (model.kicked or space.spheres) and np.isfinite(layers).any():
        reach = _LAYER_MARGIN * np.nanmax(abs(layers), axis=(0, 1))
        ratio = reach / (bounds[:, 1] / np.pi)
        credible = (ratio > _CREDIBLE[0]) & (ratio < _CREDIBLE[1])
        widened = credible & ~np.isin(model.coordinates, model.angle_names)
        # In a lattice the layer runs on without end, and its reach only measures the time.
        widened[0] &= np.nanmax(abs(layers[:, : count // 2 + 1, 0])) > _SETTLED * reach[0]
        bounds[widened] = reach[widened, None] * [-1, 1]
    candidates, interval = _orbits(model, evenly_spread(bounds, _CANDIDATES * orbits), count)
    candidates, layers = into_window(model, candidates, bounds), into_window(model, layers, bounds)
    points = np.concatenate([layers, _best_covering(candidates, layers, bounds, orbits)])
    return _labelled(model, points, len(layers), model.coordinates, bounds).assign_attrs(interval=interval)


def _natural_window(model: Model) -> Array:
    """The default window: the whole space if that is bounded, or else ±π times the model's own scales."""
    if (whole := phase_space(model).whole) is not None and np.isfinite(whole).all():
        return whole.copy()
    scales, hamiltonian = _scales_at_origin(model), phase_space(model).hamiltonian
    if model.kicked and hamiltonian and hamiltonian.angle_rows == (0,):
        # A rotor's picture repeats once the momentum adds a whole turn in each period, whatever the kick.
        # In ordinary units, where the scale is within a small factor of 1, the usual window ±π is kept.
        turning = hamiltonian.curvatures(np.zeros((2, 1)))[1, 0] * (model.strobe_period or 1)
        scales[1] = 1 / turning if turning and not is_ordinary(turning, PLAIN_SEARCH) else 1.0
    return scales[:, None] * [-np.pi, np.pi]


def _scales_at_origin(model: Model) -> Array:
    """How far each coordinate goes before the motion is nonlinear: 1 for a model in ordinary units."""
    try:
        units = local_units(model, np.zeros((len(model.coordinates), 1)))
    except EscapeError:  # the origin is singular
        return np.ones(len(model.coordinates))
    # ``size`` is that distance in the metric, and the ``weights`` convert each coordinate to the metric.
    return np.where(np.isin(model.coordinates, model.angle_names), 1.0, units.size / units.weights[:, 0])


def _beside_saddles(model: Model, bounds: Array) -> Array:
    """Starts ``[point, coordinate]`` on a tiny ring round each saddle of period one in the window."""
    try:
        found = fixed_points(model, bounds, guesses=_SADDLE_GUESSES)
    except InputError:  # there is none, which a portrait can do without
        return np.empty((0, 2))
    saddles = found["point"].values[found["exponent"].values > 0][:_MOST_SADDLES]
    places = np.arange(_AROUND_A_SADDLE) + 0.1  # off the axes, where a manifold may lie
    ring = np.exp(2j * np.pi * places / _AROUND_A_SADDLE)
    starts = saddles[:, None] + _OFF_SADDLE * np.ptp(bounds, axis=1) * np.column_stack([ring.real, ring.imag])
    for index in np.flatnonzero((abs(saddles[:, 1]) == 1) & (model.geometry == (Factor.SPHERE,))):
        # A pole is a whole edge of the picture.
        starts[index, :, 0] = 2 * np.pi * places / _AROUND_A_SADDLE
        starts[index, :, 1] = saddles[index, 1] * (1 - _OFF_SADDLE)
    return np.clip(starts.reshape(-1, 2), [-np.inf, bounds[1, 0]], [np.inf, bounds[1, 1]])


def _orbits(model: Model, starts: Array, count: int) -> tuple[Array, float]:
    """The points ``[orbit, point, coordinate]`` of the orbits from ``starts``, and the time between two."""
    if not starts.size:
        return np.empty((0, count, 2)), np.nan
    states, period = phase_space(model).embed(starts.T), model.strobe_period
    if model.evolution is Evolution.STATIC:
        # Any times trace the energy contours.
        period = local_units(model, states, tolerance=_TOLERANCE).step
    if period is None:
        raise InputError("A driven flow needs its period for a portrait: give the model one.")
    return orbit_points(model, states, np.linspace(1, count, count) * period, _TOLERANCE), float(period)


def _best_covering(candidates: Array, drawn: Array, bounds: Array, most: int) -> Array:
    """Choose ``most`` candidates, each time that with the largest share of its cells not yet visited."""

    def cells(orbit: Array) -> set[int]:
        """The numbers of the window's cells that ``orbit`` visits."""
        places = _CELLS * (orbit - bounds[:, 0]) / np.ptp(bounds, axis=1)
        inside = ((places >= 0) & (places < _CELLS)).all(axis=1)
        return set((places[inside].astype(int) @ [_CELLS, 1]).tolist())

    visited, pool = set().union(*map(cells, drawn)), dict(enumerate(map(cells, candidates)))
    chosen: list[int] = []
    while pool and len(chosen) < most:
        novelty = {index: len(own - visited) / (len(own) + _SMALL_ORBIT) for index, own in pool.items()}
        chosen.append(max(novelty, key=novelty.__getitem__))
        visited |= pool.pop(chosen[-1])
    return candidates[chosen]


def _on_shell(model: Model, energy: float, window: Any, orbits: int, count: int) -> xarray.Dataset:
    """The portrait of two freedoms: a Poincaré section at one energy.

    A window that was neither given nor is the whole range of an angle is fitted to the points in the end.
    """
    plane, solved, names = _section_plane(model)
    shown, whole = [model.coordinates.index(name) for name in names], phase_space(model).whole
    is_bounded = whole is not None and np.isfinite(whole[shown]).all()
    if window is None:
        window = whole[shown] if whole is not None and is_bounded else _shell_window(model, energy, shown)
        is_fitted = not (is_bounded and names[0] in model.angle_names)
    else:
        window, is_fitted = np.asarray(window, dtype=float).reshape(-1, 2)[:2], False
    bounds = check_window(model, window, names)
    guesses = np.zeros((_GUESSES_ON_SHELL * orbits, len(model.coordinates)))
    guesses[:, shown] = evenly_spread(bounds, len(guesses))
    starts = _first_on_shell(model, energy, guesses, solved, _CANDIDATES_ON_SHELL * orbits)
    # Lost starts are ours, not the user's.
    with _collecting():
        crossings = section(model, starts, count, plane=f"{plane} = 0", tolerance=_TOLERANCE)
    candidates = crossings["points"].values[..., shown]
    if is_fitted:
        ends = np.array([np.nanmin(candidates, axis=(0, 1)), np.nanmax(candidates, axis=(0, 1))])
        bounds = (ends + _SHELL_MARGIN * np.ptp(ends, axis=0) * [[-1], [1]]).T
    elif is_bounded and names[0] in model.angle_names:
        candidates[..., 0] = (candidates[..., 0] - bounds[0, 0]) % (2 * np.pi) + bounds[0, 0]
    points = _best_covering(candidates, candidates[:0], bounds, orbits)
    interval = float(np.nanmedian(np.diff(crossings["time"].values, prepend=0)))
    portrait = _labelled(model, points, 0, names, bounds).assign_attrs(phase_space(model).gauge)
    return portrait.assign_attrs(energy=float(energy), plane=f"{plane} = 0", interval=interval)


def _section_plane(model: Model) -> tuple[str, str, tuple[str, ...]]:
    """The coordinate that is 0 on the plane, its conjugate, and the pair that is shown.

    A mode's q need not pass 0, as in the superradiant phase, but its p does.
    """
    free = phase_space(model).free_coordinates
    if Factor.MODE not in model.geometry:
        return free[0], free[2], free[1::2]
    mode = int(free[0] in model.angle_names)
    return free[2 + mode], free[mode], free[1 - mode :: 2]


def _first_on_shell(model: Model, energy: float, guesses: Array, solved: str, wanted: int) -> Array:
    """The first guesses that ``solved`` can bring to the energy, crossing the plane upwards."""
    starts = guesses[:0]
    for first in range(0, len(guesses), _GUESSES_AT_ONCE):
        batch = guesses[first : first + _GUESSES_AT_ONCE]
        found = energy_shell(model, energy, batch, solved, direction=1, drop=False)
        starts = np.concatenate([starts, found[np.isfinite(found).all(axis=1)]])
        if len(starts) >= wanted:
            break
    if not starts.size:
        raise InputError(f"No value of {solved} brings any point of the window to the energy {energy:g}.")
    return starts[:wanted]


def _shell_window(model: Model, energy: float, shown: list[int]) -> Array:
    """Where to look for starts: to twice the shell's reach along each axis, unless that is of order one.

    A model in ordinary units gets ±1, whatever its energy. The picture is later fitted to the orbits.
    """
    origin = np.zeros(4)
    roots = [energy_shell(model, energy, origin, model.coordinates[row], drop=False)[0, row] for row in shown]
    reach = 2 * np.abs(roots)
    if not (reach > 0).all():
        reach = np.where(reach > 0, reach, _scales_at_origin(model)[shown])
    return (np.ones(2) if is_ordinary(reach, PLAIN_SEARCH) else reach)[:, None] * [-1, 1]


def _labelled(
    model: Model, points: Array, layers: int, names: tuple[str, ...], bounds: Array
) -> xarray.Dataset:
    """The result of ``phase_portrait``, whose first ``layers`` orbits started beside a saddle."""
    variables = {
        "points": (("orbit", "crossing", "coordinate"), points),
        "layer": ("orbit", np.arange(len(points)) < layers),
        "window": (("coordinate", "end"), bounds),
    }
    return labelled("phase_portrait", variables, {"coordinate": list(names)}, model=model)
