"""Compiles kernels with Numba, through the disk cache."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import sigutils
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

from separatrix.runtime.cache import KernelCache

# Fused multiply-adds are the only licence given: reordered sums would tie results to the vector width.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_c_functions: dict[object, Any] = {}  # kept for good, since callers hold only their addresses


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Decorator: ``numba.njit`` without the GIL, compiled at the first call and cached on disk."""
    if function is None:
        return partial(kernel, **options)
    dispatcher = numba.njit(function, **{"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS, **options})
    dispatcher._cache = KernelCache(partial(_fingerprint, function))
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
    return _compile(digest, function, signature, lambda: digest + _dependencies(function))


def compile_callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile one of our own functions to a C function."""
    return _compile(function, function, signature, partial(_fingerprint, function))


@global_compiler_lock
def _compile(
    key: object, function: Callable[..., Any], signature: Any, fingerprint: Callable[[], str]
) -> Any:
    if key not in _c_functions:
        compiled = CFunc(function, sigutils.normalize_signature(signature), locals={}, options=dict(_OPTIONS))
        compiled._cache = KernelCache(fingerprint)
        compiled.compile()
        _c_functions[key] = compiled
    return _c_functions[key]


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _fingerprint(function: Any) -> str:
    cells = [_describe(cell.cell_contents) for cell in function.__closure__ or ()]
    place = f"{function.__qualname__}:{function.__code__.co_firstlineno}"
    return _file_digest(inspect.getfile(function)) + place + _dependencies(function) + repr(cells)


def _dependencies(function: Any) -> str:
    """The kernels and constants that ``function`` takes from its module: Numba compiles them in."""
    used = (function.__globals__.get(name) for name in function.__code__.co_names)
    described = [_describe(value) for value in used if getattr(value, "py_func", None) is not function]
    return hashlib.sha256(repr((described, _file_digest(__file__))).encode()).hexdigest()


def _describe(value: Any) -> str:
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        return _fingerprint(value.py_func)
    if isinstance(value, numba.core.extending._Intrinsic):
        return _file_digest(inspect.getfile(value._defn))
    if inspect.ismodule(value) and value.__name__.startswith("separatrix."):
        return _file_digest(inspect.getfile(value))
    if isinstance(value, np.ndarray):
        return value.tobytes().hex()
    return repr(value) if isinstance(value, int | float | complex | tuple | str) else ""
