"""The memory layout and calling convention that generated code and the fixed kernels share.

A *member* is one point of phase space with its tangent vectors. An ensemble of them is an array ``[block,
row, lane]``. A *block* is small enough to stay in the cache, and each member has one *lane* of it:
neighbouring lanes share a vector register. The rows are the state, then each tangent vector, then the power
of two that all the member's tangent vectors stand to be multiplied by, then one row of scratch for a value
that is read out. A tangent vector is also called a *column*, as of the stability matrix.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.lanes import REAL, WHOLE

BLOCK = 240  # a multiple of any vector width; rows of 256 would compete for the same cache sets
EXPONENT_ROW = -2  # the power of two of the tangent vectors
VALUE_ROW = -1  # the value of a ``Readout``
NO_CYCLE = 2**62  # steps: the cycle of a clock that never goes back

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
    #: The values of the model's parameters.
    constants: Array
    #: The coefficients of the integrator.
    tableau: Array
    setup: Indices
    #: The step for the segments of a schedule that are marked ``EXPLICIT``.
    explicit_address: int = 0


class Readout(NamedTuple):
    """Compiled ``FORMULAS`` that fill an ensemble's value row."""

    address: int
    constants: Array


def c_types(signature: Any) -> list[Any]:
    """The arguments of ``STEP`` or ``FORMULAS``, as LLVM's types."""
    known = {_REAL: REAL, _WHOLE: WHOLE, _REALS: REAL.as_pointer(), _WHOLES: WHOLE.as_pointer()}
    return [known[argument] for argument in signature.args]


def _caller(callee: Any) -> Any:
    """Make ``call(address, *arguments)``, by which a kernel runs generated code of the signature ``callee``.

    The address is a run-time value, so one compiled kernel serves every model. Arrays go as bare pointers.
    """

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, packed = arguments
        typed = zip(cgutils.unpack_tuple(builder, packed), signature.args[1], callee.args, strict=True)
        values = [
            context.make_array(given)(context, builder, value).data
            if isinstance(given, types.Array)
            else context.cast(builder, value, given, wanted)
            for value, given, wanted in typed
        ]
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(address, function_type.as_pointer()), values)

    def call(typing: Any, address: Any, *arguments: Any) -> Any:
        return types.void(address, types.StarArgTuple(arguments)), write

    return intrinsic(call)


call_step = _caller(STEP)
call_formulas = _caller(FORMULAS)
