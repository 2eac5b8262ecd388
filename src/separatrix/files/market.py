"""Matrix Market files, as NIST specifies them (math.nist.gov/MatrixMarket/formats.html).

A banner names the layout, the field and the symmetry. Then come a line with the size, and one line for each
entry. An ``array`` lists its entries column by column, and a ``coordinate`` file puts a row and a column,
counted from 1, before each. With a symmetry only one triangle is stored.

SciPy's reader is not used: it takes as much of a word as looks like a number, and fills a short triangle with
zeros. As in SciPy, entries with the same row and column are added.
"""

import math
import re
from contextlib import suppress

import numpy as np
import scipy

from separatrix.errors import InputError, brief
from separatrix.files.numerals import canonical
from separatrix.files.sparse import DenseOrSparse

#: Below a title, or misspelt, a banner must go on as one does, to tell it from a remark.
BANNER = re.compile(
    r"\A\s*%%?MatrixMarket|^[^#\n]*?Matrix ?Market(?=[ \t]+matrix[ \t]+(array|coordinate))", re.I | re.M
)
_NUMBERS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}
_WORDS = (["matrix"], ["coordinate", "array"], list(_NUMBERS), ["general", *_MIRRORS])
_ROUNDING = 1e-8  # of the largest entry: what a diagonal may have in place of zero


def read_market(text: str, banner: re.Match[str], limit: int) -> DenseOrSparse:
    """The matrix that follows the ``banner`` in ``text``, of at most ``limit`` rows, columns and entries."""
    first = text.count("\n", 0, banner.end()) + 1
    heading, *rest = (line.partition("%")[0].strip() for line in text[banner.end() :].split("\n"))
    layout, field, symmetry = _banner_words(heading, first)
    lines, numbers = list(filter(None, rest)), first + 1 + np.flatnonzero(list(map(bool, rest)))
    if not lines:
        raise InputError(f"line {first}: the file ends after its banner.")
    indices = 2 if layout == "coordinate" else 0  # numbers before each entry
    size = _table(lines[:1], numbers, 3 if indices else 2)[0]
    if (size % 1).any() or (size < [1, 1, 0][: len(size)]).any():
        raise InputError(
            f"line {numbers[0]}: the size must be in positive whole numbers, not {brief(lines[0])}."
        )
    rows, columns, *stated = map(int, size)
    if symmetry != "general" and rows != columns:
        raise InputError(f"line {numbers[0]}: a {symmetry} matrix must be square, not {rows} by {columns}.")
    below = int(symmetry == "skew-symmetric")  # its diagonal is not stored
    in_array = rows * columns if symmetry == "general" else math.comb(rows + 1 - below, 2)
    count = stated[0] if stated else in_array
    if max(rows, columns, count if stated else rows * columns) > limit:
        raise InputError(f"line {numbers[0]}: the size is above the limit of {limit:,} rows or entries.")
    table = _table(lines[1:], numbers[1:], indices + _NUMBERS[field])
    if len(table) != count:
        raise InputError(
            f"line {numbers[0]} calls for {count} entries of a {symmetry} matrix, but the file has "
            f"{len(table)}, and ends at line {numbers[-1]}."
        )

    def refuse(faulty: np.ndarray | np.bool_, cause: str) -> None:
        if faulty.any():
            at = 1 + faulty.argmax()
            raise InputError(f"line {numbers[at]}: {brief(lines[at])} {cause}.")

    whole = table if "integer" in field else table[:, :indices]
    refuse((whole % 1).any(axis=1), "has a fraction where the banner calls for a whole number")
    values = table[:, indices:] @ [1, 1j][: _NUMBERS[field]] if _NUMBERS[field] else np.ones(count)
    if indices:
        outside = (table[:, :2] < 1) | (table[:, :2] > [rows, columns])
        refuse(outside.any(axis=1), f"lies outside rows 1 to {rows} and columns 1 to {columns}")
        row, column = table[:, :2].T.astype(int) - 1
    elif symmetry == "general":
        return values.reshape(columns, rows).T
    else:
        column, row = np.triu_indices(rows, below)
    if symmetry != "general":
        mirrored, off = _MIRRORS[symmetry](values), row != column
        unequal = abs(values - mirrored) > _ROUNDING * abs(values).max(initial=0)
        refuse(unequal & ~off, f"cannot stand on the diagonal of a {symmetry} matrix")
        twice = (row < column) & np.isin(row * rows + column, (column * rows + row)[row > column])
        refuse(twice, "has a mirror image: one triangle should be stored, but both are; call it general")
        row, column = np.append(row, column[off]), np.append(column, row[off])
        values = np.append(values, mirrored[off])
    matrix = scipy.sparse.coo_array((values, (row, column)), (rows, columns))
    return matrix if indices else matrix.toarray()


def _banner_words(heading: str, line: int) -> list[str]:
    """Read the layout, the field and the symmetry from the banner."""
    words = heading.lower().split()
    for word, known in zip([*words, *[""] * len(_WORDS)], _WORDS, strict=False):
        if word not in known:
            raise InputError(f"line {line}: the banner has {brief(word)} in place of {' or '.join(known)}.")
    if words[1:3] == ["array", "pattern"]:
        raise InputError(f"line {line}: a pattern has no values to list as an array; call it coordinate.")
    return words[1:4]


def _table(lines: list[str], numbers: np.ndarray, width: int) -> np.ndarray:
    """The ``width`` finite numbers on each of the lines, which stand at ``numbers`` in the file."""
    with suppress(ValueError):  # the usual file, and quickly
        table = np.loadtxt(lines, ndmin=2, comments=None) if lines else np.empty((0, width))
        if table.shape[1] == width and np.isfinite(table).all():
            return table
    table = np.empty((len(lines), width))
    for row, line, number in zip(table, lines, numbers, strict=False):
        words = line.split()
        # A comma may mark decimals, thousands or columns, and the format has none of these.
        values = [math.nan if "," in word else float(canonical(word, ".") or "nan") for word in words]
        for word, value in zip(words, values, strict=True):
            if not math.isfinite(value):
                advice = "; write a decimal point, and spaces between numbers" if "," in word else ""
                raise InputError(f"line {number}: {brief(word)} is not a finite number{advice}.")
        if len(words) != width:
            wanted = f"{width} numbers" if width > 1 else f"{width} number"
            raise InputError(f"line {number}: the banner calls for {wanted} here, not {brief(line)}.")
        row[:] = values
    return table
