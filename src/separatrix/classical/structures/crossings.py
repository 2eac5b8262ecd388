"""Kernels that find where one orbit crosses a plane, also where it turns back within a step."""

import math
from typing import NamedTuple

import numpy as np

from separatrix.classical.engine.equations import Readout
from separatrix.classical.engine.layout import VALUE_ROW, Program, call_formulas
from separatrix.classical.engine.stepping import (
    CYCLE,
    FIRST_STEP,
    ORIGIN,
    STEP_SIZE,
    advance_block,
    copy_lanes,
    partial_step,
    segment_of,
)
from separatrix.numerics.arrays import Array
from separatrix.runtime.jit import borrowing_kernel, kernel

NO_ROW = -1
_ROUNDING = 4e-16
_AT_START = 1e-10  # of a step: a formula that is zero so soon was zero at the start, but for rounding
_MOST_ITERATIONS = 2000  # a few suffice, but exactly solved motion has steps of up to 2^200
_MOST_TURNS = 1e12  # of an angle in one step: beyond it the orbit is lost


class Plane(NamedTuple):
    """Where the variable ``row`` equals ``value``. ``speed`` gives that variable's rate of change.

    With the row ``NO_ROW`` the formula ``level`` stands for the variable, and counts where ``side`` > 0.
    """

    row: int
    value: float
    is_angle: bool
    direction: int
    speed: Readout
    level: Readout
    side: Readout


@kernel
def find_crossings(
    program: Program, table: Array, block: Array, first: int, last: int, plane: Plane, found: Array
) -> int:
    """Take the steps from ``first`` to ``last``, and give the number of crossings written to ``found``.

    Each is its state, its step and the time into that step.
    """
    before, trial, count = np.empty_like(block), np.empty_like(block), 0
    stops = np.empty((5, 3))  # time, offset and speed; between two stops the offset goes one way
    end, end_speed = _offset(block, plane), _speed(table, block, first, 0.0, plane)
    if first == 0 and plane.row == NO_ROW and abs(end) < _AT_START * table[0, STEP_SIZE] * abs(end_speed):
        end = 0.0
    for step in range(first, last):
        copy_lanes(block, before, 1)
        advance_block(program, table, block, 1, step, step + 1)
        h, start, start_speed = table[segment_of(table, step), STEP_SIZE], end, end_speed
        end, end_speed = _offset(block, plane), _speed(table, block, step + 1, 0.0, plane)
        gap = abs(start - 2 * math.pi * np.rint(start / (2 * math.pi))) if plane.is_angle else abs(start)
        if not gap <= abs(end - start) + h * (abs(start_speed) + abs(end_speed)) < np.inf:
            continue
        _put(stops[0], (0.0, start, start_speed))
        _put(stops[1], (h, end, end_speed))
        for piece in range(_add_turns(program, table, before, trial, step, plane, stops) - 1):
            low, high = stops[piece], stops[piece + 1]
            sense = 1.0 if high[1] > low[1] else -1.0
            if sense * plane.direction < 0 or (plane.is_angle and abs(high[1] - low[1]) > _MOST_TURNS):
                continue
            # An angle meets the plane once a turn, and a fast one may turn more than once in a step.
            level = 2 * math.pi * (math.floor(sense * low[1] / (2 * math.pi)) + 1) if plane.is_angle else 0.0
            while sense * low[1] < level <= sense * high[1]:
                time = _solve(
                    program, table, before, trial, step, plane, low, high, np.int64(1), sense * level
                )[0]
                if plane.row == NO_ROW and not _read(trial, plane.side, 0.0) > 0:
                    break
                for variable in range(len(block) - 2):
                    found[count, variable] = plane.value if variable == plane.row else trial[variable, 0]
                found[count, -2], found[count, -1] = step, time
                count += 1
                if count == len(found):
                    return count
                level += 2 * math.pi if plane.is_angle else np.inf
    return count


