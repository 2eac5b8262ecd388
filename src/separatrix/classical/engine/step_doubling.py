"""Measures the error of a step by step doubling: the same time is crossed again with steps half as long.

A method of order r errs 2^r times less with half the step, so the difference of the two results is nearly the
error of the longer steps. They are compared after each *check interval*, which is eight steps:

    error = ‖z(8 steps of h) − z(16 steps of h/2)‖ / ‖z‖

The norm is Σ weight·|entry|, with weights that make positions and momenta comparable. Tangent vectors are
compared too, since at a fixed point the state has no error whatever the step. An interval passes if

    error ≤ tolerance + rounding of the steps + rounding of the clock + amplified rounding of the start.

No shorter step would lessen the last three terms, so they must not make the step shrink.
"""

import numpy as np

from separatrix.classical.engine.layout import DIMENSION, MOVING_ROWS, NO_CYCLE
from separatrix.classical.engine.stepping import Orbits, Steps, copy_lanes, rescale, take_steps, wrap_angles
from separatrix.numerics.arrays import Array
from separatrix.runtime.jit import kernel

INTERVAL = 8  # steps in a check interval
LARGEST_ROUNDING = 1e-3  # a larger error is never put down to rounding
_ROUNDING = 2e-16  # the relative error of one operation
_PERTURBATION = 16 * _ROUNDING  # about what the rounding of an interval adds up to
_UNDERFLOWING = 1e-200  # in any units a value this small, as in the tail of a pulse, has lost its digits
_OVERFLOWING = 1e150  # only a linear system gets this far, and its tangent vectors tell its error


@kernel
def check_intervals(
    orbits: Orbits, steps: Steps, intervals: int, weights: Array, tolerance: float
) -> tuple[int, float, int]:
    """Move the orbits through up to ``intervals`` check intervals, and stop before the first that fails.

    Gives the number that passed, the largest *excess* (the error over what is allowed, so above 1 after a
    failure), and the number of the orbit that had it.
    """
    program, block, lanes, angle_rows = orbits
    origin, h, first, cycle, explicit = steps
    dimension, rows = program.setup[DIMENSION], program.setup[MOVING_ROWS]
    coarse, fine, perturbed = np.empty_like(block), np.empty_like(block), np.empty_like(block)
    worst, worst_lane = 0.0, 0
    for interval in range(intervals):
        wrap_angles(block, lanes, angle_rows)
        rescale(block, lanes, dimension, rows)
        copy_lanes(block, coarse, lanes)
        copy_lanes(block, fine, lanes)
        start = (first + interval * INTERVAL) % cycle
        whole = Steps(origin, h, start, cycle, explicit)
        halved = Steps(origin, h / 2, 2 * start, 2 * min(cycle, NO_CYCLE // 2), explicit)
        take_steps(program, coarse, lanes, whole, INTERVAL)
        take_steps(program, fine, lanes, halved, 2 * INTERVAL)
        # The steps round by some 32 operations' worth. A clock that reads t is off by t/h roundings of h.
        clock_steps = abs(origin) / h + start if origin != 0.0 else 0.0
        allowed, is_perturbed = tolerance + _ROUNDING * (32.0 + clock_steps), False
        for i in range(lanes):
            error = _relative_difference(block, coarse, fine, i, rows, weights)
            excess = error / allowed
            if allowed < error < LARGEST_ROUNDING:
                # It may be amplified rounding, as far from the origin: see what that does to the same steps.
                if not is_perturbed:
                    _perturb(block, perturbed, lanes, dimension)
                    take_steps(program, perturbed, lanes, whole, INTERVAL)
                    is_perturbed = True
                amplified = _relative_difference(block, coarse, perturbed, i, rows, weights)
                excess = error / (allowed + amplified) if amplified < np.inf else excess
            if excess > worst:
                worst, worst_lane = excess, i
        if worst > 1.0:
            return interval, worst, worst_lane
        copy_lanes(coarse, block, lanes)
    return intervals, worst, worst_lane


@kernel
def _perturb(block: Array, perturbed: Array, lanes: int, dimension: int) -> None:
    """Copy ``block`` with each variable off by its own tiny factor, so that their differences change too."""
    copy_lanes(block, perturbed, lanes)
    for row in range(dimension):
        sign = -1 if row % 2 else 1
        for i in range(lanes):
            perturbed[row, i] *= 1.0 + _PERTURBATION * (1.0 + row / dimension) * sign


@kernel
def _relative_difference(
    start: Array, one: Array, other: Array, lane: int, rows: int, weights: Array
) -> float:
    """How far two results from ``start`` differ: in the state, or on average in the tangent vectors if more.

    Each vector's difference is divided by that vector's own size, since their units may all differ.
    """
    of_state, of_tangents = 0.0, 0.0
    for first in range(0, rows, len(weights)):  # the state, and then each tangent vector
        difference, size, overflowing = 0.0, 0.0, False
        for index, weight in enumerate(weights):
            row = first + index
            difference += weight * abs(one[row, lane] - other[row, lane])
            size += weight * max(abs(start[row, lane]), abs(other[row, lane]), _UNDERFLOWING)
            overflowing |= first == 0 and not abs(start[row, lane]) < _OVERFLOWING
        ratio = difference / size if difference / size < np.inf else np.inf  # NaN must fail the check
        if first:
            of_tangents += ratio * len(weights) / (rows - len(weights))
        elif not overflowing:
            of_state = ratio
    return max(of_state, of_tangents)
