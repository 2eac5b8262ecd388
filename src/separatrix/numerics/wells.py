"""Where a function of several coordinates is low: its minima, and the box that holds all of it below a level.

Nothing is assumed of the units. The search is by descents from many starts, which would miss a well that is
both narrow and far from all others. The ``marks``, which come from the formula, lead to such wells.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from separatrix.numerics.arrays import Array, Flags, Indices
from separatrix.numerics.descent import descend

_LADDER = 2.0 ** np.arange(-240, 240.25, 0.25)  # beyond any units
_TURN = np.linspace(0, math.pi, 129)[1:]
_DOUBLINGS = 2.0 ** np.arange(200)  # of a coordinate's scale, along a ray
_SLANTED_RAYS, _LAST_DOUBLINGS = 32, 4
_START_NUMBERS, _FEWEST_STARTS = 1024, 32  # in all starts together: with many coordinates there are fewer
_SURROUNDINGS = 30.0  # scales, within which other wells are looked for in any case
_FAR = 3e4  # times further still, from where a few descents come in
_STARTS_PER_MARK = 16
_MOST_ROUNDS, _FEW_VISITS = 12, 2
_FEW_WELLS, _MANY_WELLS = 2, 128  # the search goes on while the number found is in between
_DEEP = 100.0  # reliefs above the lowest well, within which another may matter
_DESCENT_STEPS, _AT_REST = 200, 1e-9
_SAME_PLACE = 0.05  # scales
#: A valley that leads so many times further than the wells are wide, or lie apart, counts as endless.
_ENDLESS = 1e3
_LATTICE = 1e9  # scales: wells that lie further apart are a row without end
_CLIMBERS, _MOST_COPIES = 128, 16  # for all walls of a box together, and for one
#: A climber that is pulled with the strength κ comes to rest within 1/κ of its range from the level.
_PULLS = (10.0, 100.0, *[1000.0] * 10)
_CLIMB_STEPS, _CLIMB_AT_REST, _SETTLED = 60, 1e-3, 0.01
_WALL_POINTS = 2**15


@dataclass(frozen=True, eq=False)
class WellSearch:
    """``height`` takes points ``[coordinate, ...]``. Coordinates that are ``periodic`` have the period 2π."""

    height: Callable[[Array], Array]
    periodic: Flags
    #: The differences in height that matter, at a point of the given height.
    relief: Callable[[float], float]
    #: Positive functions that are least where the height may have a narrow well.
    marks: Sequence[Callable[[Array], Array]] = ()
    #: What to add to the heights of the minima ``[coordinate, minimum]``, such as a zero-point energy.
    lift: Callable[[Array], Array | float] = lambda _: 0.0

    @cached_property
    def _survey(self) -> tuple[Array, Array, Array]:
        """A low point, the scale of each coordinate there, and how far along it other wells were seen."""
        size = len(self.periodic)
        centre, reach = np.zeros(size), np.zeros(size)
        if not np.isfinite(self.height(centre[:, None])).all():
            slant = np.outer(np.sqrt(np.arange(2, size + 2)), _LADDER[np.argsort(abs(np.log(_LADDER)))])
            centre = slant[:, np.isfinite(self.height(slant)).argmax()]
        for axis in [*range(size)] * 2:
            offsets, heights = self._scan(centre, axis)
            dips = 1 + np.flatnonzero((heights[1:-1] < heights[:-2]) & (heights[1:-1] < heights[2:]))
            if dips.size:
                reach[axis] = max(reach[axis], abs(offsets[dips]).max())
                if heights[lowest := dips[heights[dips].argmin()]] < heights[len(heights) // 2]:
                    centre[axis] += offsets[lowest]
        return centre, self.scales_at(centre), reach

    def _scan(self, point: Array, axis: int) -> tuple[Array, Array]:
        distances = (
            np.append(_LADDER[: _LADDER.searchsorted(_TURN[0])], _TURN) if self.periodic[axis] else _LADDER
        )
        offsets = np.concatenate([-distances[::-1], [0], distances])
        points = np.repeat(point[:, None], len(offsets), axis=1)
        points[axis] += offsets
        return offsets, self.height(points)

    @np.errstate(all="ignore")
    def scales_at(self, point: Array, otherwise: Array | float = 1.0) -> Array:
        """How far each coordinate must go from ``point`` for the height to change by the relief."""
        scales = np.full(len(point), otherwise)
        for axis in range(len(point)):
            offsets, heights = self._scan(point, axis)
            here = heights[len(heights) // 2]
            changes = abs(heights - here)
            # A plateau may be lower than the relief, and then its own height sets the scale.
            enough = min(self.relief(here) or 1.0, np.nanmax(changes, initial=0) / 2)
            if (changed := ~(changes <= enough) & (offsets != 0)).any():
                scales[axis] = abs(offsets[changed]).min()
        return scales

    @cached_property
    def _spread(self) -> Array:
        """The distance along each coordinate within which wells are looked for."""
        _, scales, reach = self._survey
        return np.where(self.periodic, math.pi, np.maximum(_SURROUNDINGS * scales, 2 * reach))

    @cached_property
    @np.errstate(all="ignore")
    def horizon(self) -> tuple[Array, Array, Indices]:
        """Along rays to infinity: the last height, the least of the last rises, and the chief coordinate.

        A rise is over a doubling of the distance. A ray ends where the height overflows or is undefined.
        """
        centre, scales, _ = self._survey
        generator, axes = np.random.default_rng(0), np.eye(len(centre))[:, ~self.periodic]
        if not axes.size:
            return np.empty(0), np.empty(0), np.empty(0, dtype=np.int64)
        slants = generator.standard_normal((len(centre), _SLANTED_RAYS)) * ~self.periodic[:, None]
        rays = np.hstack([axes, -axes, slants])
        feet = centre[:, None] + self.periodic[:, None] * generator.uniform(-math.pi, math.pi, rays.shape)
        heights = self.height(feet[..., None] + (scales[:, None] * rays)[..., None] * _DOUBLINGS)
        ends = np.logical_and.accumulate(np.isfinite(heights), axis=1).sum(axis=1)
        last = np.take_along_axis(heights, (ends[:, None] + np.arange(-_LAST_DOUBLINGS - 1, 0)).clip(0), 1)
        beyond = heights[np.arange(len(ends)), ends.clip(max=len(_DOUBLINGS) - 1)]
        return (
            np.where(np.isinf(beyond), beyond, last[:, -1]),
            np.where(np.isinf(beyond), beyond, np.diff(last).min(axis=1)),
            abs(rays).argmax(axis=0),
        )

    @cached_property
    def minima(self) -> tuple[Array, Array]:
        """The distinct ends ``[coordinate, minimum]`` of descents, lowest first, and their heights."""
        centre, scales, _ = self._survey
        generator, count = np.random.default_rng(0), max(_START_NUMBERS // len(centre), _FEWEST_STARTS)
        starts = self._starts(generator, count, scales / 4, self._spread)
        starts[:, 0] = centre
        points, visits = self._distinct(self._settled(starts, centre[:, None]))
        leads = self._leads(generator)
        for _ in centre:  # a narrow well in one freedom combines with the wells of the others
            known = np.hstack([points, centre[:, None]])[:, :_STARTS_PER_MARK]
            outlying = np.where(np.isnan(leads), known[:, np.arange(leads.shape[1]) % known.shape[1]], leads)
            others = self._distinct(self._settled(outlying, outlying))[0]
            deepest = self.height(points).min(initial=np.inf) + _DEEP * self._relief
            new = (self.height(others) < deepest) & ~self._same(others, points).any(axis=1)
            points, visits = self._distinct(np.hstack([points, others[:, new]]), visits)
            if not (new.any() and self.marks) or points.shape[1] > _MANY_WELLS:
                break
        for _ in range(_MOST_ROUNDS):
            heights = self.height(points)
            deep = np.flatnonzero(heights < heights.min(initial=np.inf) + _DEEP * self._relief)
            # Where a well was met only once or twice, others like it have probably not been met at all.
            if not _FEW_WELLS < len(deep) < _MANY_WELLS or visits[deep].min() > _FEW_VISITS:
                break
            # The wells of weakly coupled freedoms combine, so half of the starts are such combinations.
            mixed = np.take_along_axis(points, generator.choice(deep, (len(centre), count // 2)), axis=1)
            starts = np.hstack([mixed, self._starts(generator, count // 2, scales / 4, self._spread)])
            points, visits = self._distinct(np.hstack([points, self._settled(starts, starts)]), visits)
        heights = self.height(points) + self.lift(points)
        order = np.argsort(heights, kind="stable")
        return points[:, order], heights[order]

    @cached_property
    def _relief(self) -> float:
        return self.relief(float(self.height(self._survey[0][:, None])[0])) or 1.0

    def _starts(self, generator: np.random.Generator, count: int, nearest: Array, farthest: Array) -> Array:
        radii = nearest[:, None] * (farthest / nearest)[:, None] ** generator.random(count)
        offsets = radii * generator.standard_normal(radii.shape)
        offsets[self.periodic] = generator.uniform(-math.pi, math.pi, offsets[self.periodic].shape)
        return self._survey[0][:, None] + offsets

    def _descent(self, starts: Array, scales: Array) -> tuple[Array, Array]:
        return descend(
            lambda at, _: self.height(at) / self._relief,
            starts,
            scales,
            _AT_REST,
            _DESCENT_STEPS,
            self._farthest,
        )

    @cached_property
    def _farthest(self) -> float:
        return float(_ENDLESS * (self._spread / self._survey[1]).max())

    def _settled(self, starts: Array, homes: Array) -> Array:
        """The ends of the descents that do not run away from their ``homes``."""
        scales = self._survey[1]
        # A steep fall teaches a descent too high a curvature, and it may stall. So each starts afresh once.
        points, heights = self._descent(self._descent(starts, scales)[0], scales)
        stayed = (abs(points - homes) < self._farthest / 2 * scales[:, None]).all(axis=0)
        points[self.periodic] = (points[self.periodic] + math.pi) % (2 * math.pi) - math.pi
        return points[:, stayed & np.isfinite(heights)]

    @np.errstate(all="ignore")
    def _leads(self, generator: np.random.Generator) -> Array:
        """Where the ``marks`` are least, with NaN for a coordinate that a mark leaves open.

        If the height rises all around, the ends of descents from far away follow.
        """
        centre, scales, _ = self._survey
        starts = [np.empty((len(scales), 0))]
        for mark in self.marks:
            # The height's scales at one well say nothing of how far away another is.
            logarithm = partial(_logarithm, mark)
            own = WellSearch(logarithm, self.periodic, lambda _: 1.0).scales_at(centre, scales)
            own = np.maximum(own, scales)
            near = self._starts(generator, _STARTS_PER_MARK, own, np.maximum(self._spread, own))
            ends = descend(logarithm, near, own, _AT_REST, _CLIMB_STEPS)[0]
            starts.append(np.where(ends == near, np.nan, ends))
        if self.horizon[1].size and (self.horizon[1] > 0).all():
            far = self._starts(generator, _FEWEST_STARTS, self._spread, _FAR * self._spread)
            starts.append(self._descent(far, np.where(self.periodic, 1, _ENDLESS) * scales)[0])
        return np.hstack(starts)

    def _same(self, points: Array, others: Array) -> Flags:
        """Whether they lie in one place, as ``[point, other]``."""
        gaps = abs(points[:, :, None] - others[:, None]) / self._survey[1][:, None, None]
        return gaps.max(axis=0) < _SAME_PLACE

    def _distinct(self, points: Array, visits: Array | Sequence[float] = ()) -> tuple[Array, Array]:
        """Each place once, lowest first, and how often it was met. The first points have ``visits``."""
        order = np.argsort(self.height(points))
        counts = np.append(visits, np.ones(len(order) - len(visits)))[order]
        same = self._same(points[:, order], points[:, order])
        first = ~np.tril(same, -1).any(axis=1)
        return points[:, order[first]], (same[first] * counts).sum(axis=1)

    def boxes(self, level: float) -> tuple[Array, Array]:
        """Corners ``[coordinate, minimum]`` around what is joined, below ``level``, to each minimum below it.

        A valley without end gives an infinite side. Of many minima only some are explored, and the others
        share the box of the lowest.
        """
        seeds = self.minima[0][:, self.minima[1] < level]
        low, high = seeds.copy(), seeds.copy()
        if seeds.size and not self.periodic.all():
            copies = min(max(_CLIMBERS // (2 * int(np.count_nonzero(~self.periodic))), 1), _MOST_COPIES)
            owners = np.arange(copies) % seeds.shape[1]
            lows, highs = self._climb(seeds[:, owners], level)
            for corner, found, further in ((low, lows, np.minimum), (high, highs, np.maximum)):
                further.at(corner.T, owners, found.T)
                corner[:, copies:] = further(corner[:, copies:], corner[:, :1])
        high[abs(high - low[:, :1]) > _LATTICE * self._survey[1][:, None]] = np.inf
        low[self.periodic], high[self.periodic] = -math.pi, math.pi
        return low, high

    @np.errstate(all="ignore")
    def _climb(self, seeds: Array, level: float) -> tuple[Array, Array]:
        """The least and the most of each coordinate that climbers from each seed reach below ``level``."""
        size, copies = seeds.shape
        axes = np.eye(size)[:, ~self.periodic]
        walls = np.repeat(np.hstack([-axes, axes]), copies, axis=1)
        starts = np.tile(seeds, walls.shape[1] // copies)
        scales = WellSearch(self.height, self.periodic, lambda here: level - here).scales_at(seeds[:, 0])
        limits = _ENDLESS * np.maximum(scales, self._spread / _SURROUNDINGS)
        farthest = (limits / scales).max()

        def barrier(pulls: Array, at: Array, members: Indices) -> Array:
            work = np.einsum("cm,cmp->mp", pulls[:, members], at - starts[:, members, None])
            return -np.log(level - self.height(at)) - work

        def pulled(points: Array, pulls: Array) -> Array:
            return descend(partial(barrier, pulls), points, scales, _CLIMB_AT_REST, _CLIMB_STEPS, farthest)[0]

        # A first pull at random takes them off any line of symmetry, and to different lobes.
        aside = np.random.default_rng(0).standard_normal(starts.shape) * ~self.periodic[:, None]
        points = pulled(starts, aside / scales[:, None])
        escaped = np.zeros(points.shape, dtype=bool)
        for strength in _PULLS:
            before, ranges = points, np.maximum(abs(points - starts), scales[:, None])
            points = pulled(before, np.where(escaped.any(axis=0), np.nan, strength * walls / ranges))
            moving = walls * (points - before) > _SETTLED * ranges
            escaped = abs(points - starts) > limits[:, None]
            if strength == _PULLS[-1] and not (moving & ~escaped.any(axis=0)).any():
                break
        points += 2 * walls * ranges / _PULLS[-1]
        points = np.where(escaped | moving, np.copysign(np.inf, points - starts), points)
        return points.reshape(size, -1, copies).min(axis=1), points.reshape(size, -1, copies).max(axis=1)

    def is_walled(self, low: Array, high: Array, level: float) -> bool:
        """Whether the height exceeds ``level`` all over the walls of this box, as far as a sample shows."""
        generator = np.random.default_rng(0)
        shares = generator.random((len(low), _WALL_POINTS))
        walls = generator.choice(np.flatnonzero(~self.periodic), _WALL_POINTS)
        shares[walls, np.arange(_WALL_POINTS)] = generator.integers(2, size=_WALL_POINTS)
        return not (self.height(low[:, None] + (high - low)[:, None] * shares) < level).any()


def _logarithm(function: Callable[[Array], Array], points: Array, *_: Indices) -> Array:
    return np.log(function(points))
