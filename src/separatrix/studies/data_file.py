"""Reads the matrices and vectors that a study names."""

import os
from contextlib import suppress
from pathlib import Path

from separatrix.files.matrices import LARGEST_MATRIX, read_matrix
from separatrix.files.packing import read_unpacked
from separatrix.files.text import plain_spaces
from separatrix.studies.sweep import Fixed, digest


def read_data_file(folder: Path, name: object) -> Fixed:
    """The array in a file, or the one called H in it for a name such as `model.mat:H`."""
    path, variable = _as_spelled(folder / str(name)), None
    file, colon, ending = str(name).rpartition(":")
    if colon and not os.path.exists(path) and os.path.isfile(holder := _as_spelled(folder / file)):
        path, variable = holder, ending
    content = read_unpacked(path, LARGEST_MATRIX)
    key = digest(content)
    return Fixed(read_matrix(content, path, variable), digest(f"{key}:{variable}") if variable else key)


def _as_spelled(path: Path) -> Path:
    """A study's text has plain spaces only, but the name of a file may hold a no-break one."""
    with suppress(OSError, ValueError):
        if " " in str(path) and not path.exists():
            return next(
                (n for n in _as_spelled(path.parent).iterdir() if plain_spaces(n.name) == path.name), path
            )
    return path
