"""Follows orbits for a long time and sums the logarithms by which their tangent vectors stretch."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.layout import BLOCK, Program
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import advance_block, partial_step, wrap_angles
from separatrix.classical.engine.units import Units
from separatrix.classical.spaces.table import phase_space
from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled, map_ordered
from separatrix.runtime.progress import progress
from separatrix.runtime.vector_math import logarithm

_SEPARATION = 1e-8  # of Wolf's two orbits, over the linear range: rounding and curvature then cost the same
_LONGEST_INTERVAL = 8  # steps; half that for several vectors, which one burst of stretching can align


@dataclass(frozen=True)
class Stretching:
    """``orthogonal`` vectors are kept orthonormal. With ``twins`` copies are just kept at unit length."""

    schedule: Schedule
    units: Units
    times: Array
    orthogonal: int
    twins: bool = False
    two_orbits: bool = False

    def run(self, states: Array, description: str) -> tuple[Array, Array]:
        """The summed logarithms as ``[orbit, time, vector]``, and the first one's highest value so far."""
        count, parts = states.shape[1], []
        require_memory(48.0 * count * len(self.times) * self.orthogonal, "The result", "Take fewer starts.")
        with progress(description, count if count > BLOCK else None) as advance:
            for part in map_ordered(
                self, (states[:, first : first + BLOCK] for first in range(0, count, BLOCK))
            ):
                parts.append(part)
                advance(len(part))
        results = np.concatenate(parts)
        return results[..., :-1], results[..., -1]

    def __call__(self, states: Array) -> Array:
        with progress("following the orbits", int(self.schedule.locate(self.times[-1:])[0][0])) as advance:
            return self._follow(states, advance)

    @property
    def _separation(self) -> float:
        size = self.units.size
        reach = float(np.median(abs(self.units.points * self.units.weights).max(axis=0)))
        return _SEPARATION * math.sqrt(size * max(size, reach))

    def _follow(self, states: Array, advance: Callable[[float], None]) -> Array:
        space, table = phase_space(self.schedule.model), self.schedule.table
        # Generic directions, since a coordinate axis may span an invariant subspace.
        mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((space.size, space.size)))[0]
        tangents = (
            np.einsum(
                "kc,cvm->kvm", np.tile(mixing[: self.orthogonal], (1 + self.twins, 1)), space.frames(states)
            )
            / self.units.weights
        )
        squares = np.broadcast_to(self.units.weights[:, 0] ** 2, len(states)).copy()
        orbits = Ensemble(self.schedule, states, tangents[: 0 if self.two_orbits else None])
        block, lanes, angles = orbits.blocks[0], orbits.count, np.array(space.angle_rows, dtype=np.int64)
        if self.two_orbits:
            gap = self._separation
            other = Ensemble(self.schedule, space.move(states, gap * tangents[0]), tangents[:0]).blocks[0]
            squares /= gap**2
        sums, scratch = np.zeros((len(tangents), BLOCK)), np.empty((3, BLOCK))
        peaks = np.zeros(BLOCK)
        results, reached, interval = np.empty((lanes, len(self.times), len(tangents) + 1)), 0, 1

        for output, (step, remainder) in enumerate(zip(*self.schedule.locate(self.times), strict=True)):
            while reached < step:
                check_cancelled()
                last = min(step, reached + orbits.steps_per_call)
                if self.two_orbits:
                    _separate(
                        orbits.program,
                        table,
                        block,
                        other,
                        lanes,
                        reached,
                        last,
                        angles,
                        squares,
                        sums[0],
                        peaks,
                    )
                else:
                    arguments = (block, lanes, reached, last, angles, squares, self.orthogonal, interval)
                    interval = _stretch(orbits.program, table, *arguments, sums, peaks, scratch)
                advance(last - reached)
                reached = last
            total = sums
            if remainder:
                total, later = sums.copy(), block.copy()
                partial_step(orbits.program, table, later, lanes, step, remainder)
                if self.two_orbits:
                    later_other = other.copy()
                    partial_step(orbits.program, table, later_other, lanes, step, remainder)
                    _pull_back(later, later_other, lanes, angles, squares, total[0])
                else:
                    _orthonormalise(later, lanes, squares, self.orthogonal, total, scratch)
            results[:, output] = np.vstack([total, np.maximum(peaks, total[0])])[:, :lanes].T
        return results


