"""Kernels that move the pieces of a cloning population, and cut them by Chebyshev interpolation.

The image of a piece is a short curve in phase space, known by the orbits at its ``NODES`` Chebyshev nodes.
While the polynomial through them is exact to rounding, a part of the piece is found by interpolation, and
lies on the true curve. The polynomial's highest Chebyshev coefficient tells whether it is so exact. That
coefficient goes as the piece's length to the power ``NODES`` − 1, which tells into how many parts to cut.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from separatrix.classical.engine.layout import BLOCK, DIMENSION, Program
from separatrix.classical.engine.stepping import advance_block, turned_back, whole_turns
from separatrix.classical.estimators.pieces import FEJER, NODES, TO_COEFFICIENTS
from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.jit import borrowing_kernel, kernel
from separatrix.runtime.vector_math import power_of_two

PER_BLOCK = BLOCK // NODES
MOST_PARTS = 12  # of one cut; a piece that needs more is cut again
_HIGHEST = TO_COEFFICIENTS[-1].copy()
_ROUGHEST = 1e-13  # the highest coefficient over the piece's size; interpolation errs by a tenth of that
# Rounding noise puts the same into every coefficient, and no cut removes it. So a piece is rough only if a
# middle coefficient is as large as a real bend would make it.
_MIDDLE_DEGREE = 9
_MIDDLE = TO_COEFFICIENTS[_MIDDLE_DEGREE].copy()
_ROUGHEST_MIDDLE = 0.3 * _ROUGHEST ** (_MIDDLE_DEGREE / (NODES - 1))
#: The columns of what ``follow`` finds out about a piece: by what factor it is too long for its polynomial
#: (below one if it is not), the relative change of its tangent vectors from end to end, and their length.
EXCESS, VARIATION, LOG_LENGTH = range(3)
_VECTOR = ir.VectorType(ir.DoubleType(), NODES)
_LONGEST_ARC = 100.0  # radians: a straight piece that winds further would lose digits


class Motion(NamedTuple):
    """The equations and steps by which pieces move, and the units in which they are measured."""

    program: Program
    table: Array
    #: The factor that makes each row of a member a pure number.
    metric: Array
    angle_rows: Indices


@cache
def interpolation_matrices() -> Array:
    """The matrices ``[parts, part, old node, new node]`` that take a piece's values to those of a part.

    They come from the barycentric formula of polynomial interpolation.
    """
    matrices, nodes = np.zeros((MOST_PARTS + 1, MOST_PARTS, NODES, NODES)), FEJER.places
    weights = (-1) ** np.arange(NODES) * np.sqrt(1 - nodes**2)
    for parts in range(2, MOST_PARTS + 1):
        places = (nodes + 2 * np.arange(parts)[:, None] + 1) / parts - 1
        terms = weights[:, None] / (places[:, None, :] - nodes[:, None])
        matrices[parts, :parts] = terms / terms.sum(axis=1, keepdims=True)
    return matrices


@borrowing_kernel
def follow(motion: Motion, source: Array, target: Array, step: int, last: int, findings: Array) -> None:
    """Move the pieces of ``source`` from ``step`` to ``last`` into ``target``, and fill in ``findings``."""
    dimension, metric, count = motion.program.setup[DIMENSION], motion.metric, len(findings)
    for index in range(-(-count // PER_BLOCK)):
        old, block, held = source[index], target[index], min(PER_BLOCK, count - index * PER_BLOCK)
        for row in range(len(block)):
            for i in range(BLOCK):
                block[row, i] = old[row, i]
        advance_block(motion.program, motion.table, block, held * NODES, step, last)
        for piece in range(held):
            first, found = piece * NODES, findings[index * PER_BLOCK + piece]
            exponent = _share_exponent(block, first, dimension)
            state_excess, _, _ = _examine(block, first, 0, dimension, metric)
            excess, variation, length = _examine(block, first, dimension, len(metric), metric)
            winding = _wrap(block, first, motion.angle_rows) / _LONGEST_ARC
            found[EXCESS] = max(excess, state_excess, winding) if state_excess < np.inf else np.nan
            found[VARIATION] = variation
            found[LOG_LENGTH] = math.log(length) + math.log(2.0) * exponent


@kernel(inline="always")
def _examine(block: Array, first: int, low: int, high: int, metric: Array) -> tuple[float, float, float]:
    """Measure the piece that starts at lane ``first``, in the rows from ``low`` up to ``high``.

    Gives the factor by which it is too long for its polynomial (zero if it is not), its relative change from
    end to end, and its size.
    """
    highest, middle, change, size = 0.0, 0.0, 0.0, 1e-300
    for row in range(low, high):
        values, last, inner = block[row, first:], 0.0, 0.0
        for node in range(NODES // 2):  # both degrees are odd
            difference = values[node] - values[NODES - 1 - node]
            last += _HIGHEST[node] * difference
            inner += _MIDDLE[node] * difference
        highest += metric[row] * abs(last)
        middle += metric[row] * abs(inner)
        change += metric[row] * abs(values[NODES - 1] - values[0])
        size += metric[row] * (abs(values[0]) + abs(values[NODES // 2]) + abs(values[NODES - 1])) / 3
    highest, middle = highest / (size * _ROUGHEST), middle / (size * _ROUGHEST_MIDDLE)
    if highest <= 1.0 or middle <= 1.0:
        return 0.0, change / size, size
    return highest ** (1 / (NODES - 1)), change / size, size


@kernel(inline="always")
def _share_exponent(block: Array, first: int, dimension: int) -> float:
    """Rescale the tangent vectors of a piece's nodes to one power of two, and give its exponent."""
    rows = len(block) - 2
    exponents = block[rows, first:]
    least, most = exponents[0], exponents[0]
    for node in range(NODES):
        least, most = min(least, exponents[node]), max(most, exponents[node])
    if least < most:
        for node in range(NODES):
            for row in range(dimension, rows):
                block[row, first + node] *= power_of_two(exponents[node] - most)
            exponents[node] = most
    return most


