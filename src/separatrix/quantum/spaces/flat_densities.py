"""Husimi and Wigner functions on the line, the cylinder and the torus, at evenly spaced q and p."""

import math

import numpy as np
from scipy import fft, signal

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.spaces.grid import Grid
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled

MOST_WIGNER_POINTS = 2**14  # the work grows as their square, and no picture shows more fringes
_REACH = 8.6  # in √ħ/width: where a coherent state's amplitude falls below rounding
_ENTRIES_PER_BLOCK = 2**20  # bounds the memory, and the wait after Ctrl-C
_LEFT_OUT = 1e-8  # of the weight, at each end of a default window


class FourierSum:
    """Σₖ x[…, k]·exp(i·k·angle) at evenly spaced angles, by a chirp transform."""

    def __init__(self, terms: int, angles: Array) -> None:
        ends = [-angles[0], -angles[-1] - (angles[1] - angles[0])]
        self._transform = signal.ZoomFFT(terms, ends, len(angles), fs=2 * math.pi)
        #: How many rows to take at a time.
        self.rows = max(1, _ENTRIES_PER_BLOCK // (terms + len(angles)))

    def __call__(self, rows: Vector) -> Vector:
        check_cancelled()
        return self._transform(rows)


def extent(grid: Grid, vector: Vector) -> Array:
    """The ranges of q and p that hold the state, as ``[coordinate, end]``."""
    ranges = []
    for places, amplitudes in [(grid.positions(), fft.ifft(vector)), (grid.momenta(), vector)]:
        below = np.cumsum(abs(amplitudes) ** 2)
        ranges.append(places[np.searchsorted(below / below[-1], [_LEFT_OUT, 1 - _LEFT_OUT])])
    return np.array(ranges)


def husimi(grid: Grid, vector: Vector, q: Array, p: Array, width: float) -> Array:
    """|⟨q, p|ψ⟩|²/2πħ. Each p sees a narrow band of the momentum amplitudes, and q is its transform."""
    unit = math.sqrt(grid.hbar) / width
    reach = math.ceil(_REACH * unit / grid.spacing)
    require_memory(256.0 * reach, f"A packet of width {width:g}", "Take a larger width.")
    transform = FourierSum(2 * reach + 1, 2 * np.pi * (q - grid.left) / grid.box)
    density = np.empty((len(q), len(p)))
    for first in range(0, len(p), transform.rows):
        block = slice(first, first + transform.rows)
        numbers = np.rint(p[block, None] / grid.spacing).astype(np.int64) + np.arange(-reach, reach + 1)
        places = numbers - grid.first
        detuning = (numbers * grid.spacing - p[block, None]) / unit
        bands = vector[places % grid.size] * np.exp(-(detuning**2) / 2)
        if grid.space != "torus":
            bands[(places < 0) | (places >= grid.size)] = 0
        density[:, block] = abs(transform(bands).T) ** 2
    return _within_box(grid, q) * density / (grid.box * math.sqrt(math.pi) * unit)


def wigner(grid: Grid, vector: Vector, q: Array, p: Array) -> Array:
    """The Fourier transform of ⟨ψ|translation|ψ⟩, over the shortest translations only.

    Around a ring a longer one would make the state interfere with its own image.
    """
    inside = _within_box(grid, q) * (grid.space == "torus" or _within(p, *grid.momenta()[[0, -1]]))
    box, first, limit = grid.box, grid.first, grid.size // 2
    if grid.space == "line":  # in a box twice as long, no image is within reach
        wave = fft.ifft(vector, norm="ortho")
        vector, box, first = fft.fft(wave, 2 * grid.size, norm="ortho"), 2 * box, 2 * first
    if grid.space != "torus":
        limit, vector = len(vector) - 1, np.pad(vector, (0, fft.next_fast_len(2 * len(vector)) - len(vector)))
    size, spacing = len(vector), 2 * math.pi * grid.hbar / box
    require_memory(32.0 * limit * len(p), "This Wigner function", "Take fewer points, or use husimi.")
    # The chord y = b·box/size runs over both signs, and the momentum transfer a over one: W is real.
    chords = np.arange(-(size // 2), size // 2 + 1)
    ends = np.where(2 * abs(chords) == size, 0.5, 1.0)
    angles = 2 * np.pi * (p / spacing - first) / size
    along_p, rows = FourierSum(len(chords), angles), np.empty((limit + 1, len(p)), dtype=complex)
    shifted = np.lib.stride_tricks.sliding_window_view(np.tile(vector, 2), size)
    for low in range(0, limit + 1, along_p.rows):
        a = np.arange(low, min(low + along_p.rows, limit + 1))
        spectra = fft.fft(shifted[a] * vector.conj())[:, chords % size]
        rows[a] = along_p(ends * spectra * np.exp(-1j * np.pi / size * np.outer(a, chords)))
    rows *= np.exp(1j * chords[0] * angles)
    transfers = np.arange(limit + 1)
    rows *= np.where((transfers == 0) | (2 * transfers == size), 1, 2)[:, None]
    along_q = FourierSum(limit + 1, 2 * np.pi * (q - grid.left) / box)
    columns = [along_q(rows.T[low : low + along_q.rows]).real for low in range(0, len(p), along_q.rows)]
    return inside * np.concatenate(columns).T / (2 * math.pi * grid.hbar * size)


def _within(values: Array, low: float, high: float) -> Array:
    return ((values >= low) & (values <= high)).astype(float)


def _within_box(grid: Grid, q: Array) -> Array:
    """Plane waves repeat beyond the box, where on a line there is nothing."""
    return (_within(q, grid.left, grid.left + grid.box) if grid.space == "line" else np.ones_like(q))[:, None]
