"""Follows orbits for a long time and sums the logarithms by which their tangent vectors stretch.

Left alone, all tangent vectors would turn towards the most unstable direction. So they are orthonormalised
every few steps, and the logarithm of the length that vector i had is added to a sum Sᵢ. Then λᵢ = Sᵢ(t)/t
(Benettin, Galgani, Giorgilli and Strelcyn, Meccanica 15, 9 (1980)). There are three algorithms.

    "qr"    is that method.
    "gali"  also carries a copy of each vector that is only brought to unit length. The sums of the
            orthonormal vectors give a volume, and those of the copies give the lengths of its edges.
    "wolf"  follows a neighbouring orbit in place of a tangent vector, and pulls it back to its first distance
            after every step (Wolf, Swift, Swinney and Vastano, Physica D 16, 285 (1985)).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.layout import BLOCK, MOVING_ROWS, Readout, call_formulas
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import Orbits, advance_block, partial_step, read_blocks, wrap_angles
from separatrix.classical.engine.units import Units, Width, measure_units
from separatrix.classical.indicators.gram_schmidt import compile_gram_schmidt
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import plan_for
from separatrix.models.base import Model
from separatrix.models.checks import check_tolerance
from separatrix.numerics.arrays import Array, Indices, aligned_zeros
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled, map_ordered
from separatrix.runtime.progress import progress

_SEPARATION = 1e-8  # of Wolf's two orbits, over the linear range: rounding and curvature then cost the same
_LONGEST_INTERVAL = 8  # steps; half that for several vectors, which one burst of stretching can align
# The gap is the number of e-folds by which the first vector outgrows another between two orthonormalisations.
_WIDE_GAP = 12.0  # above it the interval is halved: the other vector has lost five of its digits
_NARROW_GAP = 4.0  # below it the interval is doubled, which leaves the gap short of wide


@dataclass(frozen=True)
class Stretching:
    """The sums Sᵢ of the k fastest directions, at each of ``times``, by one of the module's algorithms."""

    schedule: Schedule
    units: Units
    times: Array
    k: int
    algorithm: str

    def run(self, states: Array, description: str) -> tuple[Array, Array]:
        """The sums as ``[orbit, time, vector]``, and the highest that the first has been up to each time.

        A regular orbit's sum swings with each turn, and those peaks show its growth without the swings.
        """
        count = states.shape[1]
        require_memory(
            48.0 * count * len(self.times) * self.k, "The result", "Take fewer starts."
        )  # 6 doubles
        results = np.empty((len(self.times), len(self._directions) + 1, count))
        blocks = [slice(first, first + BLOCK) for first in range(0, count, BLOCK)]
        with progress(description, count if count > BLOCK else None) as advance:
            for block, part in zip(blocks, map_ordered(self, (states[:, b] for b in blocks)), strict=True):
                results[..., block] = part
                advance(part.shape[-1])
        results = np.moveaxis(results, -1, 0)
        return results[..., :-1], results[..., -1]

    def describe(self) -> dict[str, object]:
        """The attributes of a result: the model, the integrator and the metric."""
        return {"model": self.schedule.model, "method": self.schedule.describe(), **self.units.describe()}

    def __call__(self, states: Array) -> Array:
        """For one block of starts, the sums and then the first one's peak, as ``[time, entry, orbit]``.

        The orbits lie in the lanes of one block, as ``engine/layout.py`` describes. The compiled
        ``gram_schmidt``, or ``_pull_back``, adds the logarithms to further rows of that block.
        """
        space, table, lanes = phase_space(self.schedule.model), self.schedule.table, states.shape[1]
        # Dividing by the weights gives the vectors unit length in the metric.
        tangents = np.einsum("kc,cvm->kvm", self._directions, space.frames(states)) / self.units.weights
        squares = np.broadcast_to(self.units.weights[:, 0] ** 2, len(states)).copy()  # the metric
        if wolf := self.algorithm == "wolf":
            members = Ensemble(self.schedule, states)
            neighbours = Ensemble(self.schedule, space.move(states, self._separation * tangents[0])).blocks[0]
            squares /= self._separation**2
        else:
            members = Ensemble(self.schedule, states, tangents)
            gram_schmidt = Readout(compile_gram_schmidt(len(states), len(tangents), self.k).address, squares)
        first_sum = members.blocks.shape[1]  # the block gets a row for each sum, and one for the peak
        block = aligned_zeros((first_sum + len(tangents) + 1, BLOCK))
        block[:first_sum] = members.blocks[0]
        orbits = Orbits(members.program, block, lanes, np.array(space.angle_rows, dtype=np.int64))
        results = np.empty((len(self.times), len(tangents) + 1, lanes))
        reached, interval, longest = 0, 1, _LONGEST_INTERVAL // min(self.k, 2)
        steps, remainders = (part.tolist() for part in self.schedule.locate(self.times))
        with progress("following the orbits", steps[-1]) as advance:
            for output, (step, remainder) in enumerate(zip(steps, remainders, strict=True)):
                while reached < step:
                    check_cancelled()
                    last = min(step, reached + members.steps_per_call)
                    if wolf:
                        _separate(orbits, table, reached, last, neighbours, squares)
                    else:
                        interval = _stretch(orbits, table, reached, last, gram_schmidt, interval, longest)
                    advance(last - reached)
                    reached = last
                later = orbits
                if remainder:  # on a copy, so that the output times do not change the run
                    later = orbits.copy()
                    partial_step(orbits.program, table, later.block, lanes, step, remainder)
                    if wolf:
                        later_neighbours = neighbours.copy()
                        partial_step(orbits.program, table, later_neighbours, lanes, step, remainder)
                        _pull_back(later.block, later_neighbours, lanes, orbits.angle_rows, squares)
                    else:
                        read_blocks(*gram_schmidt, later.block[None], lanes)
                results[output] = later.block[first_sum:, :lanes]
        return results

    @cached_property
    def _directions(self) -> Array:
        """The first tangent vectors. They are generic, as a coordinate axis may span an invariant space."""
        size = phase_space(self.schedule.model).size
        mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
        return np.tile(mixing[: self.k], (2 if self.algorithm == "gali" else 1, 1))

    @cached_property
    def _separation(self) -> float:
        """The distance of Wolf's two orbits. It is larger far from the origin, where rounding is coarser."""
        size = self.units.size
        return _SEPARATION * math.sqrt(size * max(size, self.units.reach))


