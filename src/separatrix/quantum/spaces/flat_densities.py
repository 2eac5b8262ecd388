"""Husimi and Wigner functions on the line, the cylinder and the torus, at evenly spaced q and p.

A state is a vector of momentum amplitudes or, once other freedoms are traced out, a density matrix.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, signal

from separatrix.numerics.arrays import Array, Indices, Vector
from separatrix.quantum.spaces.grid import Grid
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled

MOST_WIGNER_POINTS = 2**14  # the work grows as their square, and no picture shows more fringes
_PACKET_RADIUS = 8.6  # in √ħ/width: where a coherent state's amplitude falls below rounding
_ENTRIES_PER_BLOCK = 2**20  # bounds the memory, and the wait after Ctrl-C
_PADDED_ENTRIES = 24  # for each of a density matrix on a line, which is doubled twice along both sides
_LEFT_OUT = 1e-8  # of the weight, at each end of the ranges that are plotted by default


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


def _mapped(linear: Callable[[Vector], Vector], state: Vector) -> Vector:
    """Apply a map L that acts on the last axis: Lψ for a vector, and LρL† for a density matrix."""
    return linear(state) if state.ndim == 1 else linear(linear(state.T).T.conj()).conj()


def extent(grid: Grid, vector: Vector) -> Array:
    """The ranges of q and p that hold the state, as ``[coordinate, end]``."""
    ranges = []
    for places, state in [(grid.positions(), _mapped(fft.ifft, vector)), (grid.momenta(), vector)]:
        below = np.cumsum(abs(state) ** 2 if state.ndim == 1 else abs(state.diagonal()))
        ranges.append(places[np.searchsorted(below / below[-1], [_LEFT_OUT, 1 - _LEFT_OUT])])
    return np.array(ranges)


def husimi(grid: Grid, vector: Vector, q: Array, p: Array, width: float) -> Array:
    """The Husimi function |⟨q, p|ψ⟩|²/2πħ, as ``[q, p]``.

    For each p the momentum amplitudes are multiplied by a Gaussian about p, which leaves a narrow band of
    them. The Fourier sum over that band gives the overlap at every q.
    """
    unit = math.sqrt(grid.hbar) / width
    radius = math.ceil(_PACKET_RADIUS * unit / grid.spacing)
    require_memory(256.0 * radius, f"A packet of width {width:g}", "Take a larger width.")
    transform = FourierSum(2 * radius + 1, 2 * np.pi * (q - grid.left) / grid.box)
    density = np.empty((len(q), len(p)))
    for first in range(0, len(p), transform.rows):
        block = slice(first, first + transform.rows)
        numbers = np.rint(p[block, None] / grid.spacing).astype(np.int64) + np.arange(-radius, radius + 1)
        places = numbers - grid.first
        detuning = (numbers * grid.spacing - p[block, None]) / unit
        packets = np.exp(-(detuning**2) / 2)
        if grid.space != "torus":
            packets[(places < 0) | (places >= grid.size)] = 0
        if vector.ndim == 1:
            density[:, block] = abs(transform(vector[places % grid.size] * packets).T) ** 2
        else:
            sums = [_diagonal_sums(vector, *each) for each in zip(places % grid.size, packets, strict=True)]
            density[:, block] = np.maximum(transform(np.array(sums)).real.T, 0)
    return _within_box(grid, q) * density / (grid.box * math.sqrt(math.pi) * unit)


def _diagonal_sums(matrix: Vector, places: Indices, packet: Array) -> Vector:
    """Σₖ gₖ₊ₐ ρₖ₊ₐ,ₖ gₖ over the band ``places`` for each a ≥ 0, with the ``packet`` g and ``matrix`` ρ.

    Those with a > 0 are doubled, since their conjugates at −a add the same real part.
    """
    check_cancelled()
    count = len(places)
    padded = np.zeros((2 * count + 1, count), dtype=complex)
    padded[:count] = matrix[np.ix_(places, places)]
    padded[:count] *= packet[:, None]
    down, across = padded.strides
    diagonals = np.lib.stride_tricks.as_strided(padded, (count, count), (down, down + across))
    return np.where(np.arange(count), 2, 1) * np.einsum("ak,k", diagonals, packet)


def wigner(grid: Grid, vector: Vector, q: Array, p: Array) -> Array:
    """The Wigner function as ``[q, p]``, which is the Fourier transform of the chord function.

    The chord function is the mean of the translation by a chord y in position and by a steps in momentum. For
    each a it is the Fourier transform of the diagonal ρₖ₊ₐ,ₖ. Its sum over y then gives the dependence on p,
    and the sum over a that on q. Only the shortest translations count: around a ring a longer one would make
    the state interfere with its own image.
    """
    inside = _within_box(grid, q) * (1.0 if grid.space == "torus" else _within(p, *grid.momenta()[[0, -1]]))
    if vector.ndim == 2:
        require_memory(16.0 * _PADDED_ENTRIES * vector.size, "This Wigner function", "Use husimi.")
    box, first, limit = grid.box, grid.first, grid.size // 2
    if grid.space == "line":  # in a box twice as long, no image is within reach
        vector = _mapped(_in_doubled_box, vector)
        box, first = 2 * box, 2 * first
    if grid.space != "torus":  # padded with zeros, no momentum wraps round
        limit, vector = len(vector) - 1, np.pad(vector, (0, fft.next_fast_len(2 * len(vector)) - len(vector)))
    size, spacing = len(vector), 2 * math.pi * grid.hbar / box
    require_memory(32.0 * limit * len(p), "This Wigner function", "Take fewer points, or use husimi.")
    # The chord y = b·box/size runs over both signs, and the momentum transfer a over one: W is real.
    chords = np.arange(-(size // 2), size // 2 + 1)
    ends = np.where(2 * abs(chords) == size, 0.5, 1.0)
    angles = 2 * np.pi * (p / spacing - first) / size
    along_p, rows = FourierSum(len(chords), angles), np.empty((limit + 1, len(p)), dtype=complex)
    every = np.arange(size)
    for low in range(0, limit + 1, along_p.rows):
        a = np.arange(low, min(low + along_p.rows, limit + 1))
        if vector.ndim == 1:
            diagonals = np.lib.stride_tricks.sliding_window_view(np.tile(vector, 2), size)[a] * vector.conj()
        else:
            diagonals = vector[(a[:, None] + every) % size, every]
        spectra = fft.fft(diagonals)[:, chords % size]
        rows[a] = along_p(ends * spectra * np.exp(-1j * np.pi / size * np.outer(a, chords)))
    rows *= np.exp(1j * chords[0] * angles)
    transfers = np.arange(limit + 1)
    rows *= np.where((transfers == 0) | (2 * transfers == size), 1, 2)[:, None]
    along_q = FourierSum(limit + 1, 2 * np.pi * (q - grid.left) / box)
    columns = [along_q(rows.T[low : low + along_q.rows]).real for low in range(0, len(p), along_q.rows)]
    return inside * np.concatenate(columns).T / (2 * math.pi * grid.hbar * size)


def _in_doubled_box(amplitudes: Vector) -> Vector:
    """The momentum amplitudes of a wave whose box is continued with zeros to twice its length."""
    return fft.fft(fft.ifft(amplitudes, norm="ortho"), 2 * amplitudes.shape[-1], norm="ortho")


def _within(values: Array, low: float, high: float) -> Array:
    """1 for each value from ``low`` to ``high``, and 0 for the others."""
    return ((values >= low) & (values <= high)).astype(float)


def _within_box(grid: Grid, q: Array) -> Array:
    """A column that is 0 for each q beyond a line's box, where plane waves would repeat, and else 1."""
    return (_within(q, grid.left, grid.left + grid.box) if grid.space == "line" else np.ones_like(q))[:, None]
