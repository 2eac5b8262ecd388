"""Which columns of a table are times, values and errors, and which tell one curve from another.

The user's flags decide first, then the names in the header, and last the numbers themselves. Three words are
ours. A *series* is a column of values with its times and errors. A *key* is a column that labels the rows of
several curves, as K does in `K, t, C`. An *axis* is an evenly spaced column, such as a time or a row number.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from separatrix.analysis.piecewise import LEAST_POINTS
from separatrix.errors import InputError, brief
from separatrix.files import headings
from separatrix.files.logarithms import log_unit
from separatrix.files.numerals import as_float, is_number, spelled_alike
from separatrix.files.table import MOST_COLUMNS, Row, Table, check_limit, is_missing
from separatrix.formulas.spelling import choose, match

_SAMPLE = 50  # rows, enough to see whether a column is evenly spaced
_EVEN_WITHIN = 1e-3  # of the step, for times written with few digits
_LARGEST_LIKELY_ERROR = 0.3  # of the value; a larger column is rather a second curve
_MOSTLY = 0.9  # the share of the rows in which an error must be that small
# The product's own tables hold diagnostics beside these.
_OWN_CURVES = ("log_otoc", "log_trace", "log_gali", "log_sali")
_TOO_FEW = "it needs a column of times and another of values."


@dataclass(frozen=True)
class Choices:
    """The flags of `separatrix fit`. Columns are given by name, or by number from 1."""

    time: str | None = None
    values: Sequence[str] = ()
    error: str | None = None
    by: Sequence[str] = ()
    log: bool | None = None
    decimal: str | None = None


class Column:
    """One column of a table, with what its name and its numbers say about it."""

    def __init__(self, table: Table, index: int, rows: list[Row], log: bool | None) -> None:
        self.index, self.rows, self.breaks = index, rows, table.breaks
        self.name = Row(0, table.header).cell(index)
        self.title = self.name or f"column {index + 1}"
        self.time_rank = headings.time_rank(self.name)
        self.is_counter = headings.is_counter(self.name)  # a column without a name may be one too
        self.is_log = bool(log or log_unit(self.name))

    def __lt__(self, other: Column) -> bool:
        return self.index < other.index

    def head(self) -> np.ndarray:
        """The first values, up to where the first block ends."""
        rows = self.rows[:_SAMPLE]
        ends = (at for at, row in enumerate(rows) if at >= LEAST_POINTS and row.line in self.breaks)
        return np.array([as_float(row.cell(self.index)) for row in rows[: next(ends, None)]])

    @cached_property
    def is_axis(self) -> bool:
        """Whether it is evenly spaced. The logarithm of an exponential is so too, but is a curve."""
        is_curve = self.is_log and not (self.name and self.is_counter) and self.time_rank is None
        return not is_curve and is_evenly_spaced(self.head())

    @cached_property
    def is_steady(self) -> bool:
        """Whether it is one value throughout, or throughout each block."""
        changes = 0
        for before, row in pairwise(self.rows):
            if row.cell(self.index) != before.cell(self.index):
                if row.line not in self.breaks:
                    return False
                changes += 1
        return len(self.rows) >= LEAST_POINTS * (changes + 1)

    def has_few_values(self, time: Column) -> bool:
        """Whether each value comes often enough to label the rows of a curve."""
        cells = [row.cell(self.index) for row in self.rows]
        if len(set(cells)) > len(cells) / 2:
            return False
        counts = Counter(map(spelled_alike, cells))
        if min(counts.values()) < 2 or len(counts) > len(cells) / LEAST_POINTS:
            return False
        # A curve that is the same at each point of a sweep repeats its values too.
        times = [row.cell(time.index) for row in self.rows]
        follows_time = len(set(zip(times, cells, strict=True))) == len(set(times)) <= len(times) / 2
        return len(counts) == 1 or not follows_time


class Series(NamedTuple):
    time: Column
    value: Column
    error: Column | None


class Layout(NamedTuple):
    series: list[Series]
    keys: list[Column]
    """Columns that may tell curves apart."""
    unused: list[Column]
    named: bool
    """Whether the header is to be believed."""


def is_evenly_spaced(values: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return steps.size >= 2 and bool(np.ptp(steps) < _EVEN_WITHIN * abs(steps[0]))


class ColumnChooser:
    """Gives each column its role in `layout`. Those of numbers that have none yet are in `free`."""

    def __init__(self, table: Table, choices: Choices) -> None:
        check_limit(len(table.numeric), MOST_COLUMNS, "columns; time must run down the rows")
        self.table, self.choices = table, choices
        # Titles and footers among the rows must not count as values.
        rows = [row for row in table.rows if is_number(row.cell(table.numeric[0]))] or table.rows
        self.column = cache(lambda index: Column(table, index, rows, choices.log))
        self.time = None if choices.time is None else self.find(choices.time)
        self.values = [self.find(name) for name in choices.values]
        self.error = None if choices.error in (None, "none") else self.find(str(choices.error))
        self.by = [self.find(name) for name in choices.by if name not in ("none", "block")]
        asked = list(filter(None, (self.time, *self.values, self.error, *self.by)))
        if len(set(asked)) < len(asked):
            raise InputError("--time, --value, --error and --by must be different columns.")
        numeric = set(table.numeric)
        indices = sorted({*numeric, *range(min(len(table.rows[0].cells), MOST_COLUMNS))})
        rest = [c for c in map(self.column, indices) if c not in asked and not headings.is_flag(c.name)]
        self.free = [column for column in rest if column.index in numeric]
        self.texts = [column for column in rest if column.index not in numeric]
        if table.header and not table.header[0] and len(table.numeric) > 2 and self.column(0) in self.free:
            del self.free[0]  # the row numbers that pandas and R write
        self.is_own = "time" in table.header and any(name in table.header for name in _OWN_CURVES)

    def find(self, name: str) -> Column:
        """The column that a flag gives, by its name or its number."""
        header = self.table.header
        if name.isdecimal() and len(name) < 9 and match(name, header) is None:
            if not 1 <= int(name) <= max(len(row.cells) for row in self.table.rows):
                raise InputError(f"there is no column {name}; they are counted from 1.")
            return self.column(int(name) - 1)
        if not header:
            raise InputError(f"there is no header, so choose {brief(name)} by its number, from 1.")
        found = choose(name, dict.fromkeys(filter(None, header)), "column")
        if header.count(found) > 1:
            raise InputError(f"two columns are called {brief(found)}; choose by number, from 1.")
        return self.column(header.index(found))

    def layout(self) -> Layout:
        clocks = self.take_clocks()
        time, sure = self.take_time()
        has_error = len(self.free) == 2 and _looks_like_error(*self.free)
        # Words above columns that look like t, C and an error are rather a title.
        is_title = self.table.may_be_title and has_error and not any(log_unit(c.name) for c in self.free)
        named = bool(self.table.header) and not is_title
        names = [self.column(index).name for index in self.table.numeric]
        owners = {c: of for c in self.free if named and (of := headings.error_of(c.name, names)) is not None}
        if named and has_error and headings.hints_at_error(self.free[1].name):
            owners.setdefault(self.free[1], "")
        # In a study's CSV the keys stand before the time, as do those of numbers in a file without a header.
        candidates = self.free + self.texts if named or self.values else self.texts
        keys = [
            c for c in sorted(self.free + self.texts) if c < time or (c in candidates and not self.is_own)
        ]
        keys = [c for c in keys if c not in owners and c.has_few_values(time)]
        if self.values:
            series = [Series(time, value, self.own_error(value)) for value in self.values]
        else:
            series = self.named_series(time, owners, keys) if named else self.unnamed_series(time, keys)
        if not series:
            raise InputError(_TOO_FEW)
        if self.error and len(series) > 1:
            raise InputError("--error is for one curve, and there are several; choose with --value.")
        if self.choices.error is not None:
            series = [entry._replace(error=self.error) for entry in series]
        used = {column for entry in series for column in entry}
        keys = [c for c in keys if c not in used and (sure or c in self.texts or c.is_steady)]
        unused = [column for column in self.free + clocks if column not in used and not self.is_own]
        return Layout(series, self.by if self.choices.by else keys, unused, named)

    def take_clocks(self) -> list[Column]:
        """Set aside the columns of computing time. An axis is none, nor one that alone can be the time."""
        clocks = [column for column in self.free if headings.is_clock(column.name) and not column.is_axis]
        rest = [column for column in self.free if column not in clocks]
        has_time = self.time or any(column.time_rank is not None or column.is_counter for column in rest)
        if clocks and not has_time and all(column.is_steady for column in rest if column < clocks[0]):
            del clocks[0]
        self.free = [column for column in self.free if column not in clocks]
        return clocks

    def take_time(self) -> tuple[Column, bool]:
        """Take the column with the surest name of a time, or else the first that varies.

        Also returns whether that is more than a guess.
        """
        if self.time:
            return self.time, True
        moving = [column for column in self.free if not column.is_steady]
        # A name as loose as tau or t2 must not take the time from a first column such as n.
        names = [column.name for column in moving if headings.error_of(column.name, []) is None]
        crowded = sum(not headings.hints_at_error(name) for name in names) > 2
        likely = [column for column in moving if crowded or column is moving[0] or column.is_axis]
        ranked = [(rank, c) for c in self.free if (rank := c.time_rank) == 0 or (rank and c in likely)]
        moving = moving if len(moving) + len(self.values) >= 2 else self.free
        if ranked:
            rank, time = min(ranked)
            sure = rank < 2 or not any(column.is_counter for column in moving)
            if moving and moving[0] < time and len(moving) + len(self.values) > 2 and moving[0].is_axis:
                time = self.first_or_named(moving[0], time)
        elif not moving:
            raise InputError(_TOO_FEW)
        else:
            time, sure = moving[0], bool(moving[0].name) and moving[0].is_counter
            if len(moving) > 2 and not self.values and time.is_axis and moving[1].is_axis:
                if not sure:
                    raise InputError(
                        f"{time.title} and {moving[1].title} are both evenly spaced, so the time is "
                        "ambiguous; choose with --time and --value."
                    )
                time = moving[1]
        self.free.remove(time)
        return time, sure

    def first_or_named(self, first: Column, named: Column) -> Column:
        """Choose the time from an evenly spaced first column and a later one that is named like a time."""
        if re.match(r"(?i)(n_?)?kicks?\b", first.name):
            return first
        times = named.head()
        is_clock_like = not is_evenly_spaced(times) and bool(np.all(np.diff(times) > 0))
        counts_rows = first.is_counter and not re.search(r"(?i)^n$|step|iter", first.name)
        if is_clock_like and not (named.name == "t" or counts_rows or (self.values and named.time_rank == 0)):
            raise InputError(
                f"the time is ambiguous: it could be {brief(first.name)}, which is evenly spaced, or "
                f"{brief(named.name)}, which is not and may be the computing time; choose with --time."
            )
        return named

    def own_error(self, value: Column) -> Column | None:
        """The column `C_error` of a column `C`, as the product's own tables name it."""
        return next((column for column in self.free if column.title == f"{value.title}_error"), None)

    def unnamed_series(self, time: Column, keys: list[Column]) -> list[Series]:
        """Without a header, the columns that are left are the value and its error."""
        rest = [column for column in self.free if column not in keys] or self.free
        if len(rest) > 1 and rest[0] < time and rest[0].is_axis:
            rest = rest[1:]
        if len(rest) > 2:
            raise InputError(
                f"it has {len(self.table.numeric)} columns of numbers and no header, so the value is "
                "ambiguous; choose with --time and --error, and --value for each curve."
            )
        return [Series(time, rest[0], rest[1] if rest[1:] else None)] if rest else []

    def named_series(self, time: Column, owners: dict[Column, str], keys: list[Column]) -> list[Series]:
        """With a header, each column that is no error, time, key or axis is a curve.

        `owners` gives for each column of errors the name of its curve, or "" if it does not say.
        """
        values = sorted([c for c in self.free if c not in owners] + list(filter(self.is_short, self.texts)))
        if self.is_own:
            values = [column for column in values if column.name.startswith("log_")] or values
        other_times = [column for column in values if column.time_rank in (0, 1)]
        values = [column for column in values if column not in other_times] or values
        values = [column for column in values if column not in keys or log_unit(column.name)] or values
        values = [column for column in values if not column.is_axis] or values
        values = [column for column in values or self.free[:1] if not (column.is_counter and column.is_axis)]
        errors: dict[Column, Column] = {}
        for error in sorted(owners, key=lambda error: not owners[error]):  # first those that name their curve
            meant = [value for value in values if value is not error and owners[error] in ("", value.name)]
            if meant := meant if owners[error] else _of_same_index(error, meant):
                errors.setdefault(max((value for value in meant if value < error), default=meant[0]), error)
        times = sorted([time, *(c for c in other_times if c not in values and not self.time)])
        return [
            Series(_own_time(value, times, values[0]) or time, value, errors.get(value)) for value in values
        ]

    def is_short(self, column: Column) -> bool:
        """Whether a mostly empty column is a named curve that ends early."""
        if not column.name or headings.error_of(column.name, self.table.header) is not None:
            return False
        cells = {cell for row in self.table.rows if not is_missing(cell := row.cell(column.index))}
        return len(cells) >= LEAST_POINTS and all(map(is_number, cells))


def _looks_like_error(value: Column, error: Column) -> bool:
    """Whether `error` is one number throughout, or a small part of `value`."""
    errors = error.head()
    small = np.mean(errors <= _LARGEST_LIKELY_ERROR * abs(value.head())) > _MOSTLY
    return bool(np.all(errors >= 0) and (small or np.all(errors == errors[0])))


def _of_same_index(error: Column, values: list[Column]) -> list[Column]:
    """The values that `error` may belong to: `err[1]` goes with `C[1]`, which takes no other error."""
    index = headings.index_of(error.name)
    alike = [value for value in values if index and headings.index_of(value.name) == index]
    return alike or [c for c in values if not (headings.index_of(c.name) and c.name.endswith("]"))]


def _own_time(value: Column, times: list[Column], first_value: Column) -> Column | None:
    """The time of one of several curves that stand side by side, each with its own; else None."""
    for time in times:
        if headings.shared_ending(time.name, value.name):
            return time
    starts = [time for time in times if time < value and all(t.index != time.index - 1 for t in times)]
    return starts[-1] if len(starts) > 1 and first_value < starts[-1] else None
