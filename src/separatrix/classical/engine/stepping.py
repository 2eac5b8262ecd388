"""Kernels that move blocks of members through a schedule of steps.

They are the fixed loops round a model's generated ``STEP``; ``layout`` describes the blocks. Tangent vectors
grow as exp(λt) and would overflow, so every few steps a power of two is moved from them to an exponent.
"""

import math
from typing import NamedTuple

import numpy as np

from separatrix.classical.engine.layout import (
    BLOCK,
    DIMENSION,
    MOVING_ROWS,
    WRAPPED_ROWS,
    Program,
    call_formulas,
    call_step,
)
from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.jit import borrowing_kernel, kernel
from separatrix.runtime.vector_math import binary_exponent, power_of_two

#: The columns of a schedule's table, which are the fields of ``Segment``.
FIRST_STEP, START_TIME, STEP_SIZE, ORIGIN, CYCLE, EXPLICIT = range(6)
_RESCALE_EVERY = 8  # steps: safe while one step stretches by less than 1e35
_LARGE = 2.0**64  # tangent vectors between its inverse and it are not rescaled


class Segment(NamedTuple):
    """A row of a schedule's table: equal steps from number ``first``, which starts at ``start_time``.

    The clock that the drive reads starts at ``origin``, and goes back there every ``cycle`` steps, so that a
    periodic drive keeps its digits in a long run. ``explicit`` steps are not symplectic.
    """

    first: int
    start_time: float
    step_size: float
    origin: float
    cycle: int
    explicit: bool


class Steps(NamedTuple):
    """Steps of size h, of which number n starts when the clock reads origin + h·((first + n) mod cycle)."""

    origin: float
    h: float
    first: int
    cycle: int
    explicit: bool


class Orbits(NamedTuple):
    """One block, of which ``lanes`` members are in use, with the step that moves it."""

    program: Program
    block: Array
    lanes: int
    angle_rows: Indices

    def copy(self) -> "Orbits":
        return self._replace(block=self.block.copy())


@kernel(inline="always")
def take_steps(program: Program, block: Array, lanes: int, steps: Steps, count: int) -> None:
    """Move the members of ``block`` through ``count`` of these steps, in place."""
    constants, tableau, setup = program.constants, program.tableau, program.setup
    origin, h, first, cycle, explicit = steps
    address = program.explicit_address if explicit else program.address
    call_step(address, block, lanes, constants, tableau, setup, origin, h, first, count, cycle)


@borrowing_kernel
def rescale(block: Array, lanes: int, dimension: int, rows: int) -> None:
    """Bring tangent vectors back to order one if any has strayed. Powers of two round nothing."""
    exponents, scratch = block[rows], block[rows + 1]
    for i in range(lanes):
        scratch[i] = 0.0
    for row in range(dimension, rows):
        entries = block[row]
        for i in range(lanes):
            scratch[i] += abs(entries[i])
    strays = 0
    for i in range(lanes):
        strays += (scratch[i] > _LARGE) | (scratch[i] < 1 / _LARGE)
    if not strays:
        return
    for i in range(lanes):
        shift = binary_exponent(scratch[i]) if scratch[i] > 0.0 else 0.0
        exponents[i] += shift
        scratch[i] = power_of_two(-shift)
    for row in range(dimension, rows):
        entries = block[row]
        for i in range(lanes):
            entries[i] *= scratch[i]


@borrowing_kernel
def segment_of(table: Array, step: int) -> int:
    """The row of ``table`` that holds step number ``step``, by bisection."""
    low, high = 0, len(table)
    while high - low > 1:
        middle = (low + high) // 2
        if table[middle, FIRST_STEP] <= step:
            low = middle
        else:
            high = middle
    return low


@kernel(inline="always")
def steps_from(table: Array, segment: int, step: int) -> Steps:
    """The steps of row ``segment`` of ``table``, from step number ``step`` on."""
    cycle, explicit = int(table[segment, CYCLE]), table[segment, EXPLICIT] != 0.0
    first = (step - int(table[segment, FIRST_STEP])) % cycle
    return Steps(table[segment, ORIGIN], table[segment, STEP_SIZE], first, cycle, explicit)


