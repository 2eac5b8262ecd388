"""Takes up what leaks out of a well, where the potential beyond falls too steeply for any grid to follow.

Under a cubic term, as Hénon and Heiles's, an orbit reaches infinity in a finite time. The wave is damped
where the potential lies below the floor of the well, which is only outside it, and the weight that it loses
there counts as error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy

from separatrix.models.canonical import TIME, CanonicalModel
from separatrix.models.states import CoherentState
from separatrix.numerics.arrays import Array
from separatrix.numerics.evaluate import evaluate
from separatrix.numerics.splitting import is_quadratic

# Depths below the well's floor, in heights of its rim: where the damping saturates, where the time of
# the fall is taken, and where nothing is left.
_SATURATED, _TIMED, DEEPEST = 3.5, 4.0, 5.0
_ONSET = 6  # the power with which the damping sets in: smooth enough to scatter no weight to the grid's edge
_FOLDS_PER_FALL = 65.0  # the saturated rate, which leaves exp(−15) of the amplitude at the deepest
_FOLDS_PER_STEP = 20.0  # beyond it the stages that go back in time would amplify the wave
_RAYS = 512
_DISTANCES = np.geomspace(1 / 16, 1e8, 1001)  # in the packet's deviations, 2% apart
_FASTER_THAN_SQUARE = 4.4  # the growth of a fall over a doubling of the distance
_NEAR, _DESCENTS, _STRIDE = (
    3,
    50,
    8,
)  # deviations to the other starts; turns of each; and its coarser distances

Potential = Callable[[Array], Array]


@dataclass(frozen=True)
class AbsorbingPotential:
    floor: float
    #: That of the lowest pass above the floor.
    rim: float
    #: The rate at which the amplitude decays far down.
    rate: float

    @property
    def longest_step(self) -> float:
        return _FOLDS_PER_STEP / self.rate

    def depth(self, potential: Array) -> Array:
        return np.maximum(self.floor - potential, 0) / self.rim

    def rates(self, potential: Array) -> Array:
        return -self.rate * np.expm1(-((self.depth(potential) / _SATURATED) ** _ONSET))


def find_absorbing_potential(model: CanonicalModel, state: CoherentState) -> AbsorbingPotential | None:
    """For a flow whose potential, at t = 0, has a well near the packet and a steep fall beyond."""
    count, kinetic = model.freedoms, model.kinetic_energy
    if model.kicked or kinetic is None or not is_quadratic(kinetic, model.momenta):
        return None
    units, values = np.array(state.deviations[:count]), {**model.parameter_values, TIME: 0.0}

    def potential(scaled: Array) -> Array:
        points = np.moveaxis(scaled * units, -1, 0)
        return evaluate(model.potential_energy, {**values, **dict(zip(model.positions, points, strict=True))})

    on_line = [name not in model.angles for name in model.coordinates[:count]]
    if not any(on_line):
        return None
    rays = np.random.default_rng(0).standard_normal((_RAYS, count)) * on_line
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    centre = np.array(state.centre[:count]) / units
    far, farther = (potential(centre + distance * rays) for distance in _DISTANCES[-1] * np.array([1, 2]))
    if not ((far < 0) & (farther <= _FASTER_THAN_SQUARE * far)).any():
        return None
    starts = centre + _NEAR * np.concatenate([np.zeros((1, count)), np.eye(count), -np.eye(count)])
    bottom = next((found for start in starts if (found := _descend(potential, start)) is not None), None)
    if bottom is None:
        return None
    floor = float(potential(bottom))
    heights = potential(bottom + _DISTANCES[:, None, None] * rays) - floor
    has_risen = np.logical_or.accumulate(heights > 0)  # the bottom is not exact, so a ray may first dip
    outside = np.logical_or.accumulate(has_risen & (heights < 0))
    rims = np.where(outside[-1], np.where(outside, 0, heights).max(axis=0), np.inf)
    ray = int(np.nan_to_num(rims, nan=np.inf, posinf=np.inf).argmin())
    if not 0 < (rim := float(rims[ray])) < np.inf:
        return None
    # The time that an orbit from the top of that pass takes to fall, with the mass along its ray.
    way = rays[ray] * units
    curvatures = [[evaluate(sympy.diff(kinetic, a, b), values) for a in model.momenta] for b in model.momenta]
    mass = way @ np.linalg.pinv(np.array(curvatures)) @ way
    falling = np.flatnonzero(outside[:, ray] & (np.minimum.accumulate(heights[:, ray]) > -_TIMED * rim))
    falling = falling[(falling < len(_DISTANCES) - 1) & (heights[falling, ray] < 0)]
    if mass <= 0 or not falling.size:
        return None
    speeds = np.sqrt(2 * (rim - heights[falling, ray]) / mass)
    return AbsorbingPotential(
        floor, rim, _FOLDS_PER_FALL / float((np.diff(_DISTANCES)[falling] / speeds).sum())
    )


def _descend(potential: Potential, point: Array) -> Array | None:
    """The bottom of the well, by straight ways that never climb. None if they lead out of it."""
    ways = np.array([way for way in product((-1, 0, 1), repeat=len(point)) if any(way)])
    distances = np.append(0, _DISTANCES[::_STRIDE])
    for _ in range(_DESCENTS):
        points = point + distances[:, None, None] * ways
        heights = potential(points)
        with np.errstate(invalid="ignore"):
            steps = np.logical_and.accumulate(np.diff(heights, axis=0) < 0).sum(axis=0)
        if not steps.any():
            return point
        if steps.max() == len(distances) - 1:
            return None
        best = heights[steps, np.arange(len(ways))].argmin()
        point = points[steps[best], best]
    return None
