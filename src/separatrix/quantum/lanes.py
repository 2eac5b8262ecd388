"""One row of a vector, or of a pair of vectors, in one SIMD register. For use in kernels only.

A vector is a contiguous complex array, and a pair has the shape ``[row, 2]``. Numba would work on their real
and imaginary parts one by one.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_FUSABLE = ("contract",)
_INDEX = ir.IntType(32)


class _Row(types.Type):
    """Numba's type for a row. ``_RowModel`` tells it to keep one in an LLVM vector."""

    def __init__(self, doubles: int) -> None:
        self.doubles = doubles
        super().__init__(f"row of {doubles} doubles")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Row) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.doubles))


def _row_in(array: Any) -> _Row:
    """The type of the rows of an array of this Numba type."""
    if array.dtype != types.complex128 or array.layout != "C":
        raise TypeError(f"Rows need a contiguous complex array, not {array}.")
    return _Row(2 * array.ndim)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    """Emit the address of a row of ``array``, whose Numba type is ``kind``."""
    start = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(_row_in(kind))
    return builder.gep(builder.bitcast(start, vector.as_pointer()), [row], source_etype=vector)


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


@intrinsic
def zero_row(_: Any, array: Any) -> Any:
    """A row of zeros, as wide as the rows of this array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_value_type(signature.return_type)(None)

    return _row_in(array)(array), emit


@intrinsic
def load_row(_: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        return builder.load(address, align=8, typ=context.get_value_type(signature.return_type))

    return _row_in(array)(array, types.intp), emit


@intrinsic
def store_row(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)

    return types.void(array, types.intp, _row_in(array)), emit


@intrinsic
def plus_times(_: Any, total: Any, factor: Any, value: Any) -> Any:
    """total + factor·value, for a real or a complex factor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, number, row = arguments
        lanes = range(value.doubles)

        def added(base: Any, scalar: Any, vector: Any) -> Any:
            spread = _shuffled(builder, builder.insert_element(row, scalar, _INDEX(0)), [0] * len(lanes))
            return builder.fadd(base, builder.fmul(spread, vector, flags=_FUSABLE), flags=_FUSABLE)

        if factor == types.float64:
            return added(start, number, row)
        # (a + ib)·z = a·z + b·(iz), and iz has the parts of z exchanged, with a minus sign on the first.
        parts = context.make_complex(builder, factor, number)
        signs = ir.Constant(row.type, [1.0 if lane % 2 else -1.0 for lane in lanes])
        turned = builder.fmul(signs, _shuffled(builder, row, [lane ^ 1 for lane in lanes]))
        return added(added(start, parts.real, row), parts.imag, turned)

    return value(value, factor, value), emit
