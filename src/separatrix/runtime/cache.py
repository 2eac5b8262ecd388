"""The disk cache of compiled kernels.

An entry is one file, named by a hash of all that decides the machine code: the loaded code, the argument
types, the processor, and the versions of Numba, NumPy and Python. Processes and machines that share the
folder therefore never disagree about a file. A damaged or unwritable entry is compiled again.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, serialize

_CHECKSUM_BYTES = 32


def cache_folder() -> Path:
    return Path(os.environ.get("SEPARATRIX_CACHE") or platformdirs.user_cache_dir("separatrix"))


class Entry:
    """The file for the code that ``key`` describes, on the processor of Numba's ``codegen``."""

    def __init__(self, key: object, codegen: Any) -> None:
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        settings = (numba.config.OPT, numba.config.BOUNDSCHECK)
        name = hashlib.sha256(repr((key, codegen.magic_tuple(), versions, settings)).encode()).hexdigest()
        self._path = cache_folder() / f"{name[:40]}.kernel"

    def read(self) -> bytes | None:
        """The stored bytes, or None if the file is absent or fails its checksum."""
        try:
            stored = self._path.read_bytes()
        except OSError:
            return None
        payload = stored[_CHECKSUM_BYTES:]
        return payload if hashlib.sha256(payload).digest() == stored[:_CHECKSUM_BYTES] else None

    def write(self, payload: bytes) -> None:
        """Store the bytes, if the folder allows it. The file appears whole or not at all."""
        draft = self._path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(self._path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()


class KernelCache(caching.NullCache):
    """Takes the place of Numba's own cache, which needs a source file and a shared index."""

    def __init__(self, fingerprint: Callable[[], str]) -> None:
        self._fingerprint = fingerprint

    def _entry(self, signature: Any, codegen: Any) -> Entry:
        return Entry((self._fingerprint(), tuple(getattr(signature, "args", signature))), codegen)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        if (payload := self._entry(signature, target_context.codegen()).read()) is None:
            return None
        target_context.refresh()
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            self._entry(signature, result.codegen).write(serialize.dumps(result._reduce()))
