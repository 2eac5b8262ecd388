"""A user's own curves, from a table or a stored result, as the Datasets that `growth_regimes` takes.

A file passes through `sources` (its tables), `columns` (the role of each column), `points` (each row as a
time and a logarithm) and `grouping` (which rows form one curve).
"""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from separatrix.errors import InputError, brief
from separatrix.files import headings, logarithms
from separatrix.files.curves.columns import Choices, ColumnChooser, Layout
from separatrix.files.curves.grouping import blocks, by_keys, needed_keys
from separatrix.files.curves.points import SeriesPoints
from separatrix.files.curves.sources import read_tables
from separatrix.files.numerals import canonical, is_number
from separatrix.files.storage import load
from separatrix.files.table import Table, check_limit, decimal_mark

MOST_CURVES = 10_000
_MOST_LISTED = 12  # names in one message
_SAME_NUMBER = 1e-5  # relative: labels show six digits


@dataclass(frozen=True)
class Curve:
    label: str
    """What tells it from the file's other curves."""
    data: xr.Dataset
    """A `log_…` variable along time, with its error and `converged` if the file has them."""
    time_name: str
    quantity: str
    """The name of the quantity, such as C for a column of ln C."""


@dataclass(frozen=True)
class CurveFile:
    curves: list[Curve]
    notes: list[str]
    """What the user should hear: the columns taken and the rows left out."""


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
    found: list[tuple[Curve, str]] = []  # each with the name of its column
    for table in tables:
        try:
            found += _table_curves(table, choices, notes)
            check_limit(len(found), MOST_CURVES, "curves")
        except InputError as problem:
            raise InputError(_joined(str(path), table.name, str(problem), separator=": ")) from None
    if len({column for _, column in found}) > 1:
        found = [(replace(curve, label=_joined(curve.label, column)), column) for curve, column in found]
    return CurveFile([curve for curve, _ in found], list(dict.fromkeys(notes)))


def pick(curves: list[Curve], wanted: Sequence[str]) -> list[Curve]:
    """The curves that any of `wanted` names: by a label, by parts of one such as `K=0.6`, or by number."""
    chosen: set[int] = set()
    for name in wanted:
        found = {at for at, curve in enumerate(curves) if _is_named(curve.label, name)}
        if not found and name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(curves):
            found = {int(name) - 1}
        if not found:
            known = [f"{at}: {curve.label or curve.quantity}" for at, curve in enumerate(curves, 1)]
            raise InputError(
                f"There is no curve {brief(name)}. Choose by name or number from {_listed(known, '; ')}."
            )
        chosen |= found
    return [curve for at, curve in enumerate(curves) if at in chosen or not wanted]


def _is_named(label: str, name: str) -> bool:
    """Whether each part of `name`, between commas, is one of the label."""
    parts, asked = (re.split(r",(?!\d)", text) for text in (label, name))
    return all(any(_is_same(part, piece) for part in parts) for piece in asked)


def _is_same(part: str, asked: str) -> bool:
    """Whether a part of a label, such as `K = 0.6`, is what the user asked for, perhaps as `K=3/5`."""
    from separatrix.formulas.reading import read_number

    name, _, value = re.sub(r"\s", "", part).rpartition("=")
    asked_name, _, asked_value = re.sub(r"\s", "", asked).rpartition("=")
    if asked_name != name:
        return not asked_name and value == asked_value and not is_number(value)
    if value == asked_value:
        return True
    try:
        number = float(canonical(value, ",") or canonical(value, ".") or "nan" if "," in value else value)
        return math.isclose(number, read_number(asked_value, "--curve"), rel_tol=_SAME_NUMBER)
    except ValueError:
        return False


def _joined(*parts: str, separator: str = ", ") -> str:
    return separator.join(filter(None, parts))


def _listed(names: Sequence[str], separator: str = ", ", most: int = _MOST_LISTED, more: str = "…") -> str:
    return separator.join(names if len(names) <= most else [*names[:most], more])


