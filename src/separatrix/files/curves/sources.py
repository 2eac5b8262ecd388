"""Text, workbooks and arrays as tables, so that one set of rules reads curves from all of them."""

import io
import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from statistics import mode

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.files.arrays import read_arrays
from separatrix.files.curves.columns import is_evenly_spaced
from separatrix.files.curves.numbered import without_column_numbers
from separatrix.files.headings import is_counter, time_rank
from separatrix.files.logarithms import log_unit
from separatrix.files.packing import ZIP, check_unpacked, read_unpacked, reading, zip_members
from separatrix.files.sparse import DenseOrSparse
from separatrix.files.table import MOST_COLUMNS, MOST_ROWS, NoTable, Row, Table, check_limit, find_tables
from separatrix.files.text import decode, plain_spaces
from separatrix.formulas.spelling import choose

LARGEST_TEXT = 32 * 2**20
LARGEST_BINARY = 128 * 2**20
MOST_CELLS = 4_000_000
_UNNAMED = re.compile(r"(arr_|f)\d+")  # what NumPy calls arrays and fields that were given no name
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


def _workbook_tables(content: bytes) -> tuple[list[Table], list[str]]:
    tables, passed = {}, []
    for title, text in _sheets(content):
        try:
            tables[title] = find_tables(text, "\t")
        except NoTable:
            if text.strip():
                passed.append(brief(title))
        except InputError as problem:
            raise InputError(f"sheet {brief(title)}: {problem}") from None
    if not tables:
        raise InputError(
            "no sheet has two columns of numbers. A formula counts only once a spreadsheet has saved "
            "its value."
        )
    named = [
        replace(table, name=f"{title}, {table.name}" if table.name else title) if len(tables) > 1 else table
        for title, found in tables.items()
        for table in found
    ]
    return named, [f"sheets without a table: {', '.join(passed)}"] if passed else []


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
                check_limit(cells + len(rows), MOST_CELLS, "cells; thin it")
                if any(value is not None for value in values):
                    check_limit(len(rows), MOST_ROWS, "rows; thin it")
                rows.append([_cell_text(value) for value in values])
            width = max(map(len, rows), default=0)
            check_limit(width * sum(map(any, rows)), MOST_CELLS, "cells; thin it")
            lines = ["\t".join(row + [""] * (width - len(row))) if any(row) else "" for row in rows]
            sheets.append((sheet.title, "\n".join(lines).rstrip("\n")))
    return sheets


def _cell_text(value: object) -> str:
    return "" if value is None else " ".join(plain_spaces(str(value)).replace('"', "").split())


def _array_tables(arrays: dict[str, DenseOrSparse], time: str | None) -> tuple[list[Table], list[str]]:
    """One table for each length of an array of times. Without such an array, each matrix is a table."""
    cells = sum(math.prod(map(int, array.shape)) for array in arrays.values())
    check_limit(cells, MOST_CELLS, "cells; thin it")
    found = dict(_fields(arrays))
    lengths = {name: len(array) for name, array in found.items() if array.ndim == 1}
    times = [name for name in lengths if time_rank(name) is not None]
    if time is not None and lengths and not time.isdecimal():
        times = [choose(time, lengths, "array")]
    if not times and lengths:
        usual = mode(lengths.values())
        times = [_unnamed_time({name: found[name] for name in lengths if lengths[name] == usual}, time)]
    tables, used = [], set()
    for length in dict.fromkeys(lengths[name] for name in times):
        own = [name for name in times if lengths[name] == length]
        names = own + [name for name, array in found.items() if length in array.shape and name not in own]
        if time is not None and time.isdecimal():
            names = [name for name in found if name in names]
        if len(names) > 1:
            columns = dict(column for name in names for column in _columns(name, found[name], length))
            header = [] if all(map(_UNNAMED.fullmatch, columns)) else list(columns)
            tables.append(_table(header, list(columns.values())))
            used |= set(names)
    if not tables:
        grids = {name: array for name, array in found.items() if array.ndim == 2}
        for name, grid in grids.items():
            table = _table([], list(grid if grid.shape[0] < grid.shape[1] else grid.T))
            label, quantity = name if len(grids) > 1 else "", "" if name == "log" else name
            tables.append(replace(table, name=label, quantity=quantity))
        used = set(grids)
    if not tables:
        shapes = ", ".join(f"{name} {array.shape}".strip() for name, array in list(arrays.items())[:20])
        raise InputError(f"it needs times and values of one length, and holds {shapes or 'no numbers'}.")
    passed = [brief(name) for name in found if name not in used]
    return tables, [f"arrays not used: {', '.join(passed[:20])}"] if passed else []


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


def _unnamed_time(vectors: dict[str, np.ndarray], time: str | None) -> str:
    """Find the time among vectors of other names. They come in no telling order, so it must be even."""
    if len(vectors) == 1 or time is not None or all(map(_UNNAMED.fullmatch, vectors)):
        return next(iter(vectors))
    numbers = {name: values for name, values in vectors.items() if values.dtype.kind in "iuf"}
    even = [name for name, values in numbers.items() if is_evenly_spaced(values * 1.0) and not log_unit(name)]
    even = [name for name in even if not is_counter(name)] or even
    if len(even) != 1:
        raise InputError(
            f"the time is ambiguous; choose it with --time from {', '.join(list(vectors)[:20])}."
        )
    return even[0]


def _columns(name: str, array: np.ndarray, length: int) -> list[tuple[str, np.ndarray]]:
    """Cut an array along its axis of this `length` into columns, named as in `C[0,1]`."""
    if array.ndim == 1:
        return [(name, array)]
    if array.shape.count(length) > 1:
        raise InputError(
            f"{name} has the shape {array.shape}, so its axis of time is ambiguous; save each curve."
        )
    curves = np.moveaxis(array, array.shape.index(length), -1)
    check_limit(array.size // length, MOST_COLUMNS, "columns")
    return [(f"{name}[{','.join(map(str, at))}]", curves[at]) for at in np.ndindex(curves.shape[:-1])]


def _table(header: list[str], columns: list[np.ndarray]) -> Table:
    """Write arrays as the cells of a table. A complex one must be real but for rounding."""
    check_limit(len(columns[0]), MOST_ROWS, "rows; thin it")
    check_limit(len(columns), MOST_COLUMNS, "columns")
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
    rows = [Row(line, list(cells)) for line, cells in enumerate(zip(*texts, strict=True), 1)]
    return Table(",", header, numeric, rows)
