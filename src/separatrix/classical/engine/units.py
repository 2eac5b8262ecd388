"""The metric in which lengths in phase space are taken, and the distance over which the motion is linear.

Positions and momenta have different units, so a length needs a scale between them for each freedom:

    length² = Σ (δq/width)² + (δp·width)²,    width² = 1/mω.

Here m and ω come from the second derivatives of H along the first steps of the orbits in question. Searches
state their distances in these units, and so work alike whatever units the model is written in.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.planner import SLOWEST, UNLIMITED_STEP, trial_starts
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.spaces.hamiltonian import balanced_widths, metric_weights
from separatrix.classical.spaces.table import phase_space
from separatrix.errors import InputError, brief
from separatrix.models.base import Model
from separatrix.models.checks import real_array
from separatrix.numerics.arrays import Array

Width = float | Sequence[float] | None

# Coordinates within some factor of the model's own units are taken as they stand, so that a model stated in
# numbers of order one has the plain Euclidean metric whatever its parameters.
PLAIN_METRIC = 32.0  # for a metric, which enters a result only through its logarithm
PLAIN_SEARCH = 3.0  # for a search or a window, which suffers from any mismatch
_SAMPLES = 32  # steps: several periods of the fastest motion
_PROBED = 8  # of the sampled points, for the costlier search of the linear range


def is_ordinary(values: Array | float, factor: float) -> bool:
    """Whether all ``values`` lie between 1/factor and factor."""
    return bool(np.all(abs(np.log(values)) <= math.log(factor)))


@dataclass(frozen=True, eq=False)
class Units:
    """A length² is Σ (δq/width)² + (δp·width)². Where there are spheres, lengths are arcs: no ``widths``."""

    model: Model
    widths: Array | None
    #: A time in which the motion goes a small way.
    step: float
    #: Points ``[variable, sample]`` of the orbits in question, and their times.
    points: Array
    times: Array
    #: The factor within which a scale counts as 1.
    plain: float

    @property
    def weights(self) -> Array:
        """The factor of each variable or coordinate in a length, as a column."""
        return np.ones((1, 1)) if self.widths is None else metric_weights(self.widths)[:, None]

    @property
    def reach(self) -> float:
        """The typical distance of the points from the origin."""
        return float(np.median(abs(self.points * self.weights).max(axis=0)))

    def in_metric(self, matrices: Array) -> Array:
        """Stability matrices ``[..., row, column]`` between coordinates that have their weights."""
        return matrices * self.weights / self.weights.T

    @cached_property
    def size(self) -> float:
        """The length over which the motion is linear, or the ``reach`` if it is linear everywhere."""
        if self.widths is None or (hamiltonian := phase_space(self.model).hamiltonian) is None:
            return 1.0
        chosen = np.linspace(0, len(self.times) - 1, _PROBED).astype(int)
        ranges = hamiltonian.linear_ranges(self.points[:, chosen], self.times[chosen], self.weights[:, 0])
        size = float(np.median(ranges))
        if math.isinf(size):
            size = float(self.weights[list(hamiltonian.angle_rows)].max(initial=self.reach)) or 1.0
        return 1.0 if (self.widths == 1).all() and is_ordinary(size, self.plain) else size

    def describe(self) -> dict[str, object]:
        """The attribute of a result that depends on the metric."""
        if self.widths is None:
            space = phase_space(self.model)
            return {"metric": space.metric_name, **space.gauge}
        if (self.widths == 1).all():
            return {"metric": f"Euclidean in ({', '.join(self.model.coordinates)})"}
        widths = ", ".join(map(repr, self.widths.tolist()))
        return {"metric": f"sum of (dq/width)^2 + (dp*width)^2, width = {widths}"}


def measure_units(
    schedule: Schedule, states: Array, end: float, columns: int, width: Width, plain: float = PLAIN_METRIC
) -> Units:
    """The units of the first few steps from ``states``, with the caller's ``width`` if there is one.

    ``end`` counts only for motion that has no time of its own. ``columns`` is a number of tangent vectors
    for which the step is compiled anyway.
    """
    model, step, start_time = schedule.model, schedule.first_step, float(schedule.time_of(0))
    space, starts = phase_space(model), trial_starts(states)
    if (hamiltonian := space.hamiltonian) is None:
        if width is not None:
            raise InputError(
                "width belongs to canonical coordinates. A spin's lengths are arcs on its sphere, and so are "
                "a condensate's."
            )
        if not model.kicked and (rate := space.flow.fastest_rate(starts, start_time)):
            step = 1 / rate
        return Units(model, None, step, starts, np.zeros(starts.shape[1]), plain)
    if not model.kicked:
        if rate := hamiltonian.fastest_rate(starts, start_time):
            step = min(step, 4 / rate)
        elif step >= UNLIMITED_STEP:
            step = ((end - start_time) or 1.0) / (_SAMPLES * SLOWEST)
    times = start_time + step * np.arange(_SAMPLES, dtype=np.float64)
    tangents = space.frames(starts)[np.arange(columns) % len(starts)]
    points = np.hstack(list(Ensemble(schedule, starts, tangents).record(times)[0]))
    kept = np.isfinite(points).all(axis=0)
    points, times = points[:, kept], np.repeat(times, starts.shape[1])[kept]
    if width is not None:
        return Units(model, _read_widths(width, len(model.geometry)), step, points, times, plain)
    curvature = np.median(hamiltonian.curvatures(points, times), axis=1)
    widths = balanced_widths(curvature, 0.0, SLOWEST * step)
    widths = np.ones_like(widths) if is_ordinary(widths, plain) else widths
    return Units(model, widths, step, points, times, plain)


def _read_widths(width: Width, freedoms: int) -> Array:
    widths = real_array(width, "width")
    if widths.shape not in ((), (1,), (freedoms,)) or (widths <= 0).any():
        raise InputError(f"width must be a positive number, or one for each freedom, not {brief(width)}.")
    return np.broadcast_to(widths, freedoms).copy()
