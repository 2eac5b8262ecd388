"""Finding the tables in a text file: their delimiter, headers, rows and blocks."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise, product
from statistics import mode
from typing import NamedTuple

from separatrix.errors import InputError, brief
from separatrix.files.headings import is_counter, time_rank
from separatrix.files.logarithms import LONGEST_NAME, log_unit
from separatrix.files.numerals import canonical, is_number

MOST_ROWS = 1_000_000
MOST_COLUMNS = 1000
LONGEST_LINE = 100_000

_DELIMITERS = (";", "\t", ",", "|", " ")
_SAMPLE = 200  # lines, spread over the file, by which its delimiter and columns are told
# Spreadsheets write failed cells as #N/A, #DIV/0! and the like; those start no comment.
_COMMENT = re.compile(r"(?:^|(?<=[\s0-9]))#(?!N/?[AV]\b|[A-Z/0]+[!?])")
_UNIT = re.compile(r"[\[(].*[\])]|-?")
_LEAD_IN = re.compile(r"^\s*(?:%+|!|//)?\s*(?:(?:columns?|cols|fields|format)\s*[:=])?\s*", re.IGNORECASE)
# A name of several words: `ln C`, `mean log 10 C`, `t (s)`.
_NAME = re.compile(
    r"(?:(?:(?:mean|avg)\s+)?(?:ln|log(?:[ _]?(?:10|2))?|lg)\s+)?\S+(?:\s+base\s+\d+)?"
    r"(?:\s+[\[(][^\])]{0,40}[\])])?",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"\((?:[^()]|\([^()]{0,40}\)){0,40}\)|\[[^\[\]]{0,40}\]|<[^<>]{0,40}>|⟨[^⟨⟩]{0,40}⟩")
# Stand-ins, from Unicode's private range, for the separators inside a name's brackets.
_HIDE = str.maketrans(" ,", "\ue000\ue001")
_SHOW = str.maketrans("\ue000\ue001", " ,")
_PROSE = re.compile(r"vs\.?|versus|against|of|the|for|and|with|from|by|at|over|in")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class NoTable(InputError):
    """There are no two columns of numbers."""


@dataclass(frozen=True)
class Table:
    delimiter: str
    header: list[str]
    """Empty if the file has none."""
    numeric: list[int]
    """The columns that hold numbers."""
    rows: list[Row]
    """Every row from the first one of numbers on, a footer included."""
    breaks: dict[int, str] = field(default_factory=dict)
    """The caption, perhaps empty, of each line of numbers that does not follow on another."""
    name: str = ""
    """What tells it from the file's other tables."""
    may_be_title: bool = False
    """Whether the header is only some words, as many as there are columns."""
    quantity: str = ""
    """The name of the values, where the table has a name and its columns have none."""


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a file with more than `limit` of `what`, which may end in a word of advice."""
    if count > limit:
        raise InputError(f"it has more than the limit of {limit:,} {what}.")


def find_tables(text: str, delimiter: str | None = None) -> list[Table]:
    """Split text into cells, leaving out comments, titles and empty rows. A new header starts a new table."""
    check_limit(text.count("\n") - 1000, MOST_ROWS, "rows; thin the curve")  # with room for headers
    lines, comments = without_comments(text, LONGEST_LINE)
    sample = [line for _, line in lines[:: len(lines) // _SAMPLE + 1]]
    delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _fitness(sample, candidate))
    numeric, width = _numeric_columns([split(line, delimiter) for line in sample])
    rows = [Row(number, split(line, delimiter)) for number, line in lines]
    rows = [row for row in rows if any(row.cells)]
    data = [at for at, row in enumerate(rows) if len(numeric) >= 2 and _is_data(row, numeric)]
    if not data:
        raise NoTable(
            "found no table with two columns of numbers, time and value, separated by commas, "
            "semicolons, tabs or spaces."
        )
    written = dict(comments + lines)
    headers: dict[int, tuple[list[str], bool]] = {}  # by its first row: a header, and if it may be a title
    header: list[str] = []
    breaks = {}
    # Each gap between two rows of numbers may hold a header, and the caption of a block.
    for last, at in pairwise([-1, *data]):
        gap = range(1 if last < 0 else rows[last].line + 1, rows[at].line)
        if not gap and headers:
            continue
        above = [written[number] for number in gap if written.get(number, "").strip(f"{delimiter} ")]
        found, line = _header(above, delimiter, numeric, width)
        if not headers or (found != header and any(time_rank(name) is not None for name in found)):
            header, headers[at] = found, (found, _may_be_title(found, line))
        if last < 0 and not found:
            _check_commas(above, delimiter, width, rows[at:])
        captions = [remark for remark in above if remark != line or found != header]
        caption = next((remark for remark in reversed(captions) if "=" in remark), "".join(captions[-1:]))
        breaks[rows[at].line] = caption.strip(f'{delimiter}%!" ')[:LONGEST_NAME]
    tables: list[Table] = []
    for first, end in pairwise([*headers, len(rows)]):
        header, may_be_title = headers[first]
        for row in rows[first:end]:
            if len(row.cells) != width:
                _check_width(row, delimiter, numeric, max(width, len(header)))
        name = (breaks[rows[first].line] or f"block {len(tables) + 1}") if len(headers) > 1 else ""
        tables.append(Table(delimiter, header, numeric, rows[first:end], breaks, name, may_be_title))
    return tables


def without_comments(text: str, longest: int) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """The lines that hold something, and those that are comments, each with its number."""
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > longest:
            raise InputError(f"line {number} is longer than the limit of {longest:,} letters.")
        if "#" in line and (mark := _COMMENT.search(line)):
            line, comment = line[: mark.start()], line[mark.end() :]
            if not line.strip():
                comments.append((number, comment.lstrip("# ")))
        if line.lstrip().startswith(("{", "}")):  # a row of a Mathematica list
            line = line.strip().strip("{}, ")
        if line.strip():
            lines.append((number, line))
    return lines, comments


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = " ".join(line.split()) if delimiter == " " else line
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _fitness(sample: list[str], delimiter: str) -> tuple[int, int, bool]:
    """Rank a delimiter: the right one gives most rows of numbers, fewest broken numbers and even rows."""
    rows = [split(line, delimiter) for line in sample]
    rows = [cells for cells in rows if sum(map(is_number, cells)) >= 2]
    broken = sum(any(any(map(str.isdigit, c)) and not is_number(c) for c in cells) for cells in rows)
    is_ragged = delimiter in "\t " and len({len(cells) for cells in rows[len(rows) // 4 :]}) > 1
    # Titles may hold numbers too, so a row or two more must not decide.
    return min(len(rows), len(sample) // 2 + 1), -round(4 * broken / max(len(rows), 1)), not is_ragged


def _numeric_columns(sample: list[list[str]]) -> tuple[list[int], int]:
    """The columns that mostly hold numbers, and the usual number of cells in a row."""
    data = [cells for cells in sample if sum(map(is_number, cells)) >= 2]
    counts = Counter(column for cells in data for column, cell in enumerate(cells) if is_number(cell))
    numeric = sorted(column for column, count in counts.items() if count > len(data) / 2)
    return numeric, mode(map(len, data)) if data else 0


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a usual stand-in for a value that there is not."""
    return cell.startswith("#") or cell.casefold().strip("+-*?.\u2014\u2013") in {
        *("", "nan", "na", "n/a", "<na>", "null", "none", "missing", "missing[]"),
        *("inf", "infinity", "indeterminate", "complexinfinity"),
    }


