"""A first row `0,1`, which is the header that pandas gives unnamed columns, or the point C(0) = 1."""

import re
from dataclasses import replace

import numpy as np

from separatrix.files.numerals import as_float
from separatrix.files.table import Table

_LONGEST_STEP = 3  # times the steps that follow: a true first point lies no further from the second
_NEIGHBOURS = 4  # rows, so that one short step does not decide


def without_column_numbers(table: Table, notes: list[str]) -> Table:
    """The table without such a header. What was decided, or is unclear, is added to `notes`."""
    first, rest = table.rows[0], table.rows[1:]
    has_index = not first.cells[0]
    cells = first.cells[1:] if has_index else first.cells
    if table.header or len(rest) < 2 or len(cells) < 2 or cells != list(map(str, range(len(cells)))):
        return table
    said = f"line {first.line} ({', '.join(cells[:3])}{', …' if cells[3:] else ''})"
    if not has_index:
        near = table.rows[: _NEIGHBOURS + 1]
        values = np.array([[as_float(row.cell(column)) for column in table.numeric] for row in near])
        if not values[1, 0] == 0 != values[2, 0]:  # or else the time 0 would come twice
            if _continues(values):
                return table
            # A program that writes 2.0 would have written the point as 0.0, 1.0.
            padded = any(re.fullmatch(r"\d+[.,]0+", row.cell(0)) for row in rest)
            if len(cells) == 2 and not padded:
                notes.append(
                    f"warning: {said} is taken as a point, though it lies off the curve; if it is the "
                    "header that pandas writes, delete it"
                )
                return table
    notes.append(f"{said} is taken as the header that pandas writes; if it is a point, write its 0 as 0.0")
    return replace(table, rows=rest, numeric=[column for column in table.numeric if column or not has_index])


def _continues(values: np.ndarray) -> bool:
    """Whether in each column the first row leads on to the next, as they are or as logarithms."""
    with np.errstate(all="ignore"):
        steps = abs(np.diff([values, np.log(values)], axis=1))
        return bool((steps[:, 0] <= _LONGEST_STEP * steps[:, 1:].max(axis=1)).any(axis=0).all())
