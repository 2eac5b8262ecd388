"""One series of a table, row by row, as points (t, ln C, error of ln C, converged).

Cells are read as `Decimal`, since a value such as 1.2*^900 has a logarithm but fits no float.
"""

import math
import re
from collections import defaultdict
from decimal import Context, Decimal

import numpy as np
import xarray as xr

from separatrix.errors import InputError, brief
from separatrix.files.curves.columns import Column, Layout, Series
from separatrix.files.curves.grouping import Entry, Group, Point
from separatrix.files.headings import error_of, index_of, is_flag, relative_unit
from separatrix.files.logarithms import check_plain_logarithm, log_unit, without_logarithm
from separatrix.files.numerals import canonical, is_number
from separatrix.files.table import Row, Table

_WIDE = Context(prec=20, Emax=10**10, Emin=-(10**10))
# With Fortran's letters, and the words that spreadsheets write in other languages.
_TRUE = ("true", "t", "yes", "y", "wahr", "vrai", "verdadero", "vero")
_FALSE = ("false", "f", "no", "n", "falsch", "faux", "falso")


class SeriesPoints:
    """The rows of a series that can be fitted, as `entries`. The lines of the others are in `left_out`."""

    def __init__(self, table: Table, series: Series, layout: Layout, log: bool | None, decimal: str) -> None:
        self.series, self.decimal = series, decimal
        name = (series.value.name if layout.named else "") or table.quantity
        #: The natural logarithm of the values' base; None if they are no logarithms.
        self.unit = _value_unit(name, log, table.may_be_title)
        error = series.error.name if series.error and layout.named else ""
        self.error_unit = _error_unit(error, name, self.unit, log)
        # `converged[1]` speaks of `C[1]`, and of any curve without an index.
        flags = {at: index_of(heading) for at, heading in enumerate(table.header) if is_flag(heading)}
        self.flags = [at for at in flags if flags[at] in ("", index_of(series.value.name))] or list(flags)
        self.entries: Group = []
        self.left_out: dict[str, list[int]] = defaultdict(list)
        for row in table.rows:
            if isinstance(point := self._point(row), str):
                self.left_out[point].append(row.line)
            else:
                self.entries.append(Entry(point, row))

    def _number(self, row: Row, column: Column) -> Decimal | None:
        """The number in a cell, or None if it is missing. One with a typo is refused."""
        cell = row.cell(column.index)
        if text := canonical(cell, self.decimal):
            return Decimal(text)
        if any(map(str.isdigit, cell)) and not cell.startswith("#"):
            raise InputError(f"line {row.line}: {brief(cell)} is not a number.")
        return None

    def _point(self, row: Row) -> Point | str:
        """The row's point, or the reason why it cannot be fitted."""
        series = self.series
        cells = row.cell(series.time.index), row.cell(series.value.index)
        if not any(map(is_number, cells)):
            return "text" if any(cells) else "empty"
        time, value = self._number(row, series.time), self._number(row, series.value)
        error = self._number(row, series.error) if series.error else Decimal(0)
        if time is None or value is None:
            return "missing"
        if self.unit is None and value <= 0:
            return "zero" if value == 0 else "negative"
        if error is None:
            return "missing its error"
        if series.error and error < 0:
            raise InputError(
                f"line {row.line}: the error {brief(row.cell(series.error.index))} is negative; "
                "if that column holds no errors, give --error none."
            )
        log_value = _logarithm(value) if self.unit is None else self.unit * float(value)
        if self.error_unit is not None or not error:
            log_error = (self.error_unit or 0) * float(error)
        elif self.unit is None:  # δ ln C = δC/C
            log_error = float(_WIDE.divide(error, value))
        else:  # δC/C again, from δC and ln C
            with np.errstate(over="ignore"):
                log_error = float(np.exp(_logarithm(error) - log_value))
        point = Point(float(time), log_value, log_error, all(_has_converged(row, at) for at in self.flags))
        if not all(map(math.isfinite, point)):
            raise InputError(f"line {row.line} holds a number that is too large.")
        return point

    def dataset(self, group: Group) -> xr.Dataset:
        """Some of the entries as one curve, sorted by time. Rows that repeat another join `left_out`."""
        by_time: dict[float, Entry] = {}
        for entry in group:
            earlier = by_time.setdefault(entry.point.time, entry)
            if earlier.point != entry.point:
                raise InputError(
                    f"lines {earlier.row.line} and {entry.row.line} give different values for the time "
                    f"{entry.point.time:g}; choose the column of times with --time, or the one that tells "
                    "curves apart with --by."
                )
            if earlier is not entry:
                self.left_out["repeated"].append(entry.row.line)
        rows = np.fromiter((by_time[time].point for time in sorted(by_time)), np.dtype((float, 4)))
        times, values, errors, converged = rows.T
        curve = xr.Dataset({"log_value": ("time", values)}, {"time": times})
        if errors.any():
            curve["log_value_error"] = ("time", errors)
        if self.flags:
            curve["converged"] = ("time", converged.astype(bool))
        return curve


def _value_unit(name: str, log: bool | None, may_be_title: bool) -> float | None:
    """ln of the base of the logarithms in the column `name`, or None for plain values. `log` overrules it."""
    unit = log_unit(name)
    if log is not None:
        return (unit or 1.0) if log else None
    if unit is None or (may_be_title and not re.search(r"(?i)(ln|lg|log).", name)):  # as in "# run log"
        return None
    check_plain_logarithm(name, unit)
    return unit


def _error_unit(error: str, value: str, unit: float | None, log: bool | None) -> float | None:
    """The factor that turns the column called `error` into an error of ln C; None if it is an error of C."""
    if relative := relative_unit(error, value):
        return relative
    own = log_unit(error)
    if unit and not own and error_of(error, [without_logarithm(value)]) not in (None, "", error):
        return None if log_unit(value) else unit  # `lnC` beside `dC`
    return (None if log is False else own) or unit


def _logarithm(value: Decimal) -> float:
    plain = float(value)
    return math.log(plain) if 1e-300 < plain < 1e300 else float(value.ln(_WIDE))


def _has_converged(row: Row, column: int) -> bool:
    cell = row.cell(column)
    if (word := cell.casefold().strip(".")) in _TRUE + _FALSE:
        return word in _TRUE
    number = float(canonical(cell, "," if "," in cell else ".") or "nan")
    if number not in (0, 1):
        raise InputError(
            f"line {row.line}: {brief(cell)} does not say whether the row has converged; "
            "write true or false, or 1 or 0."
        )
    return number == 1
