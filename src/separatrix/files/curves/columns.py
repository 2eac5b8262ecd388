"""Which columns of a table are times, values and errors, and which tell one curve from another."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from separatrix.analysis.piecewise import LEAST_POINTS
from separatrix.errors import InputError, brief
from separatrix.files.headings import (
    error_of,
    hints_at_error,
    index_of,
    is_clock,
    is_counter,
    is_flag,
    shared_ending,
    time_rank,
)
from separatrix.files.logarithms import log_unit
from separatrix.files.numerals import canonical, is_number, spelled_alike
from separatrix.files.table import Row, Table, is_missing
from separatrix.formulas.spelling import choose, match

MOST_COLUMNS = 1000
_SAMPLE = 50  # rows, enough to see whether a column is evenly spaced
_EVEN_WITHIN = 1e-3  # of the step, for times written with few digits
_LARGEST_LIKELY_ERROR, _MOSTLY = 0.3, 0.9  # of the value, in this share of the rows
# The product's own tables hold diagnostics beside these.
_OWN_CURVES = ("log_otoc", "log_trace", "log_gali", "log_sali")


@dataclass(frozen=True)
class Choices:
    """The flags of `separatrix fit`. Columns are given by name, or by number from 1."""

    time: str | None = None
    values: Sequence[str] = ()
    error: str | None = None
    by: Sequence[str] = ()
    log: bool | None = None
    decimal: str | None = None


class Series(NamedTuple):
    time: int
    value: int
    error: int | None


class Layout(NamedTuple):
    series: list[Series]
    keys: list[int]
    """Columns that may tell curves apart."""
    unused: list[int]
    named: bool
    """Whether the header is to be believed."""


def choose_columns(table: Table, choices: Choices) -> Layout:
    if len(table.numeric) > MOST_COLUMNS:
        raise InputError(
            f"it has more than the limit of {MOST_COLUMNS:,} columns; time must run down the rows."
        )
    return _Chooser(table, choices).layout()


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


def is_evenly_spaced(values: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return steps.size >= 2 and bool(np.ptp(steps) < _EVEN_WITHIN * abs(steps[0]))


class _Chooser:
    def __init__(self, table: Table, choices: Choices) -> None:
        self.table, self.choices = table, choices
        self.time = None if choices.time is None else _named_column(table, choices.time)
        self.values = [_named_column(table, name) for name in choices.values]
        self.error = None if choices.error in (None, "none") else _named_column(table, str(choices.error))
        self.by = [_named_column(table, name) for name in choices.by if name not in ("none", "block")]
        asked = [c for c in (self.time, *self.values, self.error, *self.by) if c is not None]
        if len(set(asked)) < len(asked):
            raise InputError("--time, --value, --error and --by must be different columns.")
        self.free = [c for c in table.numeric if c not in asked and not is_flag(table.heading(c))]
        if table.header and not table.header[0] and len(table.numeric) > 2 and 0 in self.free:
            self.free.remove(0)  # the row numbers that pandas and R write
        self.texts = [
            c
            for c in range(min(len(table.rows[0].cells), MOST_COLUMNS))
            if c not in table.numeric and c not in asked and not is_flag(table.heading(c))
        ]
        self.is_own = "time" in table.header and any(name in table.header for name in _OWN_CURVES)

    @cached_property
    def rows(self) -> list[Row]:
        """Without the titles and footers among them."""
        first = self.table.numeric[0]
        return [row for row in self.table.rows if is_number(row.cell(first))] or self.table.rows

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def head(self, column: int) -> np.ndarray:
        """The first values, up to where the first block ends."""
        rows = self.rows[:_SAMPLE]
        end = next(
            (at for at, row in enumerate(rows) if at >= LEAST_POINTS and row.line in self.table.breaks), None
        )
        cells = (row.cell(column) for row in rows[:end])
        return np.array([float(canonical(cell, ".") or canonical(cell, ",") or "nan") for cell in cells])

    def is_steady(self, column: int) -> bool:
        """Whether it is one value throughout, or throughout each block."""
        changes, before = 0, self.rows[0].cell(column)
        for row in self.rows:
            if row.cell(column) != before:
                if row.line not in self.table.breaks:
                    return False
                changes, before = changes + 1, row.cell(column)
        return len(self.rows) >= LEAST_POINTS * (changes + 1)

    def has_few_values(self, column: int, time: int) -> bool:
        cells = self.cells(column)
        if len(set(cells)) > len(cells) / 2:
            return False
        counts = Counter(map(spelled_alike, cells))
        if min(counts.values()) < 2 or len(counts) > len(cells) / LEAST_POINTS:
            return False
        # A curve that is the same at each point of a sweep repeats its values too.
        times = self.cells(time)
        follows_time = len(set(zip(times, cells, strict=True))) == len(set(times)) <= len(times) / 2
        return len(counts) == 1 or not follows_time

    def is_log(self, column: int) -> bool:
        return bool(self.choices.log or log_unit(self.table.heading(column)))

    def is_axis(self, column: int) -> bool:
        """Whether it counts the rows, or is the time again in other units."""
        name = self.table.heading(column)
        if self.is_log(column) and not (name and is_counter(name)) and time_rank(name) is None:
            return False
        return is_evenly_spaced(self.head(column))

    def take_time(self) -> tuple[int, bool]:
        """The column, and whether it is more than a guess."""
        if self.time is not None:
            return self.time, True
        heading = self.table.heading
        moving = [column for column in self.free if not self.is_steady(column)]
        ranked = [(rank, c) for c in self.free if (rank := time_rank(heading(c))) is not None]
        ranked = [(rank, c) for rank, c in ranked if c in moving or not rank]
        # A name as loose as tau or t2 must not take the time from a first column such as n.
        crowded = sum(error_of(heading(c), []) is None and not hints_at_error(heading(c)) for c in moving) > 2
        ranked = [(rank, c) for rank, c in ranked if not rank or crowded or c == moving[0] or self.is_axis(c)]
        moving = moving if len(moving) + len(self.values) >= 2 else self.free
        if ranked:
            time, sure = min(ranked)[1], min(ranked)[0] < 2 or not any(is_counter(heading(c)) for c in moving)
            if moving[0] < time and len(moving) + len(self.values) > 2 and self.is_axis(moving[0]):
                time = self.first_or_named(moving[0], time)
        elif not moving:
            raise InputError("it needs a column of times and another of values.")
        else:
            time, sure = moving[0], bool(heading(moving[0])) and is_counter(heading(moving[0]))
            if len(moving) > 2 and not self.values and self.is_axis(time) and self.is_axis(moving[1]):
                if not sure:
                    raise InputError(
                        f"{self.table.title(time)} and {self.table.title(moving[1])} are both evenly spaced, "
                        "so the time is ambiguous; choose with --time and --value."
                    )
                time = moving[1]
        self.free.remove(time)
        return time, sure

    def take_clocks(self) -> list[int]:
        """The columns of computing time. An even one is none, nor a first one that alone can be the time."""
        heading = self.table.heading
        clocks = [c for c in self.free if is_clock(heading(c)) and not self.is_axis(c)]
        rest = [column for column in self.free if column not in clocks]
        is_named = any(time_rank(heading(c)) is not None or is_counter(heading(c)) for c in rest)
        leads = clocks and all(self.is_steady(column) for column in rest if column < clocks[0])
        if leads and self.time is None and not is_named:
            clocks = clocks[1:]
        self.free = [column for column in self.free if column not in clocks]
        return clocks

    def first_or_named(self, first: int, named: int) -> int:
        """Of an evenly spaced first column and a later one that is named like a time, the time."""
        rival, name = self.table.heading(first), self.table.heading(named)
        if re.match(r"(?i)(n_?)?kicks?\b", rival):
            return first
        times = self.head(named)
        is_clock_like = not is_evenly_spaced(times) and bool(np.all(np.diff(times) > 0))
        counts_rows = is_counter(rival) and not re.search(r"(?i)^n$|step|iter", rival)
        if is_clock_like and name != "t" and not counts_rows and not (self.values and time_rank(name) == 0):
            raise InputError(
                f"the time is ambiguous: it could be {brief(rival)}, which is evenly spaced, or "
                f"{brief(name)}, which is not and may be the computing time; choose with --time."
            )
        return named

    def layout(self) -> Layout:
        table = self.table
        clocks = self.take_clocks()
        time, sure = self.take_time()
        named = bool(table.header) and not (table.may_be_title and self.looks_unnamed())
        names = [table.heading(column) for column in table.numeric]
        owners = {c: of for c in self.free if named and (of := error_of(table.heading(c), names)) is not None}
        if (
            named
            and len(self.free) == 2
            and hints_at_error(table.heading(self.free[1]))
            and self.looks_like_errors()
        ):
            owners.setdefault(self.free[1], "")
        keys = sorted(
            c
            for c in self.free + self.texts
            if c not in owners
            and (c < time or not self.is_own)
            and (named or c < time or c in self.texts or self.values)
            and self.has_few_values(c, time)
        )
        if self.values:
            series = [Series(time, value, self.own_error(value)) for value in self.values]
        elif named:
            series = self.named_series(time, owners, keys)
        else:
            series = self.unnamed_series(time, keys)
        if not series:
            raise InputError("it needs a column of times and another of values.")
        if self.choices.error is not None:
            if self.error is not None and len(series) > 1:
                raise InputError("--error is for one curve, and there are several; choose with --value.")
            series = [entry._replace(error=self.error) for entry in series]
        used = {column for entry in series for column in entry}
        keys = [c for c in keys if c not in used and (sure or c in self.texts or self.is_steady(c))]
        unused = [column for column in self.free + clocks if column not in used and not self.is_own]
        return Layout(series, self.by if self.choices.by else keys, unused, named)

    def looks_unnamed(self) -> bool:
        """Whether words above the columns are a title, for all that the numbers show."""
        logs = any(log_unit(self.table.heading(column)) for column in self.free)
        return len(self.free) == 2 and not logs and self.looks_like_errors()

    def looks_like_errors(self) -> bool:
        """Of two columns, whether the second is one number throughout, or a small part of the first."""
        values, errors = (self.head(column) for column in self.free)
        small = np.mean(errors <= _LARGEST_LIKELY_ERROR * abs(values)) > _MOSTLY
        return bool(np.all(errors >= 0) and (small or np.all(errors == errors[0])))

    def own_error(self, value: int) -> int | None:
        name = f"{self.table.title(value)}_error"
        return next((column for column in self.free if self.table.title(column) == name), None)

    def unnamed_series(self, time: int, keys: list[int]) -> list[Series]:
        rest = [column for column in self.free if column not in keys] or self.free
        if len(rest) > 1 and rest[0] < time and self.is_axis(rest[0]):
            rest = rest[1:]
        if len(rest) > 2:
            raise InputError(
                f"it has {len(self.table.numeric)} columns of numbers and no header, so the value is "
                "ambiguous; choose with --time and --error, and --value for each curve."
            )
        return [Series(time, rest[0], rest[1] if rest[1:] else None)] if rest else []

    def named_series(self, time: int, owners: dict[int, str], keys: list[int]) -> list[Series]:
        heading = self.table.heading
        values = sorted([c for c in self.free if c not in owners] + self.short_columns())
        if self.is_own:
            values = [c for c in values if heading(c).startswith("log_")] or values
        others = [c for c in values if time_rank(heading(c)) in (0, 1)]
        for unlikely in (others.__contains__, lambda c: c in keys and not log_unit(heading(c)), self.is_axis):
            values = [column for column in values if not unlikely(column)] or values
        values = [c for c in values or self.free[:1] if not (is_counter(heading(c)) and self.is_axis(c))]
        errors: dict[int, int] = {}
        for column, owner in sorted(owners.items(), key=lambda entry: not entry[1]):
            meant = [value for value in values if value != column and owner in ("", heading(value))]
            if not owner:
                meant = self.of_same_index(column, meant)
            before = [value for value in meant if value < column]
            if meant:
                errors.setdefault(before[-1] if before else meant[0], column)
        times = sorted([time, *(c for c in others if c not in values and self.time is None)])
        return [
            Series(self.time_of(value, time, times, values), value, errors.get(value)) for value in values
        ]

    def of_same_index(self, error: int, values: list[int]) -> list[int]:
        """`err[1]` goes with `C[1]`. A row of an array takes no other error."""
        heading = self.table.heading
        index = index_of(heading(error))
        alike = [value for value in values if index and index_of(heading(value)) == index]
        return alike or [c for c in values if not (index_of(heading(c)) and heading(c).endswith("]"))]

    def time_of(self, value: int, first: int, times: list[int], values: list[int]) -> int:
        """Curves that stand side by side each have their own times."""
        heading = self.table.heading
        for time in times:
            if shared_ending(heading(time), heading(value)):
                return time
        starts = [time for time in times if time < value and time - 1 not in times]
        return starts[-1] if len(starts) > 1 and values[0] < starts[-1] else first

    def short_columns(self) -> list[int]:
        """Named columns of numbers that are mostly empty, as a curve that ends early is."""
        found = []
        for column in self.texts:
            name = self.table.heading(column)
            if name and error_of(name, self.table.header) is None:
                cells = [cell for row in self.table.rows if not is_missing(cell := row.cell(column))]
                found += [column] * (len(set(cells)) >= LEAST_POINTS and all(map(is_number, cells)))
        return found
