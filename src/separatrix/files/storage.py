"""Result files: NetCDF-4, in the format that docs/files.md describes."""

from __future__ import annotations

import io
import json
import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from separatrix.errors import InputError
from separatrix.files.atomic import write_atomically

FORMAT_VERSION = 1
_VERSION_ATTRIBUTE = "format_version"
_JSON_ATTRIBUTES = "json_attributes"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as a NetCDF-4 file, which `load` and plain `xarray.open_dataset` open.

    The file appears whole or not at all, and its arrays carry checksums. Missing folders are made.

    Args:
        result: Any Dataset.
        path: The file's name, by custom ending in ``.nc``. A file of that name is replaced.

    Example:
        >>> import tempfile, xarray
        >>> import separatrix as sx
        >>> result = xarray.Dataset({"log_otoc": ("time", [0.5, 1.5])}, {"time": [1.0, 2.0]})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sx.save(result, f"{folder}/otoc.nc")
        ...     sx.load(f"{folder}/otoc.nc").identical(result)
        True
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"result must be an xarray.Dataset, not {type(result).__name__}; the call is save(result, path)."
        )
    write_atomically(path, netcdf_bytes(result))


def netcdf_bytes(result: xr.Dataset) -> bytes:
    """The content of a result file. It is built in memory: HDF5 copes badly with a full disk."""
    stored = result.drop_encoding()
    stored.attrs = {**_encode_attributes(result.attrs), _VERSION_ATTRIBUTE: FORMAT_VERSION}
    for variable in stored.variables.values():
        variable.attrs = _encode_attributes(variable.attrs)
        if variable.ndim and variable.size and variable.dtype.kind in "biufc":
            variable.encoding = {"fletcher32": True}
    buffer = io.BytesIO()
    # `to_netcdf` would ask a Dask scheduler, if there is one, for a lock on the buffer, and fail.
    with xr.backends.H5NetCDFStore.open(buffer, mode="w", lock=False) as store:
        stored.compute().dump_to_store(store)
    return buffer.getvalue()


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that `save` or the command wrote, whole, and close the file.

    A file that is missing, damaged, foreign or of a newer format raises a `ValueError` that says which of
    these it is.

    Args:
        path: The file's name.

    Returns:
        The result as it was saved, with all its variables and attributes.

    Example:
        >>> import separatrix as sx
        >>> import tempfile, xarray
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sx.save(xarray.Dataset({"rate": 0.5}), f"{folder}/rate.nc")
        ...     sx.load(f"{folder}/rate.nc").rate.item()
        0.5
    """
    try:
        with Path(path).open("rb") as file:
            if file.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
                raise InputError(f"{path} is not a NetCDF-4 result file, or its start is damaged.")
            file.seek(0)
            return _read(file, path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _read(file: io.BufferedReader, path: str | os.PathLike[str]) -> xr.Dataset:
    import h5py

    try:
        # The version comes first: a newer layout may be one that xarray cannot decode.
        with h5py.File(file) as raw:
            _check_version(raw.attrs.get(_VERSION_ATTRIBUTE), path)
        result = xr.load_dataset(
            file, engine="h5netcdf", decode_times=False, decode_timedelta=False
        ).drop_encoding()
        del result.attrs[_VERSION_ATTRIBUTE]
        result.attrs = _decode_attributes(result.attrs)
        for variable in result.variables.values():
            variable.attrs = _decode_attributes(variable.attrs)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through many exception types
        raise InputError(f"{path} is damaged or incomplete ({error}); copy or compute it again.") from error
    return result


def _check_version(stated: object, path: str | os.PathLike[str]) -> None:
    if stated is None:
        raise InputError(
            f"{path} is not a separatrix result: it has no {_VERSION_ATTRIBUTE} attribute; "
            "open it with xarray.open_dataset."
        )
    version = int(np.asarray(stated).item())
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the version {FORMAT_VERSION} that "
            "this separatrix reads; upgrade separatrix."
        )
    if version < 1:
        raise InputError(f"{path} is damaged: there is no format version {version}.")


def _fits_netcdf(value: object) -> bool:
    if isinstance(value, int) and not isinstance(value, bool):
        return -(2**63) <= value < 2**63
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "iuf"
    return isinstance(value, str | float | np.integer | np.floating)


def plain_value(value: object) -> object:
    """NumPy values as the lists and numbers that `json.dumps` takes; for its `default`."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise InputError(f"An attribute must be text, numbers or lists of them, not {value!r}.")


def _encode_attributes(attributes: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """NetCDF has no None, truth value, nested list or huge integer; those are kept as JSON."""
    encoded = dict(attributes)
    awkward = [name for name, value in attributes.items() if not _fits_netcdf(value)]
    for name in awkward:
        encoded[name] = json.dumps(attributes[name], default=plain_value)
    if awkward:
        encoded[_JSON_ATTRIBUTES] = json.dumps(awkward)
    return encoded


def _decode_attributes(attributes: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    decoded = {
        name: value.item() if isinstance(value, np.generic) else value for name, value in attributes.items()
    }
    for name in json.loads(decoded.pop(_JSON_ATTRIBUTES, "[]")):
        decoded[name] = json.loads(decoded[name])
    return decoded
