"""A user's own curves, from a table or a stored result, as the Datasets that `growth_regimes` takes."""

from __future__ import annotations

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from separatrix.errors import InputError, brief
from separatrix.files import headings, logarithms
from separatrix.files.curves.columns import Choices, Layout, Series, choose_columns
from separatrix.files.curves.flags import flag_columns, has_converged
from separatrix.files.curves.grouping import Entry, Group, Point, blocks, by_keys, needed_keys
from separatrix.files.curves.sources import read_tables
from separatrix.files.numerals import canonical, is_number
from separatrix.files.storage import load
from separatrix.files.table import Row, Table, decimal_mark

MOST_CURVES = 10_000
_MOST_LISTED = 12  # names in one message
_SAME_NUMBER = 1e-5  # relative: labels show six digits
_WIDE = Context(prec=20, Emax=10**10, Emin=-(10**10))


@dataclass(frozen=True)
class Curve:
    label: str
    """What tells it from the file's other curves."""
    data: xr.Dataset
    """A `log_…` variable along time, with its error and `converged` if the file has them."""
    time_name: str
    quantity: str
    """The name of that whose logarithm it holds."""


@dataclass(frozen=True)
class CurveFile:
    curves: list[Curve]
    notes: list[str]
    """What the user should hear: the columns taken and the rows left out."""


class _Scale(NamedTuple):
    value: float | None
    """The natural logarithm of the values' base; None if they are no logarithms."""
    error: float | None
    """What turns an error into one of the natural logarithm; None if dividing by the value does."""


def read_curves(path: str | os.PathLike[str], choices: Choices | None = None) -> CurveFile:
    """Every curve that a file holds; docs/files.md has the rules."""
    choices = choices or Choices()
    if choices.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {brief(choices.decimal)}.")
    if Path(path).suffix.lower() == ".nc":
        if choices != Choices():
            raise InputError(
                "--time, --value, --error, --by, --log and --decimal are for tables, not .nc results."
            )
        return CurveFile(list(_stored_curves(load(path), path)), [])
    tables, notes = read_tables(path, choices.time)
    found: list[tuple[Curve, str]] = []
    for table in tables:
        try:
            found += _table_curves(table, choices, notes)
            _check_count(len(found))
        except InputError as problem:
            raise InputError(f"{path}: {table.name}{': ' * bool(table.name)}{problem}") from None
    several = len({column for _, column in found}) > 1
    labelled = [replace(curve, label=_joined(curve.label, column * several)) for curve, column in found]
    return CurveFile(labelled, list(dict.fromkeys(notes)))


def pick(curves: list[Curve], wanted: Sequence[str]) -> list[Curve]:
    """The curves that any of `wanted` names: by a label, by parts of one such as `K=0.6`, or by number."""
    chosen: set[int] = set()
    for name in wanted:
        found = {at for at, curve in enumerate(curves) if _is_named(curve.label, name)}
        if not found and name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(curves):
            found = {int(name) - 1}
        if not found:
            known = _listed(
                [f"{at}: {curve.label or curve.quantity}" for at, curve in enumerate(curves, 1)], "; "
            )
            raise InputError(f"There is no curve {brief(name)}. Choose by name or number from {known}.")
        chosen |= found
    return [curve for at, curve in enumerate(curves) if at in chosen or not wanted]


def _is_named(label: str, name: str) -> bool:
    parts, asked = (re.split(r",(?!\d)", text) for text in (label, name))
    return all(any(_is_same(part, piece) for part in parts) for piece in asked)


def _is_same(part: str, asked: str) -> bool:
    from separatrix.formulas.reading import read_number

    (name, _, value), (asked_name, _, asked_value) = (
        re.sub(r"\s", "", t).rpartition("=") for t in (part, asked)
    )
    if asked_name != name:
        return not asked_name and value == asked_value and not is_number(value)
    try:
        number = float(canonical(value, ",") or canonical(value, ".") or "nan" if "," in value else value)
        return value == asked_value or math.isclose(
            number, read_number(asked_value, "--curve"), rel_tol=_SAME_NUMBER
        )
    except ValueError:
        return value == asked_value


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _listed(names: Sequence[str], separator: str = ", ") -> str:
    return separator.join([*names[:_MOST_LISTED], *["…"] * (len(names) > _MOST_LISTED)])


