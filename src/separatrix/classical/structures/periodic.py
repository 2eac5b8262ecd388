"""Equilibria and periodic orbits, by Newton's method on the return map.

If F carries a point through one period, a periodic orbit solves F(z) = z. With the monodromy matrix M =
∂F/∂z, Newton's step δ solves

    (M − 1)·δ = −(F(z) − z).

A pseudo-inverse stands in for the inverse, since a conserved quantity gives M the eigenvalue 1. An
equilibrium is a fixed point of the map over one short step. The eigenvalues of M, the multipliers, tell the
stability.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.units import PLAIN_SEARCH, Units, Width, measure_units
from separatrix.classical.spaces.base import PhaseSpace
from separatrix.classical.spaces.causes import EscapeError
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import check_starts, per_orbit, plan_for, wrapped
from separatrix.errors import InputError, brief
from separatrix.models.arguments import Start, Window
from separatrix.models.base import NO_PERIOD, Model, positive_number, whole_number
from separatrix.models.checks import check_window
from separatrix.models.kinds import Evolution, Factor
from separatrix.numerics.arrays import Array
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

STEP_TOLERANCE = 1e-12  # well below the miss that counts as closed
_ITERATIONS = 60  # Newton's method needs a few, but its steps are limited, and it is slow at a double root
# The lengths here are fractions of the size of the ``Units``.
_CLOSED = 1e-10  # an orbit that misses its start by less is closed
_ROUNDING = 1e-13  # of the point itself, over one return
_DISTINCT = 1e-6  # points that are closer are the same
_ON_EDGE = 1e-9  # a point this near to the window's edge is inside it
_ESCAPED = 1e6  # a search that has gone this far will not come back
_LONGEST_STEP = 0.3  # of Newton's method, so that it stays where the linear map is a guide
_LAST_STEP = 1e-7  # a step this short leaves an error of its square
_MISS_PER_STRETCH = 1e-5  # an unstable orbit magnifies its own error, so it may miss by more
_SINGULAR = 1e-13  # a direction this much weaker than the strongest is rounding, and gets no step
_SINGULAR_ON_ORBIT = 1e-9  # the same along a periodic orbit, whose matrix has the steps' error
_DURATION_RANGE = 10  # an orbit is sought within this factor of the duration guessed
_NEUTRAL = 1e-4  # the pair of multipliers at 1 of a closed orbit splits by the root of the matrix's error
_REAL = 1e-9  # a smaller imaginary part of a multiplier is rounding


class Return(NamedTuple):
    """What one period does to each state, in the frames at that state.

    ``miss`` is F(z) − z in the metric, less the whole turns that ``winding`` counts, and ``distance`` is its
    largest entry. ``matrix`` is the monodromy matrix.
    """

    miss: Array  # [member, coordinate]
    distance: Array
    matrix: Array  # [member, row, column]
    winding: Array


def fixed_point(
    model: Model, guess: Start, period: int = 1, *, duration: float | None = None
) -> xarray.Dataset:
    """The orbit near ``guess`` that closes after ``period`` kicks or periods of the drive, up to whole turns.

    For a flow with no drive it is an equilibrium, unless ``duration`` is given. A condensate need only
    return up to its common phase, so its equilibria are the stationary states a(t) = exp(−iμt)·a(0).

    Args:
        model: Any model but a ``MatrixModel``.
        guess: A point near the orbit, or a coherent state whose centre is.
        period: The number of kicks, or of periods of the drive, after which the orbit closes.
        duration: For a flow with no drive, a first guess of the period of an orbit at the guess's energy.

    Returns:
        ``point``, ``exponent`` (per unit time), ``multipliers`` (the moduli, largest first) with their
        ``angles``, ``type``, ``winding``, ``duration``, ``monodromy`` and ``residual``. An equilibrium's
        multipliers refer to the short ``duration`` that the result states. ``residual`` is the miss in the
        attribute ``metric``, over the distance within which the motion is linear. An equilibrium also has
        ``exponents`` and ``frequencies``, the real and imaginary parts of the eigenvalues of its linearised
        flow, and for a condensate, whose Bogoliubov spectrum those are, the ``chemical_potential`` μ.

    Example:
        >>> from separatrix import KickedRotor
        >>> saddle = fixed_point(KickedRotor(K=1), [0.1, 0.1])
        >>> saddle.type.item(), round(saddle.exponent.item(), 4)
        ('hyperbolic', 0.9624)
    """
    point = check_starts(model, guess, "guess")
    if point.ndim != 1:
        raise InputError("guess must be one point. fixed_points searches a whole window.")
    space = phase_space(model)
    states = space.embed(point[:, None])
    units = local_units(model, states)
    at_rest = duration is None and model.evolution is Evolution.STATIC and period == 1
    if duration is None:
        duration = return_time(units, period)
        states = _newton(units, states, duration)
    elif model.evolution is not Evolution.STATIC or period != 1:
        raise InputError("duration is for a flow with no drive, and takes the place of period.")
    else:
        states, duration = _closed_orbit(units, states, positive_number(duration, "duration"))
    if not states.size:
        raise InputError(
            f"The search from {brief(guess)} did not converge to a closed orbit. Try a closer guess, "
            "or fixed_points to search a window."
        )
    states = _with_pole_angles(space, states, point)
    return _classified("fixed_point", units, states, duration, point, at_rest)


def fixed_points(
    model: Model, window: Window | None = None, period: int = 1, *, guesses: int = 1024
) -> xarray.Dataset:
    """All the points of ``fixed_point`` that a search of ``window`` finds.

    Args:
        model: Any model but a ``MatrixModel``.
        window: (low, high) for each coordinate. Spins and a fixed number of bosons need none: their whole
            space is searched.
        period: As in ``fixed_point``. Points whose period divides it are found too.
        guesses: The number of starts, evenly spread. A very unstable orbit has a small basin, and needs more.

    Returns:
        The variables of ``fixed_point``, along ``orbit``.

    Example:
        >>> import separatrix as sx
        >>> rotor = sx.KickedRotor(K=1)
        >>> sx.fixed_points(rotor, [(-1, 4), (-1, 1)], guesses=16).type.values.tolist()
        ['hyperbolic', 'elliptic']
    """
    space = phase_space(model)
    if window is None and (space.whole is None or not np.isfinite(space.whole).all()):
        raise InputError(f"This phase space has no end: give a window for {', '.join(model.coordinates)}.")
    bounds = check_window(model, space.whole if window is None else window)
    states = space.embed(evenly_spread(bounds, whole_number(guesses, "guesses", most=10**6)).T)
    units = local_units(model, states)
    duration = return_time(units, period)
    found = _with_pole_angles(space, _newton(units, states, duration), bounds[:, 0])
    points = into_window(model, space.chart(found).T, bounds)
    unit = units.size / units.weights[:, 0]
    inside = (points >= bounds[:, 0] - _ON_EDGE * unit) & (points <= bounds[:, 1] + _ON_EDGE * unit)
    kept: list[int] = []
    for index in np.flatnonzero(inside.all(axis=1)):
        gaps = space.embed(points[kept].T) - space.embed(points[index, :, None])
        gaps[list(space.angle_rows)] = np.sin(gaps[list(space.angle_rows)] / 2)  # whole turns are no gap
        if (abs(gaps / unit[:, None]).max(axis=0) > _DISTINCT).all():
            kept.append(int(index))
    if not kept:
        raise InputError(f"No orbit of period {period} was found in the window. Widen it, or raise guesses.")
    ordered = points[kept][np.lexsort((points[kept] / unit).round(6).T[::-1])]
    at_rest = model.evolution is Evolution.STATIC and period == 1
    return _classified("fixed_points", units, space.embed(ordered.T), duration, ordered, at_rest)


def _with_pole_angles(space: PhaseSpace, states: Array, like: Array) -> Array:
    """The states, with the angle of ``like`` for each spin that is at a pole and so has none of its own."""
    points, half = space.chart(states), len(like) // 2
    poles = np.zeros(points.shape, dtype=bool)
    for index, factor in enumerate(space.model.geometry):
        poles[index] = (factor is Factor.SPHERE) & (abs(points[half + index]) == 1)
    if not poles.any():
        return states
    return np.where(poles.any(axis=0), space.embed(np.where(poles, like[:, None], points)), states)


def into_window(model: Model, points: Array, bounds: Array) -> Array:
    """Angles moved by whole turns to just above the window's low end."""
    middle = np.where(np.isin(model.coordinates, model.angle_names), bounds[:, 0] + np.pi - _ON_EDGE, 0.0)
    return wrapped(model, points - middle) + middle


