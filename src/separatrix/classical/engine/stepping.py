"""Kernels that move blocks of members through a schedule of steps."""

import math

import numpy as np

from separatrix.classical.engine.layout import (
    BLOCK,
    DIMENSION,
    EXPONENT_ROW,
    MOVING_ROWS,
    WRAPPED_ROWS,
    Program,
    call_formulas,
    call_step,
)
from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.jit import borrowing_kernel, kernel
from separatrix.runtime.vector_math import binary_exponent, power_of_two

#: The columns of a schedule's table. In a row's stretch of equal steps, the drive's clock starts at
#: ORIGIN and goes back there every CYCLE steps. EXPLICIT is 1 where the steps are not symplectic.
FIRST_STEP, START_TIME, STEP_SIZE, ORIGIN, CYCLE, EXPLICIT = range(6)
_RESCALE_EVERY = 8  # steps: safe while one step stretches by less than 1e35
_LARGE = 2.0**64


@kernel(inline="always")
def take_steps(
    program: Program,
    block: Array,
    lanes: int,
    origin: float,
    h: float,
    first: int,
    steps: int,
    cycle: int,
    explicit: bool = False,
) -> None:
    call_step(
        program.explicit_address if explicit else program.address,
        block,
        lanes,
        program.constants,
        program.tableau,
        program.setup,
        origin,
        h,
        first,
        steps,
        cycle,
    )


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
    low, high = 0, len(table)
    while high - low > 1:
        middle = (low + high) // 2
        if table[middle, FIRST_STEP] <= step:
            low = middle
        else:
            high = middle
    return low


@kernel(inline="always")
def _is_explicit(table: Array, segment: int) -> bool:
    return bool(table[segment, EXPLICIT] != 0.0)


@borrowing_kernel
def advance_block(program: Program, table: Array, block: Array, lanes: int, step: int, last: int) -> None:
    """Take the schedule's steps from number ``step`` up to, and without, number ``last``."""
    dimension, rows = program.setup[DIMENSION], program.setup[MOVING_ROWS]
    segment = segment_of(table, step)
    while step < last:
        stop = min(last, step - step % _RESCALE_EVERY + _RESCALE_EVERY)
        ends_segment = segment + 1 < len(table) and table[segment + 1, FIRST_STEP] <= stop
        if ends_segment:
            stop = int(table[segment + 1, FIRST_STEP])
        origin, h, cycle = table[segment, ORIGIN], table[segment, STEP_SIZE], int(table[segment, CYCLE])
        first = (step - int(table[segment, FIRST_STEP])) % cycle
        take_steps(program, block, lanes, origin, h, first, stop - step, cycle, _is_explicit(table, segment))
        if stop % _RESCALE_EVERY == 0:
            if rows > dimension:
                rescale(block, lanes, dimension, rows)
            if len(program.setup) > WRAPPED_ROWS:
                wrap_angles(block, lanes, program.setup[WRAPPED_ROWS:])
        step, segment = stop, segment + ends_segment


@borrowing_kernel
def partial_step(
    program: Program, table: Array, block: Array, lanes: int, step: int, duration: float
) -> None:
    """Go on for ``duration``, less than a step, from where step number ``step`` starts."""
    segment = segment_of(table, step)
    first = (step - int(table[segment, FIRST_STEP])) % int(table[segment, CYCLE])
    clock = table[segment, ORIGIN] + first * table[segment, STEP_SIZE]
    take_steps(program, block, lanes, clock, duration, 0, 1, 1, _is_explicit(table, segment))


@borrowing_kernel
def copy_lanes(source: Array, target: Array, lanes: int) -> None:
    for row in range(len(source)):
        for i in range(lanes):
            target[row, i] = source[row, i]


@kernel
def scatter(source: Array, target: Array, places: Indices) -> None:
    for member, place in enumerate(places):
        for row in range(source.shape[1]):
            target[place // BLOCK, row, place % BLOCK] = source[member // BLOCK, row, member % BLOCK]


@kernel
def advance_blocks(
    program: Program, table: Array, blocks: Array, count: int, step: int, last: int, remainder: float
) -> None:
    for index in range(len(blocks)):
        lanes = min(BLOCK, count - index * BLOCK)
        advance_block(program, table, blocks[index], lanes, step, last)
        if remainder != 0.0:
            partial_step(program, table, blocks[index], lanes, last, remainder)


@kernel
def read_blocks(address: int, constants: Array, blocks: Array, count: int) -> None:
    for index in range(len(blocks)):
        call_formulas(address, blocks[index], min(BLOCK, count - index * BLOCK), constants, 0.0)


@kernel
def record_blocks(
    program: Program,
    table: Array,
    blocks: Array,
    count: int,
    step: int,
    steps: Indices,
    remainders: Array,
    records: Array,
) -> None:
    """Visit each output time, and write the rows up to the exponent to ``records[time, row, member]``."""
    spare = np.empty_like(blocks[0])
    for index in range(len(blocks)):
        block, lanes, reached = blocks[index], min(BLOCK, count - index * BLOCK), step
        for output in range(len(steps)):
            advance_block(program, table, block, lanes, reached, steps[output])
            reached, source = steps[output], block
            if remainders[output] != 0.0:
                source = spare
                copy_lanes(block, spare, lanes)
                partial_step(program, table, spare, lanes, reached, remainders[output])
            for row in range(len(block) + EXPONENT_ROW + 1):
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
    return float(np.floor(angle * (0.5 / math.pi) + 0.5))


@kernel(inline="always")
def turned_back(angle: float, turns: float) -> float:
    """With 2π in two parts, so that the turns leave no error behind."""
    return (angle - turns * (2 * math.pi)) - turns * 2.4492935982947064e-16
