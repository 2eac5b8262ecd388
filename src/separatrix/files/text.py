"""The one place where a user's text file becomes a string."""

import codecs
import os
import re
from pathlib import Path

from separatrix.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"{\\rtf": "rich text",
}
# Web pages, PDFs and the Option key bring in spaces that look plain, and marks that do not show at all.
_ODD_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The content of a file of at most `limit` bytes; a larger one is refused unread."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            content = b"" if too_large else file.read(limit + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if too_large or len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 2**20:g} MiB.")
    return content


def plain_spaces(text: str) -> str:
    return text if text.isascii() else _ODD_SPACES.sub(" ", _INVISIBLE.sub("", text))


def decode(content: bytes, name: object) -> str:
    """Text with plain spaces and line ends from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"{name} is {kind}; save it as plain text.")
    marked = _marked_encoding(content)
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = plain_spaces(text).rstrip("\x1a")
            return re.sub("\r*\n|[\r\x85\u2028]", "\n", text)
    raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8.")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in each Latin letter.
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None
