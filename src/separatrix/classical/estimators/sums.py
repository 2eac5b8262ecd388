"""Sums over a sample's members, which give its mean and standard error, and the kernel that makes them.

Of N members with the values yᵢ only the power sums Σ yᵢᵏ are kept, so memory does not grow with N. The
variance of their mean m is

    [Σᵢ (yᵢ − m)² + 2 Σ_pairs (y − m)²] / N(N − 1).

The second sum is the covariance of members that are copies of each other, over all such pairs. Only the
sampler of a thermal state or an energy shell makes copies (``Distribution.repeats``).
"""

import math
from typing import NamedTuple

import numpy as np

from separatrix.classical.engine.equations import Readout
from separatrix.classical.engine.layout import BLOCK, EXPONENT_ROW, VALUE_ROW, Program, call_formulas
from separatrix.classical.engine.stepping import advance_block, copy_lanes, partial_step
from separatrix.classical.estimators.integrand import Moment
from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.jit import borrowing_kernel, kernel
from separatrix.runtime.vector_math import binary_exponent, power_of_two

#: The powers that may be summed. A mean and its error need the first three, a variance and its error all.
POWERS = np.array([0, 1, 2, 3, 4, 8])
_SQUARE, _SIGNED, _LOGARITHM = int(Moment.SQUARE), int(Moment.SIGNED), int(Moment.LOGARITHM)


class PowerSums(NamedTuple):
    """Sums of the first few ``POWERS`` of y, in a unit 2^``exponent`` of y that keeps them finite."""

    exponent: Array
    #: The sums over the members, as ``[power, time]``. That of the power 0 is their number.
    sums: Array
    #: The sums over the pairs of members that are copies, in the same shape.
    repeats: Array
    #: The largest |y| in each of several equal groups of members, as ``[time, group]``.
    peaks: Array

    @np.errstate(all="ignore")
    def in_unit(self, exponent: Array) -> "PowerSums":
        """Rescale the power sums to the unit 2^``exponent`` of y, which is exact in binary arithmetic."""
        ratio = np.exp2(self.exponent - exponent)
        factors = ratio ** POWERS[: len(self.sums), None]
        return PowerSums(exponent, self.sums * factors, self.repeats * factors, self.peaks * ratio[:, None])

    @np.errstate(all="ignore")
    def merged(self, other: "PowerSums") -> "PowerSums":
        """The sums over the members of both."""
        exponent = np.maximum(self.exponent, other.exponent)
        one, two = self.in_unit(exponent), other.in_unit(exponent)
        peaks = np.maximum(one.peaks, two.peaks)
        return PowerSums(exponent, one.sums + two.sums, one.repeats + two.repeats, peaks)

    @property
    def means(self) -> Array:
        """The mean of each power of y, as ``[power, time]``."""
        return self.sums / self.sums[0]

    @property
    def mean_error(self) -> Array:
        """The standard error of the mean of y, by the formula at the head of this module."""
        count, (_, mean, mean_square) = self.sums[0], self.means[:3]
        pairs, paired, paired_squares = 2 * self.repeats[:3] / count
        covariance = paired_squares - 2 * mean * paired + mean**2 * pairs
        return np.sqrt(np.maximum(mean_square - mean**2 + covariance, 0) / (count - 1))

    def effective_size(self, power: int) -> Array:
        """(Σ yᵏ)²/Σ y²ᵏ for k = 1 or 2: the number of distinct members that carry the mean of yᵏ."""
        return self.sums[power] ** 2 / (self.sums[2 * power] + 2 * self.repeats[2 * power])


class Chunk(NamedTuple):
    """An ensemble and what is read from it, in the form that a kernel can take."""

    program: Program
    table: Array
    blocks: Array
    members: int
    readout: Readout
    moment: int
    #: Two blocks of scratch: one for a partial step, and one for the running sums.
    spare: Array


