"""The arrays in NumPy's, SciPy's and MATLAB's files. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Callable

import numpy as np
import scipy

from separatrix.errors import InputError
from separatrix.files.packing import ZIP, reading, zip_members
from separatrix.files.sparse import DenseOrSparse, checked_sparse


def read_arrays(content: bytes, path: object, limit: int) -> dict[str, DenseOrSparse] | None:
    """The arrays by name, a lone one's being empty; None if the content is of another kind."""
    from separatrix.files import matlab

    if content.startswith(b"\x93NUMPY"):
        with reading(path, "a NumPy file"):
            return _load([""], lambda _: content)
    if content.startswith(ZIP):
        with reading(path, "a NumPy archive or a workbook"):
            names = zip_members(content, limit)
            if not all(name.endswith(".npy") for name in names):
                return None
            if {"format.npy", "shape.npy", "data.npy"} <= set(names):
                return {"": checked_sparse(scipy.sparse.load_npz(io.BytesIO(content)))}
            return _load(names, zipfile.ZipFile(io.BytesIO(content)).read)
    if matlab.is_matlab(content, path):
        with reading(path, "a MATLAB file"):
            return matlab.read_variables(content, limit)
    if content[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise InputError(f"{path} is a pickle, which could run code; save its numbers with numpy.save.")
    return None


def _load(names: list[str], read: Callable[[str], bytes]) -> dict[str, DenseOrSparse]:
    """Load .npy files, but for those of Python objects: a dictionary of settings often lies beside arrays."""
    arrays: dict[str, DenseOrSparse] = {}
    for name in names:
        file = io.BytesIO(read(name))
        try:
            arrays[name.removesuffix(".npy")] = np.asarray(np.load(file, allow_pickle=False))
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
    if names and not arrays:
        raise InputError("it holds Python objects, which are never unpickled; save plain arrays of numbers.")
    return arrays