def _check_count(count: int) -> None:
    if count > MOST_CURVES:
        raise InputError(f"it holds more than the limit of {MOST_CURVES:,} curves.")


def _stored_curves(result: xr.Dataset, path: object) -> Iterator[Curve]:
    names = [name for name in map(str, result) if name.startswith("log_") and not name.endswith("_error")]
    names = [name for name in names if "time" in result[name].dims or result[name].ndim == 1]
    if not names:
        held = _listed(list(map(str, result)))
        raise InputError(f"{path}: it must hold a variable named log_… along time, and holds {held}.")
    for name in names:
        data = result[name]
        swept = [dimension for dimension in data.dims if dimension != "time"] * (data.ndim > 1)
        shape = [data.sizes[dimension] for dimension in swept]
        _check_count(len(names) * math.prod(shape))
        own = result[[kept for kept in (name, f"{name}_error", "converged") if kept in result]]
        for index in np.ndindex(*shape):
            point = own.isel(dict(zip(swept, index, strict=True)))
            places = [
                (dimension, point[dimension].item() if dimension in point.coords else at)
                for dimension, at in zip(swept, index, strict=True)
            ]
            parts = [f"{key} = {at:.6g}" if isinstance(at, float) else f"{key} = {at}" for key, at in places]
            label = _joined(*parts, name * (len(names) > 1))
            yield Curve(label, point, str(point[name].dims[0]), name.removeprefix("log_"))


def _table_curves(table: Table, choices: Choices, notes: list[str]) -> list[tuple[Curve, str]]:
    """Each curve with the name of its column."""
    layout = choose_columns(table, choices)
    columns = sorted({column for series in layout.series for column in series if column is not None})
    decimal = choices.decimal or decimal_mark(table, columns, "give the decimal mark with --decimal")
    titles = [table.title(series.value) for series in layout.series]
    found, unused = [], set(layout.unused)
    for series, title in zip(layout.series, titles, strict=True):
        scale = _scale(table, series, layout, choices.log)
        entries, left_out = _read_rows(table, series, scale, decimal)
        keys = layout.keys if choices.by else needed_keys(entries, layout.keys)
        unused -= set(keys)
        quantity = title if scale.value is None else f"exp({title})"
        if scale.value is not None and logarithms.log_unit(title):
            quantity = logarithms.without_logarithm(title)
        column = title if titles.count(title) == 1 else f"{title} (column {series.value + 1})"
        for label, group in _groups(table, entries, keys, choices.by, notes):
            data = _as_dataset(group, bool(flag_columns(table, series.value)), left_out)
            found.append(
                (Curve(_joined(table.name, label), data, table.title(series.time), quantity), column)
            )
            _check_count(len(found))
        notes += _describe(table, series, layout, scale, entries, left_out)
        error = "" if series.error is None or choices.error else table.heading(series.error)
        if headings.names_another(error, title):
            notes.append(
                f"warning: {brief(error)} is taken as the error of {brief(title)}; if it is that of "
                "something else, give --error none"
            )
    if not found:
        raise InputError(f"no row can be fitted: {'; '.join(notes[1:])}.")
    if unused:
        notes.append(f"columns not used: {_listed([brief(table.title(c)) for c in sorted(unused)])}")
    return found


def _groups(
    table: Table, entries: Group, keys: list[int], by: Sequence[str], notes: list[str]
) -> Iterator[tuple[str, Group]]:
    for cells, group in by_keys(entries, keys).items() if entries else ():
        label = _joined(*(f"{table.title(key)} = {cell}" for key, cell in zip(keys, cells, strict=True)))
        parts = {"": group} if "none" in by else blocks(group, table, "block" in by)
        if (
            len(parts) == 1
            and not by
            and not keys
            and any(entry.row.line in table.breaks for entry in group[1:])
        ):
            notes.append("its blocks were joined as parts of one curve; --by block fits each")
        yield from ((_joined(label, caption), part) for caption, part in parts.items())