@borrowing_kernel
def sum_blocks(
    chunk: Chunk, step: int, steps: Indices, remainders: Array, results: Array, peaks: Array
) -> None:
    """Go from ``step`` through the stops. Write the unit's exponent, Σ y and Σ y² to each row of ``results``.

    A stop is a number of whole ``steps`` and a time that remains. Each lane keeps sums of its own, so the
    loops vectorise with no reordering of additions. The lanes are also the groups of the ``peaks``.
    """
    program, table, moment, running = chunk.program, chunk.table, chunk.moment, chunk.spare[1]
    for output in range(len(steps)):
        unit = 0.0 if moment == _LOGARITHM else -np.inf
        for i in range(BLOCK):
            running[0, i], running[1, i], running[2, i] = 0.0, 0.0, 0.0
        for index in range(len(chunk.blocks)):
            block, lanes = chunk.blocks[index], min(BLOCK, chunk.members - index * BLOCK)
            advance_block(program, table, block, lanes, step, steps[output])
            if remainders[output] != 0.0:
                copy_lanes(block, chunk.spare[0], lanes)
                block = chunk.spare[0]
                partial_step(program, table, block, lanes, steps[output], remainders[output])
            call_formulas(chunk.readout.address, block, lanes, chunk.readout.constants, 0.0)
            unit = _accumulate(block[VALUE_ROW], block[EXPONENT_ROW], lanes, moment, unit, running)
        total, squares = 0.0, 0.0
        for i in range(BLOCK):
            total, squares, peaks[output, i] = total + running[0, i], squares + running[1, i], running[2, i]
        results[output, 0] = 2 * unit if moment == _SQUARE else unit
        results[output, 1], results[output, 2] = total, squares
        step = steps[output]


@borrowing_kernel
def _accumulate(
    values: Array, exponents: Array, lanes: int, moment: int, unit: float, running: Array
) -> float:
    """Add the moment y of x = ``values``·2^``exponents`` to each lane's ``running`` Σ y, Σ y² and peak.

    x is taken in the unit 2^``unit``. If some x exceeds that by 2¹²⁸, so that x⁴ might overflow, the unit is
    raised and the sums so far are rescaled. Gives the unit that then holds.
    """
    if moment == _LOGARITHM:
        for i in range(lanes):
            y = math.log(abs(values[i])) + math.log(2.0) * exponents[i]
            running[0, i] += y
            running[1, i] += y * y
        return unit
    if moment == _SQUARE and abs(unit) < 512.0:  # the usual case: no exponents, and values that fit
        scale, limit, unusual = power_of_two(-unit), power_of_two(unit + 128.0), 0
        for i in range(lanes):
            unusual += (exponents[i] != 0.0) | (abs(values[i]) > limit)
        if not unusual:
            for i in range(lanes):
                _add(running, i, (values[i] * scale) ** 2)
            return unit
    too_large = 0
    for i in range(lanes):
        too_large += binary_exponent(values[i]) + exponents[i] > unit + 128.0
    if too_large:
        old = unit
        for i in range(lanes):
            size = binary_exponent(values[i]) + exponents[i]
            unit = size if size > unit else unit
        factor = power_of_two((old - unit) * (2 if moment == _SQUARE else 1))
        for i in range(BLOCK):
            running[0, i] *= factor
            running[1, i] *= factor * factor
            running[2, i] *= factor
    if moment == _SQUARE:
        for i in range(lanes):
            _add(running, i, (values[i] * power_of_two(exponents[i] - unit)) ** 2)
    else:
        for i in range(lanes):
            x = values[i] * power_of_two(exponents[i] - unit)
            _add(running, i, x if moment == _SIGNED else abs(x))
    return unit


@kernel(inline="always")
def _add(running: Array, lane: int, y: float) -> None:
    """Add one value to a lane's sum, its sum of squares and its peak."""
    running[0, lane] += y
    running[1, lane] += y * y
    peak = running[2, lane]
    running[2, lane] = abs(y) if abs(y) > peak else peak
