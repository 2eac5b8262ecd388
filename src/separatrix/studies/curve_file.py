"""A user's own curve, from a text table, as the Dataset that `growth_regimes` takes."""

from __future__ import annotations

import math
import os
import re
from collections import defaultdict
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import NamedTuple

import numpy as np
import xarray as xr

from separatrix.errors import InputError, brief
from separatrix.studies.numerals import canonical, is_number
from separatrix.studies.spelling import choose, match
from separatrix.studies.table import Row, Table, find_table
from separatrix.studies.text import decode, read_bytes

LARGEST_FILE = 32 * 2**20

_TIME_NAME = re.compile(r"(t|time|times|kick|kicks)\s*([\[(/].*)?", re.IGNORECASE)
_ERROR_NAME = re.compile(r"(.*[ _])?(y?err|error|stderr|std|sigma|uncertainty)", re.IGNORECASE)
_LOG_NAME = re.compile(r"(log|ln)(?![a-z])", re.IGNORECASE)
_WIDE = Context(prec=20, Emax=10**10, Emin=-(10**10))


@dataclass(frozen=True)
class CurveFile:
    curve: xr.Dataset
    """`log_value` along `time`, with `log_value_error` and `converged` if the file has them."""
    time_name: str
    value_name: str
    notes: list[str]
    """What the user should hear: the columns taken and the rows left out."""


class _Columns(NamedTuple):
    time: int
    value: int
    error: int | None


class _Point(NamedTuple):
    time: float
    log_value: float
    log_error: float
    converged: bool


def read_curve(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    value: str | None = None,
    error: str | None = None,
    log: bool = False,
    decimal: str | None = None,
) -> CurveFile:
    """Read columns, chosen by name or by number from 1; docs/files.md has the rules."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {brief(decimal)}.")
    text = decode(read_bytes(path, LARGEST_FILE), path)
    try:
        table = find_table(text)
        columns = _choose_columns(table, time, value, error)
        return _read_rows(table, columns, log, decimal or _decimal_mark(table, columns))
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None


def _name(table: Table, column: int) -> str:
    return Row(0, table.header).cell(column) or f"column {column + 1}"


def _named_column(table: Table, name: str) -> int:
    if name.isdecimal() and len(name) < 9 and match(name, table.header) is None:
        if not 1 <= int(name) <= max(len(row.cells) for row in table.rows):
            raise InputError(f"there is no column {name}; they are counted from 1.")
        return int(name) - 1
    if not table.header:
        raise InputError(f"there is no header, so choose {brief(name)} by its number, from 1.")
    found = choose(name, dict.fromkeys(filter(None, table.header)), "column")
    if table.header.count(found) > 1:
        raise InputError(f"two columns are called {brief(found)}; choose by number, from 1.")
    return table.header.index(found)


def _choose_columns(table: Table, time: str | None, value: str | None, error: str | None) -> _Columns:
    asked = {"time": time, "value": value, "error": None if error == "none" else error}
    chosen = {role: _named_column(table, name) for role, name in asked.items() if name is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError("--time, --value and --error must be different columns.")
    free = [column for column in table.numeric if column not in chosen.values()]
    if table.header and not table.header[0] and len(table.numeric) > 2 and 0 in free:
        free.remove(0)  # the row numbers that pandas and R write

    def take(role: str, candidates: list[int]) -> None:
        if role not in chosen and candidates:
            chosen[role] = candidates[0]
            free.remove(candidates[0])

    take("time", [c for c in free if _TIME_NAME.fullmatch(_name(table, c))] or free)
    if value is None:
        if len(free) > 2:
            names = ", ".join(_name(table, column) for column in table.numeric[:20])
            raise InputError(
                f"it has {len(table.numeric)} columns of numbers ({names}), so the value is "
                "ambiguous; choose with --time, --value and --error."
            )
        take("value", [c for c in free if not _ERROR_NAME.fullmatch(_name(table, c))] or free)
        take("error", free if error is None else [])
    elif error is None:
        own_error = f"{_name(table, chosen['value'])}_error"
        take("error", [column for column in free if _name(table, column) == own_error])
    if "time" not in chosen or "value" not in chosen:
        raise InputError("it needs a column of times and another of values.")
    return _Columns(chosen["time"], chosen["value"], chosen.get("error"))


def _decimal_mark(table: Table, columns: _Columns) -> str:
    """Decide by the cells that can be read in one way only."""
    proof: dict[str, str] = {}
    doubt: dict[str, str] = {}
    doubted, whole = set(), set()
    for row in table.rows:
        for column in columns:
            cell = "" if column is None else row.cell(column)
            if "." not in cell and "," not in cell:
                whole.update([column] if cell.isdigit() else [])
                continue
            if len(proof) == 1 and ("," if "." in proof else ".") not in cell:
                continue  # it cannot speak for the other mark
            marks = [mark for mark in ".," if canonical(cell, mark)]
            if len(marks) == 1 and marks[0] not in proof:
                proof[marks[0]] = f"{brief(cell)} in line {row.line}"
            elif len(marks) == 2:
                doubt.setdefault("," if "," in cell else ".", f"{brief(cell)} in line {row.line}")
                doubted.add(column)
    if len(proof) == 2:
        raise InputError(f"{proof['.']} has a decimal point but {proof[',']} a comma; use one mark.")
    if proof:
        return next(iter(proof))
    european = table.delimiter == ";"
    if european and list(doubt) == [","]:
        return ","
    if "," in doubt or (european and doubted & whole):
        raise InputError(
            f"{doubt.get(',') or doubt['.']} is ambiguous: its mark may set off decimals or "
            "thousands; give the decimal mark with --decimal."
        )
    return "."


def _number(row: Row, column: int, decimal: str) -> Decimal | None:
    cell = row.cell(column)
    if text := canonical(cell, decimal):
        return Decimal(text)
    if any(map(str.isdigit, cell)) and not cell.startswith("#"):
        raise InputError(f"line {row.line}: {brief(cell)} is not a number.")
    return None


def _logarithm(value: Decimal) -> float:
    plain = float(value)
    return math.log(plain) if 1e-300 < plain < 1e300 else float(value.ln(_WIDE))


def _read_point(row: Row, columns: _Columns, flag: int | None, log: bool, decimal: str) -> _Point | str:
    """The row's point, or the reason why it cannot be fitted."""
    if not (is_number(row.cell(columns.time)) or is_number(row.cell(columns.value))):
        return "text"
    time, value = _number(row, columns.time, decimal), _number(row, columns.value, decimal)
    error = Decimal(0) if columns.error is None else _number(row, columns.error, decimal)
    if time is None or value is None:
        return "missing"
    if not log and value <= 0:
        return "zero" if value == 0 else "negative"
    if error is None:
        return "missing its error"
    if error < 0:
        raise InputError(
            f"line {row.line}: the error {brief(row.cell(columns.error or 0))} is negative; "
            "if that column holds no errors, give --error none."
        )
    point = _Point(
        float(time),
        float(value) if log else _logarithm(value),
        float(error if log or not error else _WIDE.divide(error, value)),
        flag is None or row.cell(flag).casefold() not in ("false", "0", "no"),
    )
    if not all(map(math.isfinite, point)):
        raise InputError(f"line {row.line} holds a number that is too large.")
    return point


