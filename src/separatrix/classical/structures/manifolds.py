"""The stable and unstable manifolds of a saddle of one degree of freedom.

Close to the saddle the unstable manifold is the straight line along the eigenvector of the multiplier Λ > 1.
The *seed* is the piece of it from the distance ε/Λ to ε, a fundamental domain: the return map carries its
start to its end, so its images join up to the whole branch. Each image is sampled at points of the seed, and
where they lie too far apart or bend too sharply, the seed's point halfway between is mapped too. The stable
manifold is the unstable one of the inverse map.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import STEP_SIZE
from separatrix.classical.engine.units import Units, Width
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import plan_for
from separatrix.classical.structures.periodic import STEP_TOLERANCE, fixed_point, local_units
from separatrix.errors import InputError, warn_unconverged
from separatrix.models.arguments import Start
from separatrix.models.base import Model, positive_number
from separatrix.numerics.arrays import Array, Flags
from separatrix.numerics.splitting import Composition, inverse_map
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

#: Applies a map to ``states[variable, member]``, a given number of times.
_Map = Callable[[Array, int], Array]

MAX_POINTS = 200_000  # of one image of the seed
# The next four are in units of the distance within which the motion is linear.
_SEED_DISTANCE = 1e-6  # ε: nearer in, rounding spoils the seed, and further out its curvature does
_TRIAL_DISTANCE = 1e-2  # of the trial orbits on which the step is chosen
_LENGTH = 10.0  # of a branch, by default
_SPACING = 0.01  # of its points, by default
_MOST_GROWTH = 45.0  # e-folds by which the seed is stretched before a branch is ended
_STRAIGHT = 0.98  # the cosine of the largest turn at a vertex that looks smooth, 11°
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
    units = local_units(model, centre, width)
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
        eigenvector = np.einsum("cvm,c->vm", space.frames(centre), vectors[:, index].real)
        direction = eigenvector * units.size / units.weights
        trials = space.move(centre, direction * np.array([0, 1, -1]) * _TRIAL_DISTANCE)
        schedule = plan_for(model, trials, 0.0, STEP_TOLERANCE)
        iterate = _return_map(schedule, returns * duration, sense, shift)
        for side in (1, -1):
            branch = _branch(iterate, units, centre, side * direction, returns * rate, length, spacing)
            branches.append(space.chart(branch).T)
    points = np.full((4, max(map(len, branches)), 2), np.nan)
    for padded, branch in zip(points, branches, strict=True):
        padded[: len(branch)] = branch
    dimensions = ("manifold", "side", "vertex", "coordinate")
    variables = {"points": (dimensions, points.reshape(2, 2, -1, 2)), "point": saddle["point"]}
    labels = {"manifold": ["unstable", "stable"], "side": [1, -1], "coordinate": list(model.coordinates)}
    method = schedule.describe()
    return labelled("manifolds", variables, labels, model=model, method=method, **units.describe())


def _return_map(schedule: Schedule, duration: float, sense: int, shift: Array) -> _Map:
    """The map over ``duration``, backwards if ``sense`` is −1, less the ``shift`` of the saddle's winding."""
    table, steps = schedule.table[:1].copy(), int(np.ceil(duration / schedule.first_step - 1e-9))
    if not schedule.model.kicked:
        table[0, STEP_SIZE] = sense * duration / steps
    elif isinstance(schedule.integrator, Composition):
        table[0, STEP_SIZE] *= sense
    elif sense < 0:
        schedule = replace(schedule, integrator=inverse_map(table[0, STEP_SIZE]))

    def iterate(states: Array, times: int) -> Array:
        orbits = Ensemble(replace(schedule, table=table), states)
        orbits.advance(steps * times)
        return orbits.states - times * sense * shift

    return iterate


def _branch(
    iterate: _Map, units: Units, centre: Array, direction: Array, growth: float, length: float, spacing: float
) -> Array:
    """The states along the branch that leaves the saddle ``centre`` in ``direction``, for an arc ``length``.

    ``growth`` is ln Λ, the number of e-folds by which ``iterate`` stretches that direction.
    """

    def image(places: Array, times: int) -> Array:
        """Map points of the seed, whose ``places`` run from 0 at its inner end to 1 at its outer."""
        shifts = direction * _SEED_DISTANCE * np.exp(growth * (places - 1))
        return iterate(phase_space(units.model).move(centre, shifts), times)

    pieces, left = [centre], length
    for times in range(1, int(_MOST_GROWTH / growth) + 2):
        places = np.linspace(0, 1, 9)
        points = image(places, times)
        while True:
            gaps, coarse = _coarse_edges(np.diff(points) * units.weights, spacing)
            wanted = np.cumsum(gaps) - gaps < left  # false once the branch has escaped
            cuts = np.flatnonzero(coarse & wanted & (np.diff(places) > _FINEST_CUT))
            if not cuts.size or len(places) > MAX_POINTS:
                break
            middles = (places[cuts] + places[cuts + 1]) / 2
            places = np.insert(places, cuts + 1, middles)
            points = np.insert(points, cuts + 1, image(middles, times), axis=1)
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


def _coarse_edges(edges: Array, spacing: float) -> tuple[Array, Flags]:
    """The lengths of a polygon's ``edges[variable, edge]``, and which are too long or end in a sharp bend."""
    gaps = np.linalg.norm(edges, axis=0)
    bent = np.einsum("vm,vm->m", edges[:, 1:], edges[:, :-1]) < _STRAIGHT * gaps[1:] * gaps[:-1]
    at_bend = np.append(bent, False) | np.append(False, bent)
    return gaps, (gaps > spacing) | (at_bend & (gaps > spacing / _FINEST_BEND))
