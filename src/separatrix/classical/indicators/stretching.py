"""Follows orbits for a long time and sums the logarithms by which their tangent vectors stretch."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.equations import Readout
from separatrix.classical.engine.layout import BLOCK, MOVING_ROWS, Program, call_formulas
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import advance_block, partial_step, read_blocks, wrap_angles
from separatrix.classical.engine.units import Units
from separatrix.classical.indicators.gram_schmidt import compile_gram_schmidt
from separatrix.classical.spaces.table import phase_space
from separatrix.numerics.arrays import Array, Indices, aligned_zeros
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled, map_ordered
from separatrix.runtime.progress import progress

_SEPARATION = 1e-8  # of Wolf's two orbits, over the linear range: rounding and curvature then cost the same
_LONGEST_INTERVAL = 8  # steps; half that for several vectors, which one burst of stretching can align
_NARROW_GAP, _WIDE_GAP = 4.0, 12.0  # e-folds by which the first vector outgrows another in an interval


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
        count, done = states.shape[1], 0
        require_memory(48.0 * count * len(self.times) * self.orthogonal, "The result", "Take fewer starts.")
        results = np.empty((len(self.times), len(self._directions) + 1, count))
        with progress(description, count if count > BLOCK else None) as advance:
            for part in map_ordered(
                self, (states[:, first : first + BLOCK] for first in range(0, count, BLOCK))
            ):
                results[..., done : done + BLOCK] = part
                advance(part.shape[-1])
                done += BLOCK
        results = np.moveaxis(results, -1, 0)
        return results[..., :-1], results[..., -1]

    def __call__(self, states: Array) -> Array:
        with progress("following the orbits", self._stops[-1][0]) as advance:
            return self._follow(states, advance)

    @cached_property
    def _stops(self) -> list[tuple[int, float]]:
        return list(zip(*(part.tolist() for part in self.schedule.locate(self.times)), strict=True))

    @cached_property
    def _directions(self) -> Array:
        """Generic ones, since a coordinate axis may span an invariant subspace."""
        size = phase_space(self.schedule.model).size
        mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
        return np.tile(mixing[: self.orthogonal], (1 + self.twins, 1))

    @cached_property
    def _separation(self) -> float:
        size = self.units.size
        reach = float(np.median(abs(self.units.points * self.units.weights).max(axis=0)))
        return _SEPARATION * math.sqrt(size * max(size, reach))

    def _follow(self, states: Array, advance: Callable[[float], None]) -> Array:
        space, table = phase_space(self.schedule.model), self.schedule.table
        tangents = np.einsum("kc,cvm->kvm", self._directions, space.frames(states)) / self.units.weights
        squares = np.broadcast_to(self.units.weights[:, 0] ** 2, len(states)).copy()
        orbits = Ensemble(self.schedule, states, tangents[: 0 if self.two_orbits else None])
        lanes, angles, columns = orbits.count, np.array(space.angle_rows, dtype=np.int64), len(tangents)
        ledger = orbits.blocks.shape[1]  # from this row on: each vector's sum, then the first one's peak
        block = aligned_zeros((ledger + columns + 1, BLOCK))
        block[:ledger] = orbits.blocks[0]
        if self.two_orbits:
            gap = self._separation
            other = Ensemble(self.schedule, space.move(states, gap * tangents[0]), tangents[:0]).blocks[0]
            squares /= gap**2
        else:
            orthonormalise = Readout(
                compile_gram_schmidt(len(states), columns, self.orthogonal).address, squares
            )
            longest = _LONGEST_INTERVAL // min(self.orthogonal, 2)
        results, reached, interval = np.empty((len(self.times), columns + 1, lanes)), 0, 1
        reach = orbits.steps_per_call

        for output, (step, remainder) in enumerate(self._stops):
            while reached < step:
                check_cancelled()
                last = min(step, reached + reach)
                run = (orbits.program, table, block, lanes, reached, last, angles)
                if self.two_orbits:
                    _separate(*run, other, squares)
                else:
                    interval = _stretch(*run, orthonormalise, interval, longest)
                advance(last - reached)
                reached = last
            later = block
            if remainder:
                later = block.copy()
                partial_step(orbits.program, table, later, lanes, step, remainder)
                if self.two_orbits:
                    later_other = other.copy()
                    partial_step(orbits.program, table, later_other, lanes, step, remainder)
                    _pull_back(later, later_other, lanes, angles, squares)
                else:
                    read_blocks(*orthonormalise, later[None], lanes)
            results[output] = later[ledger:, :lanes]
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
    orthonormalise: Readout,
    interval: int,
    longest: int,
) -> int:
    """Orthonormalise every ``interval`` steps, and more often when the vectors align in that time."""
    gaps = block[program.setup[MOVING_ROWS] + 1]
    while step < last:
        stop = min(last, step + interval)
        advance_block(program, table, block, lanes, step, stop)
        wrap_angles(block, lanes, angle_rows)
        call_formulas(orthonormalise.address, block, lanes, orthonormalise.constants, 0.0)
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
def _separate(
    program: Program,
    table: Array,
    block: Array,
    lanes: int,
    step: int,
    last: int,
    angle_rows: Indices,
    other: Array,
    squares: Array,
) -> None:
    for index in range(step, last):
        advance_block(program, table, block, lanes, index, index + 1)
        advance_block(program, table, other, lanes, index, index + 1)
        _pull_back(block, other, lanes, angle_rows, squares)


@borrowing_kernel
def _pull_back(block: Array, other: Array, lanes: int, angle_rows: Indices, squares: Array) -> None:
    """Move the second orbit back to the distance 1 that ``squares`` defines, straight towards the first."""
    rows, sums, peaks = len(squares), block[-2], block[-1]
    for i in range(lanes):
        square = 0.0
        for row in range(rows):
            other[row, i] -= block[row, i]
            square += squares[row] * other[row, i] ** 2
        ratio = math.sqrt(square)
        sums[i] += math.log(ratio)
        peaks[i] = max(peaks[i], sums[i])
        for row in range(rows):
            other[row, i] /= ratio
    wrap_angles(block, lanes, angle_rows)
    for row in range(rows):
        for i in range(lanes):
            other[row, i] += block[row, i]