def _scale(table: Table, series: Series, layout: Layout, log: bool | None) -> _Scale:
    name = table.heading(series.value) * layout.named or table.quantity
    unit = logarithms.log_unit(name)
    if unit and log is None:
        if table.may_be_title and not re.search(r"(?i)(ln|lg|log).", name):  # as in "# run log"
            unit = None
        else:
            logarithms.check_plain_logarithm(name, unit)
    unit = unit if log is None else (unit or 1.0) if log else None
    error = "" if series.error is None else table.heading(series.error) * layout.named
    if relative := headings.relative_unit(error, name):
        return _Scale(unit, relative)
    said = logarithms.log_unit(error)
    if (
        unit
        and not said
        and headings.error_of(error, [logarithms.without_logarithm(name)]) not in (None, "", error)
    ):
        return _Scale(unit, None if logarithms.log_unit(name) else unit)  # `lnC` beside `dC`
    return _Scale(unit, (None if log is False else said) or unit)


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


def _read_point(row: Row, series: Series, flags: list[int], scale: _Scale, decimal: str) -> Point | str:
    """The row's point, or the reason why it cannot be fitted."""
    if not (is_number(row.cell(series.time)) or is_number(row.cell(series.value))):
        return "text" if row.cell(series.time) or row.cell(series.value) else "empty"
    time, value = _number(row, series.time, decimal), _number(row, series.value, decimal)
    error = Decimal(0) if series.error is None else _number(row, series.error, decimal)
    if time is None or value is None:
        return "missing"
    if scale.value is None and value <= 0:
        return "zero" if value == 0 else "negative"
    if error is None:
        return "missing its error"
    if error < 0:
        raise InputError(
            f"line {row.line}: the error {brief(row.cell(series.error or 0))} is negative; "
            "if that column holds no errors, give --error none."
        )
    log_value = _logarithm(value) if scale.value is None else scale.value * float(value)
    if scale.error is not None or not error:
        log_error = (scale.error or 0) * float(error)
    elif scale.value is None:
        log_error = float(_WIDE.divide(error, value))
    else:
        with np.errstate(over="ignore"):
            log_error = float(np.exp(_logarithm(error) - log_value))
    converged = all(has_converged(row, flag) for flag in flags)
    point = Point(float(time), log_value, log_error, converged)
    if not all(map(math.isfinite, point)):
        raise InputError(f"line {row.line} holds a number that is too large.")
    return point


def _read_rows(
    table: Table, series: Series, scale: _Scale, decimal: str
) -> tuple[Group, dict[str, list[int]]]:
    flags = flag_columns(table, series.value)
    entries, left_out = [], defaultdict(list)
    for row in table.rows:
        point = _read_point(row, series, flags, scale, decimal)
        if isinstance(point, str):
            left_out[point].append(row.line)
        else:
            entries.append(Entry(point, row))
    return entries, left_out


def _as_dataset(group: Group, flagged: bool, left_out: dict[str, list[int]]) -> xr.Dataset:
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
            left_out["repeated"].append(entry.row.line)
    rows = np.fromiter((by_time[time].point for time in sorted(by_time)), np.dtype((float, 4)))
    times, values, errors, converged = rows.T
    curve = xr.Dataset({"log_value": ("time", values)}, {"time": times})
    if errors.any():
        curve["log_value_error"] = ("time", errors)
    if flagged:
        curve["converged"] = ("time", converged.astype(bool))
    return curve


def _describe(
    table: Table,
    series: Series,
    layout: Layout,
    scale: _Scale,
    entries: Group,
    left_out: dict[str, list[int]],
) -> list[str]:
    names = {role: brief(table.title(c)) for role, c in series._asdict().items() if c is not None}
    if scale.value is not None:
        names["value"] += f" ({logarithms.describe_unit(scale.value)})"
    notes = [", ".join(f"{role}: {name}" for role, name in names.items())]
    if left_out:
        reasons = [
            f"{len(lines)} {reason} (line {', '.join(map(str, lines[:3]))}{', ...' * (len(lines) > 3)})"
            for reason, lines in left_out.items()
        ]
        count = sum(map(len, left_out.values()))
        where = f" of {names['value']}" * (len(layout.series) > 1)
        notes.append(f"left out {count} of {len(table.rows)} rows{where}: {', '.join(reasons)}")
    if scale.value is None and len(left_out.get("negative", ())) > len(entries):
        notes.append("if the values are logarithms already, give --log")
    large = sum(entry.point.log_error > 0.5 for entry in entries)
    if not layout.named and series.error is not None and large > len(entries) / 4:
        notes.append(
            f"the errors are large; if they are a second curve, give --value {series.value + 1} "
            f"--value {series.error + 1}"
        )
    return notes
