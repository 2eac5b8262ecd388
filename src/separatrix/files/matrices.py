"""A matrix or a vector from NumPy's, SciPy's or MATLAB's files, from Matrix Market, or from text."""

import math
import re
from contextlib import suppress

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.files.arrays import read_arrays
from separatrix.files.market import BANNER, read_market
from separatrix.files.numerals import canonical, is_number
from separatrix.files.packing import ZIP, check_unpacked, reading
from separatrix.files.sparse import DenseOrSparse
from separatrix.files.table import Row, decimal_mark, is_missing, split, without_comments
from separatrix.files.text import decode
from separatrix.formulas.spelling import choose

LARGEST_MATRIX = 2**30
LARGEST_TEXT = 256 * 2**20
_ENTRY = 16  # bytes, of a complex number
_HEAD = 10_000  # characters, within which a Matrix Market banner is looked for
_PAIR = re.compile(r"\(\s*([^\s(),]+)\s*,\s*([^\s(),]+)\s*\)")  # as C++ and Fortran write a complex number
# Julia, MATLAB and Mathematica put spaces round the sign of an imaginary part.
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=(?:[\d.][^\s,;]*?[ *]?)?(?:im|[ijI])\b)")
_SPACED_UNIT = re.compile(r"(?<=[\d.]) (?=I\b)")
_NUMPY_PADDING = re.compile(r"(?<=[\d.]) +(?=[+-][\d.]+(?:e[+-]\d+)?j)")
_BRACKETED = re.compile(r"\((?<![^\s,;\"]\()[\d.,]+\)(?![^\s,;\"])")  # a spreadsheet's negative number
_COMPLEX = re.compile(r"(?:(?P<real>.*?[\d.])(?=[+-]))?\+?(?P<imaginary>.*?)\*?(?:im|[ijIJ])")
_LONGEST_ENTRY = 200
_SAMPLE = 5  # lines, and cells of each, by which the delimiter is told


