"""The memory layout and calling convention that generated code and the fixed kernels share.

An ensemble is an array ``[block, row, lane]`` with one member a lane. The rows are the state, then each
tangent vector, then the power of two that all the member's tangent vectors stand to be multiplied by,
then one row of scratch for a value that is read out. Neighbouring lanes share a vector register.
"""

from functools import partial
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.lanes import REAL, WHOLE

BLOCK = 240  # a multiple of any vector width; rows of 256 would compete for the same cache sets
EXPONENT_ROW, VALUE_ROW = -2, -1
NO_CYCLE = 2**62

_REAL, _WHOLE = types.float64, types.int64
_REALS, _WHOLES = types.CPointer(_REAL), types.CPointer(_WHOLE)

#: step(block, lanes, constants, tableau, setup, origin, h, first, steps, cycle) takes ``steps`` steps of
#: size h. Step n starts at the time origin + h·((first + n) mod cycle).
STEP = types.void(_REALS, _WHOLE, _REALS, _REALS, _WHOLES, _REAL, _REAL, _WHOLE, _WHOLE, _WHOLE)
#: formulas(block, lanes, constants, t) writes functions of the state and tangent rows to the rows after them.
FORMULAS = types.void(_REALS, _WHOLE, _REALS, _REAL)

#: The entries of ``setup``. From WRAPPED_ROWS on it lists the angles that are kept near [−π, π], if any.
STAGES, DIMENSION, MOVING_ROWS, WRAPPED_ROWS = range(4)


class Program(NamedTuple):
    """A compiled step, with the run-time values that it takes."""

    address: int
    constants: Array
    tableau: Array
    setup: Indices
    #: The step for the stretches of a schedule that are marked ``EXPLICIT``.
    explicit_address: int = 0


def c_types(signature: Any) -> list[Any]:
    """The arguments of ``STEP`` or ``FORMULAS``, as LLVM's types."""
    known = {_REAL: REAL, _WHOLE: WHOLE, _REALS: REAL.as_pointer(), _WHOLES: WHOLE.as_pointer()}
    return [known[argument] for argument in signature.args]


def _call(callee: Any, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    values = [
        context.make_array(given)(context, builder, value).data
        if isinstance(given, types.Array)
        else context.cast(builder, value, given, wanted)
        for value, given, wanted in zip(arguments[1:], signature.args[1:], callee.args, strict=True)
    ]
    function_type = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), values)


@intrinsic
def call_step(
    typing: Any,
    address: Any,
    block: Any,
    lanes: Any,
    constants: Any,
    tableau: Any,
    setup: Any,
    origin: Any,
    h: Any,
    first: Any,
    steps: Any,
    cycle: Any,
) -> Any:
    """Call a ``STEP`` by its address, so that one compiled driver serves every model."""
    signature = types.void(address, block, lanes, constants, tableau, setup, origin, h, first, steps, cycle)
    return signature, partial(_call, STEP)


@intrinsic
def call_formulas(typing: Any, address: Any, block: Any, lanes: Any, constants: Any, t: Any) -> Any:
    """Call ``FORMULAS`` by their address."""
    signature = types.void(address, block, lanes, constants, t)
    return signature, partial(_call, FORMULAS)
