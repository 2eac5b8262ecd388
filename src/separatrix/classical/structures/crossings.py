"""Kernels that find where one orbit crosses a plane, also where it turns back within a step.

The *offset* is the orbit's signed distance from the plane, and the *speed* is the offset's rate of change. A
change of sign between the ends of a step would miss an orbit that crosses and comes back. So the step is
first cut at its turning points, where the speed is zero. Between these *stops* the offset goes one way, and a
root is bracketed. Points inside a step come from partial steps of the integrator, and so are as exact as the
orbit.
"""

import math
from typing import NamedTuple

import numpy as np

from separatrix.classical.engine.layout import VALUE_ROW, Program, Readout, call_formulas
from separatrix.classical.engine.stepping import (
    STEP_SIZE,
    advance_block,
    copy_lanes,
    partial_step,
    segment_of,
    steps_from,
)
from separatrix.numerics.arrays import Array
from separatrix.runtime.jit import borrowing_kernel, kernel

NO_ROW = -1
_TIME, _OFFSET, _SPEED = range(3)  # the entries of a stop; its time counts from the start of the step
_Stop = tuple[float, float, float]
_ROUNDING = 4e-16  # relative, of an offset or a time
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


class _Step(NamedTuple):
    """Step ``number`` of an orbit that was at ``before``. The block ``trial`` takes the points inside it."""

    program: Program
    table: Array
    number: int
    before: Array
    trial: Array
    plane: Plane


@kernel
def find_crossings(
    program: Program, table: Array, block: Array, first: int, last: int, plane: Plane, found: Array
) -> int:
    """Take the steps from ``first`` to ``last``, and give the number of crossings written to ``found``.

    A row of ``found`` holds the state, the number of the step and the time into that step.
    """
    before, trial, count = np.empty_like(block), np.empty_like(block), 0
    stops = np.empty((5, 3))  # the two ends, up to two turning points, and a point between those
    end, end_speed = _offset(block, plane), _speed(table, block, first, 0.0, plane)
    if first == 0 and plane.row == NO_ROW and abs(end) < _AT_START * table[0, STEP_SIZE] * abs(end_speed):
        end = 0.0
    for number in range(first, last):
        copy_lanes(block, before, 1)
        advance_block(program, table, block, 1, number, number + 1)
        h = table[segment_of(table, number), STEP_SIZE]
        start, start_speed = end, end_speed
        end, end_speed = _offset(block, plane), _speed(table, block, number + 1, 0.0, plane)
        gap = abs(start - 2 * math.pi * np.rint(start / (2 * math.pi))) if plane.is_angle else abs(start)
        if not gap <= abs(end - start) + h * (abs(start_speed) + abs(end_speed)) < np.inf:
            continue  # the plane is out of this step's reach, or the orbit is lost
        step = _Step(program, table, number, before, trial, plane)
        _put(stops[0], (0.0, start, start_speed))
        _put(stops[1], (h, end, end_speed))
        for piece in range(_add_turns(step, stops) - 1):
            low, high = stops[piece], stops[piece + 1]
            sense = 1.0 if high[_OFFSET] > low[_OFFSET] else -1.0
            least, most = sense * low[_OFFSET], sense * high[_OFFSET]
            if sense * plane.direction < 0 or (plane.is_angle and most - least > _MOST_TURNS):
                continue
            # An angle meets the plane once a turn, and a fast one may turn more than once in a step.
            level = 2 * math.pi * (math.floor(least / (2 * math.pi)) + 1) if plane.is_angle else 0.0
            while least < level <= most:
                time = _solve(step, low, high, np.int64(_OFFSET), sense * level)[_TIME]
                if plane.row == NO_ROW and not _read(trial, plane.side, 0.0) > 0:
                    break
                for variable in range(len(block) - 2):
                    found[count, variable] = plane.value if variable == plane.row else trial[variable, 0]
                found[count, -2], found[count, -1] = number, time
                count += 1
                if count == len(found):
                    return count
                level += 2 * math.pi if plane.is_angle else np.inf
    return count


