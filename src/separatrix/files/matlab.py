"""The numeric variables of a MATLAB file, of version 4 to 7.3. A struct's fields are named `s.field`."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping

import h5py
import numpy as np
from scipy import sparse
from scipy.io import loadmat

from separatrix.errors import InputError
from separatrix.files.packing import check_unpacked
from separatrix.files.sparse import DenseOrSparse, checked_sparse

# The layout of MathWorks' "MAT-File Format": a header, then elements that each start with a type and a size.
_HEADER = 128  # bytes
_TAG = 8  # bytes, of an element's type and size
_MATRIX = 14  # the type of a variable
_COMPRESSED = 15  # the type of a variable that zlib has packed
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # numbers and text
_STRUCT = 2  # the class of a struct
_SPARSE = 5  # the class of a sparse matrix, and the first of those that hold numbers
_LAST_NUMERIC = 15
_COMPLEX_FLAG = 0x800
_HDF5 = slice(512, 516)  # where version 7.3 has its signature
_DEEPEST = 20  # structs within structs
_GROUP_SIZE = 2**16  # bytes that a struct counts as, so that structs which hold each other reach the limit


def is_matlab(content: bytes, path: object) -> bool:
    if content[_HEADER - 4 : _HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM"):
        return True
    # Version 4 has no mark, and `save -ascii` writes text under the same suffix.
    return str(path).lower().removesuffix(".gz").endswith(".mat") and b"\0\0" in content[:4]


def read_variables(content: bytes, limit: int) -> dict[str, DenseOrSparse]:
    if content[_HDF5] == b"\x89HDF":
        with h5py.File(io.BytesIO(content)) as file:
            return dict(_Hdf5Reader(limit).variables(file, "", 0))
    if 0 not in content[:4]:
        content = _checked(content, limit)
    with warnings.catch_warnings(action="error"):  # SciPy only warns of a variable that it cannot read
        return dict(_numeric(loadmat(io.BytesIO(content)), ""))


def _numeric(variables: Mapping[str, object], prefix: str) -> Iterator[tuple[str, DenseOrSparse]]:
    for name, value in variables.items():
        if sparse.issparse(value):
            yield prefix + name, checked_sparse(value)
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            if value.dtype.names and value.size == 1:
                fields = {field: value[field].item() for field in value.dtype.names}
                yield from _numeric(fields, f"{prefix}{name}.")
            elif value.dtype.kind in "biufc":
                yield prefix + name, value


def _checked(content: bytes, limit: int) -> bytes:
    """The file unpacked, with only the variables that SciPy reads safely: it crashes on a wrong type code."""
    order = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"
    kept, size = [content[:_HEADER]], 0
    for kind, body in _elements(memoryview(content)[_HEADER:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = stream.decompress(body, limit - size + 1)
            check_unpacked(size + len(unpacked), limit)
            if not stream.eof:
                raise ValueError("a variable is cut short")
            kind, body = next(_elements(memoryview(unpacked), order))
        size += len(body)
        if kind != _MATRIX:
            raise ValueError("an element is no variable")
        if plain := _plain_variable(body, order, 0):
            kept += [struct.pack(f"{order}II", _MATRIX, len(plain)), plain]
    return b"".join(kept)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type code and the body of each element. `order` is the byte order, as `struct` writes it."""
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, content[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += _TAG
            continue
        if at + _TAG + size > len(content):
            raise ValueError("a variable is cut short")
        yield kind, content[at + _TAG : at + _TAG + size]
        at += _TAG + size + (0 if kind == _COMPRESSED else -size % _TAG)


def _plain_variable(body: memoryview, order: str, depth: int) -> bytes:
    """An array of numbers or one struct, written anew; nothing for cells, text and objects."""
    parts = list(_elements(body, order))
    if len(parts) < 4 or depth > _DEEPEST:
        return b""
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    category = flags & 0xFF
    if category == _STRUCT and np.all(np.frombuffer(parts[1][1], f"{order}i4") == 1):
        (width,) = struct.unpack(f"{order}i", parts[3][1])
        plain, expected = 5, 5 + len(parts[4][1]) // width
    elif _SPARSE <= category <= _LAST_NUMERIC:
        plain = expected = (6 if category == _SPARSE else 4) + bool(flags & _COMPLEX_FLAG)
    else:
        return b""
    if len(parts) != expected or not {kind for kind, _ in parts[:plain]} <= _PLAIN_TYPES:
        raise ValueError("a variable's parts do not fit its class")
    written: list[tuple[int, bytes | memoryview]] = [*parts[:plain]]
    written += [(_MATRIX, _plain_variable(field, order, depth + 1)) for _, field in parts[plain:]]
    return b"".join(
        piece
        for kind, data in written
        for piece in (struct.pack(f"{order}II", kind, len(data)), data, bytes(-len(data) % _TAG))
    )


class _Hdf5Reader:
    """Reads version 7.3, which is HDF5, within a `limit` of bytes and without following links."""

    def __init__(self, limit: int) -> None:
        self.limit, self.size = limit, 0

    def variables(self, group: h5py.Group, prefix: str, depth: int) -> Iterator[tuple[str, DenseOrSparse]]:
        for name in group:
            if name.startswith("#") or depth > _DEEPEST:
                continue
            member = self.member(group, name)
            if isinstance(member, h5py.Dataset):
                is_text = member.attrs.get("MATLAB_class") == b"char"
                if not (is_text or "MATLAB_empty" in member.attrs or "MATLAB_object_decode" in member.attrs):
                    values = _hdf5_values(member).T  # it is stored by columns
                    if values.dtype.kind in "biufc":
                        yield prefix + name, values
            elif "MATLAB_sparse" in member.attrs:
                data, rows, starts = (
                    _hdf5_values(self.member(member, part)) if part in member else np.zeros(0)
                    for part in ("data", "ir", "jc")
                )
                shape = int(member.attrs["MATLAB_sparse"]), len(starts) - 1
                matrix = sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)
                yield prefix + name, checked_sparse(matrix)
            else:
                yield from self.variables(member, f"{prefix}{name}.", depth + 1)

    def member(self, group: h5py.Group, name: str) -> h5py.Group | h5py.Dataset:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            member = group[name]
            is_data = isinstance(member, h5py.Dataset)
            if not (is_data and (member.external or member.is_virtual)):
                self.size += member.nbytes if is_data else _GROUP_SIZE
                check_unpacked(self.size, self.limit)
                return member
        raise InputError(f"its variable {name!r} points to data elsewhere; save it again from MATLAB.")


def _hdf5_values(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.dtype.names == ("real", "imag"):
        values = dataset[()]
        return np.asarray(values["real"] + 1j * values["imag"])
    return np.asarray(dataset[()]) if dataset.dtype.kind in "biufc" else np.array("")
