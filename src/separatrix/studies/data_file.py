"""Reads the matrices and vectors that a study names."""

import io
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from separatrix.errors import InputError
from separatrix.studies.sweep import Fixed, digest
from separatrix.studies.text import read_bytes

LARGEST_DATA_FILE = 2**30
# What NumPy, SciPy and zipfile raise on a damaged file.
_DAMAGE = (
    ValueError, TypeError, SyntaxError, TokenError, EOFError, KeyError, OSError, MemoryError, RuntimeError,
    OverflowError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def read_data_file(folder: Path, name: object) -> Fixed:
    """An array from `numpy.save` or `savez`, or a matrix from `scipy.sparse.save_npz`; never a pickle."""
    path = folder / str(name)
    content = read_bytes(path, LARGEST_DATA_FILE)
    with suppress(*_DAMAGE):
        return Fixed(_array(content), digest(content))
    raise InputError(
        f"{path} must hold one array of numbers from numpy.save or a matrix from scipy.sparse.save_npz, "
        f"of at most {LARGEST_DATA_FILE // 2**30} GiB."
    )


def _array(content: bytes) -> Any:
    from scipy import sparse

    if content.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(content), allow_pickle=False)
    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    if sum(member.file_size for member in members) > LARGEST_DATA_FILE:
        raise MemoryError
    if len(members) == 1:
        return np.asarray(*np.load(io.BytesIO(content), allow_pickle=False).values())
    matrix = sparse.load_npz(io.BytesIO(content))
    if hasattr(matrix, "check_format"):  # SciPy trusts the indices, and would read beyond its arrays
        matrix.check_format(full_check=True)
    return matrix