def plan_stretching(
    model: Model, states: Array, times: Array, k: int, algorithm: str, tolerance: float, width: Width
) -> Stretching:
    """A ``Stretching`` with the steps and the metric that suit the orbits from ``states``.

    ``width`` is the caller's choice of metric: the width of a packet that is round in it, or None.
    """
    schedule = plan_for(model, states, times[-1], check_tolerance(tolerance))
    columns = {"qr": k, "gali": 2 * k, "wolf": 0}[algorithm]  # tangent vectors: their kernel is reused
    units = measure_units(schedule, states, times[-1], columns, width)
    return Stretching(schedule, units, times, k, algorithm)


@borrowing_kernel
def _stretch(
    orbits: Orbits, table: Array, step: int, last: int, gram_schmidt: Readout, interval: int, longest: int
) -> int:
    """Go from step number ``step`` to ``last``, and orthonormalise every ``interval`` steps.

    The interval follows how fast the vectors align, up to ``longest``. Its last value is returned.
    """
    program, block, lanes, angle_rows = orbits
    gaps = block[program.setup[MOVING_ROWS] + 1]  # the value row, which ``gram_schmidt`` fills
    while step < last:
        stop = min(last, step + interval)
        advance_block(program, table, block, lanes, step, stop)
        wrap_angles(block, lanes, angle_rows)
        call_formulas(gram_schmidt.address, block, lanes, gram_schmidt.constants, 0.0)
        wide, middling = 0, 0
        for i in range(lanes):
            wide += gaps[i] > _WIDE_GAP
            middling += gaps[i] >= _NARROW_GAP
        if wide:
            interval = max(1, interval // 2)
        elif not middling:
            interval = min(longest, 2 * interval)
        step = stop
    return interval


@borrowing_kernel
def _separate(orbits: Orbits, table: Array, step: int, last: int, neighbours: Array, squares: Array) -> None:
    """Move the orbits and their ``neighbours`` from step number ``step`` to ``last``, by Wolf's method."""
    for index in range(step, last):
        advance_block(orbits.program, table, orbits.block, orbits.lanes, index, index + 1)
        advance_block(orbits.program, table, neighbours, orbits.lanes, index, index + 1)
        _pull_back(orbits.block, neighbours, orbits.lanes, orbits.angle_rows, squares)


@borrowing_kernel
def _pull_back(block: Array, neighbours: Array, lanes: int, angle_rows: Indices, squares: Array) -> None:
    """Add ln d to each orbit's sum, and move its neighbour straight back to d = 1, for d² = Σ squares·δz²."""
    rows, sums, peaks = len(squares), block[-2], block[-1]
    for i in range(lanes):
        square = 0.0
        for row in range(rows):
            neighbours[row, i] -= block[row, i]
            square += squares[row] * neighbours[row, i] ** 2
        ratio = math.sqrt(square)
        sums[i] += math.log(ratio)
        peaks[i] = max(peaks[i], sums[i])
        for row in range(rows):
            neighbours[row, i] /= ratio
    wrap_angles(block, lanes, angle_rows)  # while ``neighbours`` holds differences, so that both turn alike
    for row in range(rows):
        for i in range(lanes):
            neighbours[row, i] += block[row, i]
