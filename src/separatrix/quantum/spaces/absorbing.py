"""Takes up what leaks out of a well, where the potential beyond falls too steeply for any grid to follow.

Under a cubic term, as Hénon and Heiles's, an orbit reaches infinity in a finite time. The wave is damped
where the potential lies below the floor of the well, which is only outside it, and the weight that it loses
there counts as error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy

from separatrix.models.canonical import TIME, CanonicalModel
from separatrix.models.states import CoherentState
from separatrix.numerics.arrays import Array
from separatrix.numerics.descent import descend
from separatrix.numerics.evaluate import evaluate
from separatrix.numerics.splitting import is_quadratic

#: The depth below the well's floor, in heights of its rim, at which nothing is left of the wave.
DEEPEST = 5.0
_SATURATED = 3.5  # the depth at which the damping levels off
_TIMED = 4.0  # the depth down to which an orbit's fall is timed
_ONSET = 6  # the power with which the damping sets in: smooth enough to scatter no weight to the grid's edge
_FOLDS_PER_FALL = 65.0  # e-foldings at the saturated rate: it leaves exp(−15) of the amplitude at the deepest
_FOLDS_PER_STEP = 20.0  # beyond it the stages that go back in time would amplify the wave
_RAYS = 512  # directions in which the lowest pass is sought. More would find its height more exactly
_DISTANCES = np.geomspace(1 / 16, 1e8, 1001)  # along each ray, in the packet's deviations, 2% apart
_FASTER_THAN_SQUARE = 4.4  # the growth of a fall over a doubling of the distance. A parabola's is 4
_NEAR = 3  # deviations from the packet's centre to the other starts of a descent
_DESCENT_STEPS = 100  # each can double the distance gone, and 27 doublings reach the end of a ray

Potential = Callable[[Array], Array]


@dataclass(frozen=True)
class AbsorbingPotential:
    """A damping −iħΓ(V) that is added to the potential V, and vanishes above the floor of the well."""

    #: The potential at the bottom of the well.
    floor: float
    #: The height, above the floor, of the lowest pass out of the well.
    rim: float
    #: The rate at which the amplitude decays far down.
    rate: float

    @property
    def longest_step(self) -> float:
        return _FOLDS_PER_STEP / self.rate

    def depth(self, potential: Array) -> Array:
        """How far these values of the potential lie below the floor, in heights of the rim."""
        return np.maximum(self.floor - potential, 0) / self.rim

    def rates(self, potential: Array) -> Array:
        """The rate Γ at which the amplitude decays, at these values of the potential."""
        return -self.rate * np.expm1(-((self.depth(potential) / _SATURATED) ** _ONSET))


def find_absorbing_potential(model: CanonicalModel, state: CoherentState) -> AbsorbingPotential | None:
    """The absorber for a flow whose potential has a well near the packet and a steep fall beyond, or None.

    The potential at t = 0 is followed along random rays from the bottom of the well, with lengths in units of
    the packet's deviations. The rate is set so that the wave dies out in the time that an orbit takes to
    fall.
    """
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
    directions = np.random.default_rng(0).standard_normal((_RAYS, count))
    rays = _normalised(directions * on_line)
    centre = np.array(state.centre[:count]) / units
    far, farther = (potential(centre + distance * rays) for distance in _DISTANCES[-1] * np.array([1, 2]))
    # A grid can follow a fall that is no faster than a parabola's.
    if not ((far < 0) & (farther <= _FASTER_THAN_SQUARE * far)).any():
        return None
    if (bottom := _bottom(potential, centre, _normalised(directions))) is None:
        return None
    floor = float(potential(bottom))
    # A ray leaves the well where it falls below the floor again. The lowest ridge on the way is the pass.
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
    fall_time = float((np.diff(_DISTANCES)[falling] / speeds).sum())
    return AbsorbingPotential(floor, rim, _FOLDS_PER_FALL / fall_time)


def _normalised(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _bottom(potential: Potential, centre: Array, directions: Array) -> Array | None:
    """The minimum that is reached downhill from ``centre``, or else from a point near it, or None.

    A descent can also end on a saddle or far down a fall, so the potential must rise in all ``directions``.
    """
    size, around = len(centre), _DISTANCES[0] * directions
    starts = centre + _NEAR * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    unit = np.ptp(potential(centre + around)) or 1.0  # of energy, since a descent expects changes of about 1

    def objective(points: Array, _: object) -> Array:
        return potential(np.moveaxis(points, 0, -1)) / unit

    ends, _ = descend(objective, starts.T, np.ones(size), 0.0, _DESCENT_STEPS, _DISTANCES[-1])
    return next((end for end in ends.T if (potential(end + around) >= potential(end)).all()), None)