@borrowing_kernel
def _add_turns(
    program: Program, table: Array, before: Array, trial: Array, step: int, plane: Plane, stops: Array
) -> int:
    """Put the turning points between the step's two ends, and give the number of ``stops``."""
    h, first, last, count = stops[1, 0], stops[0, 2], stops[1, 2], 2
    if (first < 0) == (last < 0):
        # The speed may still dip through zero and back. Look where a cubic through the ends is slowest.
        bulge = 6 * (stops[1, 1] - stops[0, 1]) / h - 3 * (first + last)
        slowest = 0.5 + (last - first) / (2 * bulge)
        if (bulge < 0) != (first < 0) and 0 < slowest < 1:
            stops[2, 0], stops[2, 1], stops[2, 2], count = h, stops[1, 1], last, 3
            _put(stops[1], _look(program, table, before, trial, step, plane, slowest * h))
    for index in range(count - 1, 0, -1):
        low, high = stops[index - 1], stops[index]
        if low[2] < 0 < high[2] or high[2] < 0 < low[2]:
            turn = _solve(program, table, before, trial, step, plane, low, high, np.int64(2), 0.0)
            for later in range(count, index, -1):
                _put(stops[later], (stops[later - 1, 0], stops[later - 1, 1], stops[later - 1, 2]))
            _put(stops[index], turn)
            count += 1
    return count


@borrowing_kernel
def _solve(
    program: Program,
    table: Array,
    before: Array,
    trial: Array,
    step: int,
    plane: Plane,
    first: Array,
    last: Array,
    entry: int,
    level: float,
) -> tuple[float, float, float]:
    """The stop between two others at which the offset (``entry`` 1) or the speed (2) equals ``level``."""
    sense = 1.0 if last[entry] > first[entry] else -1.0
    low, high, below, above = first[0], last[0], sense * (first[entry] - level), sense * (last[entry] - level)
    resolution = _ROUNDING * (abs(first[entry]) + abs(level) + (abs(plane.value) if entry == 1 else 0.0))
    stop = (low, first[1], first[2])
    for iteration in range(_MOST_ITERATIONS):  # the secant, with every fourth step a bisection
        share = 0.5 if iteration % 4 == 3 else below / (below - above)
        stop = _look(program, table, before, trial, step, plane, low + share * (high - low))
        miss = sense * (stop[entry] - level)
        if not abs(miss) > resolution or high - low <= _ROUNDING * high:
            break
        if miss < 0:
            low, below, above = stop[0], miss, above / 2 if iteration % 2 else above
        else:
            high, above, below = stop[0], miss, below / 2 if iteration % 2 else below
    return stop


@borrowing_kernel
def _put(row: Array, stop: tuple[float, float, float]) -> None:
    """``row[:] = stop``, which takes Numba seconds to compile."""
    row[0], row[1], row[2] = stop


@borrowing_kernel
def _look(
    program: Program, table: Array, before: Array, trial: Array, step: int, plane: Plane, time: float
) -> tuple[float, float, float]:
    """The stop at ``time`` into the step, whose state is left in ``trial``."""
    copy_lanes(before, trial, 1)
    partial_step(program, table, trial, 1, step, time)
    return time, _offset(trial, plane), _speed(table, trial, step, time, plane)


@borrowing_kernel
def _speed(table: Array, block: Array, step: int, time: float, plane: Plane) -> float:
    segment = segment_of(table, step)
    steps = (step - int(table[segment, FIRST_STEP])) % int(table[segment, CYCLE])
    clock = table[segment, ORIGIN] + steps * table[segment, STEP_SIZE] + time
    return _read(block, plane.speed, clock)


@borrowing_kernel
def _offset(block: Array, plane: Plane) -> float:
    return (_read(block, plane.level, 0.0) if plane.row == NO_ROW else block[plane.row, 0]) - plane.value


@borrowing_kernel
def _read(block: Array, formula: Readout, clock: float) -> float:
    call_formulas(formula.address, block, 1, formula.constants, clock)
    return block[VALUE_ROW, 0]
