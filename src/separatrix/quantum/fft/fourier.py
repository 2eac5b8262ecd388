"""Products that alternate between momentum and position space: the split-operator method's core.

`Fourier` is the fast transform, for the shapes that `fast_size` and `fast_axis` give. `PlainFourier` does the
same through SciPy for any shape, as a torus needs. Each has its own storage for waves and tables,
which `pack`, `phases` and `unpack` convert to and from. A wave on several axes is flat, in C order.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import count, product

import numpy as np
import scipy.fft

from separatrix.numerics.arrays import Array, Indices, Vector, aligned
from separatrix.quantum.fft import split_kernels as kernels
from separatrix.quantum.fft.butterflies import CELL, LANES, LEAF_POINTS, LEAF_POWERS

EDGE_SHARE = 1 / 128  # of the grid, at each end
SMALLEST_SIZE = 64
_SMALLEST_AXIS = 2 * LEAF_POINTS  # of several; the last needs a pass before its leaves
_CHUNK_POINTS = 1024  # what stays in the first-level cache beside its tables
_POINTS_PER_CALL = 1 << 22  # keeps a compiled call short, so that Ctrl-C is prompt
_FINELY_SIZED = 1 << 16  # beyond it such sizes are too far apart to be found by counting
_ODD_FACTORS = (1, 3, 5, 9, 15, 25, 27, 45)


def fast_size(points: float) -> int:
    """The smallest size of at least `points` that `Fourier` takes."""
    return min(
        odd * SMALLEST_SIZE << max(0, math.ceil(math.log2(max(points, 1) / (odd * SMALLEST_SIZE))))
        for odd in _ODD_FACTORS
    )


def fast_axis(points: float, last: bool) -> int:
    """The same for one axis of several. These sizes lie closer, since the waste of each axis multiplies."""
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
    return math.prod(_radices(size)) == size


def edge_points(size: int) -> int:
    """How many points at each end of a grid count as its edge."""
    return LANES * math.ceil(size * EDGE_SHARE / LANES)


def _radices(size: int) -> list[int]:
    rest, radices = size, []
    for radix in (4, 2, 3, 5):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return radices[::-1]


def weights_at_ends(waves: Vector, axis: int, points: int) -> Array:
    """What `waves[row, ...]` has on so many points at each end of an axis, as `[end, row]`."""
    along = np.moveaxis(waves, axis + 1, 1)
    ends = along[:, :points], along[:, -points:]
    return np.array([(abs(end) ** 2).sum(axis=tuple(range(1, end.ndim))) for end in ends])


class Fourier:
    """The fast transform. Position j of an axis of n points stands at the angle 2πj/n."""

    def __init__(self, shape: Sequence[int], momenta: Sequence[bool], positions: Sequence[bool]) -> None:
        self.shape, self.size = tuple(shape), math.prod(shape)
        passes = [*map(_radices, shape[:-1]), [*_radices(shape[-1] // LEAF_POINTS), LEAF_POINTS]]
        lengths = self.size // np.cumprod([1, *(radix for radices in passes for radix in radices)])
        self._chunk = chunk = int(lengths[lengths <= _CHUNK_POINTS][0])
        self._residues: list[Indices] = []
        rows, twiddles, axes, slices, offset, watch = [], [], [], [np.zeros(1)], 0, 0
        for axis, (size, radices) in enumerate(zip(shape, passes, strict=True)):
            residues, inner = np.zeros(1, dtype=np.int64), math.prod(shape[axis + 1 :])
            for radix in radices:
                left = size // len(residues)
                powers = np.arange(1, radix) * (left // radix) if radix <= 5 else LEAF_POWERS
                in_chunk = -(-chunk // (left * inner))
                repeated = np.tile(residues, -(-in_chunk // len(residues)))
                exponents = (np.outer(repeated, powers).ravel() + size // 2) % size - size // 2
                twiddles.append(np.exp(2j * np.pi / size * exponents))
                length = left * inner
                rows.append((radix, 2 * length, offset, -(-length // chunk), in_chunk, len(repeated), watch))
                offset, watch = offset + 2 * exponents.size, 0
                if radix <= 5:
                    residues = np.add.outer(residues, np.arange(radix) * (size // left)).ravel()
            self._residues.append(residues)
            if positions[axis] and inner > 1:  # the next axis's first pass sees the slices at these positions
                watch = sum(map(len, slices))
                slices.append(np.append(0, self._edge_mask(axis, residues)))
            axes.append((2 * size * inner, 2 * edge_points(size) * inner * momenta[axis], watch))
        self._levels, self._axes = np.array(rows, dtype=np.int64), np.array(axes, dtype=np.int64)
        self._twiddles, self._slices = np.concatenate(twiddles).view(np.float64), np.concatenate(slices)
        self._weights = np.empty(0)
        if positions[-1]:
            quarters = self.positions(-1, 0, shape[-1]).reshape(-1, LANES, LANES)[:, [0, -1]].ravel()
            self._weights = np.append(np.zeros(CELL), self._edge_mask(len(shape) - 1, quarters))

    def _edge_mask(self, axis: int, positions: Indices) -> Array:
        """For each point of the axes before it. It also undoes the growth of the weight up to this axis."""
        size, edge, outer = self.shape[axis], edge_points(self.shape[axis]), math.prod(self.shape[:axis])
        return np.tile(((positions < edge) | (positions >= size - edge)) / (size * outer), outer)

    def positions(self, axis: int, start: int, stop: int) -> Indices:
        """The positions in a kick table's order. On the last axis the bounds are multiples of 16."""
        if axis % len(self.shape) < len(self.shape) - 1:
            return self._residues[axis][start:stop]
        residues = self._residues[-1][start // LEAF_POINTS : stop // LEAF_POINTS]
        return np.add.outer(residues, np.arange(LEAF_POINTS) * (self.shape[-1] // LEAF_POINTS)).ravel()

    def pack(self, waves: Vector | Array) -> Array:
        """One wave or many, as rows."""
        packed = aligned((waves.size // self.size, 2 * self.size))
        kernels.to_cells(
            np.ascontiguousarray(waves, complex).reshape(-1).view(np.float64), packed.reshape(-1)
        )
        return packed

    def unpack(self, packed: Array) -> Vector:
        """In place."""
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
        kernels.to_cells(interleaved, interleaved)

    def run(self, waves: Array, kicks: Array, drifts: Array, program: Indices, sign: float) -> Array:
        """To each row apply `kicks[i]` for each i ≥ 0 of `program` and `drifts[~i]` for each i < 0, in place.

        Kick tables carry the factor 1/size. With `sign` −1 the tables are conjugated. Returns the largest
        weight met on each axis at low momentum, at high momentum, and at the ends of the box.
        """
        seen, sums = np.zeros((len(self.shape), 3)), (self._weights.copy(), self._slices.copy())
        plan = (self._levels, self._twiddles, *sums)
        if self.size <= _POINTS_PER_CALL:
            batch = max(1, _POINTS_PER_CALL // (self.size * len(waves))) * 2
            for start in range(0, len(program), batch):
                part = program[start : start + batch]
                kernels.run_program(waves, kicks, drifts, part, sign, *plan, self._axes, seen)
            return seen
        chunks, batch = self.size // self._chunk, _POINTS_PER_CALL // self._chunk
        for wave, entry in product(waves, program):
            if entry < 0:
                kernels.multiply(wave, drifts[~entry], sign)
                continue
            for first in range(0, chunks, batch):
                kernels.convolve(wave, kicks[entry], sign, *plan, first, min(first + batch, chunks))
            kernels.watch_edges(wave, self._axes, *sums, seen)
        return seen


class PlainFourier(Fourier):
    """The same products for any shape."""

    def __init__(self, shape: Sequence[int], momenta: Sequence[bool], positions: Sequence[bool]) -> None:
        self.shape, self.size = tuple(shape), math.prod(shape)
        self._watched = np.flatnonzero(momenta).tolist(), np.flatnonzero(positions).tolist()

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
            for axis in self._watched[1]:
                seen[axis, 2] = max(seen[axis, 2], self._at_ends(in_position, axis).max() / self.size)
            in_position *= factors
            values[:] = scipy.fft.fftn(in_position, axes=axes, overwrite_x=True)
            for axis in self._watched[0]:
                seen[axis, :2] = np.maximum(seen[axis, :2], self._at_ends(values, axis).max(axis=1))
        return seen

    def _at_ends(self, waves: Vector, axis: int) -> Array:
        return weights_at_ends(waves, axis, edge_points(self.shape[axis]))
