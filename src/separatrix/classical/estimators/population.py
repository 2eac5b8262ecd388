"""One population of the cloning method.

A member's weight is its tangent vector's growth since the last selection, to the power k. When the weights
have grown uneven the population is drawn anew in proportion to them, and their mean goes into a running
logarithm. Copies must then part. They move along their tangent vectors, which to first order is a tiny
change of the initial condition, one that double precision could not hold.
"""

import math

import numpy as np
from numpy.typing import NDArray

from separatrix.classical.engine.layout import BLOCK
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.spaces import Sphere
from separatrix.classical.engine.stepping import Array, wrap_angles
from separatrix.classical.estimators.integrand import Integrand
from separatrix.runtime.jit import kernel
from separatrix.runtime.vector_math import power_of_two

_EVEN_ENOUGH = 0.7  # effective share of the population below which it is drawn anew


class Population:
    def __init__(
        self,
        integrand: Integrand,
        schedule: Schedule,
        power: float,
        size: int,
        displacement: float,
        generator: np.random.Generator,
    ) -> None:
        self.power, self.displacement, self.generator = float(power), displacement, generator
        self.members = integrand.sample(schedule, generator, size)
        self.spare = np.zeros_like(self.members.blocks)
        self.on_sphere = isinstance(integrand.space, Sphere)
        self.angle_rows = np.array(integrand.space.angle_rows, dtype=np.int64)
        self.interval = 1 if integrand.model.kicked else 2
        self.log_weight = 0.0
        self.lengths, self.weights = np.empty(size), np.empty(size)
        self.weigh()
        #: How wide the state has grown around each member, for each unit of its tangent vector's length.
        self.spread = integrand.width / np.maximum(self.lengths, 1e-300)

    def weigh(self) -> tuple[float, float]:
        """The mean weight, and the effective share of the population."""
        members = self.members
        return _weigh(members.blocks, members.dimension, self.power, self.lengths, self.weights)

    def advance(self, step: int) -> None:
        """Selections come at fixed steps, so output times do not change the run."""
        members = self.members
        while self.power != 0 and (due := (members.step // self.interval + 1) * self.interval) <= step:
            members.advance(due)
            mean, share = self.weigh()
            if share < _EVEN_ENOUGH or mean > 1e30:
                self.select(mean)
        members.advance(step)

    def select(self, mean: float) -> None:
        members = self.members
        uniforms = self.generator.random(members.count)
        self.spread = _select(
            members.blocks, self.spare, members.dimension, self.lengths, self.weights, mean, self.spread,
            uniforms, self.displacement, self.on_sphere, self.angle_rows,
        )  # fmt: skip
        members.blocks, self.spare = self.spare, members.blocks
        self.log_weight += math.log(mean)


@kernel
def _weigh(
    blocks: Array, dimension: int, power: float, lengths: Array, weights: Array
) -> tuple[float, float]:
    rows, count = blocks.shape[1] - 2, len(lengths)
    for index in range(len(blocks)):
        block, length = blocks[index], lengths[index * BLOCK : (index + 1) * BLOCK]
        for i in range(len(length)):
            length[i] = 0.0
        for row in range(dimension, rows):
            for i in range(len(length)):
                length[i] += block[row, i] ** 2
        for i in range(len(length)):
            length[i] = math.sqrt(length[i]) * power_of_two(min(block[rows, i], 1023.0))
    total, squares = 0.0, 0.0
    for member in range(count):
        weight = lengths[member]
        weight = weight * weight if power == 2.0 else weight if power == 1.0 else weight**power
        weights[member] = weight
        total += weight
        squares += weight * weight
    return total / count, total * total / (count * squares)


@kernel
def _select(
    source: Array, target: Array, dimension: int, lengths: Array, weights: Array, mean: float, spread: Array,
    uniforms: Array, displacement: float, on_sphere: bool, angle_rows: NDArray[np.int64],
) -> Array:  # fmt: skip
    """Systematic resampling into ``target``, with unit tangent vectors. Gives the new ``spread``."""
    rows, count = source.shape[1] - 2, len(weights)
    inherited = np.empty(count)
    parent, previous, covered = 0, -1, weights[0]
    for child in range(count):
        while covered < (child + uniforms[0]) * mean and parent + 1 < count:
            parent += 1
            covered += weights[parent]
        old, old_lane = source[parent // BLOCK], parent % BLOCK
        new, lane = target[child // BLOCK], child % BLOCK
        scale = power_of_two(old[rows, old_lane]) / lengths[parent]
        for row in range(rows):
            new[row, lane] = old[row, old_lane] * (1.0 if row < dimension else scale)
        new[rows, lane] = 0.0
        inherited[child] = min(spread[parent] * lengths[parent], 1e100)
        if parent == previous:
            # While the state is still narrow, so is the shift: it must not widen the state.
            shift = displacement * min(inherited[child], 1.0) * math.sqrt(12.0) * (uniforms[child] - 0.5)
            _displace(new, lane, dimension, shift, on_sphere)
        previous = parent
    for index in range(len(target)):
        wrap_angles(target[index], BLOCK, angle_rows)
    return inherited


@kernel(inline="always")
def _displace(block: Array, lane: int, dimension: int, shift: float, on_sphere: bool) -> None:
    """Move a member along the longest of its tangent vectors."""
    longest, square = dimension, 0.0
    for first in range(dimension, len(block) - 2, dimension):
        candidate = 0.0
        for row in range(first, first + dimension):
            candidate += block[row, lane] ** 2
        if candidate > square:
            longest, square = first, candidate
    along = shift / math.sqrt(square)
    shrink = 1 / math.sqrt(1 + shift * shift) if on_sphere else 1.0
    for row in range(dimension):
        block[row, lane] = shrink * (block[row, lane] + along * block[longest + row, lane])
