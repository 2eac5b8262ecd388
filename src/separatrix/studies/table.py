"""Finding the table in a text file: its delimiter, its header and its rows."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from separatrix.errors import InputError
from separatrix.studies.numerals import is_number

MOST_ROWS = 1_000_000
LONGEST_LINE = 100_000

_DELIMITERS = (";", "\t", ",", "|", " ")
_SAMPLE = 200
# Spreadsheets write failed cells as #N/A, #DIV/0! and the like; those start no comment.
_COMMENT = re.compile(r"(?:^|(?<=[\s0-9]))#(?!N/?[AV]\b|[A-Z/0]+[!?])")
_UNIT = re.compile(r"[\[(].*[\])]|-?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    delimiter: str
    header: list[str]
    """Empty if the file has none."""
    numeric: list[int]
    """The columns that hold numbers."""
    rows: list[Row]
    """All from the first row of numbers on, a footer included."""


def find_table(text: str) -> Table:
    """Split text into cells, leaving out comments, titles and empty rows."""
    if text.count("\n") > MOST_ROWS + 1000:
        raise InputError(f"it has more than the limit of {MOST_ROWS:,} rows; thin the curve.")
    lines, comments = _without_comments(text)
    sample = [line for _, line in lines[:: len(lines) // _SAMPLE + 1]]
    delimiter = max(_DELIMITERS, key=lambda candidate: _fitness(sample, candidate))
    numeric, width = _numeric_columns([_split(line, delimiter) for line in sample])
    rows = [Row(number, _split(line, delimiter)) for number, line in lines]
    rows = [row for row in rows if any(row.cells)]
    first = next((index for index, row in enumerate(rows) if _is_data(row, numeric)), None)
    if first is None or len(numeric) < 2:
        raise InputError(
            "found no table with two columns of numbers, time and value, separated by commas, "
            "semicolons, tabs or spaces."
        )
    above = [line for number, line in comments + lines if number < rows[first].line]
    header = _header(above, delimiter, numeric, width, rows[first:])
    for row in rows[first:]:
        if len(row.cells) != width:
            _check_width(row, delimiter, numeric, max(width, len(header)))
    return Table(delimiter, header, numeric, rows[first:])


def _without_comments(text: str) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > LONGEST_LINE:
            raise InputError(f"line {number} is longer than the limit of {LONGEST_LINE:,} letters.")
        if "#" in line and (mark := _COMMENT.search(line)):
            line, comment = line[: mark.start()], line[mark.end() :]
            if not line.strip():
                comments.append((number, comment.lstrip("# ")))
        if line.lstrip().startswith(("{", "}")):  # a row of a Mathematica list
            line = line.strip().strip("{}, ")
        if line.strip():
            lines.append((number, line))
    return lines, comments


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = " ".join(line.split()) if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("\u200b") for cell in cells]


def _is_garbled(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and not is_number(cell)


def _fitness(sample: list[str], delimiter: str) -> tuple[int, int, int]:
    """The right delimiter gives most rows of numbers, fewest broken numbers and even rows."""
    rows = [_split(line, delimiter) for line in sample]
    rows = [cells for cells in rows if sum(map(is_number, cells)) >= 2]
    # Titles may hold numbers too, so a row or two more must not decide.
    return (
        min(len(rows), len(sample) // 2 + 1),
        -round(4 * sum(any(map(_is_garbled, cells)) for cells in rows) / max(len(rows), 1)),
        -(delimiter in "\t " and _is_ragged(rows)),
    )


def _is_ragged(rows: list[list[str]]) -> bool:
    return len({len(cells) for cells in rows[len(rows) // 4 :]}) > 1


def _numeric_columns(sample: list[list[str]]) -> tuple[list[int], int]:
    """The columns that mostly hold numbers, and the usual number of cells in a row."""
    found = [[column for column, cell in enumerate(cells) if is_number(cell)] for cells in sample]
    data = [index for index, columns in enumerate(found) if len(columns) >= 2]
    if not data:
        return [], 0
    counts = Counter(column for index in data for column in found[index])
    width = Counter(len(sample[index]) for index in data).most_common(1)[0][0]
    return sorted(column for column, count in counts.items() if count > len(data) / 2), width


def _is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a usual stand-in for a value that there is not."""
    return cell.startswith("#") or cell.casefold().strip("+-*?.\u2014\u2013") in {
        *("", "nan", "na", "n/a", "<na>", "null", "none", "missing", "missing[]"),
        *("inf", "infinity", "indeterminate", "complexinfinity"),
    }


def _is_data(row: Row, numeric: list[int]) -> bool:
    """A first row with a typo in it is data too: it must not pass silently for a header."""
    cells = [row.cell(column) for column in numeric]
    if not any(map(is_number, cells)):
        return False
    return is_number(cells[0]) or all(any(map(str.isdigit, cell)) or _is_missing(cell) for cell in cells)


def _header(above: list[str], delimiter: str, numeric: list[int], width: int, rows: list[Row]) -> list[str]:
    """The nearest line above the numbers, a comment or not, that names each of their columns."""
    for line in reversed(above):
        splits = [_split(line, delimiter)]
        if delimiter in "\t ":
            splits += [re.split(r"\s{2,}|\t", line.strip()), line.split()]
        for cells in splits:
            names = [Row(0, cells).cell(column) for column in numeric]
            fits = len(cells) == width or (delimiter != " " and len(cells) > numeric[-1])
            # pandas and R leave the name of their index column empty.
            if fits and all(names[1:]) and not all(map(_UNIT.fullmatch, names)):
                return cells
    named = len(_split(above[-1], delimiter)) if above else 0
    if delimiter == "," and 2 <= named < width and not any("." in c for r in rows for c in r.cells):
        raise InputError(
            f"the header has {named} columns but line {rows[0].line} has {width}, so commas may "
            "be both separators and decimal marks; save the file with semicolons."
        )
    return []


def _check_width(row: Row, delimiter: str, numeric: list[int], width: int) -> None:
    """Refuse a row of numbers in which it is unclear which belongs to which column."""
    surplus = any(map(is_number, row.cells[width:]))
    gap = delimiter == " " and 2 <= len(row.cells) <= numeric[-1]
    if (surplus or gap) and is_number(row.cell(numeric[0])):
        raise InputError(
            f"line {row.line} has {len(row.cells)} cells where other rows have {width}, so its "
            "columns are ambiguous; write nan for a missing value, and no separator inside a number."
        )
