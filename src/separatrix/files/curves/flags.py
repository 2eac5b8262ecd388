"""The column that says which rows have converged."""

from separatrix.errors import InputError, brief
from separatrix.files.headings import index_of, is_flag
from separatrix.files.numerals import canonical
from separatrix.files.table import Row, Table

# With Fortran's letters, and the words that spreadsheets write in other languages.
_TRUE = ("true", "t", "yes", "y", "wahr", "vrai", "verdadero", "vero")
_FALSE = ("false", "f", "no", "n", "falsch", "faux", "falso")


def flag_columns(table: Table, value: int) -> list[int]:
    """Those that speak of this curve: `converged[1]` speaks of `C[1]`, and of any curve without an index."""
    own = index_of(table.heading(value))
    flags = [column for column, name in enumerate(table.header) if is_flag(name)]
    alike = [column for column in flags if index_of(table.heading(column)) in ("", own)]
    return alike or flags


def has_converged(row: Row, column: int) -> bool:
    cell = row.cell(column)
    if (word := cell.casefold().strip(".")) in _TRUE + _FALSE:
        return word in _TRUE
    number = canonical(cell, ".") if "," not in cell else canonical(cell, ",")
    if number is None or float(number) not in (0, 1):
        raise InputError(
            f"line {row.line}: {brief(cell)} does not say whether the row has converged; "
            "write true or false, or 1 or 0."
        )
    return float(number) == 1