def _read_rows(table: Table, columns: _Columns, log: bool, decimal: str) -> CurveFile:
    flag = table.header.index("converged") if "converged" in table.header else None
    points: dict[float, tuple[_Point, int]] = {}
    left_out = defaultdict(list)
    for row in table.rows:
        point = _read_point(row, columns, flag, log, decimal)
        if isinstance(point, str):
            left_out[point].append(row.line)
            continue
        earlier, line = points.setdefault(point.time, (point, row.line))
        if earlier != point:
            raise InputError(
                f"lines {line} and {row.line} give different values for the time {point.time:g}; "
                "keep one curve a file, or choose the column with --time."
            )
        if line != row.line:
            left_out["repeated"].append(row.line)

    names = {role: _name(table, c) for role, c in columns._asdict().items() if c is not None}
    notes = [", ".join(f"{role}: {brief(name)}" for role, name in names.items())]
    if left_out:
        notes.append(_count_aloud(left_out, len(table.rows)))
    if not log and (_LOG_NAME.match(names["value"]) or len(left_out["negative"]) > len(points)):
        notes.append("if the values are logarithms already, give --log")
    if not points:
        raise InputError(f"no row can be fitted: {'; '.join(notes[1:])}.")

    rows = np.fromiter((points[time][0] for time in sorted(points)), np.dtype((float, 4)))
    times, values, errors, converged = rows.T
    curve = xr.Dataset({"log_value": ("time", values)}, {"time": times})
    if errors.any():
        curve["log_value_error"] = ("time", errors)
    if flag is not None:
        curve["converged"] = ("time", converged.astype(bool))
    return CurveFile(curve, names["time"], names["value"], notes)


def _count_aloud(left_out: dict[str, list[int]], total: int) -> str:
    reasons = [
        f"{len(lines)} {reason} (line {', '.join(map(str, lines[:3]))}{', ...' * (len(lines) > 3)})"
        for reason, lines in left_out.items()
    ]
    return f"left out {sum(map(len, left_out.values()))} of {total} rows: {', '.join(reasons)}"
