"""Starts on an energy shell.

One coordinate x of each point is set to the root of H(x) − E that is nearest to zero. Neither its scale nor a
bracket is known, so H is scanned on a logarithmic grid of distances from zero, and each change of sign is
bisected. Two roots between neighbouring grid points would show no change of sign. But they have an extremum
between them, so the roots of ∂H/∂x are found first, in the same way, and join the grid.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from separatrix.classical.spaces.hamiltonian import Hamiltonian
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import check_starts
from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.formulas.reading import read_number
from separatrix.models.arguments import Start
from separatrix.models.base import Model
from separatrix.numerics.arrays import Array, Indices

#: A function of the distance from zero, and of the number of the point to which each distance belongs.
_Function = Callable[[Array, Any], Array]

_DECADES = np.append(0, 10.0 ** np.arange(-80, 81))  # beyond any units
_ONSET = 1e-6  # H has begun to change once it has gone this share of the way to the energy that is wanted
_FROM_ONSET = np.geomspace(0.1, 1e14, 320)  # in units of the first decade at which H has begun to change
# A well far from the origin may lie between the decades, and show at none of them. These grids are for it.
_ORDINARY = np.geomspace(1e-8, 1e8, 400)  # always scanned
_EVERYWHERE = np.geomspace(1e-45, 1e30, 1875)  # scanned if H changes at no decade
_TURN = np.linspace(0, 2 * math.pi, 257)  # the grid of an angle
_UNDEFINED = 2  # the sign of a NaN, beside 1 for a positive value and 0 for any other
_MOST_BRACKETS = 8  # of one point: a lattice has no end of them
_POINTS_AT_ONCE = 1024  # their grids then take a few megabytes
_BISECTIONS = 60  # which bring a bracket down to rounding


def energy_shell(
    model: Model, energy: float, points: Start, solve_for: str, *, direction: int = 0, drop: bool = True
) -> Array:
    """Starts with H = ``energy`` at t = 0: ``points``, with the coordinate ``solve_for`` set to a root.

    The root is the smallest positive one or, if there is none, the negative one nearest to zero. At a fixed
    number of bosons the first mode is real, and takes those that the others leave: its q is ignored too.

    Args:
        model: A flow, or an ``OperatorModel`` with no kick.
        energy: The value of H.
        points: One point or a list of them, with any value for ``solve_for``.
        solve_for: The name of a coordinate.
        direction: Keeps only the roots at which the conjugate coordinate increases (1) or decreases (−1).
            Solve for p1 with 1, and the start crosses a plane of q1 as ``section`` does by default.
        drop: Whether points that have no such root are left out, with a warning that names them. Otherwise
            they stay, with NaN for ``solve_for``.

    Returns:
        The starts, as an array ``[point, coordinate]``.

    Example:
        >>> import separatrix as sx
        >>> sx.energy_shell(sx.Flow("p^2/2 + q^2/2"), 2, [[0, 0]], "p", direction=-1).round(12)
        array([[ 0., -2.]])
    """
    space = phase_space(model)
    if model.kicked or (solve_for := model.coordinate_name(solve_for)) not in model.coordinates:
        raise InputError(
            f"energy_shell needs a Flow or a model with no kick, and one of its coordinates for solve_for, "
            f"not {solve_for!r}."
        )
    if direction not in (1, -1, 0):
        raise InputError(f"direction must be 1, -1 or 0, not {brief(direction)}.")
    starts, energy = np.atleast_2d(check_starts(model, points, "points")), read_number(energy, "energy")
    fixed = [index for index, name in enumerate(model.coordinates) if name not in space.free_coordinates]
    if solve_for not in space.free_coordinates or starts[:, fixed[1:]].any():
        position, momentum = (model.coordinates[index] for index in fixed)
        raise InputError(
            f"At a fixed number of bosons {position} follows from the other modes, and {momentum} must be 0. "
            "Solve for a coordinate of another mode."
        )
    starts, row = np.delete(starts, fixed, axis=1), space.free_coordinates.index(solve_for)
    slope = direction if row >= space.size // 2 else -direction  # dq/dt = ∂H/∂p, but dp/dt = −∂H/∂q
    starts[:, row] = np.nan
    for side in (1,) if solve_for in model.angle_names else (1, -1):
        unsolved = np.flatnonzero(np.isnan(starts[:, row]))
        for first in range(0, len(unsolved), _POINTS_AT_ONCE):
            chosen = unsolved[first : first + _POINTS_AT_ONCE]
            with np.errstate(all="ignore"):
                distances = _nearest_roots(space.charted, energy, starts[chosen], row, side, slope)
            starts[chosen, row] = side * distances
    lost, starts = np.isnan(starts[:, row]), space.completed(starts.T).T
    if not (drop and lost.any()):
        return starts
    wanted = f"to the energy {energy:g}" + (f" with direction {direction}" if direction else "")
    if lost.all():
        raise InputError(f"No value of {solve_for} brings any of the points {wanted}.")
    warn_unconverged(
        f"No value of {solve_for} brings {lost.sum()} of {len(lost)} points {wanted}. Those at the indices "
        f"{brief(np.flatnonzero(lost).tolist())} are left out; drop=False keeps their places."
    )
    return starts[~lost]


def _nearest_roots(flow: Hamiltonian, energy: float, starts: Array, row: int, side: int, slope: int) -> Array:
    """For each start, how far from zero the first root of H − ``energy`` in variable ``row`` is, or NaN.

    Only the ``side`` of zero with that sign is searched. Unless ``slope`` is 0, ∂H must have its sign there.
    """

    def along(formula: Any, offset: float) -> _Function:
        """``formula`` − ``offset`` as a function of the distance, with each point's other variables fixed."""

        def function(distance: Array, point: Any) -> Array:
            states: Any = [side * distance if index == row else z[point] for index, z in enumerate(starts.T)]
            return flow.values_at([formula], states)[0] - offset

        return function

    excess, gradient = along(flow.energy, energy), along(flow.energy.diff(flow.variables[row]), 0.0)
    grid = np.tile(_TURN, (len(starts), 1)) if row in flow.angle_rows else _distances(excess, len(starts))
    point, place, _, extremum = _brackets(gradient, grid)
    extra = np.zeros((len(starts), _MOST_BRACKETS))
    extra[point, place] = extremum
    point, _, inner, outer = _brackets(excess, np.sort(np.hstack([grid, extra])))
    before, after = excess(inner, point), excess(outer, point)
    # Neither the edge of a domain nor a pole is a root: beside a root the excess is larger than at it.
    beside = np.fmax(abs(excess(0.999 * inner, point)), abs(excess(1.001 * outer, point)))
    valid = np.isfinite(before - after) & ((np.minimum(abs(before), abs(after)) <= beside) | (inner == 0))
    valid &= slope * side * (after - before) >= 0
    roots = np.full(len(starts), np.nan)
    np.fmin.at(roots, point[valid], outer[valid])
    return roots