def _is_data(row: Row, numeric: list[int]) -> bool:
    """Whether a row is one of numbers. One with a typo is too: it must not pass silently for a header."""
    if is_number(row.cell(numeric[0])):
        return True
    cells = [row.cell(column) for column in numeric]
    return any(map(is_number, cells)) and all(any(map(str.isdigit, c)) or is_missing(c) for c in cells)


def _header(above: list[str], delimiter: str, numeric: list[int], width: int) -> tuple[list[str], str | None]:
    """The nearest line above the numbers, a comment or not, that names each column: its cells, and itself."""
    found: list[tuple[list[str], str | None]] = []
    for line in reversed(above):
        bare = line[lead_in.end() :] if (lead_in := _LEAD_IN.match(line)) and lead_in[0].strip() else line
        whole = _BRACKETED.sub(lambda inside: inside[0].translate(_HIDE), bare)
        for pieces in (way for text in dict.fromkeys([whole, bare]) for way in _splits(text, delimiter)):
            cells = [piece.translate(_SHOW) for piece in pieces]
            names = [Row(0, cells).cell(column) for column in numeric]
            fits = len(cells) == width or (delimiter != " " and len(cells) > numeric[-1])
            # pandas and R leave the name of their index column empty.
            if fits and all(names[1:]) and not all(map(_UNIT.fullmatch, names)) and not _is_remark(names):
                found.append((cells, line))
                break
    if not found:
        return [], None
    nearest = found[0][0]
    headers = [entry for entry in found if not _is_setting(entry[0])]
    logs = [entry for entry in headers if _names_time(entry[0]) and any(map(log_unit, entry[0]))]
    timed = [entry for entry in headers if any(time_rank(name) is not None for name in entry[0])]
    if _is_setting(nearest) or _may_be_title(*found[0]):
        return (timed or logs or headers or found)[0]
    return logs[0] if logs and not _names_time(nearest) and not any(map(log_unit, nearest)) else found[0]