def evenly_spread(bounds: Array, count: int) -> Array:
    """Points ``[point, coordinate]`` of a Halton sequence, between each coordinate's (low, high)."""
    from scipy.stats import qmc

    return qmc.scale(qmc.Halton(len(bounds), rng=0).random(count), *bounds.T)


def local_units(model: Model, states: Array, width: Width = None, tolerance: float = STEP_TOLERANCE) -> Units:
    """The metric, the length and the time in which to search near ``states``."""
    schedule = plan_for(model, states, 0.0, tolerance)
    return measure_units(schedule, states, 0.0, phase_space(model).size, width, PLAIN_SEARCH)


def return_time(units: Units, period: object) -> float:
    """The duration of the return map: ``period`` kicks or periods of the drive, or else one step."""
    model, periods = units.model, whole_number(period, "period")
    if model.evolution is Evolution.STATIC and periods == 1:
        return units.step  # no orbit closes within a step, except an equilibrium
    if model.strobe_period is None:
        raise InputError(
            f"{NO_PERIOD} Give a periodic drive its period; or, with no drive, guess the orbit's duration."
        )
    return periods * model.strobe_period


def one_return(units: Units, states: Array, duration: float) -> Return:
    """Apply the return map over ``duration`` to each state, with its derivative."""
    model, space = units.model, phase_space(units.model)
    frames, angles = space.frames(states), list(space.angle_rows)
    orbits = Ensemble(plan_for(model, states, duration, STEP_TOLERANCE), states, frames)
    ends, tangents, exponents = (record[0] for record in orbits.record(np.array([duration])))
    with np.errstate(all="ignore"):
        ends, tangents = space.aligned(ends, states, ends), space.aligned(ends, states, tangents)
        shift, winding = ends - states, np.zeros((len(model.coordinates), states.shape[1]))
        winding[angles] = np.round(shift[angles] / (2 * np.pi))
        shift[angles] -= 2 * np.pi * winding[angles]
        shift *= units.weights
        matrix = np.einsum("rvm,cvm->mrc", frames, tangents * np.exp2(exponents))
        return Return(np.einsum("rvm,vm->mr", frames, shift), abs(shift).max(axis=0), matrix, winding.T)