def read_matrix(content: bytes, path: object, variable: str | None = None) -> DenseOrSparse:
    """The one array of a file, known by its content, or the one called `variable`."""
    arrays = read_arrays(content, path, LARGEST_MATRIX)
    if arrays is not None:
        with reading(path, "a matrix"):
            array = _chosen(arrays, variable)
            return array if content.startswith((b"\x93NUMPY", ZIP)) else _as_vector(array)
    text = decode(content, path)
    with reading(path, "a matrix"):
        if variable is not None:
            raise InputError(f"it is text, which names no arrays; leave out ':{variable}'.")
        if banner := BANNER.search(text, 0, _HEAD):
            return _as_vector(read_market(text, banner, LARGEST_MATRIX // _ENTRY))
        check_unpacked(len(content), LARGEST_TEXT)
        matrix = _text_matrix(text)
        if not re.search(r"(?m)^\s*[\[{]", text):
            _check_not_a_list(matrix)
        return _as_vector(matrix)


def _chosen(arrays: dict[str, DenseOrSparse], variable: str | None) -> DenseOrSparse:
    if variable is not None:
        return arrays[choose(variable, filter(None, arrays), "array")]
    names = [name for name, array in arrays.items() if math.prod(array.shape) > 1] or list(arrays)
    if len(names) != 1:
        advice = f"; add the one you mean to the file's name, as in ':{names[0]}'" if names else ""
        raise InputError(
            f"it must hold one array of numbers, and holds {', '.join(names[:20]) or 'none'}{advice}."
        )
    return arrays[names[0]]


def _as_vector(array: DenseOrSparse) -> DenseOrSparse:
    """Take one row or one column as a vector, for the formats that have only matrices."""
    check_unpacked(_ENTRY * max(array.shape, default=0), LARGEST_MATRIX)
    if array.ndim == 2 and min(array.shape) == 1 < max(array.shape):
        return (array if isinstance(array, np.ndarray) else array.toarray()).ravel()
    return array


def _text_matrix(text: str) -> np.ndarray:
    if "(" in text and "," in text:
        text = _PAIR.sub(r"\1+\2j", text).replace("+-", "-").replace("++", "+")
    if any(spaced in text for spaced in (" + ", " - ", " I")):
        text = _SPACED_UNIT.sub("*", _SPACED_SIGN.sub(r"\1", text))
    if "[" in text or "{" in text:
        text = _one_row_a_line(text)
    lines = [entry for entry in without_comments(text, LARGEST_TEXT)[0] if entry[1].lstrip()[0] not in "%!"]
    if not any(line.strip(",; \t") for _, line in lines):
        raise InputError("it holds no numbers.")
    for number, line in lines:
        if "(" in line and (found := _BRACKETED.search(line)):
            raise InputError(f"line {number}: {found[0]} is ambiguous; write a minus sign, or no brackets.")
    lines = [(number, line.rstrip(",; \t")) for number, line in lines]
    delimiter = _delimiter([line for _, line in lines])
    plain = None
    with suppress(ValueError):  # the usual file, and quickly
        plain = np.loadtxt([line for _, line in lines], complex, None, delimiter.strip() or None, ndmin=2)
    if plain is not None and delimiter != ";":  # between semicolons 1.234 may be a thousand
        return _checked(plain)
    rows = [Row(number, split(line, delimiter)) for number, line in lines]
    rows = _numbers_only([row for row in rows if any(row.cells)])
    parts = [Row(row.line, [part for cell in row.cells for part in _parts(cell)]) for row in rows]
    advice = "write numbers with a decimal point and no marks for thousands"
    decimal = decimal_mark(parts, range(len(parts[0].cells)), delimiter, advice)
    return _checked(np.array([[_entry(cell, row.line, decimal) for cell in row.cells] for row in rows]))


def _one_row_a_line(text: str) -> str:
    """Nested lists, as Python and Mathematica print them, and MATLAB's `[1 0; 0 1]`."""
    bare = "\n".join(line for line in text.split("\n") if not line.lstrip().startswith(("#", "%"))).strip()
    if not (bare.startswith(("[", "{")) and bare.rstrip(";").endswith(("]", "}"))):
        return text
    if re.match(r"[\[{]\s*[\[{]", bare):
        bare = _NUMPY_PADDING.sub("", bare) if "," not in bare else bare
        return "\n".join(" ".join(row.split()) for row in re.findall(r"[\[{]([^\[\]{}]*)[\]}]", bare))
    return re.sub(r"[\[\]{}]", "", bare).replace(";", "\n")


def _delimiter(lines: list[str]) -> str:
    """The delimiter that splits most of some lines from the middle, where no title is, into numbers."""
    sample = [line for line in lines[len(lines) // 2 :] + lines if re.search(r"\d", line)][:_SAMPLE]

    def fitness(delimiter: str) -> int:
        rows = [list(filter(None, split(line, delimiter))) for line in sample]
        # The first cell may be a label.
        return sum(len(cells) > 1 and all(map(_is_entry, cells[1:_SAMPLE])) for cells in rows)

    return max(("\t", ";", ",", " ", "|"), key=fitness)


def _parts(cell: str) -> tuple[str, str]:
    """The real and the imaginary part, as text."""
    cell = cell.strip("()").replace("−", "-")
    found = len(cell) <= _LONGEST_ENTRY and _COMPLEX.fullmatch(cell)
    if not found:
        return cell, "0"
    return found["real"] or "0", {"": "1", "-": "-1"}.get(found["imaginary"], found["imaginary"])


def _is_entry(cell: str) -> bool:
    return all(map(is_number, _parts(cell)))


def _entry(cell: str, line: int, decimal: str) -> complex:
    real, imaginary = (canonical(part, decimal) for part in _parts(cell))
    if real is None or imaginary is None:
        raise InputError(f"line {line}: {brief(cell)} is not a number.")
    return complex(float(real), float(imaginary))


def _numbers_only(rows: list[Row]) -> list[Row]:
    """The rows without titles, footers, empty margins, and the labels of rows and columns."""
    width = sum(map(bool, rows[len(rows) // 2].cells))
    data = [at for at, row in enumerate(rows) if _is_data(row, width)]
    if not data:
        raise InputError("it holds no rows of numbers.")
    rows = rows[data[0] : data[-1] + 1]
    filled = [at for row in rows for at, cell in enumerate(row.cells) if cell]
    rows = [Row(row.line, row.cells[min(filled) : max(filled) + 1]) for row in rows]
    if len(rows) > 1 and not rows[0].cells[0] and all(rows[0].cells[1:]):  # pandas' empty corner
        counted = [str(number) for number in range(len(rows[0].cells))]
        if rows[0].cells[1:] in (counted[:-1], counted[1:]):
            rows = [Row(row.line, row.cells[1:]) for row in rows[1:]]
    elif not any(_is_entry(row.cells[0]) or is_missing(row.cells[0]) for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"line {row.line} has {len(row.cells)} entries where line {rows[0].line} has "
                f"{len(rows[0].cells)}."
            )
    return rows


def _is_data(row: Row, width: int) -> bool:
    """Whether a row is one of entries. One with a typo is too: a vector must not lose an entry for it."""
    cells = list(filter(None, row.cells))
    if re.match(r"[-−+(]*\.?\d", cells[0]) or _is_entry(cells[0]) or is_missing(cells[0]):
        return True
    if len(cells) == 1:
        return width == 1 and _is_entry(cells[0].split()[-1])
    return len(cells) >= width and all(map(_is_entry, cells[1:]))


def _check_not_a_list(array: np.ndarray) -> None:
    """Refuse three lines of row, column and entry, or four with an imaginary part: they are square too."""
    if array.shape not in ((3, 3), (4, 4)) or np.allclose(array, array.conj().T):
        return
    places, entries = array[:, :2], array[:, 2:]
    are_places = (places == abs(places).round()).all() and len(set(map(tuple, places))) == len(places)
    if are_places and entries.any(axis=1).all():
        raise InputError(
            f"it is ambiguous: it could be a matrix of {len(array)} rows, or a list of rows, columns and "
            "entries. Put a matrix in brackets, as [[…], […]], and write a list as Matrix Market."
        )


def _checked(array: np.ndarray) -> np.ndarray:
    rows, columns = array.shape
    if min(rows, columns) != 1 and rows != columns:
        raise InputError(
            f"it has {rows} rows of {columns} numbers, so it is neither a square matrix nor a vector. Write "
            "complex entries as 1+2j, and a list of rows, columns and entries as Matrix Market."
        )
    return array if array.imag.any() else array.real.copy()
