"""Products that alternate between momentum and position space: the split-operator method's core.

`Fourier` is the fast transform, for the sizes that `fast_size` gives. `PlainFourier` does the same
through SciPy for any size, as a torus needs. Each has its own storage for waves and tables, which
`pack`, `phases` and `unpack` convert to and from.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.fft

from separatrix.numerics.arrays import Array, Indices, Vector
from separatrix.quantum.fft import split_kernels as kernels
from separatrix.quantum.fft.butterflies import CELL, LANES, LEAF_POINTS, LEAF_POWERS

EDGE_SHARE = 1 / 128  # of the grid, at each end
SMALLEST_SIZE = 64
_CHUNK_POINTS = 1024  # what stays in the first-level cache beside its tables
_POINTS_PER_CALL = 1 << 22  # keeps a compiled call short, so that Ctrl-C is prompt
_ODD_FACTORS = (1, 3, 5, 9, 15, 25, 27, 45)


def fast_size(points: float) -> int:
    """The smallest size of at least `points` that `Fourier` takes."""
    return min(
        odd * SMALLEST_SIZE << max(0, math.ceil(math.log2(max(points, 1) / (odd * SMALLEST_SIZE))))
        for odd in _ODD_FACTORS
    )


def edge_points(size: int) -> int:
    """How many points at each end of a grid count as its edge."""
    return LANES * math.ceil(size * EDGE_SHARE / LANES)


def aligned(rows: int, doubles: int) -> Array:
    """An empty array that starts on a cache line."""
    memory = np.empty(rows * doubles + CELL)
    skip = -memory.ctypes.data // 8 % CELL
    return memory[skip : skip + rows * doubles].reshape(rows, doubles)


def _radices(size: int) -> list[int]:
    rest, radices = size // LEAF_POINTS, []
    for radix in (4, 2, 3, 5):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return radices[::-1]


class Fourier:
    """The fast transform. Position j of `size` stands at the angle 2πj/size."""

    def __init__(self, size: int, *, watch_positions: bool = False) -> None:
        self.size = size
        radices = _radices(size)
        lengths = [size // math.prod(radices[:level]) for level in range(len(radices) + 1)]
        chunk = next(length for length in lengths if length <= _CHUNK_POINTS)
        residues = np.zeros(1, dtype=np.int64)
        rows, twiddles, offset = [], [], 0
        for radix, length in zip([*radices, LEAF_POINTS], lengths, strict=True):
            powers = np.arange(1, radix) * (length // radix) if radix <= 5 else LEAF_POWERS
            exponents = (np.outer(residues, powers).ravel() + size // 2) % size - size // 2
            twiddles.append(np.exp(2j * np.pi / size * exponents))
            rows.append((radix, 2 * length, offset, -(-length // chunk), -(-chunk // length)))
            offset += 2 * exponents.size
            if length > LEAF_POINTS:
                residues = np.add.outer(residues, np.arange(radix) * (size // length)).ravel()
        self._levels = np.array(rows, dtype=np.int64)
        self._twiddles = np.concatenate(twiddles).view(np.float64)
        self._leaf_residues = residues
        self._chunk = chunk
        self._weights = self._edge_mask() if watch_positions else np.empty(0)

    def _edge_mask(self) -> Array:
        quarters = self.positions(0, self.size).reshape(-1, LANES, LANES)[:, [0, -1]].ravel()
        edge = edge_points(self.size)
        inside = (quarters < edge) | (quarters >= self.size - edge)
        return np.concatenate([np.zeros(CELL), inside / self.size])

    def positions(self, start: int, stop: int) -> Indices:
        """Which position each entry of a kick table stands for; the bounds are multiples of 16."""
        residues = self._leaf_residues[start // LEAF_POINTS : stop // LEAF_POINTS]
        return np.add.outer(residues, np.arange(LEAF_POINTS) * (self.size // LEAF_POINTS)).ravel()

    def pack(self, waves: Vector, out: Array | None = None) -> Array:
        packed = aligned(len(waves), 2 * waves.shape[1]) if out is None else out
        for wave, row in zip(np.ascontiguousarray(waves), packed, strict=True):
            kernels.to_cells(wave.view(np.float64), row)
        return packed

    def unpack(self, packed: Array) -> Vector:
        """In place."""
        kernels.from_cells(packed.reshape(-1), packed.reshape(-1))
        return packed.view(np.complex128)

    def phases(self, angles: Array, scale: float, out: Array) -> None:
        """Store scale·exp(i·angles) in the contiguous `out`."""
        flat = out.reshape(-1)
        kernels.fill_phases(angles.ravel(), scale, flat)
        kernels.to_cells(flat, flat)

    def run(self, wave: Array, kicks: Array, drifts: Array, program: Indices, sign: float) -> Array:
        """Apply `kicks[i]` for each i ≥ 0 of `program` and `drifts[~i]` for each i < 0, in place.

        Kick tables carry the factor 1/size. With `sign` −1 the tables are conjugated. Returns the
        largest weight met at each edge: low and high momentum, low and high position.
        """
        seen = np.zeros(4)
        weights = self._weights.copy()
        edge = 2 * edge_points(self.size)
        plan = (self._levels, self._twiddles, weights)
        if self.size <= _POINTS_PER_CALL:
            batch = _POINTS_PER_CALL // self.size * 2
            for start in range(0, len(program), batch):
                part = program[start : start + batch]
                kernels.run_program(wave, kicks, drifts, part, sign, *plan, edge, seen)
            return seen
        chunks, batch = self.size // self._chunk, _POINTS_PER_CALL // self._chunk
        for entry in program:
            if entry < 0:
                kernels.multiply(wave, drifts[~entry], sign)
                continue
            for first in range(0, chunks, batch):
                kernels.convolve(wave, kicks[entry], sign, *plan, first, min(first + batch, chunks))
            ends = [kernels.weight_of(wave[:edge]), kernels.weight_of(wave[-edge:])]
            sides = weights[:CELL].reshape(2, -1).sum(axis=1)
            weights[:CELL] = 0
            seen = np.maximum(seen, [*ends, *sides])
        return seen


class PlainFourier(Fourier):
    """The same products for any size, with no watch: a torus has no edge."""

    def __init__(self, size: int) -> None:
        self.size = size

    def positions(self, start: int, stop: int) -> Indices:
        return np.arange(start, stop)

    def pack(self, waves: Vector, out: Array | None = None) -> Array:
        packed = aligned(len(waves), 2 * waves.shape[1]) if out is None else out
        packed.view(np.complex128)[...] = waves
        return packed

    def unpack(self, packed: Array) -> Vector:
        return packed.view(np.complex128)

    def phases(self, angles: Array, scale: float, out: Array) -> None:
        kernels.fill_phases(angles.ravel(), scale, out.reshape(-1))

    def run(self, wave: Array, kicks: Array, drifts: Array, program: Indices, sign: float) -> Array:
        values = wave.view(np.complex128)
        for entry in program:
            table = (kicks[entry] if entry >= 0 else drifts[~entry]).view(np.complex128)
            factors = table if sign > 0 else table.conj()
            if entry < 0:
                values *= factors
            else:
                values[:] = scipy.fft.fft(factors * scipy.fft.ifft(values, norm="forward"))
        return np.zeros(4)
