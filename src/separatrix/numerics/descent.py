"""Many local minimisations at once, each of which stays in the valley where it starts."""

from collections.abc import Callable

import numpy as np

from separatrix.numerics.arrays import Array, Indices

#: Values ``[member, probe]``, from points ``[coordinate, member, probe]`` and the numbers of those members.
Objective = Callable[[Array, Indices], Array]

_DIFFERENCE = 1e-6  # of a coordinate's scale
_RUNGS = 4.0 ** np.arange(-10, 4)  # of the quasi-Newton step
_STRIDES = np.arange(1, 33) / 32  # of the first rung that rises: close enough to see a ridge on the way
_ROUNDING = 1e-14


@np.errstate(all="ignore")
def descend(
    objective: Objective, starts: Array, scales: Array, tolerance: float, steps: int, farthest: float = np.inf
) -> tuple[Array, Array]:
    """The points ``[coordinate, member]`` and values at which BFGS steps from ``starts`` come to rest.

    The objective should change by about one over ``scales``, and NaN counts as a wall. A member rests once a
    step gains less than ``tolerance``, or it has gone ``farthest`` scales.
    """
    (size, count), points, units = starts.shape, starts.copy(), scales[:, None]
    values = objective(points[..., None], np.arange(count))[:, 0]
    moving = np.flatnonzero(np.isfinite(values))
    slopes = _slopes(objective, points[:, moving], moving, scales)
    inverses = np.eye(size) / np.maximum(np.linalg.norm(slopes, axis=0), 1)[:, None, None]
    for _ in range(steps):
        if not moving.size:
            break
        directions = -np.einsum("mij,jm->im", inverses, slopes)
        # No step is longer than the way so far, or it might leap over a ridge unseen.
        gone = np.maximum(abs((points - starts)[:, moving] / units).max(axis=0), 1)
        rungs = np.minimum(_RUNGS, (gone / abs(directions).max(axis=0))[:, None])
        lengths, reached = _line_search(objective, points[:, moving], units * directions, rungs, moving)
        shifts = np.where(lengths > 0, directions * lengths, 0.0)
        points[:, moving] += units * shifts
        going = values[moving] - reached > tolerance
        going &= (abs(points - starts)[:, moving] <= farthest * units).all(axis=0)
        values[moving], moving = np.fmin(values[moving], reached), moving[going]
        before, slopes = slopes[:, going], _slopes(objective, points[:, moving], moving, scales)
        inverses = _updated(inverses[going], shifts[:, going], slopes - before, lengths[going])
    return points, values


def _slopes(objective: Objective, points: Array, members: Indices, scales: Array) -> Array:
    probes = _DIFFERENCE * np.hstack([np.diag(scales), -np.diag(scales)])
    ahead, behind = np.split(objective(points[..., None] + probes[:, None], members).T, 2)
    return (ahead - behind) / (2 * _DIFFERENCE)


def _line_search(
    objective: Objective, points: Array, directions: Array, rungs: Array, members: Indices
) -> tuple[Array, Array]:
    """How far along each direction the objective keeps falling, and its value there."""

    def falling(lengths: Array) -> tuple[Indices, Array]:
        path = objective(points[..., None] + directions[..., None] * np.insert(lengths, 0, 0, 1), members)
        falls = (np.diff(path) <= _ROUNDING * abs(path[:, :-1])) & np.isfinite(path[:, 1:])
        taken = np.logical_and.accumulate(falls, axis=1).sum(axis=1)
        return taken, path[np.arange(len(path)), taken]

    ends = rungs[np.arange(len(rungs)), np.minimum(falling(rungs)[0], len(_RUNGS) - 1)]
    taken, reached = falling(ends[:, None] * _STRIDES)
    return ends * taken / len(_STRIDES), reached


def _updated(inverses: Array, shifts: Array, changes: Array, lengths: Array) -> Array:
    """The inverse Hessians after a step. Where it met no curvature, the next may be as long."""
    curvature = np.einsum("im,im->m", shifts, changes)[:, None, None]
    pulled = np.einsum("mij,jm->mi", inverses, changes)
    mixed = np.einsum("mi,jm->mij", pulled, shifts)
    along = 1 + np.einsum("mi,im->m", pulled, changes)[:, None, None] / curvature
    change = (along * np.einsum("im,jm->mij", shifts, shifts) - mixed - mixed.swapaxes(1, 2)) / curvature
    return np.where(curvature > 0, inverses + change, inverses * lengths[:, None, None])
