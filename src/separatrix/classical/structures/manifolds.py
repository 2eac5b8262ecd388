"""The stable and unstable manifolds of a saddle of one degree of freedom."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import STEP_SIZE
from separatrix.classical.engine.units import PLAIN_SEARCH, Units, Width
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import plan_for, units_for
from separatrix.classical.structures.periodic import STEP_TOLERANCE, fixed_point
from separatrix.errors import InputError, warn_unconverged
from separatrix.models.arguments import Start
from separatrix.models.base import Model, positive_number
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Composition, inverse_map
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

MAX_POINTS = 200_000
_SEED_DISTANCE = 1e-6  # this and the next three in units of the distance within which the motion is linear
_PILOT_DISTANCE = 1e-2
_LENGTH, _SPACING = 10.0, 0.01
_MOST_GROWTH = 45.0  # e-folds
_STRAIGHT = 0.98  # the cosine of the largest turn between chords that looks smooth, 11°
_FINEST_BEND = 30  # a bend is resolved down to one part in so many of the spacing
_FINEST_CUT = 1e-12  # of the seed, below which rounding decides where a point goes
_STALLED = 1e-4  # a return that adds this share of the length has run into a saddle


def manifolds(
    model: Model,
    guess: Start,
    period: int = 1,
    *,
    length: float | None = None,
    spacing: float | None = None,
    width: Width = None,
) -> xarray.Dataset:
    """The stable and unstable manifolds of a saddle of one degree of freedom.

    A short piece of each eigenvector is iterated, backwards for the stable manifold. Points are added to it
    until neighbours on the curve are at most ``spacing`` apart and turn gently.

    Arcs are in the units of q: ds² = dq² + (width²·dp)². If you give ``length`` or ``spacing``, ``width`` is
    1 unless you give it too. Otherwise all three follow the model's own scales, and are 10, 0.01 and 1 where
    those are of order one.

    Args:
        model: Any model but a ``MatrixModel``.
        guess: A point near the saddle.
        period: The number of kicks, or of periods of the drive, after which the orbit closes.
        length: The arc at which a branch ends, unless it has run into another saddle before.
        spacing: The longest arc between neighbouring points.
        width: The scale of q against p in an arc.

    Returns:
        The four branches as ``points[manifold, side, vertex, coordinate]``, and the saddle's ``point``.
        Shorter branches end in NaN, and angles are not wrapped.

    Example:
        >>> import separatrix as sx
        >>> rotor = sx.KickedRotor(K=1)
        >>> q, p = sx.manifolds(rotor, [0, 0], length=1).points.sel(manifold="unstable", side=1).values[5]
        >>> round(float(p / q), 3)  # (√5 − 1)/2
        0.618
    """
    space, saddle = phase_space(model), fixed_point(model, guess, period)
    if space.size != 2:
        raise InputError(
            f"manifolds needs a saddle of one degree of freedom, but the model has {space.size // 2}."
        )
    if "hyperbolic" not in saddle["type"].item():
        raise InputError(
            f"manifolds needs a saddle of one degree of freedom; the point found is {saddle['type'].item()}."
        )
    centre, duration = space.embed(saddle["point"].values[:, None]), saddle["duration"].item()
    if width is None and space.hamiltonian and (length is not None or spacing is not None):
        width = 1.0
    units = units_for(plan_for(model, centre, 0.0, STEP_TOLERANCE), centre, 0.0, width, plain=PLAIN_SEARCH)
    if space.hamiltonian and space.hamiltonian.quadratic:  # it has no scale, and its position gives none
        units = replace(units, points=0 * units.points)
    weight = units.weights[0, 0]
    length = _LENGTH * units.size if length is None else weight * positive_number(length, "length")
    spacing = _SPACING * units.size if spacing is None else weight * positive_number(spacing, "spacing")
    if length / spacing > MAX_POINTS / 4:
        raise InputError(f"length/spacing may be at most {MAX_POINTS // 4}.")
    rate = saddle["exponent"].item() * duration
    # Enough returns for an e-fold, and an even number if the saddle swaps its two sides.
    returns = int(np.ceil(1 / rate)) * (2 if saddle["type"].item().startswith("inverse") else 1)
    roots, vectors = np.linalg.eig(units.in_metric(saddle["monodromy"].values))
    shift = np.zeros_like(centre)
    shift[: space.size, 0] = 2 * np.pi * returns * saddle["winding"].values
    branches = []
    for index, sense in zip(np.argsort(-abs(roots)), (1, -1), strict=True):
        direction = (
            np.einsum("cvm,c->vm", space.frames(centre), vectors[:, index].real) * units.size / units.weights
        )
        pilots = space.move(centre, direction * np.array([0, 1, -1]) * _PILOT_DISTANCE)
        schedule = plan_for(model, pilots, 0.0, STEP_TOLERANCE)
        iterate = _Iterate(schedule, returns * duration, sense, shift)
        for side in (1, -1):
            branches.append(
                space.chart(
                    _branch(iterate, units, centre, side * direction, returns * rate, length, spacing)
                ).T
            )
    points = np.full((4, max(map(len, branches)), 2), np.nan)
    for padded, branch in zip(points, branches, strict=True):
        padded[: len(branch)] = branch
    return labelled(
        "manifolds",
        {
            "points": (("manifold", "side", "vertex", "coordinate"), points.reshape(2, 2, -1, 2)),
            "point": saddle["point"],
        },
        {"manifold": ["unstable", "stable"], "side": [1, -1], "coordinate": list(model.coordinates)},
        model=model,
        method=schedule.describe(),
        **units.describe(),
    )


class _Iterate:
    """The map over ``duration``, forwards or backwards, without the saddle's own winding."""

    def __init__(self, schedule: Schedule, duration: float, sense: int, shift: Array) -> None:
        table, model = schedule.table[:1].copy(), schedule.model
        self.steps, self.shift, self.space = (
            int(np.ceil(duration / table[0, STEP_SIZE] - 1e-9)),
            sense * shift,
            phase_space(model),
        )
        if not model.kicked:
            table[0, STEP_SIZE] = sense * duration / self.steps
        elif isinstance(schedule.integrator, Composition):
            table[0, STEP_SIZE] *= sense
        elif sense < 0:
            schedule = replace(schedule, integrator=inverse_map(table[0, STEP_SIZE]))
        self.schedule = replace(schedule, table=table)

    def __call__(self, states: Array, times: int) -> Array:
        orbits = Ensemble(self.schedule, states, np.empty((0, *states.shape)))
        orbits.advance(self.steps * times)
        return orbits.states - times * self.shift