@borrowing_kernel
def advance_block(program: Program, table: Array, block: Array, lanes: int, step: int, last: int) -> None:
    """Take the schedule's steps from number ``step`` up to, and without, number ``last``."""
    dimension, rows = program.setup[DIMENSION], program.setup[MOVING_ROWS]
    while step < last:
        segment = segment_of(table, step)
        # Rescaling comes at fixed step numbers, so that the stops asked for do not change the result.
        stop = min(last, step - step % _RESCALE_EVERY + _RESCALE_EVERY)
        if segment + 1 < len(table):
            stop = min(stop, int(table[segment + 1, FIRST_STEP]))
        take_steps(program, block, lanes, steps_from(table, segment, step), stop - step)
        if stop % _RESCALE_EVERY == 0:
            if rows > dimension:
                rescale(block, lanes, dimension, rows)
            if len(program.setup) > WRAPPED_ROWS:
                wrap_angles(block, lanes, program.setup[WRAPPED_ROWS:])
        step = stop


@borrowing_kernel
def partial_step(program: Program, table: Array, block: Array, lanes: int, step: int, time: float) -> None:
    """Go on for ``time``, less than a step, from where step number ``step`` starts."""
    origin, h, first, _, explicit = steps_from(table, segment_of(table, step), step)
    take_steps(program, block, lanes, Steps(origin + first * h, time, 0, 1, explicit), 1)


@borrowing_kernel
def copy_lanes(source: Array, target: Array, lanes: int) -> None:
    for row in range(len(source)):
        for i in range(lanes):
            target[row, i] = source[row, i]


@kernel
def scatter(source: Array, target: Array, places: Indices) -> None:
    """Copy member n of the blocks ``source`` to member ``places[n]`` of the blocks ``target``.

    ``Ensemble.put`` replaces members in this way when pieces of a line are cut or cloned.
    """
    for member, place in enumerate(places):
        for row in range(source.shape[1]):
            target[place // BLOCK, row, place % BLOCK] = source[member // BLOCK, row, member % BLOCK]


@kernel
def advance_blocks(
    program: Program, table: Array, blocks: Array, count: int, step: int, last: int, remainder: float
) -> None:
    """Move ``count`` members from step number ``step`` to ``last``, and then on by the time ``remainder``."""
    for index in range(len(blocks)):
        lanes = min(BLOCK, count - index * BLOCK)
        advance_block(program, table, blocks[index], lanes, step, last)
        if remainder != 0.0:
            partial_step(program, table, blocks[index], lanes, last, remainder)


@kernel
def read_blocks(address: int, constants: Array, blocks: Array, count: int) -> None:
    """Run the ``FORMULAS`` at ``address`` on ``count`` members. Readouts hold no t, so the clock is zero."""
    for index in range(len(blocks)):
        call_formulas(address, blocks[index], min(BLOCK, count - index * BLOCK), constants, 0.0)


@kernel
def record_blocks(
    program: Program, table: Array, blocks: Array, step: int, steps: Indices, rests: Array, records: Array
) -> None:
    """Go from step number ``step`` to each output time, and fill ``records[time, row, member]``.

    Output n lies the time ``rests[n]`` into step number ``steps[n]``. That partial step is taken on a copy.
    """
    spare, count = np.empty_like(blocks[0]), records.shape[2]
    for index in range(len(blocks)):
        block, lanes, reached = blocks[index], min(BLOCK, count - index * BLOCK), step
        for output in range(len(steps)):
            advance_block(program, table, block, lanes, reached, steps[output])
            reached, source = steps[output], block
            if rests[output] != 0.0:
                source = spare
                copy_lanes(block, spare, lanes)
                partial_step(program, table, spare, lanes, reached, rests[output])
            for row in range(records.shape[1]):
                target = records[output, row, index * BLOCK :]
                for i in range(lanes):
                    target[i] = source[row, i]


@borrowing_kernel
def wrap_angles(block: Array, lanes: int, angle_rows: Indices) -> None:
    """Bring the angles to [−π, π]. Those already there are not touched, and so not rounded."""
    for row in angle_rows:
        angles = block[row]
        for i in range(lanes):
            angles[i] = turned_back(angles[i], whole_turns(angles[i]))


@kernel(inline="always")
def whole_turns(angle: float) -> float:
    """The whole number nearest to angle/2π."""
    return float(np.floor(angle * (0.5 / math.pi) + 0.5))


@kernel(inline="always")
def turned_back(angle: float, turns: float) -> float:
    """angle − 2π·turns, with 2π as a double plus its rounding error, so that no error builds up."""
    return (angle - turns * (2 * math.pi)) - turns * 2.4492935982947064e-16
