"""Compiles kernels with Numba, through the disk cache."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numba
from numba.core import sigutils
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

from separatrix.errors import InputError
from separatrix.runtime.cache import KernelCache
from separatrix.runtime.fingerprint import fingerprint
from separatrix.runtime.progress import compiling

# Fused multiply-adds are the only licence given: reordered sums would tie results to the vector width.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_c_functions: dict[object, Any] = {}  # kept for good, since callers hold only their addresses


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


def compile_source(source: str, signature: Any, names: dict[str, Any]) -> Any:
    """Compile generated source, which defines the function ``generated``, to a C function.

    The source comes from our own printer, in which every name is ours: no text of a user reaches it.
    """
    digest = hashlib.sha256(source.encode()).hexdigest()
    namespace = {"__name__": __name__, **names}
    exec(compile(source, f"<kernel {digest[:12]}>", "exec"), namespace)
    function = namespace["generated"]
    function.__name__ = function.__qualname__ = f"generated_{digest[:24]}"  # symbols are process-wide
    return _compile(digest, function, signature)


def compile_callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile one of our own functions to a C function."""
    return _compile(function, function, signature)


@global_compiler_lock
def _compile(key: object, function: Callable[..., Any], signature: Any) -> Any:
    if numba.config.DISABLE_JIT:
        _refuse()
    if key not in _c_functions:
        compiled = CFunc(function, sigutils.normalize_signature(signature), locals={}, options=dict(_OPTIONS))
        compiled._cache = KernelCache(partial(fingerprint, function, _OPTIONS))
        compiling(compiled.compile)()
        _c_functions[key] = compiled
    return _c_functions[key]


def _refuse(*_: object, **__: object) -> NoReturn:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the kernels of separatrix run only compiled. Unset it and start again."
    )