def _distances(excess: _Function, count: int) -> Array:
    """The grid ``[point, distance]`` on which to scan ``excess``, H − E, for each of ``count`` points."""
    coarse = np.nan_to_num(excess(_DECADES, np.arange(count)[:, None]), nan=np.inf)
    changed = ~(abs(coarse - coarse[:, :1]) <= _ONSET * abs(coarse[:, :1]))
    # An energy with no value at zero has no onset. Four decades before its first change of sign will do.
    before_sign_change = np.roll(np.diff(coarse > 0, append=False), -4, 1)
    changed = np.where(abs(coarse[:, :1]) < 1e300, changed, before_sign_change)
    fine = _DECADES[np.maximum(changed.argmax(axis=1), 1), None] * _FROM_ONSET
    shared = np.concatenate([_DECADES, _ORDINARY, [] if changed.any(axis=1).all() else _EVERYWHERE])
    return np.sort(np.hstack([np.tile(shared, (count, 1)), fine]))


def _brackets(function: _Function, grid: Array) -> tuple[Indices, Indices, Array, Array]:
    """Bisect the first few changes of sign of ``function`` along each point's row of ``grid``.

    Gives four arrays with an entry for each change: its point, its number among that point's changes, and the
    inner and the outer end of its bracket. The edge of the function's domain counts as a change.
    """

    def signs(distance: Array, point: Any) -> Any:
        values = function(distance, point)
        return np.where(np.isnan(values), _UNDEFINED, values > 0)

    on_grid = signs(grid, np.arange(len(grid))[:, None])
    changes = np.diff(on_grid) != 0
    counts = np.cumsum(changes, axis=1)
    point, cell = np.nonzero(changes & (counts <= _MOST_BRACKETS))
    inner, outer = grid[point, cell], grid[point, cell + 1]
    defined = on_grid[point, cell] != _UNDEFINED  # stay with the end at which the function has a value
    kept = np.where(defined, on_grid[point, cell], on_grid[point, cell + 1])
    for _ in range(_BISECTIONS if point.size else 0):
        middle = (inner + outer) / 2
        outwards = (signs(middle, point) == kept) == defined
        inner, outer = np.where(outwards, middle, inner), np.where(outwards, outer, middle)
    return point, counts[point, cell] - 1, inner, outer