@kernel(inline="always")
def _wrap(block: Array, first: int, angle_rows: Indices) -> float:
    """Take the same whole turns off all nodes of a piece, so that it stays smooth. Gives its longest arc."""
    longest = 0.0
    for row in angle_rows:
        angles = block[row, first:]
        longest = max(longest, abs(angles[NODES - 1] - angles[0]))
        turns = whole_turns(angles[NODES // 2])
        if turns != 0.0:
            for node in range(NODES):
                angles[node] = turned_back(angles[node], turns)
    return longest


def _all_nodes(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """A pointer to an array's start, for loads of ``NODES`` numbers. LLVM leaves so short a loop scalar."""
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, _VECTOR.as_pointer())


@intrinsic
def _interpolate(typing: Any, matrix: Any, values: Any, base: Any, result: Any) -> Any:
    """result = base + (values − base) @ matrix. Differences keep their digits, and constants stay exact."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows, old, new = (_all_nodes(context, builder, signature.args[i], arguments[i]) for i in (0, 1, 3))
        index, fused = ir.IntType(32), ["contract"]

        def broadcast(number: Any) -> Any:
            single = builder.insert_element(_VECTOR(None), number, index(0))
            return builder.shuffle_vector(single, single, ir.VectorType(index, NODES)(None))

        numbers, total = builder.bitcast(old, ir.DoubleType().as_pointer()), _VECTOR(None)
        for node in range(NODES):
            difference = builder.fsub(builder.load(builder.gep(numbers, [index(node)])), arguments[2])
            row = builder.load(builder.gep(rows, [index(node)]), align=8)
            total = builder.fadd(total, builder.fmul(row, broadcast(difference), flags=fused), flags=fused)
        builder.store(builder.fadd(total, broadcast(arguments[2])), new, align=8)

    return types.void(matrix, values, base, result), emit


@intrinsic
def _copy(typing: Any, values: Any, result: Any) -> Any:
    """Copy the first ``NODES`` numbers of ``values`` to ``result``, as one vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        old, new = (_all_nodes(context, builder, signature.args[i], arguments[i]) for i in (0, 1))
        builder.store(builder.load(old, align=8), new, align=8)

    return types.void(values, result), emit


@borrowing_kernel
def cut(
    source: Array, pieces: Indices, parts: Indices, part: Indices, matrices: Array, target: Array
) -> None:
    """Write part ``part[i]`` of ``parts[i]`` of each ``pieces[i]`` to place i of ``target``."""
    for index in range(len(pieces)):
        old, first = source[pieces[index] // PER_BLOCK], pieces[index] % PER_BLOCK * NODES
        new, start = target[index // PER_BLOCK], index % PER_BLOCK * NODES
        matrix = matrices[parts[index], part[index]]
        nearest = (2 * part[index] + 1) * NODES // (2 * parts[index])
        for row in range(len(old) - 1):
            _interpolate(matrix, old[row, first:], old[row, first + nearest], new[row, start:])


@borrowing_kernel
def move(source: Array, pieces: Indices, target: Array, places: Indices) -> None:
    """Copy piece ``pieces[i]`` of ``source`` to place ``places[i]`` of ``target``."""
    for index in range(len(pieces)):
        old, first = source[pieces[index] // PER_BLOCK], pieces[index] % PER_BLOCK * NODES
        new, start = target[places[index] // PER_BLOCK], places[index] % PER_BLOCK * NODES
        for row in range(len(old) - 1):
            _copy(old[row, first:], new[row, start:])
