"""Compiled split-operator steps on waves stored in cells (see `butterflies`).

The transform to positions is the polynomial-remainder form of the FFT: momenta in natural order
go to positions in digit-reversed order, and back, so nothing is ever reordered or transposed. It
runs depth first, so that a block is transformed, multiplied and transformed back while in cache.
"""

from __future__ import annotations

import numpy as np

from separatrix.numerics.arrays import Array, Indices
from separatrix.quantum.fft import butterflies as bf
from separatrix.quantum.fft.butterflies import CELL, LANES
from separatrix.runtime.jit import kernel
from separatrix.runtime.vector_math import sincos

_LEAF = 2 * bf.LEAF_POINTS  # doubles
_LEAF_TWIDDLES = 2 * len(bf.LEAF_POWERS)


@kernel
def convolve(
    wave: Array,
    factors: Array,
    sign: float,
    levels: Indices,
    twiddles: Array,
    weights: Array,
    first: int,
    last: int,
) -> None:
    """Multiply by `factors` in position space; a whole transform is chunks 0 to the last.

    A row of `levels` is (radix, block length, offset of its twiddles, chunks a block, blocks a
    chunk). The last row describes the leaves.
    """
    depth = levels.shape[0] - 1
    leaves = levels[depth, 4]
    for chunk in range(first, last):
        for level in range(depth):
            if chunk % levels[level, 3] == 0:
                radix, length, count = levels[level, 0], levels[level, 1], levels[level, 4]
                stride, begin = length // radix, chunk // levels[level, 3] * count
                for block in range(begin, begin + count):
                    offset = levels[level, 2] + 2 * (radix - 1) * block
                    if radix == 4:
                        bf.split4(wave, block * length, stride, twiddles, offset)
                    elif radix == 2:
                        bf.split2(wave, block * length, stride, twiddles, offset)
                    elif radix == 3:
                        bf.split3(wave, block * length, stride, twiddles, offset)
                    else:
                        bf.split5(wave, block * length, stride, twiddles, offset)
        base = levels[depth, 2]
        if weights.size:
            for leaf in range(chunk * leaves, (chunk + 1) * leaves):
                offset = base + _LEAF_TWIDDLES * leaf
                bf.watched_leaf(wave, factors, _LEAF * leaf, sign, twiddles, offset, weights)
        else:
            for leaf in range(chunk * leaves, (chunk + 1) * leaves):
                offset = base + _LEAF_TWIDDLES * leaf
                bf.plain_leaf(wave, factors, _LEAF * leaf, sign, twiddles, offset, weights)
        for level in range(depth - 1, -1, -1):
            if (chunk + 1) % levels[level, 3] == 0:
                radix, length, count = levels[level, 0], levels[level, 1], levels[level, 4]
                stride, begin = length // radix, chunk // levels[level, 3] * count
                for block in range(begin, begin + count):
                    offset = levels[level, 2] + 2 * (radix - 1) * block
                    if radix == 4:
                        bf.join4(wave, block * length, stride, twiddles, offset)
                    elif radix == 2:
                        bf.join2(wave, block * length, stride, twiddles, offset)
                    elif radix == 3:
                        bf.join3(wave, block * length, stride, twiddles, offset)
                    else:
                        bf.join5(wave, block * length, stride, twiddles, offset)


@kernel
def multiply(wave: Array, factors: Array, sign: float) -> None:
    for start in range(0, wave.size, CELL):
        bf.multiply_cell(wave, factors, start, sign)


@kernel
def weight_of(values: Array) -> float:
    total = 0.0
    for index in range(values.size):
        total += values[index] * values[index]
    return total


@kernel
def run_program(
    wave: Array,
    kicks: Array,
    drifts: Array,
    program: Indices,
    sign: float,
    levels: Indices,
    twiddles: Array,
    weights: Array,
    edge: int,
    seen: Array,
) -> None:
    """Apply `kicks[i]` for each i ≥ 0 of `program`, and `drifts[~i]` for each i < 0.

    `seen` keeps the largest weight met at the low and high edge in momentum, and at both edges
    in position.
    """
    chunks = wave.size // (_LEAF * levels[-1, 4])
    for entry in program:
        if entry < 0:
            multiply(wave, drifts[~entry], sign)
            continue
        convolve(wave, kicks[entry], sign, levels, twiddles, weights, np.int64(0), chunks)
        seen[0] = max(seen[0], weight_of(wave[:edge]))
        seen[1] = max(seen[1], weight_of(wave[wave.size - edge :]))
        if weights.size:
            for side in range(2):
                total = 0.0
                for lane in range(side * LANES, (side + 1) * LANES):
                    total += weights[lane]
                    weights[lane] = 0.0
                seen[2 + side] = max(seen[2 + side], total)


@kernel
def to_cells(interleaved: Array, cells: Array) -> None:
    """From NumPy's complex layout; the two arrays may be the same."""
    for start in range(0, cells.size, CELL):
        bf.separate_parts(interleaved, cells, start)


@kernel
def from_cells(cells: Array, interleaved: Array) -> None:
    for start in range(0, cells.size, CELL):
        bf.interleave_parts(cells, interleaved, start)


@kernel
def fill_phases(angles: Array, scale: float, interleaved: Array) -> None:
    """scale·exp(i·angles), in NumPy's complex layout."""
    for index in range(angles.size):
        sine, cosine = sincos(angles[index])
        interleaved[2 * index] = scale * cosine
        interleaved[2 * index + 1] = scale * sine