def _splits(line: str, delimiter: str) -> list[list[str]]:
    """The ways in which a header may be meant, the likeliest first."""
    splits = [split(line, delimiter)]
    if delimiter in "\t ":
        if delimiter == " " and "," in line:
            splits.insert(0, split(line, ","))
        splits += [re.split(r"\s{2,}|\t", line.strip()), line.split(), _NAME.findall(line)]
    elif len(splits[0]) == 1 and time_rank("".join(line.split()[:1])) is not None:
        splits.append(_NAME.findall(line))  # `numpy.savetxt(delimiter=",", header="t C")`
    return splits


def _names_time(header: list[str]) -> bool:
    return any(time_rank(name) is not None or is_counter(name) for name in header)


def _is_setting(cells: list[str]) -> bool:
    """Whether a line is like `seed 5` or `t_max 50 s`. In `t 0.5 1.0` the numbers name curves."""
    numbers = [is_number(cell) for cell in cells]
    return any(numbers) and time_rank(cells[0]) != 0 and not (len(cells) > 2 and all(numbers[1:]))


def _is_remark(names: list[str]) -> bool:
    """`K = 0.6` and `OTOC against time` name no columns, though `t K=1 K=2` does."""
    return "=" in names[0] or any(_PROSE.fullmatch(name) or "=" in (name[:1], name[-1:]) for name in names)


def _may_be_title(header: list[str], line: str | None) -> bool:
    """Whether the line is plain words, none of which names a time, as `Kicked rotor` is."""
    is_prose = re.fullmatch(r"[%!/ ]*[^\W\d_]{2,}(?: [^\W\d_]+)+\s*", line or "")
    return bool(is_prose) and not _names_time(header)


def _check_commas(above: list[str], delimiter: str, width: int, rows: list[Row]) -> None:
    """Refuse rows such as `1,0,5` under the header `t,C`."""
    named = len(split(above[-1], delimiter)) if above else 0
    if delimiter == "," and 2 <= named < width and not any("." in c for r in rows for c in r.cells):
        raise InputError(
            f"the header has {named} columns but line {rows[0].line} has {width}, so commas may "
            "be both separators and decimal marks; save the file with semicolons."
        )


def _check_width(row: Row, delimiter: str, numeric: list[int], width: int) -> None:
    """Refuse a row of numbers in which it is unclear which belongs to which column."""
    surplus = any(map(is_number, row.cells[width:]))
    gap = delimiter == " " and 2 <= len(row.cells) <= numeric[-1]
    if (surplus or gap) and is_number(row.cell(numeric[0])):
        raise InputError(
            f"line {row.line} has {len(row.cells)} cells where other rows have {width}, so its "
            "columns are ambiguous; write nan for a missing value, and no separator inside a number."
        )


def decimal_mark(rows: list[Row], columns: Iterable[int], delimiter: str, advice: str) -> str:
    """Find the decimal mark from the cells that can be read in one way only, as `0,5` can and `1,234` not."""
    # For each mark, the first cell that proves it, and the first that has it but may mean thousands.
    proof: dict[str, str] = {}
    unclear: dict[str, str] = {}
    with_unclear, with_whole = set(), set()  # columns
    for row, column in product(rows, columns):
        cell = row.cell(column)
        if cell.isdigit():
            with_whole.add(column)
        elif ("." in cell and "." not in proof) or (
            "," in cell and "," not in proof
        ):  # it may tell something new
            marks = [mark for mark in ".," if canonical(cell, mark)]
            if len(marks) == 1:
                proof.setdefault(marks[0], f"{brief(cell)} in line {row.line}")
            elif marks:
                unclear.setdefault("," if "," in cell else ".", f"{brief(cell)} in line {row.line}")
                with_unclear.add(column)
    if len(proof) == 2:
        raise InputError(f"{proof['.']} has a decimal point but {proof[',']} a comma; use one mark.")
    if proof:
        return next(iter(proof))
    if delimiter == ";" and list(unclear) == [","]:
        return ","
    if "," in unclear or (delimiter == ";" and with_unclear & with_whole):
        example = unclear.get(",") or unclear["."]
        raise InputError(f"{example} is ambiguous: its mark may set off decimals or thousands; {advice}.")
    return "."
