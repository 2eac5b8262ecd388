"""Products that alternate between momentum and position space: the split-operator method's core.

`Fourier` is the fast transform, for the shapes that `fast_size` and `fast_axis` give. `PlainFourier` does the
same through SciPy for any shape, as a torus needs. Each has its own storage for waves and tables,
which `pack`, `phases` and `unpack` convert to and from. A wave on several axes is flat, in C order.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain, count, product

import numpy as np
import scipy.fft

from separatrix.numerics.arrays import Array, Indices, Vector, aligned
from separatrix.quantum.fft import split_kernels as kernels
from separatrix.quantum.fft.butterflies import CELL, LANES, LEAF_POINTS, LEAF_POWERS, RADICES

EDGE_SHARE = 1 / 128  # of the grid, at each end
SMALLEST_SIZE = 64
_SMALLEST_AXIS = 2 * LEAF_POINTS  # of several; the last needs a pass before its leaves
_CHUNK_POINTS = 1024  # what stays in the first-level cache beside its tables
_POINTS_PER_CALL = 1 << 22  # keeps a compiled call short, so that Ctrl-C is prompt
_FINELY_SIZED = 1 << 16  # beyond it such sizes are too far apart to be found by counting
_ODD_FACTORS = (1, 3, 5, 9, 15, 25, 27, 45)  # with which large sizes lie at most an eighth apart


def fast_size(points: float) -> int:
    """The smallest size of at least `points` that `Fourier` takes."""
    return min(
        odd * SMALLEST_SIZE << max(0, math.ceil(math.log2(max(points, 1) / (odd * SMALLEST_SIZE))))
        for odd in _ODD_FACTORS
    )


def fast_axis(points: float, last: bool) -> int:
    """The smallest size of at least `points` that `Fourier` takes for one axis of several.

    These sizes lie closer than those of `fast_size`, since the waste of each axis multiplies.
    """
    unit = LEAF_POINTS if last else LANES
    if points > _FINELY_SIZED:
        return fast_size(points)
    return next(
        size for size in count(unit * math.ceil(max(points, _SMALLEST_AXIS) / unit), unit) if _smooth(size)
    )


def fourier_for(shape: Sequence[int], momenta: Sequence[bool], positions: Sequence[bool]) -> Fourier:
    """The fastest transform for this shape, which watches the ends of the axes that are flagged."""
    *outer, last = shape
    fast = (fast_axis(last, True) if outer else fast_size(last)) == last and all(map(_smooth, outer))
    return (Fourier if fast else PlainFourier)(shape, momenta, positions)


def _smooth(size: int) -> bool:
    """Whether the size has no prime factor but 2, 3 and 5."""
    return math.prod(_radices(size)) == size


def edge_points(size: int) -> int:
    """How many points at each end of a grid count as its edge."""
    return LANES * math.ceil(size * EDGE_SHARE / LANES)


def _radices(size: int) -> list[int]:
    """The radices of the passes that split a block of this size, in the order in which they are made."""
    rest, radices = size, []
    for radix in RADICES:
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return radices[::-1]


def weights_at_ends(waves: Vector, axis: int, points: int) -> Array:
    """The weight that `waves[row, ...]` has on so many points at each end of an axis, as `[end, row]`."""
    along = np.moveaxis(waves, axis + 1, 1)
    ends = along[:, :points], along[:, -points:]
    return np.array([(abs(end) ** 2).sum(axis=tuple(range(1, end.ndim))) for end in ends])


class Fourier:
    """The fast transform. Position j of an axis of n points stands at the angle 2πj/n.

    `momenta` and `positions` say for each axis whether the weight at the ends of that range is watched.
    """

    def __init__(self, shape: Sequence[int], momenta: Sequence[bool], positions: Sequence[bool]) -> None:
        self.shape, self.size = tuple(shape), math.prod(shape)
        radices = [*map(_radices, shape[:-1]), [*_radices(shape[-1] // LEAF_POINTS), LEAF_POINTS]]
        lengths = self.size // np.cumprod([1, *chain(*radices)])
        self._chunk = int(lengths[lengths <= _CHUNK_POINTS][0])
        #: For each axis, the position that each block stands for once it is split: digit-reversed order.
        self._residues: list[Indices] = []
        passes, twiddles, axes, slice_sums = [], [], [], [np.zeros(1)]
        start, slice_sum = 0, 0
        for axis, size in enumerate(shape):
            residues, inner = np.zeros(1, dtype=np.int64), math.prod(shape[axis + 1 :])
            for radix in radices[axis]:
                left = size // len(residues)  # the points of this axis in one block
                powers = LEAF_POWERS if radix == LEAF_POINTS else np.arange(1, radix) * (left // radix)
                length = left * inner
                chunks, blocks = math.ceil(length / self._chunk), math.ceil(self._chunk / length)
                # A chunk that spans several slices needs the twiddles of each.
                repeated = np.tile(residues, math.ceil(blocks / len(residues)))
                passes.append(
                    kernels.Pass(radix, 2 * length, chunks, blocks, start, len(repeated), slice_sum)
                )
                # Angles between −π and π keep the rounding of the twiddles least.
                exponents = (np.outer(repeated, powers).ravel() + size // 2) % size - size // 2
                twiddles.append(np.exp(2j * np.pi / size * exponents))
                start, slice_sum = start + 2 * exponents.size, 0
                if radix != LEAF_POINTS:
                    residues = np.add.outer(residues, np.arange(radix) * (size // left)).ravel()
            self._residues.append(residues)
            if positions[axis] and inner > 1:  # the next axis's first pass sees the slices at these positions
                slice_sum = sum(map(len, slice_sums))
                slice_sums.append(np.append(0, self._edge_mask(axis, residues)))
            axes.append((2 * size * inner, 2 * edge_points(size) * inner if momenta[axis] else 0, slice_sum))
        leaf_sums = np.empty(0)
        if positions[-1]:
            quarters = self.positions(-1, 0, shape[-1]).reshape(-1, LANES, LANES)[:, [0, -1]].ravel()
            leaf_sums = np.append(np.zeros(CELL), self._edge_mask(len(shape) - 1, quarters))
        self._tables = np.array(passes, int), np.concatenate(twiddles).view(np.float64), np.array(axes, int)
        self._leaf_sums, self._slice_sums = leaf_sums, np.concatenate(slice_sums)

    def _edge_mask(self, axis: int, positions: Indices) -> Array:
        """The factors with which the squares at these `positions` add up to the weight at an axis's ends.

        They repeat for each point of the axes before it, and undo the growth of the norm up to this axis.
        """
        size, edge, outer = self.shape[axis], edge_points(self.shape[axis]), math.prod(self.shape[:axis])
        return np.tile(((positions < edge) | (positions >= size - edge)) / (size * outer), outer)

    def positions(self, axis: int, start: int, stop: int) -> Indices:
        """The positions in a kick table's order. On the last axis the bounds are multiples of 16."""
        if axis % len(self.shape) < len(self.shape) - 1:
            return self._residues[axis][start:stop]
        residues = self._residues[-1][start // LEAF_POINTS : stop // LEAF_POINTS]
        return np.add.outer(residues, np.arange(LEAF_POINTS) * (self.shape[-1] // LEAF_POINTS)).ravel()

    def pack(self, waves: Vector | Array) -> Array:
        """Copy one wave or many into this transform's storage, as rows."""
        packed = aligned((waves.size // self.size, 2 * self.size))
        interleaved = np.ascontiguousarray(waves, complex).reshape(-1).view(np.float64)
        kernels.to_cells(interleaved, packed.reshape(-1))
        return packed

    def unpack(self, packed: Array) -> Vector:
        """Convert packed waves back to complex rows, in place."""
        kernels.from_cells(packed.reshape(-1), packed.reshape(-1))
        return packed.view(np.complex128)

    def phases(self, angles: Array, scale: float, out: Array, damping: Array | None = None) -> None:
        """Store scale·damping·exp(i·angles) in the contiguous `out`."""
        flat = out.reshape(-1)
        kernels.fill_phases(angles.ravel(), scale, flat)
        if damping is not None:
            flat.view(np.complex128)[:] *= damping.ravel()
        self._store(flat)

    def _store(self, interleaved: Array) -> None:
        """Convert complex numbers to this transform's storage, in place."""
        kernels.to_cells(interleaved, interleaved)

    def run(self, waves: Array, kicks: Array, drifts: Array, program: Indices, sign: float) -> Array:
        """To each row apply `kicks[i]` for each i ≥ 0 of `program` and `drifts[~i]` for each i < 0, in place.

        Kick tables carry the factor 1/size. With `sign` −1 the tables are conjugated. Returns the largest
        weight met on each axis at low momentum, at high momentum, and at the ends of the box.
        """
        seen = np.zeros((len(self.shape), 3))
        # Threads share a transform, so each run needs sums of its own.
        fields = (*self._tables, self._leaf_sums.copy(), self._slice_sums.copy())
        if self.size <= _POINTS_PER_CALL:
            batch = max(1, _POINTS_PER_CALL // (self.size * len(waves))) * 2
            for start in range(0, len(program), batch):
                part = program[start : start + batch]
                kernels.run_program(waves, kicks, drifts, part, sign, fields, seen)
            return seen
        # One transform of a large grid is itself too long for one call.
        plan = kernels.Plan(*fields)
        chunks, batch = self.size // self._chunk, _POINTS_PER_CALL // self._chunk
        for wave, entry in product(waves, program):
            if entry < 0:
                kernels.multiply(wave, drifts[~entry], sign)
                continue
            for first in range(0, chunks, batch):
                kernels.convolve(wave, kicks[entry], sign, plan, first, min(first + batch, chunks))
            kernels.watch_edges(wave, plan, seen)
        return seen


class PlainFourier(Fourier):
    """The products of `Fourier` for any shape, through SciPy, with waves in NumPy's own layout."""

    def __init__(self, shape: Sequence[int], momenta: Sequence[bool], positions: Sequence[bool]) -> None:
        self.shape, self.size = tuple(shape), math.prod(shape)
        self._in_momentum = np.flatnonzero(momenta).tolist()  # the axes whose ends are watched there
        self._in_position = np.flatnonzero(positions).tolist()

    def positions(self, axis: int, start: int, stop: int) -> Indices:
        return np.arange(start, stop)

    def pack(self, waves: Vector | Array) -> Array:
        packed = aligned((waves.size // self.size, 2 * self.size))
        packed.view(np.complex128)[...] = waves.reshape(-1, self.size)
        return packed

    def unpack(self, packed: Array) -> Vector:
        return packed.view(np.complex128)

    def _store(self, interleaved: Array) -> None:
        pass

    def run(self, waves: Array, kicks: Array, drifts: Array, program: Indices, sign: float) -> Array:
        values, axes = waves.view(np.complex128).reshape(-1, *self.shape), range(1, len(self.shape) + 1)
        seen = np.zeros((len(self.shape), 3))
        for entry in program:
            table = (kicks[entry] if entry >= 0 else drifts[~entry]).view(np.complex128).reshape(self.shape)
            factors = table if sign > 0 else table.conj()
            if entry < 0:
                values *= factors
                continue
            in_position = scipy.fft.ifftn(values, axes=axes, norm="forward")
            for axis in self._in_position:
                seen[axis, 2] = max(seen[axis, 2], self._at_ends(in_position, axis).max() / self.size)
            in_position *= factors
            values[:] = scipy.fft.fftn(in_position, axes=axes, overwrite_x=True)
            for axis in self._in_momentum:
                seen[axis, :2] = np.maximum(seen[axis, :2], self._at_ends(values, axis).max(axis=1))
        return seen

    def _at_ends(self, waves: Vector, axis: int) -> Array:
        return weights_at_ends(waves, axis, edge_points(self.shape[axis]))
