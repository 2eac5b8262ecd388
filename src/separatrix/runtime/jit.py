"""Compiles kernels, from Python with Numba and from generated LLVM code, through the disk cache."""

import hashlib
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numba
from llvmlite import binding
from numba.core import codegen
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from separatrix.errors import InputError
from separatrix.runtime.cache import Entry, KernelCache
from separatrix.runtime.fingerprint import fingerprint
from separatrix.runtime.progress import compiling

# Fused multiply-adds are the only licence given: reordered sums would tie results to the vector width.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
# Kept for good, since callers hold only addresses.
_compiled: dict[str, "Compiled"] = {}


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Decorator: ``numba.njit`` without the GIL, compiled at the first call and cached on disk."""
    if function is None:
        return partial(kernel, **options)
    if numba.config.DISABLE_JIT:
        return _refuse
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS, **options}
    dispatcher = numba.njit(function, **options)
    dispatcher._cache = KernelCache(partial(fingerprint, function, options))
    dispatcher._compiler.compile = compiling(dispatcher._compiler.compile)
    return dispatcher


def borrowing_kernel(function: Callable[..., Any]) -> Any:
    """A ``kernel`` that neither allocates nor returns an array, and so can skip counting references.

    The counts are atomic, and cost as much as a short loop does.
    """
    return kernel(function, _nrt=False)


def _processor() -> Any:
    """Numba's code generator, which knows the processor and heeds NUMBA_CPU_NAME and NUMBA_CPU_FEATURES."""
    return cpu_target.target_context.codegen()


def _features() -> list[str]:
    return str(_processor().magic_tuple()[2]).split(",")


def fuses_multiply_add() -> bool:
    """Whether the processor computes a·b + c with one rounding."""
    return "+fma" in _features() or _processor().magic_tuple()[0].startswith(("aarch64", "arm64"))


def vector_width() -> int:
    """How many reals one of the processor's vector registers holds."""
    features = _features()
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


class Compiled(NamedTuple):
    """A compiled function's address, the library that keeps it in memory, and whether it came from disk."""

    address: int
    library: Any
    from_cache: bool


class _PlainLibrary(codegen.JITCodeLibrary):
    """Leaves out LLVM's optimiser, which would take most of the time and find nothing left to do."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass


@global_compiler_lock
def compile_function(code: str) -> Compiled:
    """Machine code for the text of a ``lanes.Function``, in which no text of a user stands."""
    if numba.config.DISABLE_JIT:
        _refuse()
    name = f"generated_{hashlib.sha256(code.encode()).hexdigest()[:32]}"  # symbols are process-wide
    if name not in _compiled:
        entry = Entry(name, _processor())
        if (stored := entry.read()) is None:
            library = _assemble(name, code.replace('@"generated"', f'@"{name}"'))
            entry.write(pickle.dumps(library.serialize_using_object_code()))
        else:
            library = _processor().unserialize_library(pickle.loads(stored))
        _compiled[name] = Compiled(library.get_pointer_to_function(name), library, stored is not None)
    return _compiled[name]


@compiling
def _assemble(name: str, code: str) -> Any:
    """Compile LLVM text to a library of machine code."""
    library, module = _PlainLibrary(_processor(), name), binding.parse_assembly(code)
    module.triple, module.data_layout = binding.get_process_triple(), str(_processor().target_data)
    library.enable_object_caching()
    library.add_llvm_module(module)
    library.finalize()
    return library


def _refuse(*_: object, **__: object) -> NoReturn:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the kernels of separatrix run only compiled. Unset it and start again."
    )
