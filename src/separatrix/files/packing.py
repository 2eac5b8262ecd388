"""Compressed files, unpacked within a limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from separatrix.errors import InputError
from separatrix.files.text import read_bytes

ZIP = b"PK\x03\x04"
_OPENERS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_CHUNK = 2**24  # bytes unpacked at a time


def check_unpacked(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"it unpacks to more than the limit of {limit / 2**20:g} MiB.")


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Name the file in each complaint, ours or a library's."""
    try:
        yield
    except InputError as problem:
        raise type(problem)(f"{path}: {problem}") from None
    except Exception as error:  # the libraries report damage through many exception types
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path} cannot be read as {kind} ({reason}); copy or save it again.") from error


def read_unpacked(path: str | os.PathLike[str], limit: int) -> bytes:
    """A file's content, out of gzip, bzip2 or xz if it is in one of them."""
    content = read_bytes(path, limit)
    for start, opener in _OPENERS.items():
        if re.match(start, content):
            unpacked = io.BytesIO()
            with reading(path, "a compressed file"), opener(io.BytesIO(content)) as file:  # type: ignore[operator]
                while unpacked.write(file.read(_CHUNK)):
                    check_unpacked(unpacked.tell(), limit)
            return unpacked.getvalue()
    return content


def zip_members(content: bytes, limit: int) -> list[str]:
    """The names in an archive. The sizes that it declares can be trusted: `zipfile` reads no further."""
    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    check_unpacked(sum(member.file_size for member in members), limit)
    return [member.filename for member in members]
