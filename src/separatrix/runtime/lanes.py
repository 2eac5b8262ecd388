"""Writes LLVM code that works on several lanes at once, with Python's own operators.

A lane is one slot of a vector (SIMD) register, and holds one orbit. Arithmetic on a ``Value`` computes
nothing: it appends an instruction to a ``Function``, whose text ``jit.compile_function`` then compiles.

Nothing is reordered or fused unless the writer says so. A lane's result is therefore the same, bit for bit,
at any vector width.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

REAL, WHOLE = ir.DoubleType(), ir.IntType(64)
_CACHE_LINE = 64  # bytes


def _operator(for_reals: str | None, for_wholes: str | None, reflected: bool = False) -> Callable[..., Value]:
    """A method of ``Value`` that writes the LLVM instruction of this name, for reals or whole numbers."""

    def apply(self: Value, other: Operand) -> Value:
        left, right = (self.like(other), self) if reflected else (self, self.like(other))
        instruction = getattr(self.builder, str(for_reals if self.is_real else for_wholes))
        return self.new(instruction(left.raw, right.raw))

    return apply


def _comparison(sign: str) -> Callable[..., Value]:
    """A method of ``Value`` that writes the comparison with this sign."""

    def compare(self: Value, other: Operand) -> Value:
        method = self.builder.fcmp_ordered if self.is_real else self.builder.icmp_signed
        return self.new(method(sign, self.raw, self.like(other).raw))

    return compare


class Value:
    """A real, a whole number or a truth value in each lane. Any comparison with NaN is false."""

    def __init__(self, builder: ir.IRBuilder, raw: Any) -> None:
        self.builder, self.raw = builder, raw

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv", None), _operator("fdiv", None, reflected=True)
    __and__, __or__, __xor__ = _operator(None, "and_"), _operator(None, "or_"), _operator(None, "xor")
    __lshift__, __rshift__ = _operator(None, "shl"), _operator(None, "lshr")
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")
    equals = _comparison("==")

    def __neg__(self) -> Value:
        return self.new(self.builder.fneg(self.raw))

    def __invert__(self) -> Value:
        return self ^ 1

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    @property
    def width(self) -> int:
        return self.raw.type.count if isinstance(self.raw.type, ir.VectorType) else 1

    @property
    def is_real(self) -> bool:
        return bool(getattr(self.raw.type, "element", self.raw.type) == REAL)

    def new(self, raw: Any) -> Value:
        """Wrap an llvmlite value that belongs to the same function as this one."""
        return Value(self.builder, raw)

    def like(self, other: Operand) -> Value:
        """Convert a number, or a value of one lane, to as many lanes as this value has."""
        if isinstance(other, Value):
            return other.spread(self.width)
        element = getattr(self.raw.type, "element", self.raw.type)
        return constant(self.builder, element(float(other) if self.is_real else other), self.width)

    def spread(self, width: int) -> Value:
        """Copy a value of one lane into ``width`` lanes."""
        if self.width == width:
            return self
        assert self.width == 1
        empty, index = ir.VectorType(self.raw.type, width)(ir.Undefined), ir.IntType(32)
        first = self.builder.insert_element(empty, self.raw, index(0))
        return self.new(self.builder.shuffle_vector(first, empty, ir.VectorType(index, width)([0] * width)))

    def bits(self) -> Value:
        """The bit pattern of a real, as a whole number."""
        return self.new(self.builder.bitcast(self.raw, _in_lanes(WHOLE, self.width)))

    def from_bits(self) -> Value:
        """The real that has this whole number as its bit pattern."""
        return self.new(self.builder.bitcast(self.raw, _in_lanes(REAL, self.width)))

    def to_real(self) -> Value:
        return self.new(self.builder.sitofp(self.raw, _in_lanes(REAL, self.width)))

    def times_plus(self, factor: Operand, term: Operand) -> Value:
        """self·factor + term, which is rounded once where the processor has fused multiply-add."""
        return self.intrinsic("fmuladd", factor, term)

    def at_least(self, floor: Operand) -> Value:
        """The larger of this value and ``floor``, or this value if either is NaN."""
        return where(self < floor, floor, self)

    def at_most(self, ceiling: Operand) -> Value:
        return where(self > ceiling, ceiling, self)

    def in_any_lane(self) -> Value:
        """Whether this condition holds in at least one lane."""
        packed = self.new(self.builder.bitcast(self.raw, ir.IntType(self.width)))
        return ~packed.equals(0)

    def lanes(self) -> list[Value]:
        """Each lane as a value of its own."""
        if self.width == 1:
            return [self]
        return [self.new(self.builder.extract_element(self.raw, WHOLE(i))) for i in range(self.width)]

    def intrinsic(self, name: str, *others: Operand) -> Value:
        """Apply one of LLVM's built-in functions of reals, such as ``sqrt``."""
        suffix = "f64" if self.width == 1 else f"v{self.width}f64"
        operands = [self.raw, *(self.like(other).raw for other in others)]
        return self.new(_call(self.builder, f"llvm.{name}.{suffix}", self.raw.type, operands))

    def through_library(self, name: str) -> Value:
        """Apply a function of the C library, lane by lane."""
        results = [_call(self.builder, name, REAL, [lane.raw]) for lane in self.lanes()]
        if self.width == 1:
            return self.new(results[0])
        vector = self.raw
        for lane, result in enumerate(results):
            vector = self.builder.insert_element(vector, result, WHOLE(lane))
        return self.new(vector)