def _stored_curves(result: xr.Dataset, path: object) -> Iterator[Curve]:
    """Each `log_…` variable of a stored result, at each point of its sweep."""
    names = [name for name in map(str, result) if name.startswith("log_") and not name.endswith("_error")]
    names = [name for name in names if "time" in result[name].dims or result[name].ndim == 1]
    if not names:
        held = _listed(list(map(str, result)))
        raise InputError(f"{path}: it must hold a variable named log_… along time, and holds {held}.")
    for name in names:
        data = result[name]
        swept = [dimension for dimension in data.dims if dimension != "time" and data.ndim > 1]
        shape = [data.sizes[dimension] for dimension in swept]
        check_limit(len(names) * math.prod(shape), MOST_CURVES, "curves")
        own = result[[kept for kept in (name, f"{name}_error", "converged") if kept in result]]
        for index in np.ndindex(*shape):
            place = dict(zip(swept, index, strict=True))
            point = own.isel(place)
            place |= {dimension: point[dimension].item() for dimension in swept if dimension in point.coords}
            parts = [f"{k} = {at:.6g}" if isinstance(at, float) else f"{k} = {at}" for k, at in place.items()]
            label = _joined(*parts, name if len(names) > 1 else "")
            yield Curve(label, point, str(point[name].dims[0]), name.removeprefix("log_"))


def _table_curves(table: Table, choices: Choices, notes: list[str]) -> list[tuple[Curve, str]]:
    """Each curve of a table, with the name of its column. What the user should hear joins `notes`."""
    layout, by = ColumnChooser(table, choices).layout(), choices.by
    read = sorted({column.index for series in layout.series for column in series if column})
    advice = "give the decimal mark with --decimal"
    decimal = choices.decimal or decimal_mark(table.rows, read, table.delimiter, advice)
    titles = [series.value.title for series in layout.series]
    found, unused = [], set(layout.unused)
    for series, title in zip(layout.series, titles, strict=True):
        points = SeriesPoints(table, series, layout, choices.log, decimal)
        keys = layout.keys if by else needed_keys(points.entries, layout.keys)
        unused -= set(keys)
        quantity = title
        if points.unit:
            quantity = logarithms.without_logarithm(title) if logarithms.log_unit(title) else f"exp({title})"
        column = title if titles.count(title) == 1 else f"{title} (column {series.value.index + 1})"
        for cells, group in by_keys(points.entries, keys).items():
            settings = [f"{key.title} = {cell}" for key, cell in zip(keys, cells, strict=True)]
            parts = {"": group} if "none" in by else blocks(group, table, "block" in by)
            if len(parts) == 1 and not (by or keys) and any(row.line in table.breaks for _, row in group[1:]):
                notes.append("its blocks were joined as parts of one curve; --by block fits each")
            for caption, part in parts.items():
                label = _joined(table.name, *settings, caption)
                found.append((Curve(label, points.dataset(part), series.time.title, quantity), column))
                check_limit(len(found), MOST_CURVES, "curves")
        notes += _notes(points, layout, len(table.rows))
        if series.error and not choices.error and headings.names_another(series.error.name, title):
            notes.append(
                f"warning: {brief(series.error.name)} is taken as the error of {brief(title)}; if it is that "
                "of something else, give --error none"
            )
    if not found:
        raise InputError(f"no row can be fitted: {'; '.join(notes[1:])}.")
    if unused:
        notes.append(f"columns not used: {_listed([brief(column.title) for column in sorted(unused)])}")
    return found


def _notes(points: SeriesPoints, layout: Layout, rows: int) -> Iterator[str]:
    """Tell which columns were taken, how many of the table's `rows` were left out, and what looks wrong."""
    series, left_out = points.series, points.left_out
    names = {role: brief(column.title) for role, column in series._asdict().items() if column}
    if points.unit:
        names["value"] += f" ({logarithms.describe_unit(points.unit)})"
    yield ", ".join(f"{role}: {name}" for role, name in names.items())
    if left_out:
        reasons = [
            f"{len(lines)} {reason} (line {_listed(list(map(str, lines[:4])), most=3, more='...')})"
            for reason, lines in left_out.items()
        ]
        where = f" of {names['value']}" if len(layout.series) > 1 else ""
        yield f"left out {sum(map(len, left_out.values()))} of {rows} rows{where}: {', '.join(reasons)}"
    if len(left_out.get("negative", ())) > len(points.entries):
        yield "if the values are logarithms already, give --log"
    large = sum(entry.point.log_error > 0.5 for entry in points.entries)
    if not layout.named and series.error and large > len(points.entries) / 4:
        both = f"--value {series.value.index + 1} --value {series.error.index + 1}"
        yield f"the errors are large; if they are a second curve, give {both}"