@borrowing_kernel
def _stretch(
    program: Program,
    table: Array,
    block: Array,
    lanes: int,
    step: int,
    last: int,
    angle_rows: Indices,
    squares: Array,
    orthogonal: int,
    interval: int,
    sums: Array,
    peaks: Array,
    scratch: Array,
) -> int:
    """Orthonormalise every ``interval`` steps, and more often when the vectors align in that time."""
    while step < last:
        stop = min(last, step + interval)
        advance_block(program, table, block, lanes, step, stop)
        wrap_angles(block, lanes, angle_rows)
        spread = _orthonormalise(block, lanes, squares, orthogonal, sums, scratch)
        for i in range(lanes):
            peaks[i] = max(peaks[i], sums[0, i])
        if spread > 12.0:
            interval = max(1, interval // 2)
        elif spread < 4.0:
            interval = min(_LONGEST_INTERVAL // min(orthogonal, 2), 2 * interval)
        step = stop
    return interval


@borrowing_kernel
def _orthonormalise(
    block: Array, lanes: int, squares: Array, orthogonal: int, sums: Array, scratch: Array
) -> float:
    """Modified Gram–Schmidt, in which each variable's product counts with its entry of ``squares``.

    Gives the largest gap between the first and last logarithm of a lane.
    """
    dots, firsts, growths = scratch[0], scratch[1], scratch[2]
    exponents, spread, dimension = block[len(block) - 2], 0.0, len(squares)
    for column in range(len(sums)):
        rows = dimension * (column + 1)
        for earlier in range(column if column < orthogonal else 0, -1, -1):
            other = rows - earlier * dimension  # the vector itself comes last, for its length
            for i in range(lanes):
                dots[i] = 0.0
            for row in range(dimension):
                square = squares[row]
                for i in range(lanes):
                    dots[i] += square * block[rows + row, i] * block[other + row, i]
            for row in range(dimension if earlier else 0):
                for i in range(lanes):
                    block[rows + row, i] -= dots[i] * block[other + row, i]
        for i in range(lanes):
            growths[i] = 0.5 * logarithm(dots[i])
        for i in range(lanes):
            sums[column, i] += growths[i] + math.log(2.0) * exponents[i]
        for i in range(lanes):
            if column == 0:
                firsts[i] = growths[i]
            elif firsts[i] - growths[i] > spread:
                spread = firsts[i] - growths[i]
        for i in range(lanes):
            dots[i] = 1 / math.sqrt(dots[i])
        for row in range(dimension):
            for i in range(lanes):
                block[rows + row, i] *= dots[i]
    for i in range(lanes):
        exponents[i] = 0.0
    return spread


@borrowing_kernel
def _separate(
    program: Program,
    table: Array,
    block: Array,
    other: Array,
    lanes: int,
    step: int,
    last: int,
    angle_rows: Indices,
    squares: Array,
    sums: Array,
    peaks: Array,
) -> None:
    for index in range(step, last):
        advance_block(program, table, block, lanes, index, index + 1)
        advance_block(program, table, other, lanes, index, index + 1)
        _pull_back(block, other, lanes, angle_rows, squares, sums)
        for i in range(lanes):
            peaks[i] = max(peaks[i], sums[i])


@borrowing_kernel
def _pull_back(
    block: Array, other: Array, lanes: int, angle_rows: Indices, squares: Array, sums: Array
) -> None:
    """Move the second orbit back to the distance 1 that ``squares`` defines, straight towards the first."""
    rows = len(block) - 2
    for i in range(lanes):
        square = 0.0
        for row in range(rows):
            other[row, i] -= block[row, i]
            square += squares[row] * other[row, i] ** 2
        ratio = math.sqrt(square)
        sums[i] += math.log(ratio)
        for row in range(rows):
            other[row, i] /= ratio
    wrap_angles(block, lanes, angle_rows)
    for row in range(rows):
        for i in range(lanes):
            other[row, i] += block[row, i]