def _branch(
    iterate: _Iterate,
    units: Units,
    centre: Array,
    direction: Array,
    growth: float,
    length: float,
    spacing: float,
) -> Array:
    def curve(places: Array, times: int) -> Array:
        return iterate(
            iterate.space.move(centre, direction * _SEED_DISTANCE * np.exp(growth * (places - 1))), times
        )

    pieces, left = [centre], length
    for times in range(1, int(_MOST_GROWTH / growth) + 2):
        places = np.linspace(0, 1, 9)
        points = curve(places, times)
        while True:
            chords = np.diff(points) * units.weights
            gaps = np.linalg.norm(chords, axis=0)
            wanted = np.cumsum(gaps) - gaps < left  # false once the branch has escaped
            bent = np.einsum("vm,vm->m", chords[:, 1:], chords[:, :-1]) < _STRAIGHT * gaps[1:] * gaps[:-1]
            coarse = (gaps > spacing) | (
                (np.append(bent, False) | np.append(False, bent)) & (gaps > spacing / _FINEST_BEND)
            )
            cuts = np.flatnonzero(coarse & wanted & (np.diff(places) > _FINEST_CUT))
            if not cuts.size or len(places) > MAX_POINTS:
                break
            middles = (places[cuts] + places[cuts + 1]) / 2
            places, points = (
                np.insert(places, cuts + 1, middles),
                np.insert(points, cuts + 1, curve(middles, times), 1),
            )
        if (gaps[wanted] > spacing).any():
            warn_unconverged(
                f"A branch ends {left / units.weights[0, 0]:.3g} short of its length: double precision "
                "cannot resolve more."
            )
            break
        pieces.append(points[:, 1:][:, wanted])
        left -= gaps[wanted].sum()
        if not wanted.all() or left <= 0 or gaps.sum() < _STALLED * (length - left):
            break
    return np.concatenate(pieces, axis=1)
