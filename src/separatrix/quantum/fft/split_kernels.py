"""Compiled split-operator steps on waves stored in cells (see `butterflies`).

The transform to positions is the polynomial-remainder form of the FFT: momenta in natural order
go to positions in digit-reversed order, and back, so nothing is ever reordered or transposed. It
runs depth first, so that a block is transformed, multiplied and transformed back while in cache.

Several axes need no more than that. Once the first is split down to single points, each block is one
slice of the grid, in which the next axis starts afresh.
"""

from __future__ import annotations

import numpy as np

from separatrix.numerics.arrays import Array, Indices
from separatrix.quantum.fft import butterflies as bf
from separatrix.quantum.fft.butterflies import CELL, LANES
from separatrix.runtime.jit import borrowing_kernel, kernel
from separatrix.runtime.vector_math import sincos

_LEAF = 2 * bf.LEAF_POINTS  # doubles
_LEAF_TWIDDLES = 2 * len(bf.LEAF_POWERS)


@borrowing_kernel
def convolve(
    wave: Array,
    factors: Array,
    sign: float,
    levels: Indices,
    twiddles: Array,
    weights: Array,
    slices: Array,
    first: int,
    last: int,
) -> None:
    """Multiply by `factors` in position space; a whole transform is chunks 0 to the last.

    A row of `levels` is (radix, block length, offset of its twiddles, chunks a block, blocks a
    chunk, blocks after which the twiddles repeat, offset in `slices`). The last row describes the leaves.

    `weights` watches the positions of the last axis, as the leaves say. At that offset, unless it is 0,
    `slices` has a sum and then a factor for each block, with which the block's weight is added to the sum.
    """
    depth = levels.shape[0] - 1
    leaves = levels[depth, 4]
    for chunk in range(first, last):
        for level in range(depth):
            if chunk % levels[level, 3] == 0:
                radix, length, count = levels[level, 0], levels[level, 1], levels[level, 4]
                stride, begin = length // radix, chunk // levels[level, 3] * count
                table = levels[level, 2] - 2 * (radix - 1) * _whole_rounds(begin, levels[level, 5])
                if levels[level, 6]:
                    _weigh_slices(wave, slices[levels[level, 6] :], length, begin, begin + count)
                for block in range(begin, begin + count):
                    offset = table + 2 * (radix - 1) * block
                    if radix == 4:
                        bf.split4(wave, block * length, stride, twiddles, offset)
                    elif radix == 2:
                        bf.split2(wave, block * length, stride, twiddles, offset)
                    elif radix == 3:
                        bf.split3(wave, block * length, stride, twiddles, offset)
                    else:
                        bf.split5(wave, block * length, stride, twiddles, offset)
        base = levels[depth, 2] - _LEAF_TWIDDLES * _whole_rounds(chunk * leaves, levels[depth, 5])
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
                table = levels[level, 2] - 2 * (radix - 1) * _whole_rounds(begin, levels[level, 5])
                for block in range(begin, begin + count):
                    offset = table + 2 * (radix - 1) * block
                    if radix == 4:
                        bf.join4(wave, block * length, stride, twiddles, offset)
                    elif radix == 2:
                        bf.join2(wave, block * length, stride, twiddles, offset)
                    elif radix == 3:
                        bf.join3(wave, block * length, stride, twiddles, offset)
                    else:
                        bf.join5(wave, block * length, stride, twiddles, offset)


@borrowing_kernel
def _whole_rounds(block: int, period: int) -> int:
    """On one axis there are none, and a division would show in the time of a small grid."""
    return 0 if block < period else block - block % period


@borrowing_kernel
def _weigh_slices(wave: Array, slices: Array, length: int, first: int, last: int) -> None:
    for block in range(first, last):
        if slices[1 + block]:
            total = 0.0
            for index in range(block * length, (block + 1) * length):
                total += wave[index] * wave[index]
            slices[0] += slices[1 + block] * total


@borrowing_kernel
def multiply(wave: Array, factors: Array, sign: float) -> None:
    for start in range(0, wave.size, CELL):
        bf.multiply_cell(wave, factors, start, sign)


@kernel(inline="always")
def watch_edges(wave: Array, axes: Indices, weights: Array, slices: Array, seen: Array) -> None:
    """After a transform, let `seen[axis]` keep the largest weight at low and high momentum and in the box.

    A row of `axes` is (its length, that of an edge in momentum, its offset in `slices`).
    """
    for axis in range(len(axes)):
        length, edge, watch = axes[axis, 0], axes[axis, 1], axes[axis, 2]
        low = high = 0.0
        for start in range(0, wave.size if edge else 0, length):
            for index in range(start, start + edge):
                low += wave[index] * wave[index]
                high += wave[index + length - edge] * wave[index + length - edge]
        seen[axis, 0], seen[axis, 1] = max(seen[axis, 0], low), max(seen[axis, 1], high)
        if watch:
            seen[axis, 2], slices[watch] = max(seen[axis, 2], slices[watch]), 0.0
    for side in range(2 if weights.size else 0):
        total = 0.0
        for lane in range(side * LANES, (side + 1) * LANES):
            total += weights[lane]
            weights[lane] = 0.0
        seen[-1, 2] = max(seen[-1, 2], total)


@borrowing_kernel
def run_program(
    waves: Array,
    kicks: Array,
    drifts: Array,
    program: Indices,
    sign: float,
    levels: Indices,
    twiddles: Array,
    weights: Array,
    slices: Array,
    axes: Indices,
    seen: Array,
) -> None:
    """To each wave apply `kicks[i]` for each i ≥ 0 of `program`, and `drifts[~i]` for each i < 0."""
    chunks = waves.shape[1] // (_LEAF * levels[-1, 4])
    for row in range(len(waves)):
        wave = waves[row]
        for entry in program:
            if entry < 0:
                multiply(wave, drifts[~entry], sign)
            else:
                convolve(wave, kicks[entry], sign, levels, twiddles, weights, slices, np.int64(0), chunks)
                watch_edges(wave, axes, weights, slices, seen)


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