Operand = Value | float


def _in_lanes(element: Any, width: int) -> Any:
    return element if width == 1 else ir.VectorType(element, width)


def _call(builder: ir.IRBuilder, name: str, result: Any, operands: list[Any]) -> Any:
    """Write a call of an external function, which is declared at its first use."""
    function = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(result, [operand.type for operand in operands]), name
    )
    return builder.call(function, operands)


def constant(builder: ir.IRBuilder, number: ir.Constant, width: int = 1) -> Value:
    return Value(builder, number if width == 1 else ir.VectorType(number.type, width)([number] * width))


def where(condition: Value, then: Operand, otherwise: Operand) -> Value:
    """Choose in each lane, as ``numpy.where`` does. At least one of the choices must be a ``Value``."""
    model = then if isinstance(then, Value) else otherwise
    assert isinstance(model, Value)
    return model.new(model.builder.select(condition.raw, model.like(then).raw, model.like(otherwise).raw))


@dataclass(frozen=True)
class Rows:
    """Memory as rows of ``width`` lanes, which lie ``stride`` numbers apart."""

    start: Value
    width: int = 1
    stride: int = 1

    def __getitem__(self, row: Value | int) -> Value:
        return self.start.new(self.start.builder.load(self._pointer(row), align=8))

    def __setitem__(self, row: Value | int, value: Value) -> None:
        self.start.builder.store(value.spread(self.width).raw, self._pointer(row), align=8)

    def from_row(self, row: Value | int) -> Rows:
        """A view of this memory whose rows are counted from ``row``."""
        return Rows(self._shifted(row * self.stride), self.width, self.stride)

    def from_lane(self, lane: Value, width: int) -> Rows:
        """The ``width`` lanes of each row that begin at ``lane``."""
        return Rows(self._shifted(lane), width, self.stride)

    def _shifted(self, offset: Value | int) -> Value:
        raw = offset.raw if isinstance(offset, Value) else WHOLE(offset)
        return self.start.new(self.start.builder.gep(self.start.raw, [raw], inbounds=True))

    def _pointer(self, row: Value | int) -> Any:
        first = self._shifted(row * self.stride).raw
        if self.width == 1:
            return first
        return self.start.builder.bitcast(first, ir.VectorType(REAL, self.width).as_pointer())


