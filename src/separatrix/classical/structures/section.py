"""Stroboscopic and Poincaré sections, and starts on an energy shell."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.layout import Program
from separatrix.classical.engine.spaces import Array, phase_space
from separatrix.classical.engine.stepping import (
    STEP_SIZE,
    advance_block,
    copy_lanes,
    partial_step,
    segment_of,
)
from separatrix.classical.starts import check_starts, plan_for, report_escapes, wrapped
from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.base import Model, positive_number, whole_number
from separatrix.models.canonical import TIME, Flow
from separatrix.models.expression import read_number
from separatrix.numerics.evaluate import evaluate
from separatrix.runtime.checks import check_tolerance, require_memory
from separatrix.runtime.jit import kernel
from separatrix.runtime.parallel import check_cancelled
from separatrix.runtime.progress import progress
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_PATIENCE = 5000  # steps without a crossing
_STEPS_PER_ROUND = 4096


def section(
    model: Model, starts: Any, count: int, *, plane: str | None = None, direction: int = 1,
    max_wait: float | None = None, tolerance: float = 1e-9,
) -> xarray.Dataset:  # fmt: skip
    """``count`` points of each orbit, the start not among them, with angles in [−π, π), and their ``time``.

    Without ``plane`` they are one period apart. With a plane such as ``"q1 = 0"`` they are a flow's crossings
    on which that coordinate increases (``direction=1``), decreases (−1) or does either (0). An orbit is given
    up when it has not crossed for the time ``max_wait``, by default 5000 steps.

    >>> from separatrix import KickedRotor
    >>> section(KickedRotor(K=0), [[0, 1]], 2).points.values
    array([[[1., 1.],
            [2., 1.]]])
    """
    points, space = np.atleast_2d(check_starts(model, starts, "starts")), phase_space(model)
    count, tolerance = whole_number(count, "count"), check_tolerance(tolerance)
    require_memory(48.0 * points.size * count, "The section", "Ask for fewer points.")
    states = space.embed(points.T)
    if plane is not None:
        found, times = _crossings(model, states, count, plane, direction, max_wait, tolerance)
    elif direction != 1 or max_wait is not None:
        raise InputError("direction and max_wait belong to a plane: give one, as in plane='q1 = 0'.")
    elif model.strobe_period is None:
        raise InputError("The model has no period. Give it one, or give a plane, as in plane='q1 = 0'.")
    else:
        times = np.linspace(1, count, count) * model.strobe_period
        found = orbit_points(model, states, times, tolerance)
        report_escapes(model, states, times[-1], found)
    return labelled(
        "section",
        {
            "points": (("orbit", "crossing", "coordinate"), wrapped(model, found)),
            "time": (("orbit", "crossing"), np.broadcast_to(times, found.shape[:2]).copy()),
            "start": (("orbit", "coordinate"), points),
        },
        {"coordinate": list(model.coordinates)},
        model=model,
        method="stroboscopic" if plane is None else f"direction {direction}",
        plane=plane,
    )


def orbit_points(model: Model, states: Array, times: Array, tolerance: float) -> Array:
    """The coordinates ``[orbit, time, coordinate]``, with NaN where an orbit has escaped."""
    orbits = Ensemble(plan_for(model, states, times[-1], tolerance), states, np.empty((0, *states.shape)))
    with progress("Section", states.shape[1] * len(times)) as advance:
        points = phase_space(model).chart(orbits.record(times, advance)[0].swapaxes(0, 1)).T
    return np.where(np.isfinite(points), points, np.nan)


def read_plane(model: Model, plane: object) -> tuple[int, float]:
    name, equals, value = str(plane).partition("=")
    if not equals or name.strip() not in model.coordinates:
        raise InputError(
            f"plane must fix a coordinate, as in '{model.coordinates[0]} = 0', not {brief(plane)}."
        )
    return model.coordinates.index(name.strip()), read_number(value, "plane")


def _crossings(
    model: Model,
    states: Array,
    count: int,
    plane: str,
    direction: int,
    max_wait: float | None,
    tolerance: float,
) -> tuple[Array, Array]:
    if model.kicked:
        raise InputError(
            "A kicked model jumps across any plane. Leave out plane, for its stroboscopic section."
        )
    if direction not in (1, -1, 0):
        raise InputError(f"direction must be 1, -1 or 0, not {brief(direction)}.")
    row, value = read_plane(model, plane)
    is_angle = model.coordinates[row] in model.angle_names
    schedule = plan_for(model, states, 0.0, tolerance)
    h = schedule.first_step
    wait = _PATIENCE * h if max_wait is None else positive_number(max_wait, "max_wait")
    # Each crossing is its state, its step and the time into that step.
    found = np.full((states.shape[1], count, len(states) + 2), np.nan)
    filled, last_seen = np.zeros(len(found), dtype=np.int64), np.zeros(len(found))
    orbits, step, horizon = list(states.T), 0, 0.0
    waiting = list(range(len(found)))
    while waiting:
        if schedule.time_of(step) >= horizon:
            horizon = max(2 * horizon, 4 * count * h)
            schedule = plan_for(model, states, horizon, tolerance).halved()  # short steps see grazing orbits
        last = min(step + _STEPS_PER_ROUND, int(schedule.locate(np.array([horizon]))[0][0]) + 1)
        for index in waiting:
            check_cancelled()
            orbit = Ensemble(schedule, orbits[index][:, None], np.empty((0, len(states), 1)))
            arguments = (step, last, row, value, is_angle, int(direction), found[index, filled[index] :])
            filled[index] += _find_crossings(orbit.program, schedule.table, orbit.blocks[0], *arguments)
            orbits[index] = orbit.states[:, 0]
            if filled[index]:
                last_seen[index] = schedule.time_of(int(found[index, filled[index] - 1, -2]))
        step, now = last, schedule.time_of(last)
        waiting = [index for index in waiting if filled[index] < count and now - last_seen[index] < wait]
    message = (
        f"the plane {plane} in the direction {direction} for a time of {wait:.3g} (max_wait), or escaped"
    )
    if not filled.any():
        raise InputError(f"No orbit has crossed {message}.")
    if short := np.count_nonzero(filled < count):
        warn_unconverged(
            f"{short} of {len(found)} orbits have not crossed {message}. Their last points are NaN."
        )
    return found[..., :-2], schedule.time_of(found[..., -2]) + found[..., -1]


@kernel
def _find_crossings(
    program: Program, table: Array, block: Array, first: int, last: int,
    row: int, value: float, is_angle: bool, direction: int, found: Array,
) -> int:  # fmt: skip
    before, trial, count = np.empty_like(block), np.empty_like(block), 0
    for step in range(first, last):
        copy_lanes(block, before, 1)
        advance_block(program, table, block, 1, step, step + 1)
        start, end = before[row, 0] - value, block[row, 0] - value
        sense = 1.0 if end > start else -1.0
        if sense * direction < 0 or not abs(end - start) < 1e12:
            continue
        # An angle meets the plane once a turn, and a fast one may turn more than once in a step.
        level = 2 * math.pi * (math.floor(sense * start / (2 * math.pi)) + 1) if is_angle else 0.0
        while sense * start < level <= sense * end:
            low, high, below, above = (
                0.0,
                table[segment_of(table, step), STEP_SIZE],
                sense * start - level,
                sense * end - level,
            )
            for iteration in range(60):  # the secant, with every fourth step a bisection
                middle = (
                    (low + high) / 2 if iteration % 4 == 3 else low - below * (high - low) / (above - below)
                )
                copy_lanes(before, trial, 1)
                partial_step(program, table, trial, 1, step, middle)
                miss = sense * (trial[row, 0] - value) - level
                if abs(miss) <= 4e-16 * (abs(start) + abs(end) + abs(value)):
                    break
                if miss < 0:
                    low, below, above = middle, miss, above / 2 if iteration % 2 else above
                else:
                    high, above, below = middle, miss, below / 2 if iteration % 2 else below
            for variable in range(len(block) - 2):
                found[count, variable] = value if variable == row else trial[variable, 0]
            found[count, -2], found[count, -1] = step, middle
            count += 1
            if count == len(found):
                return count
            level += 2 * math.pi if is_angle else np.inf
    return count


def energy_shell(model: Flow, energy: float, points: Any, solve_for: str) -> Array:
    """Starts with H = ``energy`` at t = 0: ``points``, with ``solve_for`` set to its smallest positive root.

    Points that no value of that coordinate brings to the energy are left out.

    >>> energy_shell(Flow("p^2/2 + q^2/2"), 2, [[0, 0], [3, 0]], "p").round(12)
    array([[0., 2.]])
    """
    if not isinstance(model, Flow) or solve_for not in model.coordinates:
        raise InputError(
            f"energy_shell needs a Flow, and one of its coordinates for solve_for, not {solve_for!r}."
        )
    starts, energy = np.atleast_2d(check_starts(model, points, "points")), read_number(energy, "energy")
    row = model.coordinates.index(solve_for)

    def too_high(trial: Array) -> Any:
        values = {**model.parameter_values, TIME: 0.0, **dict(zip(model.variables, starts.T, strict=True))}
        return evaluate(model.energy, {**values, model.variables[row]: trial}) > energy

    ladder = np.append(0, np.geomspace(1e-8, 1e8, 400))
    side = too_high(ladder[:, None])
    rung = (side != side[0]).argmax(axis=0)
    low, high = ladder[rung - 1], ladder[rung]
    for _ in range(60):
        middle = (low + high) / 2
        same = too_high(middle) == side[0]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    if not rung.any():
        raise InputError(f"No value of {solve_for} brings any of the points to the energy {energy:g}.")
    starts[:, row] = high
    return starts[rung > 0]
