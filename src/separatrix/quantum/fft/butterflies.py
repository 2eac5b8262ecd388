"""FFT butterflies, written as LLVM vector instructions.

A wave is stored in *cells* of four points: four real parts, then four imaginary parts, which is
one cache line. Explicit vectors need no aliasing checks and compile quickly, and LLVM lowers them
to whatever the CPU has. Each function made here is callable from Numba kernels only, and takes
flat ``float64`` arrays with offsets counted in doubles.

A butterfly of radix r *splits* a block into r blocks: it multiplies the r parts by roots of unity, the
twiddle factors, and takes their discrete Fourier transform. *Joining* is the inverse. A *leaf* is a block of
16 points, which is split, multiplied by a table and joined again without leaving the registers.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4
CELL = 2 * LANES  # doubles
LEAF_POINTS = LANES * LANES
LEAF_POWERS = (4, 8, 12, 1, 2, 3)  # of a leaf's root of unity, in the order that they are stored
RADICES = (4, 2, 3, 5)  # in the order in which they are taken out of a size

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_FUSABLE = ("contract",)


@dataclass(frozen=True)
class _Real:
    """Four doubles; arithmetic emits instructions."""

    builder: Any
    value: Any

    def __add__(self, other: _Real) -> _Real:
        return _Real(self.builder, self.builder.fadd(self.value, other.value, flags=_FUSABLE))

    def __sub__(self, other: _Real) -> _Real:
        return _Real(self.builder, self.builder.fsub(self.value, other.value, flags=_FUSABLE))

    def __mul__(self, other: _Real) -> _Real:
        return _Real(self.builder, self.builder.fmul(self.value, other.value, flags=_FUSABLE))

    def constant(self, values: Sequence[float]) -> _Real:
        return _Real(self.builder, ir.Constant(_VECTOR, list(values)))

    def shuffled(self, other: _Real, order: Sequence[int]) -> _Real:
        mask = ir.Constant(ir.VectorType(_INDEX, LANES), list(order))
        return _Real(self.builder, self.builder.shuffle_vector(self.value, other.value, mask))


@dataclass(frozen=True)
class _Cell:
    """Four complex numbers."""

    re: _Real
    im: _Real

    def __add__(self, other: _Cell) -> _Cell:
        return _Cell(self.re + other.re, self.im + other.im)

    def __sub__(self, other: _Cell) -> _Cell:
        return _Cell(self.re - other.re, self.im - other.im)

    def times(self, other: _Cell, conjugate: bool = False) -> _Cell:
        a, b, c, d = self.re, self.im, other.re, other.im
        if conjugate:
            return _Cell(a * c + b * d, b * c - a * d)
        return _Cell(a * c - b * d, b * c + a * d)

    def scaled(self, factor: float) -> _Cell:
        vector = self.re.constant([factor] * LANES)
        return _Cell(self.re * vector, self.im * vector)

    def plus_minus_i(self, other: _Cell) -> tuple[_Cell, _Cell]:
        """self + i·other and self − i·other."""
        return (
            _Cell(self.re - other.im, self.im + other.re),
            _Cell(self.re + other.im, self.im - other.re),
        )


@dataclass(frozen=True)
class _Address:
    """A position in a flat array of doubles."""

    builder: Any
    pointer: Any

    def __add__(self, offset: Any) -> _Address:
        index = _INDEX(offset) if isinstance(offset, int) else offset
        return _Address(self.builder, self.builder.gep(self.pointer, [index]))

    def _as_vector(self) -> Any:
        return self.builder.bitcast(self.pointer, _VECTOR.as_pointer())

    def real(self) -> _Real:
        return _Real(self.builder, self.builder.load(self._as_vector(), align=8, typ=_VECTOR))

    def cell(self) -> _Cell:
        return _Cell(self.real(), (self + LANES).real())

    def broadcast(self) -> _Cell:
        """One stored complex number in all lanes."""
        re, im = (self.builder.load((self + part).pointer) for part in (0, 1))
        return _Cell(_splat(self.builder, re), _splat(self.builder, im))

    def store_real(self, real: _Real) -> None:
        self.builder.store(real.value, self._as_vector(), align=8)

    def store(self, cell: _Cell) -> None:
        self.store_real(cell.re)
        (self + LANES).store_real(cell.im)


def _procedure(emit: Callable[..., None], *kinds: Any) -> tuple[Any, Any]:
    """Make what Numba expects of an intrinsic that returns nothing and takes arguments of these ``kinds``.

    ``emit`` writes its instructions. It is given those arguments, with each array as an ``_Address``.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arguments = list(values)
        for index, kind in enumerate(kinds):
            if isinstance(kind, types.Array):
                arguments[index] = _Address(
                    builder, context.make_array(kind)(context, builder, values[index]).data
                )
        emit(*arguments)

    return types.void(*kinds), generate