@dataclass
class Loop:
    """A loop that is being written, with the values that each round hands to the next.

    The body replaces ``carried`` by the next round's values, and may set ``go_on`` to end early.
    """

    index: Value
    carried: list[Value]
    go_on: Value | None = None


class Function:
    """A C function that returns nothing, alone in its module."""

    def __init__(self, argument_types: Sequence[Any]) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), argument_types), "generated")
        function.attributes.add("nounwind")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.arguments = [Value(self.builder, argument) for argument in function.args]

    def real(self, number: float, width: int = 1) -> Value:
        return constant(self.builder, REAL(number), width)

    def whole(self, number: Value | int) -> Value:
        return number if isinstance(number, Value) else constant(self.builder, WHOLE(number))

    @contextmanager
    def loop(
        self, stop: Value | int, start: Value | int = 0, step: int = 1, carried: Sequence[Value] = ()
    ) -> Iterator[Loop]:
        """Write the ``with`` block as a loop over ``range(start, stop, step)``.

        Afterwards the loop's ``carried`` holds the last values. In LLVM a variable is assigned only once, so
        each is a φ node, which takes its value from whichever block was run before.
        """
        builder, before = self.builder, self.builder.block
        initial = [self.whole(start), *carried]
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch((initial[0] < stop).raw, body, after)
        builder.position_at_end(body)
        current = [value.new(builder.phi(value.raw.type)) for value in initial]
        loop = Loop(current[0], current[1:])
        yield loop
        following, end = [loop.index + step, *loop.carried], builder.block
        more = following[0] < stop
        builder.cbranch((more if loop.go_on is None else more & loop.go_on).raw, body, after)
        builder.position_at_end(after)
        final = [value.new(builder.phi(value.raw.type)) for value in initial]
        for merged in (current, final):
            for phi, first, later in zip(merged, initial, following, strict=True):
                phi.raw.add_incoming(first.raw, before)
                phi.raw.add_incoming(later.raw, end)
        loop.carried = final[1:]

    def cases(self, selector: Value, count: int) -> Iterator[int]:
        """Write a switch: what is written while n is yielded runs if ``selector`` is n.

        The last case takes all other values too.
        """
        builder = self.builder
        *blocks, after = (builder.append_basic_block() for _ in range(count + 1))
        switch = builder.switch(selector.raw, blocks[-1])
        for case, block in enumerate(blocks):
            if case < count - 1:
                switch.add_case(selector.raw.type(case), block)
            builder.position_at_end(block)
            yield case
            builder.branch(after)
        builder.position_at_end(after)

    def groups(self, block: Rows, lanes: Value, width: int) -> Iterator[Rows]:
        """Write loops over the first ``lanes`` lanes of ``block``: ``width`` at a time, then the rest singly.

        The rows are yielded once for each loop, and the caller writes the same body for both.
        """
        filled = lanes & -width  # rounded down to a multiple of the width, which is a power of two
        for start, stop, step in ((self.whole(0), filled, width), (filled, lanes, 1)):
            with self.loop(stop, start, step) as loop:
                yield block.from_lane(loop.index, step)

    @contextmanager
    def scratch(self, count: int) -> Iterator[Value]:
        """Allocate ``count`` reals on a cache line. They are on the heap, as a stack may be too small."""
        builder, byte_pointer = self.builder, ir.IntType(8).as_pointer()
        memory = _call(builder, "malloc", byte_pointer, [WHOLE(8 * count + _CACHE_LINE)])
        address = (Value(builder, builder.ptrtoint(memory, WHOLE)) + (_CACHE_LINE - 1)) & -_CACHE_LINE
        yield address.new(builder.inttoptr(address.raw, REAL.as_pointer()))
        _call(builder, "free", ir.VoidType(), [memory])

    def finish(self) -> str:
        """End the function, and return its LLVM text."""
        self.builder.ret_void()
        return str(self.module)
