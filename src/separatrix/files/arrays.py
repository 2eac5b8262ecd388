"""The arrays in NumPy's, SciPy's and MATLAB's files. Nothing is unpickled."""

from __future__ import annotations

import io

import numpy as np

from separatrix.errors import InputError
from separatrix.files.packing import ZIP, reading, zip_members
from separatrix.files.sparse import DenseOrSparse, checked_sparse


def read_arrays(content: bytes, path: object, limit: int) -> dict[str, DenseOrSparse] | None:
    """The arrays by name, a lone one's being empty; None if the content is of another kind."""
    from separatrix.files import matlab

    if content.startswith(b"\x93NUMPY"):
        with reading(path, "a NumPy file"):
            return {"": _load(content)}
    if content.startswith(ZIP):
        with reading(path, "a NumPy archive or a workbook"):
            members = zip_members(content, limit)
            return _archive(content) if all(name.endswith(".npy") for name in members) else None
    if matlab.is_matlab(content, path):
        with reading(path, "a MATLAB file"):
            return matlab.read_variables(content, limit)
    if content[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise InputError(f"{path} is a pickle, which could run code; save its numbers with numpy.save.")
    return None


def _load(content: bytes) -> np.ndarray:
    try:
        return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
    except ValueError as error:
        if "allow_pickle" in str(error):
            raise InputError(
                "it holds Python objects, which are never unpickled; save plain arrays of numbers."
            ) from None
        raise


def _archive(content: bytes) -> dict[str, DenseOrSparse]:
    from scipy import sparse

    arrays: dict[str, DenseOrSparse] = {}
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive):
            return {"": checked_sparse(sparse.load_npz(io.BytesIO(content)))}
        refusal = None
        for name in archive:
            try:
                arrays[name] = _load(archive.zip.read(f"{name}.npy"))
            except InputError as objects:  # a dictionary of settings often lies beside the arrays
                refusal = objects
    if refusal and not arrays:
        raise refusal
    return arrays
