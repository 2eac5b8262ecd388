"""Names a kernel by the code that this process has loaded.

No source file is read: it may have changed since the import, and Numba compiles what is in memory.
All that the kernel reaches by name is followed. An ``@overload`` is not reached by name, so use none.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

_PACKAGE = __name__.partition(".")[0]
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
# A reloaded module changes the globals of kernels that are compiled already, and callers link the old code.
_first_seen: dict[Dispatcher, str] = {}


def fingerprint(function: Any, options: Mapping[str, object]) -> str:
    """A hash of a function, its compiler options, and the functions and constants that it compiles in."""
    walk = _Walk()
    return _digest(walk.function(function), walk.describe(options))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _is_ours(module: object) -> bool:
    return str(module).partition(".")[0] == _PACKAGE


def _names(code: CodeType) -> Iterator[str]:
    """The global and attribute names that the code uses, with those of its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class _Walk:
    """Describes values and all that they refer to, visiting each function and class only once."""

    def __init__(self) -> None:
        self._known: dict[object, str] = {}

    def describe(self, value: Any) -> str:
        """A text that changes whenever ``value`` would compile to other code."""
        if not isinstance(value, Dispatcher | _Intrinsic | FunctionType | type):
            return self._data(value)
        if value not in self._known:
            self._known[value] = "recursion"
            self._known[value] = self._definition(value)
        return self._known[value]

    def function(self, function: Any) -> str:
        """Describe a function by its bytecode, defaults, closure and the globals that it uses."""
        names = list(dict.fromkeys(_names(function.__code__)))
        used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
        modules = [value for _, value in used if isinstance(value, ModuleType) and _is_ours(value.__name__)]
        used += [(name, vars(module)[name]) for module in modules for name in names if name in vars(module)]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = (function.__defaults__, function.__kwdefaults__)
        place = (function.__module__, function.__qualname__)
        return self.describe((place, function.__code__, defaults, cells, used))

    def _definition(self, value: Any) -> str:
        """Describe a kernel, function or class. Those of other packages are known by name alone."""
        if isinstance(value, Dispatcher):
            options = (value.targetoptions, value.locals)
            now = _digest(self.function(value.py_func), self.describe(options))
            return _first_seen.setdefault(value, now) + now
        if isinstance(value, _Intrinsic):
            return self.function(value._defn)
        if not _is_ours(value.__module__):
            return f"{value.__module__}.{value.__qualname__}"
        if isinstance(value, FunctionType):
            return self.function(value)
        members = {k: v for k, v in vars(value).items() if callable(v) or not k.startswith("__")}
        return self.describe((value.__qualname__, value.__bases__, members))

    def _data(self, value: Any) -> str:
        """Describe a value that is no function or class, without any address in memory."""
        if isinstance(value, str | bytes | int | float | complex):
            return repr(value)
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, np.ndarray):
            return _digest(value.dtype, value.shape, value.strides, value.tobytes())
        if isinstance(value, set | frozenset):
            return _digest(*sorted(map(self.describe, value)))
        if (parts := _parts(value)) is None:
            return _ADDRESS.sub("", repr(value))
        return _digest(self.describe(type(value)), *map(self.describe, parts))


def _parts(value: Any) -> Any:
    """What a compound value is made of. Line numbers are left out, so a new comment compiles nothing."""
    if isinstance(value, tuple | list):
        return value
    if isinstance(value, Mapping):
        return value.items()
    if isinstance(value, CodeType):
        arguments = (value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames)
        return (*arguments, value.co_code, value.co_consts, value.co_names, value.co_exceptiontable)
    if isinstance(value, partial):
        return (value.func, value.args, value.keywords)
    if isinstance(value, property):
        return (value.fget,)
    if hasattr(value, "__wrapped__"):
        return (value.__wrapped__,)
    return getattr(value, "__dict__", {}).items() if _is_ours(type(value).__module__) else None
