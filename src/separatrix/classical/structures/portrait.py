"""A phase portrait that chooses its own starts."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from separatrix.classical.engine.planner import EscapeError
from separatrix.classical.engine.units import PLAIN_SEARCH, is_ordinary
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import plan_for, units_for
from separatrix.classical.structures.periodic import evenly_spread, fixed_points, into_window, local_units
from separatrix.classical.structures.section import orbit_points, section
from separatrix.classical.structures.shell import energy_shell
from separatrix.errors import ConvergenceWarning, InputError
from separatrix.models.base import Model, whole_number
from separatrix.models.checks import check_window
from separatrix.models.kinds import Evolution
from separatrix.numerics.arrays import Array
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_CELLS = 48
_TOLERANCE = 1e-7


def phase_portrait(
    model: Model, *, window: Any = None, orbits: int = 40, count: int = 1000, energy: float | None = None
) -> xarray.Dataset:
    """A section whose starts show the islands and the chaotic layers, for ``plots.section``.

    Orbits next to each saddle draw its layer, however thin, and are marked ``layer``. Of many other starts,
    ``orbits`` are kept that each visit a new part of ``window``, which is (low, high) for the two coordinates
    shown. With two degrees of freedom give the ``energy``: the plane is then where the first position is 0,
    and shows the second freedom.
    """
    space = phase_space(model)
    orbits, count = whole_number(orbits, "orbits", most=1000), whole_number(count, "count", most=10**5)
    if space.size != (2 if energy is None else 4):
        raise InputError("A portrait needs one degree of freedom and no energy, or two and an energy.")
    if energy is not None:
        return _on_shell(model, energy, window, orbits, count)
    bounds = _natural_window(model) if window is None else check_window(model, window)
    layers = _orbits(model, _beside_saddles(model, bounds), count)
    if window is None and not model.kicked and np.isfinite(layers).any():
        reach = 1.35 * np.nanmax(abs(layers), axis=(0, 1))
        ratio = reach / (bounds[:, 1] / np.pi)
        widened = ~np.isin(model.coordinates, model.angle_names) & (ratio > 1e-2) & (ratio < 1e3)
        # In a lattice the layer runs on without end, and its reach only measures the time.
        widened[0] &= np.nanmax(abs(layers[:, : count // 2 + 1, 0])) > 0.6 * reach[0]
        bounds[widened] = reach[widened, None] * [-1, 1]
    candidates = into_window(model, _orbits(model, evenly_spread(bounds, 8 * orbits), count), bounds)
    layers = into_window(model, layers, bounds)
    points = np.concatenate([layers, _most_telling(candidates, layers, bounds, orbits)])
    return _labelled(model, points, len(layers), model.coordinates, bounds)


def _natural_window(model: Model) -> Array:
    if (whole := phase_space(model).whole) is not None:
        return whole.copy()
    scales, hamiltonian = _scales_at_origin(model), phase_space(model).hamiltonian
    if model.kicked and hamiltonian and hamiltonian.angle_rows == (0,):
        # A rotor's picture repeats once the momentum adds a whole turn in each period, whatever the kick.
        turning = hamiltonian.curvatures(np.zeros((2, 1)))[1, 0] * (model.strobe_period or 1)
        scales[1] = 1 / turning if turning and not is_ordinary(turning, PLAIN_SEARCH) else 1.0
    return scales[:, None] * [-np.pi, np.pi]


def _scales_at_origin(model: Model) -> Array:
    """How far each coordinate goes before the motion is nonlinear: 1 for a model in ordinary units."""
    try:
        units = local_units(model, np.zeros((len(model.coordinates), 1)))
    except EscapeError:  # the origin is singular
        return np.ones(len(model.coordinates))
    return np.where(np.isin(model.coordinates, model.angle_names), 1.0, units.size / units.weights[:, 0])


def _beside_saddles(model: Model, bounds: Array) -> Array:
    try:
        found = fixed_points(model, bounds, guesses=64)
    except InputError:  # there is none, which a portrait can do without
        return np.empty((0, 2))
    saddles = found["point"].values[found["exponent"].values > 0][:8]
    offsets = (
        1e-5
        * np.ptp(bounds, axis=1)
        * np.exp(2j * np.pi * (np.arange(6) + 0.1) / 6).view(float).reshape(-1, 2)
    )
    return np.clip(
        (saddles[:, None] + offsets).reshape(-1, 2), [-np.inf, bounds[1, 0]], [np.inf, bounds[1, 1]]
    )


def _orbits(model: Model, starts: Array, count: int) -> Array:
    if not starts.size:
        return np.empty((0, count, 2))
    states, period = phase_space(model).embed(starts.T), model.strobe_period
    if model.evolution is Evolution.STATIC:
        # Any times trace the energy contours.
        period = units_for(plan_for(model, states, 0.0, _TOLERANCE), states, 0.0).step
    if period is None:
        raise InputError("A driven flow needs its period for a portrait: give the model one.")
    return orbit_points(model, states, np.linspace(1, count, count) * period, _TOLERANCE)


def _most_telling(candidates: Array, drawn: Array, bounds: Array, most: int) -> Array:
    """Greedily, the orbits with the largest share of their cells not yet visited."""

    def cells(orbit: Array) -> set[int]:
        places = _CELLS * (orbit - bounds[:, 0]) / np.ptp(bounds, axis=1)
        return set(
            (places[((places >= 0) & (places < _CELLS)).all(axis=1)].astype(int) @ [_CELLS, 1]).tolist()
        )

    visited, pool = set().union(*map(cells, drawn)), dict(enumerate(map(cells, candidates)))
    chosen: list[int] = []
    while pool and len(chosen) < most:
        chosen.append(max(pool, key=lambda index: len(pool[index] - visited) / (len(pool[index]) + 10)))
        visited |= pool.pop(chosen[-1])
    return candidates[chosen]


def _on_shell(model: Model, energy: float, window: Any, orbits: int, count: int) -> xarray.Dataset:
    names = model.coordinates
    bounds = _shell_window(model, energy) if window is None else np.asarray(window, dtype=float)
    bounds = check_window(model, np.insert(bounds.reshape(-1, 2)[:2], [0, 1], [0, 1], axis=0))[[1, 3]]
    guesses = np.insert(evenly_spread(bounds, 200 * orbits), [0, 1], 0, axis=1)
    starts = _first_on_shell(model, energy, guesses, 4 * orbits)
    with warnings.catch_warnings(
        action="ignore", category=ConvergenceWarning
    ):  # lost starts are ours, not the user's
        candidates = section(model, starts, count, plane=f"{names[0]} = 0", tolerance=_TOLERANCE)[
            "points"
        ].values[..., [1, 3]]
    if window is None:
        ends = np.array([np.nanmin(candidates, axis=(0, 1)), np.nanmax(candidates, axis=(0, 1))])
        bounds = (ends + 0.05 * np.ptp(ends, axis=0) * [[-1], [1]]).T
    points = _most_telling(candidates, candidates[:0], bounds, orbits)
    return _labelled(model, points, 0, tuple(names[1::2]), bounds).assign_attrs(energy=float(energy))


def _first_on_shell(model: Model, energy: float, guesses: Array, wanted: int) -> Array:
    """The first guesses that the first momentum can bring to the energy, crossing the plane upwards."""
    momentum, starts = model.coordinates[2], guesses[:0]
    for first in range(0, len(guesses), 1000):
        found = energy_shell(model, energy, guesses[first : first + 1000], momentum, direction=1, drop=False)
        starts = np.concatenate([starts, found[np.isfinite(found).all(axis=1)]])
        if len(starts) >= wanted:
            break
    if not starts.size:
        raise InputError(f"No value of {momentum} brings any point of the window to the energy {energy:g}.")
    return starts[:wanted]


def _shell_window(model: Model, energy: float) -> Array:
    """Where to look for starts: to twice the shell's reach along each axis, unless that is of order one."""
    origin = np.zeros(4)
    roots = [
        energy_shell(model, energy, origin, model.coordinates[row], drop=False)[0, row] for row in (1, 3)
    ]
    reach = 2 * np.abs(roots)
    if not (reach > 0).all():
        reach = np.where(reach > 0, reach, _scales_at_origin(model)[1::2])
    return (np.ones(2) if is_ordinary(reach, PLAIN_SEARCH) else reach)[:, None] * [-1, 1]


def _labelled(
    model: Model, points: Array, layers: int, names: tuple[str, ...], bounds: Array
) -> xarray.Dataset:
    variables = {
        "points": (("orbit", "crossing", "coordinate"), points),
        "layer": ("orbit", np.arange(len(points)) < layers),
        "window": (("coordinate", "end"), bounds),
    }
    return labelled("phase_portrait", variables, {"coordinate": list(names)}, model=model)
