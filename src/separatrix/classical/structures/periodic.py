"""Equilibria and periodic orbits, by Newton's method on the return map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.planner import EscapeError
from separatrix.classical.engine.spaces import Array, phase_space
from separatrix.classical.starts import check_starts, per_orbit, plan_for, wrapped
from separatrix.errors import InputError, brief
from separatrix.models.base import Model, positive_number, whole_number
from separatrix.models.canonical import TIME, Flow
from separatrix.numerics.evaluate import evaluate
from separatrix.runtime.checks import check_window
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

STEP_TOLERANCE = 1e-12
_CLOSED = 1e-10
_ITERATIONS = 60


class Return(NamedTuple):
    """What one period does to each state. Matrices and misses are in the frames at the state."""

    miss: Array  # [member, coordinate]
    distance: Array
    matrix: Array  # [member, row, column]
    winding: Array


def fixed_point(
    model: Model, guess: Any, period: int = 1, *, duration: float | None = None
) -> xarray.Dataset:
    """The orbit near ``guess`` that closes after ``period`` kicks or periods of the drive, up to whole turns.

    For a flow with no drive it is an equilibrium; or, with a first guess of its ``duration``, a periodic
    orbit at the guess's energy. The result holds ``point``, ``exponent`` (per unit time), ``multipliers``
    (the moduli, largest first) with their ``angles``, ``type``, ``winding``, ``duration``, ``monodromy`` and
    ``residual``. An equilibrium's multipliers refer to the short ``duration`` that the result states.

    >>> from separatrix import KickedRotor
    >>> saddle = fixed_point(KickedRotor(K=1), [0.1, 0.1])
    >>> saddle.type.item(), round(saddle.exponent.item(), 4)
    ('hyperbolic', 0.9624)
    """
    point = check_starts(model, guess, "guess")
    if point.ndim != 1:
        raise InputError("guess must be one point. fixed_points searches a whole window.")
    states = phase_space(model).embed(point[:, None])
    if duration is None:
        duration = return_time(model, states, period)
        states = _newton(model, states, duration)
    elif not isinstance(model, Flow) or model.time_dependent or period != 1:
        raise InputError("duration is for a flow with no drive, and takes the place of period.")
    else:
        states, duration = _closed_orbit(model, states, positive_number(duration, "duration"))
    if not states.size:
        raise InputError(
            f"The search from {brief(guess)} did not converge to a closed orbit. Try a closer guess, "
            "or fixed_points to search a window."
        )
    return _described("fixed_point", model, states, duration, point)


def fixed_points(model: Model, window: Any, period: int = 1, *, guesses: int = 1024) -> xarray.Dataset:
    """Each point of ``fixed_point`` that is found from ``guesses`` starts in ``window``, along ``orbit``.

    ``window`` gives (low, high) for each coordinate. Points whose period divides ``period`` are among them.
    A very unstable orbit has a small basin, and needs more guesses.
    """
    space, bounds = phase_space(model), check_window(model, window)
    states = space.embed(evenly_spread(bounds, whole_number(guesses, "guesses", most=10**6)).T)
    duration = return_time(model, states, period)
    states = _newton(model, states, duration)
    points = into_window(model, space.chart(states).T, bounds)
    kept: list[int] = []
    for index in np.flatnonzero(
        ((points >= bounds[:, 0] - 1e-9) & (points <= bounds[:, 1] + 1e-9)).all(axis=1)
    ):
        gaps = space.embed(points[kept].T) - space.embed(points[index, :, None])
        gaps[list(space.angle_rows)] = np.sin(gaps[list(space.angle_rows)] / 2)
        if (abs(gaps).max(axis=0) > 1e-6).all():
            kept.append(int(index))
    if not kept:
        raise InputError(f"No orbit of period {period} was found in the window. Widen it, or raise guesses.")
    ordered = points[kept][np.lexsort(points[kept].round(6).T[::-1])]
    return _described("fixed_points", model, space.embed(ordered.T), duration, ordered)


def into_window(model: Model, points: Array, bounds: Array) -> Array:
    """Angles moved by whole turns to just above the window's low end."""
    middle = np.isin(model.coordinates, model.angle_names) * (bounds[:, 0] + np.pi - 1e-9)
    return wrapped(model, points - middle) + middle


def evenly_spread(bounds: Array, count: int) -> Array:
    from scipy.stats import qmc

    return qmc.scale(qmc.Halton(len(bounds), rng=0).random(count), *bounds.T)


def return_time(model: Model, states: Array, period: object) -> float:
    periods = whole_number(period, "period")
    if isinstance(model, Flow) and not model.time_dependent and periods == 1:
        # No orbit closes within a step, except an equilibrium.
        return min(1.0, plan_for(model, states, 0.0, STEP_TOLERANCE).first_step)
    if model.strobe_period is None:
        raise InputError(
            "The model has no period. Give it one; or, if it has no drive, guess the orbit's duration."
        )
    return periods * model.strobe_period