def _newton(units: Units, states: Array, duration: float) -> Array:
    """Run Newton's method from all ``states`` at once, and give the points that converge."""
    space, done, weights = phase_space(units.model), [states[:, :0]], units.weights
    farthest = _ESCAPED * (units.size + abs(states * weights).max())
    for _ in range(_ITERATIONS):
        try:
            miss, distance, matrix, _ = one_return(units, states, duration)
        except EscapeError:
            break
        alive = np.isfinite(distance) & np.isfinite(matrix).all(axis=(1, 2))
        states, miss, distance = states[:, alive], miss[alive], distance[alive]
        matrix = units.in_metric(matrix[alive])
        steps = -np.einsum("mcr,mr->mc", np.linalg.pinv(matrix - np.eye(space.size), rcond=_SINGULAR), miss)
        size = np.linalg.norm(steps, axis=1)
        scale = units.size + abs(states * weights).max(axis=0)
        # The miss that is aimed for and the rounding of the point, both magnified if the orbit is unstable.
        magnified = 1 + _MISS_PER_STRETCH * abs(matrix).max(axis=(1, 2))
        allowed = (_CLOSED * units.size + _ROUNDING * scale) * magnified
        closed = (distance < allowed) & (size < _LAST_STEP * scale)
        steps /= np.maximum(1, size / (_LONGEST_STEP * scale))[:, None]
        states = space.move(states, np.einsum("cvm,mc->vm", space.frames(states), steps) / weights)
        done.append(states[:, closed])
        states = states[:, ~closed & (scale < farthest)]
        if not states.size:
            break
    return np.concatenate(done, axis=1)


