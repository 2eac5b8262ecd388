"""Text, workbooks and arrays as tables, so that one set of rules reads curves from all of them."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.files.arrays import read_arrays
from separatrix.files.curves.columns import MOST_COLUMNS, is_evenly_spaced
from separatrix.files.curves.numbered import without_column_numbers
from separatrix.files.headings import is_counter, time_rank
from separatrix.files.logarithms import log_unit
from separatrix.files.packing import ZIP, check_unpacked, read_unpacked, reading, zip_members
from separatrix.files.sparse import DenseOrSparse
from separatrix.files.table import MOST_ROWS, NoTable, Row, Table, find_tables
from separatrix.files.text import decode, plain_spaces
from separatrix.formulas.spelling import choose

LARGEST_TEXT = 32 * 2**20
LARGEST_BINARY = 128 * 2**20
MOST_CELLS = 4_000_000
_REAL_WITHIN = 1e-6  # of each value: what rounding leaves in the imaginary part of an expectation value


def read_tables(path: str | os.PathLike[str], time: str | None) -> tuple[list[Table], list[str]]:
    """The tables of a file, known by its content, and notes on what was passed over."""
    is_binary = re.search(r"\.(np[yz]|mat|xls[xm])(\.\w+)?$", str(path), re.IGNORECASE)
    content = read_unpacked(path, LARGEST_BINARY if is_binary else LARGEST_TEXT)
    if (arrays := read_arrays(content, path, LARGEST_BINARY)) is not None:
        with reading(path, "arrays"):
            return _array_tables(arrays, time)
    if content.startswith(ZIP):
        with reading(path, "a workbook"):
            tables, notes = _workbook_tables(content)
    else:
        text = decode(content, path)
        with reading(path, "a table"):
            check_unpacked(len(content), LARGEST_TEXT)
            tables, notes = find_tables(text), []
    return [without_column_numbers(table, notes) for table in tables], notes


def _check_size(rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise InputError(f"it is past the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells; thin it.")


def _workbook_tables(content: bytes) -> tuple[list[Table], list[str]]:
    tables, passed = {}, []
    for title, text in _sheets(content):
        try:
            tables[title] = find_tables(text, "\t")
        except NoTable:
            passed += [brief(title)] * bool(text.strip())
        except InputError as problem:
            raise InputError(f"sheet {brief(title)}: {problem}") from None
    if not tables:
        raise InputError(
            "no sheet has two columns of numbers. A formula counts only once a spreadsheet has saved "
            "its value."
        )
    named = [
        replace(table, name=", ".join(filter(None, [title * (len(tables) > 1), table.name])))
        for title, found in tables.items()
        for table in found
    ]
    return named, [f"sheets without a table: {', '.join(passed)}"] * bool(passed)


def _sheets(content: bytes) -> list[tuple[str, str]]:
    """Each sheet as text with tabs. A formula gives the value that was saved with it."""
    import openpyxl

    if "[Content_Types].xml" not in zip_members(content, LARGEST_BINARY):
        raise InputError(
            "it is an archive, but no .xlsx workbook and no .npz file; unpack it, or save it as one."
        )
    cells = 0
    with warnings.catch_warnings(action="ignore"):  # about styles and charts
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets = []
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            rows: list[list[str]] = []
            for values in sheet.iter_rows(values_only=True):
                cells += len(values)
                _check_size(len(rows) * any(value is not None for value in values), cells + len(rows))
                rows.append([_cell_text(value) for value in values])
            width = max(map(len, rows), default=0)
            _check_size(0, width * sum(map(any, rows)))
            lines = ["\t".join(row + [""] * (width - len(row))) if any(row) else "" for row in rows]
            sheets.append((sheet.title, "\n".join(lines).rstrip("\n")))
    return sheets


def _cell_text(value: object) -> str:
    return "" if value is None else " ".join(plain_spaces(str(value)).replace('"', "").split())


def _array_tables(arrays: dict[str, DenseOrSparse], time: str | None) -> tuple[list[Table], list[str]]:
    _check_size(0, sum(int(np.prod(array.shape, dtype=float)) for array in arrays.values()))
    found = dict(_fields(arrays))
    lengths = {name: len(array) for name, array in found.items() if array.ndim == 1}
    clocks = [name for name in lengths if time_rank(name) is not None]
    if time is not None and lengths and not time.isdecimal():
        clocks = [choose(time, lengths, "array")]
    if not clocks and lengths:
        usual = Counter(lengths.values()).most_common(1)[0][0]
        clocks = _unnamed_clock({name: found[name] for name in lengths if lengths[name] == usual}, time)
    tables, used = [], set()
    for length in dict.fromkeys(lengths[name] for name in clocks):
        own = [name for name in clocks if lengths[name] == length]
        names = own + [name for name, array in found.items() if length in array.shape and name not in own]
        if time is not None and time.isdecimal():
            names = [name for name in found if name in names]
        if len(names) > 1:
            columns = dict(column for name in names for column in _columns(name, found[name], length))
            unnamed = all(re.fullmatch(r"(arr_|f)\d+", name) for name in columns)
            tables.append(_table([] if unnamed else list(columns), list(columns.values())))
            used |= set(names)
    if not tables:
        grids = {name: array for name, array in found.items() if array.ndim == 2}
        for name, grid in grids.items():
            table = _table([], list(grid if grid.shape[0] < grid.shape[1] else grid.T))
            tables.append(replace(table, name=name * (len(grids) > 1), quantity=name * (name != "log")))
        used = set(grids)
    if not tables:
        shapes = ", ".join(f"{name} {array.shape}".strip() for name, array in list(arrays.items())[:20])
        raise InputError(f"it needs times and values of one length, and holds {shapes or 'no numbers'}.")
    passed = [brief(name) for name in found if name not in used]
    return tables, [f"arrays not used: {', '.join(passed[:20])}"] * bool(passed)


def _fields(arrays: dict[str, DenseOrSparse]) -> Iterator[tuple[str, np.ndarray]]:
    """Arrays of more than one entry, a record's fields among them, by their shortest own names."""
    endings = Counter(name.rpartition(".")[2] for name in arrays)
    for name, array in arrays.items():
        array = np.squeeze(array if isinstance(array, np.ndarray) else array.toarray())
        ending = name.rpartition(".")[2]
        if array.size > 1 and array.dtype.names:
            yield from ((field, array[field]) for field in array.dtype.names)
        elif array.size > 1 and array.dtype.kind in "biufcU":
            yield ending if endings[ending] == 1 else "_".join(reversed(name.split("."))), array