def _splat(builder: Any, scalar: Any) -> _Real:
    """One double in all lanes."""
    first = _Real(builder, builder.insert_element(_VECTOR(None), scalar, _INDEX(0)))
    return first.shuffled(first, [0] * LANES)


def _dft(x: Sequence[_Cell]) -> list[_Cell]:
    """y[b] = Σ x[a] exp(2πi·ab/r), for r = 2, 4 or an odd number."""
    radix = len(x)
    if radix == 2:
        return [x[0] + x[1], x[0] - x[1]]
    if radix == 4:
        even, odd = x[0] + x[2], x[1] + x[3]
        first, third = (x[0] - x[2]).plus_minus_i(x[1] - x[3])
        return [even + odd, first, even - odd, third]
    half = range(1, radix // 2 + 1)
    sums = {a: x[a] + x[radix - a] for a in half}
    differences = {a: x[a] - x[radix - a] for a in half}
    y = [sum(sums.values(), x[0])] * radix
    for b in half:
        angle = 2 * math.pi * b / radix
        cosines = sum((sums[a].scaled(math.cos(angle * a)) for a in half), x[0])
        sines = [differences[a].scaled(math.sin(angle * a)) for a in half]
        y[b], y[radix - b] = cosines.plus_minus_i(sum(sines[1:], sines[0]))
    return y


def _split(x: Sequence[_Cell], twiddles: Sequence[_Cell]) -> list[_Cell]:
    """One butterfly: y[b] = Σ w[a]·x[a]·exp(2πi·ab/r), with w[0] = 1 and the ``twiddles`` as the other w."""
    return _dft([x[0], *(cell.times(w) for cell, w in zip(x[1:], twiddles, strict=True))])


def _join(y: Sequence[_Cell], twiddles: Sequence[_Cell]) -> list[_Cell]:
    """The inverse of `_split`, times the radix."""
    first, *rest = _dft(y)
    pairs = zip(reversed(rest), twiddles, strict=True)
    return [first, *(cell.times(w, conjugate=True) for cell, w in pairs)]


def _transposed_reals(a: _Real, b: _Real, c: _Real, d: _Real) -> list[_Real]:
    low, high, even, odd = (0, 1, 4, 5), (2, 3, 6, 7), (0, 4, 2, 6), (1, 5, 3, 7)
    halves = [(a.shuffled(c, half), b.shuffled(d, half)) for half in (low, high)]
    return [left.shuffled(right, order) for left, right in halves for order in (even, odd)]


def _transposed(x: Sequence[_Cell]) -> list[_Cell]:
    """Exchange the roles of cell and lane in four cells, so that a butterfly can act across the lanes."""
    re = _transposed_reals(*(cell.re for cell in x))
    im = _transposed_reals(*(cell.im for cell in x))
    return [_Cell(*parts) for parts in zip(re, im, strict=True)]


def _signed(cell: _Cell, sign: _Real) -> _Cell:
    """The cell if ``sign`` is 1, and its conjugate if that is −1."""
    return _Cell(cell.re, cell.im * sign)


def _make_pass(butterfly: Any) -> Any:
    def emit(radix: Any, wave: _Address, start: Any, stride: Any, twiddles: _Address, offset: Any) -> None:
        builder, index = wave.builder, stride.type
        for count in RADICES:  # each gets a loop of its own, with its butterfly written out
            with builder.if_then(builder.icmp_signed("==", radix, index(count))):
                factors = [(twiddles + offset + 2 * a).broadcast() for a in range(count - 1)]
                rows = [wave + start + builder.mul(stride, index(a)) for a in range(count)]
                with cgutils.for_range_slice(builder, index(0), stride, index(CELL)) as (at, _):
                    cells = butterfly([(row + at).cell() for row in rows], factors)
                    for row, cell in zip(rows, cells, strict=True):
                        (row + at).store(cell)

    @intrinsic
    def block_pass(_: Any, radix: Any, wave: Any, start: Any, stride: Any, twiddles: Any, offset: Any) -> Any:
        """Apply butterflies to the block at ``start``, whose ``radix`` parts are ``stride`` long."""
        return _procedure(emit, types.intp, wave, types.intp, types.intp, twiddles, types.intp)

    return block_pass


split, join = _make_pass(_split), _make_pass(_join)


def _lane_twiddles(table: _Address) -> list[_Cell]:
    """The twiddles of a leaf's second butterfly, which differ from lane to lane."""
    twiddles = []
    for power in range(1, LANES):
        root = (table + 2 * LEAF_POWERS.index(power)).broadcast()
        turns = [cmath.exp(2j * math.pi * power * lane / LEAF_POINTS) for lane in range(LANES)]
        re, im = [turn.real for turn in turns], [turn.imag for turn in turns]
        twiddles.append(root.times(_Cell(root.re.constant(re), root.re.constant(im))))
    return twiddles


def _make_leaf(watched: bool) -> Any:
    def emit(
        wave: _Address,
        factors: _Address,
        start: Any,
        sign: Any,
        twiddles: _Address,
        offset: Any,
        sums: _Address,
    ) -> None:
        block, table, direction = wave + start, twiddles + offset, _splat(wave.builder, sign)
        outer = [(table + 2 * a).broadcast() for a in range(LANES - 1)]
        cells = _split([(block + CELL * a).cell() for a in range(LANES)], outer)
        inner = _lane_twiddles(table)
        cells = _split(_transposed(cells), inner)
        if watched:
            mask = sums + wave.builder.lshr(start, start.type(2)) + CELL
            for at, cell in ((0, cells[0]), (LANES, cells[-1])):
                density = cell.re * cell.re + cell.im * cell.im
                (sums + at).store_real((sums + at).real() + density * (mask + at).real())
        cells = [
            cell.times(_signed((factors + start + CELL * a).cell(), direction))
            for a, cell in enumerate(cells)
        ]
        for a, cell in enumerate(_join(_transposed(_join(cells, inner)), outer)):
            (block + CELL * a).store(cell)

    @intrinsic
    def leaf(
        _: Any, wave: Any, factors: Any, start: Any, sign: Any, twiddles: Any, offset: Any, sums: Any
    ) -> Any:
        """Finish the transform of 16 points, multiply them by `factors`, and start the way back.

        The watched form also adds the squares of the first and last quarter of the positions,
        times `sums[start / 4 + 8:][:8]`, to `sums[:8]`.
        """
        return _procedure(emit, wave, factors, types.intp, types.float64, twiddles, types.intp, sums)

    return leaf


plain_leaf, watched_leaf = _make_leaf(watched=False), _make_leaf(watched=True)


@intrinsic
def multiply_cell(_: Any, wave: Any, factors: Any, start: Any, sign: Any) -> Any:
    """Multiply one cell by its factors, or by their conjugates if `sign` is −1."""

    def emit(wave: _Address, factors: _Address, start: Any, sign: Any) -> None:
        cell, factor = (wave + start).cell(), (factors + start).cell()
        (wave + start).store(cell.times(_signed(factor, _splat(wave.builder, sign))))

    return _procedure(emit, wave, factors, types.intp, types.float64)


def _make_reordering(first: Sequence[int], second: Sequence[int]) -> Any:
    """Make a function that copies eight doubles in another order: those at ``first``, then at ``second``."""

    def emit(source: _Address, target: _Address, start: Any) -> None:
        cell = (source + start).cell()
        (target + start).store(_Cell(cell.re.shuffled(cell.im, first), cell.re.shuffled(cell.im, second)))

    @intrinsic
    def reorder(_: Any, source: Any, target: Any, start: Any) -> Any:
        return _procedure(emit, source, target, types.intp)

    return reorder


separate_parts = _make_reordering((0, 2, 4, 6), (1, 3, 5, 7))
interleave_parts = _make_reordering((0, 4, 1, 5), (2, 6, 3, 7))