def _closed_orbit(units: Units, states: Array, duration: float) -> tuple[Array, float]:
    """Find the periodic orbit of a static flow near one state, at its energy E. Give a point and the period.

    The period T is unknown too, so each Gauss–Newton step solves, in least squares,

        (M − 1)·δz + (dz/dt)·δT = −(F(z) − z),    ∇H·δz = −(H(z) − E).

    δT is multiplied by the orbit's speed and the energy divided by it, so that all are lengths. If the search
    fails, no state is returned.
    """
    space, weights, shortest = phase_space(units.model), units.weights[:, 0], duration / _DURATION_RANGE
    flow = space.flow
    formulas = [flow.energy, *(flow.energy.diff(variable) for variable in flow.variables)]
    energy = flow.values_at(formulas, states[:, 0])[0]
    velocity = space.frames(states)[..., 0] @ flow.velocities(states[:, 0])
    speed = float(np.linalg.norm(weights * velocity)) or units.size / duration
    # The miss that is aimed for, as a share of the orbit's radius, and the rounding of the point.
    allowed = _CLOSED * speed * duration / (2 * np.pi) + _ROUNDING * abs(weights * states[:, 0]).max()
    for _ in range(_ITERATIONS):
        miss, distance, matrix, _ = (part[0] for part in one_return(units, states, duration))
        value, *gradient = flow.values_at(formulas, states[:, 0])
        excess, frames = (value - energy) / speed, space.frames(states)[..., 0]
        if distance < allowed and abs(excess) < allowed + 4 * np.spacing(abs(energy)) / speed:
            return states, duration
        end = space.move(states, (miss / weights @ frames)[:, None])
        heading = weights * (frames @ flow.velocities(end[:, 0])) / speed
        slopes = frames @ np.array(gradient) / weights / speed
        jacobian = np.block([[units.in_metric(matrix) - np.eye(len(miss)), heading[:, None]], [slopes, 0]])
        step = -np.linalg.lstsq(jacobian, np.append(miss, excess), rcond=_SINGULAR_ON_ORBIT)[0]
        states = space.move(states, (step[:-1] / weights @ frames)[:, None])
        duration += step[-1] / speed
        if not shortest < duration < _DURATION_RANGE**2 * shortest:
            break
    return states[:, :0], duration


def _classified(
    call: str, units: Units, states: Array, duration: float, like: Array, at_rest: bool
) -> xarray.Dataset:
    """The result for the closed orbits through ``states``, with their multipliers and their type.

    ``like`` is one point or one for each orbit, and angles are given within half a turn of it. Orbits
    ``at_rest`` are equilibria, whose multipliers are exp(duration·eigenvalue of the linearised flow).
    """
    model, space = units.model, phase_space(units.model)
    _, distance, matrix, winding = one_return(units, states, duration)
    roots: Any = np.linalg.eigvals(units.in_metric(matrix))
    roots = np.take_along_axis(roots, np.argsort(-abs(roots), axis=1, kind="stable"), axis=1)
    unstable, neutral = abs(roots[:, 0]) > 1 + _NEUTRAL, (abs(roots**2 - 1) < _NEUTRAL).all(axis=1)
    kind = np.select(
        [unstable & (abs(roots[:, 0].imag) > _REAL), unstable & (roots[:, 0].real < 0), unstable, neutral],
        ["loxodromic", "inverse hyperbolic", "hyperbolic", "parabolic"],
        "elliptic",
    )
    points = space.chart(states).T
    variables = {
        "point": (("coordinate",), like + wrapped(model, points - like)),
        "exponent": ((), np.where(unstable, np.log(abs(roots[:, 0])) / duration, 0.0)),
        "multipliers": (("index",), abs(roots)),
        "angles": (("index",), np.angle(roots)),
        "type": ((), kind),
        "winding": (("coordinate",), winding.astype(int)),
        "duration": ((), np.full(len(points), duration)),
        "monodromy": (("row", "column"), matrix),
        "residual": ((), distance / units.size),
    }
    if at_rest:
        growing = abs(np.log(abs(roots))) > np.log1p(_NEUTRAL)
        variables["exponents"] = ("index",), np.where(growing, np.log(abs(roots)) / duration, 0.0)
        variables["frequencies"] = ("index",), np.angle(roots) / duration
        if space.gauge:
            variables["chemical_potential"] = (), space.chemical_potential(states)
    free = list(space.free_coordinates)
    coordinates = {"coordinate": list(model.coordinates), "row": free, "column": free}
    return labelled(
        call, per_orbit(like, variables), coordinates, model=model, method="Newton", **units.describe()
    )
