"""Compiled split-operator steps on waves stored in cells (see `butterflies`).

The transform to positions is the polynomial-remainder form of the FFT: momenta in natural order
go to positions in digit-reversed order, and back, so nothing is ever reordered or transposed. It
runs depth first, so that a block is transformed, multiplied and transformed back while in cache.

Several axes need no more than that. Once the first is split down to single points, each block is one
slice of the grid, in which the next axis starts afresh.

A *pass* splits every block into `radix` smaller ones. A *chunk* is a block small enough to stay in cache.
"""

from typing import NamedTuple

import numpy as np

from separatrix.numerics.arrays import Array, Indices
from separatrix.quantum.fft import butterflies as bf
from separatrix.quantum.fft.butterflies import CELL, LANES
from separatrix.runtime.jit import borrowing_kernel, kernel
from separatrix.runtime.vector_math import sincos

_LEAF = 2 * bf.LEAF_POINTS  # doubles
_TWIDDLES = 2 * len(bf.LEAF_POWERS)  # doubles, for each leaf


class Pass(NamedTuple):
    """One pass of the transform. Lengths and offsets are in doubles."""

    radix: int
    #: The length of a block before it is split.
    length: int
    #: The chunks in one block, and the blocks in one chunk. Each is at least 1.
    chunks: int
    blocks: int
    #: The offset of the first block's twiddles, and the number of blocks after which they repeat.
    twiddle_start: int
    twiddle_period: int
    #: The offset in `slice_sums` if this pass watches an axis, and otherwise 0.
    slice_sum: int


class Plan(NamedTuple):
    """The passes of one transform, and the sums in which it gathers the weight at the ends of the box."""

    #: A row for each `Pass`. The last describes the leaves.
    passes: Indices
    twiddles: Array
    #: A row for each axis: its length, that of an edge in momentum, and its offset in `slice_sums` or 0.
    axes: Indices
    #: For the last axis, as a watched leaf takes them. It is empty if that axis is not watched.
    leaf_sums: Array
    #: For each other watched axis a sum, and then the factor with which each slice's weight is added to it.
    slice_sums: Array


@borrowing_kernel
def convolve(wave: Array, factors: Array, sign: float, plan: Plan, first: int, last: int) -> None:
    """Multiply the chunks from `first` up to `last` by `factors` in position space, and transform back.

    A block is split just before its first chunk is reached, and joined just after its last is done.
    """
    passes, twiddles, sums = plan.passes, plan.twiddles, plan.leaf_sums
    leaves = _pass_in(passes, len(passes) - 1)
    for chunk in range(first, last):
        for level in range(len(passes) - 1):
            this = _pass_in(passes, level)
            if chunk % this.chunks == 0:
                begin = chunk // this.chunks * this.blocks
                if this.slice_sum:
                    slices = plan.slice_sums[this.slice_sum :]
                    _weigh_slices(wave, slices, this.length, begin, begin + this.blocks)
                stride, each = this.length // this.radix, 2 * (this.radix - 1)
                table = _twiddle_table(this, begin, each)
                for block in range(begin, begin + this.blocks):
                    bf.split(this.radix, wave, block * this.length, stride, twiddles, table + each * block)
        begin = chunk * leaves.blocks
        table = _twiddle_table(leaves, begin, _TWIDDLES)
        if sums.size:  # tested outside the loop, where it costs no speed
            for leaf in range(begin, begin + leaves.blocks):
                bf.watched_leaf(wave, factors, _LEAF * leaf, sign, twiddles, table + _TWIDDLES * leaf, sums)
        else:
            for leaf in range(begin, begin + leaves.blocks):
                bf.plain_leaf(wave, factors, _LEAF * leaf, sign, twiddles, table + _TWIDDLES * leaf, sums)
        for level in range(len(passes) - 2, -1, -1):
            this = _pass_in(passes, level)
            if (chunk + 1) % this.chunks == 0:
                begin = chunk // this.chunks * this.blocks
                stride, each = this.length // this.radix, 2 * (this.radix - 1)
                table = _twiddle_table(this, begin, each)
                for block in range(begin, begin + this.blocks):
                    bf.join(this.radix, wave, block * this.length, stride, twiddles, table + each * block)


@borrowing_kernel
def _pass_in(passes: Indices, level: int) -> Pass:
    row = passes[level]
    return Pass(row[0], row[1], row[2], row[3], row[4], row[5], row[6])


@borrowing_kernel
def _twiddle_table(this: Pass, block: int, each: int) -> int:
    """The offset to which `each`·`block` must be added to find that block's twiddles, and its neighbours'."""
    if block < this.twiddle_period:  # always on one axis, where a division would show in a small grid's time
        return this.twiddle_start
    return this.twiddle_start - each * (block - block % this.twiddle_period)


@borrowing_kernel
def _weigh_slices(wave: Array, slices: Array, length: int, first: int, last: int) -> None:
    """Add to `slices[0]` the weight of each of these blocks, times its factor `slices[1 + block]`."""
    for block in range(first, last):
        if slices[1 + block]:
            total = 0.0
            for index in range(block * length, (block + 1) * length):
                total += wave[index] * wave[index]
            slices[0] += slices[1 + block] * total


@borrowing_kernel
def multiply(wave: Array, factors: Array, sign: float) -> None:
    """Multiply a wave by `factors`, or by their conjugates if `sign` is −1."""
    for start in range(0, wave.size, CELL):
        bf.multiply_cell(wave, factors, start, sign)


@kernel(inline="always")
def watch_edges(wave: Array, plan: Plan, seen: Array) -> None:
    """After a transform, let `seen[axis]` keep the largest weight at low and high momentum and in the box.

    The plan's sums are set back to zero.
    """
    axes, weights, slices = plan.axes, plan.leaf_sums, plan.slice_sums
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
    waves: Array, kicks: Array, drifts: Array, program: Indices, sign: float, fields: tuple, seen: Array
) -> None:
    """To each wave apply `kicks[i]` for each i ≥ 0 of `program`, and `drifts[~i]` for each i < 0.

    `fields` are those of a `Plan`. Numba takes a plain tuple from Python faster, which a small grid notices.
    """
    plan = Plan(*fields)
    chunks = waves.shape[1] // (_LEAF * _pass_in(plan.passes, len(plan.passes) - 1).blocks)
    for row in range(len(waves)):
        wave = waves[row]
        for entry in program:
            if entry < 0:
                multiply(wave, drifts[~entry], sign)
            else:
                convolve(wave, kicks[entry], sign, plan, np.int64(0), chunks)
                watch_edges(wave, plan, seen)


@kernel
def to_cells(interleaved: Array, cells: Array) -> None:
    """Convert from NumPy's complex layout to cells. The two arrays may be the same."""
    for start in range(0, cells.size, CELL):
        bf.separate_parts(interleaved, cells, start)


@kernel
def from_cells(cells: Array, interleaved: Array) -> None:
    """Convert from cells to NumPy's complex layout. The two arrays may be the same."""
    for start in range(0, cells.size, CELL):
        bf.interleave_parts(cells, interleaved, start)


@kernel
def fill_phases(angles: Array, scale: float, interleaved: Array) -> None:
    """Store scale·exp(i·angles), in NumPy's complex layout."""
    for index in range(angles.size):
        sine, cosine = sincos(angles[index])
        interleaved[2 * index] = scale * cosine
        interleaved[2 * index + 1] = scale * sine