def _unnamed_clock(vectors: dict[str, np.ndarray], time: str | None) -> list[str]:
    """Named arrays come in no telling order, so the time must show by its even steps."""
    if len(vectors) == 1 or time is not None or all(re.fullmatch(r"(arr_|f)\d+", name) for name in vectors):
        return list(vectors)[:1]
    numbers = {name: values for name, values in vectors.items() if values.dtype.kind in "iuf"}
    even = [name for name, values in numbers.items() if is_evenly_spaced(values * 1.0) and not log_unit(name)]
    even = [name for name in even if not is_counter(name)] or even
    if len(even) != 1:
        raise InputError(
            f"the time is ambiguous; choose it with --time from {', '.join(list(vectors)[:20])}."
        )
    return even


def _columns(name: str, array: np.ndarray, length: int) -> list[tuple[str, np.ndarray]]:
    if array.ndim == 1:
        return [(name, array)]
    if array.shape.count(length) > 1:
        raise InputError(
            f"{name} has the shape {array.shape}, so its axis of time is ambiguous; save each curve."
        )
    curves = np.moveaxis(array, array.shape.index(length), -1)
    _check_columns(array.size // length)
    return [(f"{name}[{','.join(map(str, at))}]", curves[at]) for at in np.ndindex(curves.shape[:-1])]


def _check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(f"it has more than the limit of {MOST_COLUMNS:,} columns.")


def _table(header: list[str], columns: list[np.ndarray]) -> Table:
    _check_size(len(columns[0]), 0)
    _check_columns(len(columns))
    texts = []
    for number, values in enumerate(columns, 1):
        if values.dtype.kind == "c":
            if (abs(values.imag) > _REAL_WITHIN * np.maximum(abs(values), np.median(abs(values)))).any():
                name = brief(header[number - 1]) if header else f"column {number}"
                raise InputError(
                    f"{name} is complex, so the curve is ambiguous; save its real part or its modulus."
                )
            values = values.real
        texts.append(list(map(str, values if values.dtype == np.longdouble else values.tolist())))
    numeric = [at for at, values in enumerate(columns) if values.dtype.kind in "iufc"]
    if len(numeric) < 2:
        raise InputError("it needs an array of times and another of values.")
    return Table(
        ",",
        header,
        numeric,
        [Row(line, list(cells)) for line, cells in enumerate(zip(*texts, strict=True), 1)],
    )
