"""Finished points of a study, each in a file named after all that determines it.

A NetCDF file takes tens of milliseconds to write and read, too long for a cheap point. A piece is
a checksum, a line of JSON and the raw arrays. It is never unpickled or evaluated.
"""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from separatrix.files.atomic import write_atomically
from separatrix.files.storage import plain_value

_SIGNATURE = b"separatrix piece 1\n"
_DIGEST_SIZE = hashlib.sha256().digest_size


class Array(NamedTuple):
    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: dict[str, Any]
    is_coordinate: bool


@dataclass(frozen=True)
class Piece:
    """The content of one point's Dataset, and the warnings that computing it gave."""

    arrays: dict[str, Array]
    attrs: dict[str, Any]
    warnings: dict[str, str]
    """The text of each, with the name of its category."""

    @classmethod
    def from_dataset(cls, result: xr.Dataset, warnings: list[Warning]) -> Piece:
        arrays = {}
        for name, variable in result.variables.items():
            values = np.asarray(variable.values)
            arrays[str(name)] = Array(
                tuple(map(str, variable.dims)),
                values.astype(str) if values.dtype.kind in "OT" else values,
                _plain(variable.attrs),
                name in result.coords,
            )
        return cls(arrays, _plain(result.attrs), {str(one): type(one).__name__ for one in warnings})

    def to_dataset(self) -> xr.Dataset:
        result = xr.Dataset({name: array[:3] for name, array in self.arrays.items()})
        coordinates = [name for name, array in self.arrays.items() if array.is_coordinate]
        return result.set_coords(coordinates).assign_attrs(self.attrs)


#: What a point comes to: its piece, or the message of its failure.
Outcome = Piece | str


def _plain(attributes: dict[Any, Any]) -> dict[str, Any]:
    """The attributes as they will be once they have been stored as JSON."""
    return json.loads(json.dumps(attributes, default=plain_value))


class PieceStore:
    """A folder of pieces. One that is damaged counts as absent."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def write(self, key: str, piece: Piece) -> None:
        layout = [
            [name, dims, values.dtype.str, values.shape, attrs, is_coordinate]
            for name, (dims, values, attrs, is_coordinate) in piece.arrays.items()
        ]
        header = json.dumps([layout, piece.attrs, piece.warnings]).encode() + b"\n"
        body = b"".join([header, *(array.values.tobytes() for array in piece.arrays.values())])
        # The checksum catches what a power cut leaves, so no point waits for the disk.
        write_atomically(self.folder / key, _SIGNATURE + _digest(key, body) + body, durable=False)

    def read(self, key: str) -> Piece | None:
        try:
            content = (self.folder / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        start = len(_SIGNATURE) + _DIGEST_SIZE
        body = content[start:]
        if content[:start] != _SIGNATURE + _digest(key, body):
            return None
        offset = body.index(b"\n") + 1
        layout, attrs, warnings = json.loads(body[:offset])
        if isinstance(warnings, list):  # before version 0.5 no category was stored
            warnings = dict.fromkeys(warnings, "ConvergenceWarning")
        arrays = {}
        for name, dims, dtype, shape, own_attrs, is_coordinate in layout:
            values = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)
            arrays[name] = Array(tuple(dims), values, own_attrs, is_coordinate)
            offset += values.nbytes
        return Piece(arrays, attrs, warnings)


def _digest(key: str, body: bytes) -> bytes:
    return hashlib.sha256(key.encode() + body).digest()