def one_return(model: Model, states: Array, duration: float) -> Return:
    space = phase_space(model)
    frames, angles = space.frames(states), list(space.angle_rows)
    orbits = Ensemble(plan_for(model, states, duration, STEP_TOLERANCE), states, frames)
    ends, tangents, exponents = (record[0] for record in orbits.record(np.array([duration])))
    with np.errstate(all="ignore"):
        shift, winding = ends - states, np.zeros((space.size, states.shape[1]))
        winding[angles] = np.round(shift[angles] / (2 * np.pi))
        shift[angles] -= 2 * np.pi * winding[angles]
        matrix = np.einsum("rvm,cvm->mrc", frames, tangents * np.exp2(exponents))
        return Return(np.einsum("rvm,vm->mr", frames, shift), abs(shift).max(axis=0), matrix, winding.T)


def _newton(model: Model, states: Array, duration: float) -> Array:
    """The states that converge."""
    space, done = phase_space(model), [states[:, :0]]
    for _ in range(_ITERATIONS):
        try:
            miss, distance, matrix, _ = one_return(model, states, duration)
        except EscapeError:
            break
        alive = np.isfinite(distance) & np.isfinite(matrix).all(axis=(1, 2))
        states, miss, distance, matrix = states[:, alive], miss[alive], distance[alive], matrix[alive]
        steps = -np.einsum("mcr,mr->mc", np.linalg.pinv(matrix - np.eye(space.size), rcond=1e-13), miss)
        size = np.linalg.norm(steps, axis=1, keepdims=True)
        scale = 1 + abs(states).max(axis=0)
        closed = (distance < _CLOSED * (1 + 1e-5 * abs(matrix).max(axis=(1, 2)))) & (
            size[:, 0] < 1e-7 * scale
        )
        steps /= np.maximum(1, size / (0.3 * scale[:, None]))
        states = space.move(states, np.einsum("cvm,mc->vm", space.frames(states), steps))
        done.append(states[:, closed])
        states = states[:, ~closed & (scale < 1e6)]
        if not states.size:
            break
    return np.concatenate(done, axis=1)


def _closed_orbit(model: Flow, states: Array, duration: float) -> tuple[Array, float]:
    """Gauss–Newton in the point and the duration, at a fixed energy."""
    field = phase_space(model).hamiltonian_field(model.energy)

    def values(formulas: Any, state: Array) -> Array:
        at = {**model.parameter_values, TIME: 0.0, **dict(zip(model.variables, state, strict=True))}
        return np.array([evaluate(formula, at) for formula in formulas])

    gradient, shortest = [model.energy.diff(variable) for variable in model.variables], duration / 10
    energy = values([model.energy], states[:, 0])
    for _ in range(_ITERATIONS):
        miss, distance, matrix, _ = (part[0] for part in one_return(model, states, duration))
        excess = values([model.energy], states[:, 0]) - energy
        if distance < _CLOSED and abs(excess[0]) < _CLOSED:
            return states, duration
        velocity = values(field, states[:, 0] + miss)
        jacobian = np.block(
            [[matrix - np.eye(len(miss)), velocity[:, None]], [values(gradient, states[:, 0]), 0]]
        )
        step = -np.linalg.lstsq(jacobian, np.append(miss, excess), rcond=1e-9)[0]
        states, duration = states + step[:-1, None], duration + step[-1]
        if not shortest < duration < 100 * shortest:
            break
    return states[:, :0], duration


def _described(call: str, model: Model, states: Array, duration: float, like: Array) -> xarray.Dataset:
    _, distance, matrix, winding = one_return(model, states, duration)
    roots: Any = np.linalg.eigvals(matrix)
    roots = np.take_along_axis(roots, np.argsort(-abs(roots), axis=1, kind="stable"), axis=1)
    # The pair at 1 of a closed orbit splits by the root of the matrix's error.
    unstable, neutral = abs(roots[:, 0]) > 1 + 1e-4, (abs(roots**2 - 1) < 1e-4).all(axis=1)
    kind = np.select(
        [unstable & (abs(roots[:, 0].imag) > 1e-9), unstable & (roots[:, 0].real < 0), unstable, neutral],
        ["loxodromic", "inverse hyperbolic", "hyperbolic", "parabolic"],
        "elliptic",
    )
    points = phase_space(model).chart(states).T
    variables = {
        "point": (("coordinate",), like + wrapped(model, points - like)),
        "exponent": ((), np.where(unstable, np.log(abs(roots[:, 0])) / duration, 0.0)),
        "multipliers": (("index",), abs(roots)),
        "angles": (("index",), np.angle(roots)),
        "type": ((), kind),
        "winding": (("coordinate",), winding.astype(int)),
        "duration": ((), np.full(len(points), duration)),
        "monodromy": (("row", "column"), matrix),
        "residual": ((), distance),
    }
    names = list(model.coordinates)
    coordinates = {"coordinate": names, "row": names, "column": names}
    return labelled(call, per_orbit(like, variables), coordinates, model=model, method="Newton")
