"""Initial conditions: their checks, and the steps that suit them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from separatrix.classical.engine.planner import EscapeError, plan
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.spaces import Array, phase_space
from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.base import Model
from separatrix.runtime.checks import real_array

_PILOTS = 16


def check_starts(model: Model, start: Any, argument: str = "start") -> Array:
    """One point of phase space, or a list of them."""
    phase_space(model)
    points = real_array(start, argument)
    if points.ndim not in (1, 2) or points.shape[-1] != len(model.coordinates) or not points.size:
        raise InputError(
            f"{argument} must be a point ({', '.join(model.coordinates)}) or a list of such points, "
            f"not {brief(start)}."
        )
    return points


def spread_sample(states: Array) -> Array:
    """A few of ``states[variable, member]``: the extremes of the first variables, and an even selection."""
    count = states.shape[1]
    if count <= _PILOTS:
        return states
    extremes = np.concatenate([states[:4].argmin(axis=1), states[:4].argmax(axis=1)])
    even = np.linspace(0, count - 1, _PILOTS - len(extremes)).astype(int)
    return states[:, np.concatenate([extremes, even])]


def plan_for(model: Model, states: Array, end: float, tolerance: float) -> Schedule:
    """Steps for these states. A pilot that escapes is dropped, unless it is the last."""
    pilots, space = spread_sample(states), phase_space(model)
    while True:
        try:
            return plan(model, pilots, space.frames(pilots), end, tolerance)
        except EscapeError as escape:
            if pilots.shape[1] == 1:
                raise
            pilots = np.delete(pilots, escape.member, axis=1)


def report_escapes(values: Array) -> None:
    """Say so if orbits, along the first axis, have values that are not numbers."""
    lost = np.count_nonzero(~np.isfinite(values).reshape(len(values), -1).all(axis=1))
    if lost == len(values):
        raise InputError(
            "Every orbit escapes to infinity. Ask for a shorter run, or start at a lower energy."
        )
    if lost:
        warn_unconverged(f"{lost} of {len(values)} orbits escape to infinity, and their values are NaN.")


def per_orbit(points: Array, variables: Mapping[str, tuple[tuple[str, ...], Any]]) -> dict[str, Any]:
    """Variables whose first axis is the orbit, which is dropped if ``points`` is a single start."""
    if points.ndim == 2:
        return {name: (("orbit", *rest), values) for name, (rest, values) in variables.items()}
    return {name: (rest, values[0]) for name, (rest, values) in variables.items()}


def wrapped(model: Model, points: Array) -> Array:
    """Points ``[..., coordinate]`` with their angles in [−π, π)."""
    is_angle = np.isin(model.coordinates, model.angle_names)
    return points - is_angle * 2 * np.pi * np.floor(points / (2 * np.pi) + 0.5)
