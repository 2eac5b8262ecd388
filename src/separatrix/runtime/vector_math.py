"""Elementary functions as straight-line code, so that LLVM can vectorise the loops that use them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from separatrix.runtime.jit import kernel

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(64)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the low bits

# Chebyshev fits in r² on |r| ≤ π/2 of (sin r / r − 1)/r² and (cos r − 1)/r², good to 7e-18.
_SINE = (
    -0.16666666666666666, 0.008333333333333316, -0.00019841269841254795, 2.7557319219115013e-06,
    -2.505210761086116e-08, 1.6058976915095007e-10, -7.643957622560617e-13, 2.7312868913092307e-15,
)  # fmt: skip
_COSINE = (
    -0.5, 0.04166666666666633, -0.001388888888886037, 2.4801587292354853e-05,
    -2.7557317755697796e-07, 2.0876630114624257e-09, -1.1464665875253933e-11, 4.627376904067557e-14,
)  # fmt: skip
_PI_FUSED = (math.pi, 1.2246467991473532e-16)
_PI_UNFUSED = (3.141592502593994, 1.5099578831723193e-07, 1.0780605716316238e-14)  # short, so k·part is exact


def _multiply_add(builder: ir.IRBuilder) -> Callable[..., ir.Value]:
    function = builder.module.declare_intrinsic(
        "llvm.fmuladd", [_DOUBLE], ir.FunctionType(_DOUBLE, [_DOUBLE] * 3)
    )
    return lambda *values: builder.call(function, [_DOUBLE(v) if isinstance(v, float) else v for v in values])


def _polynomial(
    fma: Callable[..., ir.Value], coefficients: Sequence[Any], x: ir.Value, x2: ir.Value
) -> ir.Value:
    """Horner's rule in x² on pairs of terms, which halves the chain of dependent operations."""
    pairs = [fma(high, x, low) for low, high in zip(coefficients[::2], coefficients[1::2], strict=True)]
    total = pairs.pop()
    while pairs:
        total = fma(total, x2, pairs.pop())
    return total


@intrinsic
def sincos(typing_context: Any, angle: Any) -> Any:
    """(sin x, cos x), each to 4e-16, and the sine to the same relative error near its zeros.

    That holds to |x| = 1e12 on a processor with fused multiply-add. Without one it holds to 1e9, and
    beyond that the error is the rounding of x itself.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        triple, _, features = context.codegen().magic_tuple()
        fused = "+fma" in features.split(",") or triple.startswith(("aarch64", "arm64"))
        fma = _multiply_add(builder)
        r = arguments[0]
        shifted = fma(r, 1 / math.pi, _ROUNDER)
        half_turns = builder.fsub(shifted, _DOUBLE(_ROUNDER))
        for part in _PI_FUSED if fused else _PI_UNFUSED:
            r = fma(half_turns, -part, r)
        r2 = builder.fmul(r, r)
        r4 = builder.fmul(r2, r2)
        sine = fma(builder.fmul(r, r2), _polynomial(fma, _SINE, r2, r4), r)
        cosine = fma(r2, _polynomial(fma, _COSINE, r2, r4), 1.0)
        sign = builder.shl(builder.bitcast(shifted, _INT), _INT(63))
        signed = [
            builder.bitcast(builder.xor(builder.bitcast(v, _INT), sign), _DOUBLE) for v in (sine, cosine)
        ]
        return context.make_tuple(builder, signature.return_type, signed)

    return types.UniTuple(types.float64, 2)(types.float64), emit


@intrinsic
def binary_exponent(typing_context: Any, value: Any) -> Any:
    """⌊log₂|x|⌋ as a float: −1023 for zero, and 1024 for infinity and NaN."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        field = builder.and_(builder.lshr(builder.bitcast(arguments[0], _INT), _INT(52)), _INT(0x7FF))
        as_float = builder.bitcast(builder.or_(field, builder.bitcast(_DOUBLE(_ROUNDER), _INT)), _DOUBLE)
        return builder.fsub(as_float, _DOUBLE(_ROUNDER + 1023))

    return types.float64(types.float64), emit


@intrinsic
def power_of_two(typing_context: Any, exponent: Any) -> Any:
    """2ⁿ for a whole float n up to 1023, and zero below −1022."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        floor = _DOUBLE(-1023.0)
        n = builder.select(builder.fcmp_ordered(">", arguments[0], floor), arguments[0], floor)
        biased = builder.bitcast(builder.fadd(n, _DOUBLE(_ROUNDER + 1023)), _INT)
        return builder.bitcast(builder.shl(biased, _INT(52)), _DOUBLE)

    return types.float64(types.float64), emit


@kernel(inline="always")
def logarithm(x: float) -> float:
    """ln x for a positive normal number, to 5e-16, by the series of 2 artanh((m − 1)/(m + 1))."""
    exponent = binary_exponent(x * math.sqrt(2.0))
    mantissa = x * power_of_two(-exponent)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    tail = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    return math.log(2.0) * exponent + 2 * s * (
        1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * tail))))
    )
