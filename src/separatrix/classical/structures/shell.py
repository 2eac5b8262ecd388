"""Starts on an energy shell."""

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
_RUNGS = np.geomspace(0.1, 1e14, 320)  # in units of the distance at which the energy first stirs
# A well far from the origin may lie between the decades, and stir at none of them.
_ORDINARY, _EVERYWHERE = np.geomspace(1e-8, 1e8, 400), np.geomspace(1e-45, 1e30, 1875)
_STIRS = 1e-6  # of the way to the energy that is wanted
_TURN = np.linspace(0, 2 * math.pi, 257)
_MOST_BRACKETS = 8  # of one point: a lattice has no end of them
_POINTS_AT_ONCE = 1024  # their ladders then take a few megabytes
_BISECTIONS = 60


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
    slope = direction if row >= space.size // 2 else -direction
    starts[:, row] = np.nan
    for side in (1,) if solve_for in model.angle_names else (1, -1):
        unsolved = np.flatnonzero(np.isnan(starts[:, row]))
        for first in range(0, len(unsolved), _POINTS_AT_ONCE):
            chosen = unsolved[first : first + _POINTS_AT_ONCE]
            with np.errstate(all="ignore"):
                starts[chosen, row] = side * _nearest_roots(
                    space.charted, energy, starts[chosen], row, side, slope
                )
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
    """How far from zero, on this side, the first root is at which ∂H has the sign of ``slope``, if any."""

    def along(formula: Any, offset: float) -> _Function:
        def function(distance: Array, point: Any) -> Array:
            states: Any = [side * distance if index == row else z[point] for index, z in enumerate(starts.T)]
            return flow.values_at([formula], states)[0] - offset

        return function

    excess, gradient = along(flow.energy, energy), along(flow.energy.diff(flow.variables[row]), 0.0)
    every = np.arange(len(starts))[:, None]
    if row in flow.angle_rows:
        ladder = np.tile(_TURN, (len(starts), 1))
    else:
        coarse = np.nan_to_num(excess(_DECADES, every), nan=np.inf)
        stirs = ~(abs(coarse - coarse[:, :1]) <= _STIRS * abs(coarse[:, :1]))
        # An energy with no value at zero has no such distance. Its first change of sign will do.
        stirs = np.where(abs(coarse[:, :1]) < 1e300, stirs, np.roll(np.diff(coarse > 0, append=False), -4, 1))
        fine = _DECADES[np.maximum(stirs.argmax(axis=1), 1), None] * _RUNGS
        shared = np.concatenate([_DECADES, _ORDINARY, [] if stirs.any(axis=1).all() else _EVERYWHERE])
        ladder = np.sort(np.hstack([np.tile(shared, (len(starts), 1)), fine]))
    # Two roots between one pair of rungs have an extremum between them, which becomes a rung.
    point, place, _, extremum = _brackets(gradient, ladder)
    extra = np.zeros((len(starts), _MOST_BRACKETS))
    extra[point, place] = extremum
    point, _, inner, outer = _brackets(excess, np.sort(np.hstack([ladder, extra])))
    before, after = excess(inner, point), excess(outer, point)
    # Neither the edge of a domain nor a pole is a root: beside a root the excess is larger than at it.
    beside = np.fmax(abs(excess(0.999 * inner, point)), abs(excess(1.001 * outer, point)))
    valid = np.isfinite(before - after) & ((np.minimum(abs(before), abs(after)) <= beside) | (inner == 0))
    valid &= slope * side * (after - before) >= 0
    roots = np.full(len(starts), np.nan)
    np.fmin.at(roots, point[valid], outer[valid])
    return roots


def _brackets(function: _Function, ladder: Array) -> tuple[Indices, Indices, Array, Array]:
    """The first few changes of sign on each point's ladder, bisected: point, number, inner and outer end."""

    def signs(distance: Array, point: Any) -> Any:
        values = function(distance, point)
        return (values > 0) + 2 * np.isnan(values)

    on_ladder = signs(ladder, np.arange(len(ladder))[:, None])
    changes = np.diff(on_ladder) != 0
    counts = np.cumsum(changes, axis=1)
    point, rung = np.nonzero(changes & (counts <= _MOST_BRACKETS))
    inner, outer = ladder[point, rung], ladder[point, rung + 1]
    defined = on_ladder[point, rung] < 2  # stay with the end at which the function has a value
    kept = np.where(defined, on_ladder[point, rung], on_ladder[point, rung + 1])
    for _ in range(_BISECTIONS if point.size else 0):
        middle = (inner + outer) / 2
        outwards = (signs(middle, point) == kept) == defined
        inner, outer = np.where(outwards, middle, inner), np.where(outwards, outer, middle)
    return point, counts[point, rung] - 1, inner, outer