@borrowing_kernel
def _add_turns(step: _Step, stops: Array) -> int:
    """Put the turning points between the step's two ends, and give the number of ``stops``."""
    h, first, last, count = stops[1, _TIME], stops[0, _SPEED], stops[1, _SPEED], 2
    if (first < 0) == (last < 0):
        # The speed may still dip through zero and back. Look where a cubic through the ends is slowest.
        bulge = 6 * (stops[1, _OFFSET] - stops[0, _OFFSET]) / h - 3 * (first + last)
        slowest = 0.5 + (last - first) / (2 * bulge)
        if (bulge < 0) != (first < 0) and 0 < slowest < 1:
            count = _insert(stops, count, count - 1, _stop_at(step, slowest * h))
    for index in range(count - 1, 0, -1):
        low, high = stops[index - 1], stops[index]
        if low[_SPEED] < 0 < high[_SPEED] or high[_SPEED] < 0 < low[_SPEED]:
            count = _insert(stops, count, index, _solve(step, low, high, np.int64(_SPEED), 0.0))
    return count


@borrowing_kernel
def _insert(stops: Array, count: int, index: int, stop: _Stop) -> int:
    """Insert ``stop`` at ``index`` among the first ``count`` stops, and give their new number."""
    for later in range(count, index, -1):
        _put(stops[later], (stops[later - 1, _TIME], stops[later - 1, _OFFSET], stops[later - 1, _SPEED]))
    _put(stops[index], stop)
    return count + 1


@borrowing_kernel
def _solve(step: _Step, first: Array, last: Array, entry: int, level: float) -> _Stop:
    """The stop between ``first`` and ``last`` whose ``entry``, the offset or the speed, equals ``level``.

    This is regula falsi. Halving the value at the end that stays, and some bisections, keep it from stalling.
    """
    sense = 1.0 if last[entry] > first[entry] else -1.0
    low, high = first[_TIME], last[_TIME]
    below, above = sense * (first[entry] - level), sense * (last[entry] - level)
    subtracted = abs(step.plane.value) if entry == _OFFSET else 0.0
    resolution = _ROUNDING * (abs(first[entry]) + abs(level) + subtracted)
    stop = (low, first[_OFFSET], first[_SPEED])
    for iteration in range(_MOST_ITERATIONS):
        share = 0.5 if iteration % 4 == 3 else below / (below - above)
        stop = _stop_at(step, low + share * (high - low))
        miss = sense * (stop[entry] - level)
        if not abs(miss) > resolution or high - low <= _ROUNDING * high:
            break
        if miss < 0:
            low, below, above = stop[_TIME], miss, above / 2 if iteration % 2 else above
        else:
            high, above, below = stop[_TIME], miss, below / 2 if iteration % 2 else below
    return stop


@borrowing_kernel
def _put(row: Array, stop: _Stop) -> None:
    """Do what ``row[:] = stop`` does, which takes Numba seconds to compile."""
    row[0], row[1], row[2] = stop


@borrowing_kernel
def _stop_at(step: _Step, time: float) -> _Stop:
    """The stop at ``time`` into the step. The state there is left in ``step.trial``."""
    copy_lanes(step.before, step.trial, 1)
    partial_step(step.program, step.table, step.trial, 1, step.number, time)
    speed = _speed(step.table, step.trial, step.number, time, step.plane)
    return time, _offset(step.trial, step.plane), speed


@borrowing_kernel
def _speed(table: Array, block: Array, number: int, time: float, plane: Plane) -> float:
    """The offset's rate of change for the orbit in ``block``, which is ``time`` into step ``number``."""
    steps = steps_from(table, segment_of(table, number), number)
    return _read(block, plane.speed, steps.origin + steps.first * steps.h + time)


@borrowing_kernel
def _offset(block: Array, plane: Plane) -> float:
    return (_read(block, plane.level, 0.0) if plane.row == NO_ROW else block[plane.row, 0]) - plane.value


@borrowing_kernel
def _read(block: Array, formula: Readout, clock: float) -> float:
    """The value of ``formula`` for the orbit in ``block``, when the drive's clock reads ``clock``."""
    call_formulas(formula.address, block, 1, formula.constants, clock)
    return block[VALUE_ROW, 0]
