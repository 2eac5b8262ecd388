"""Numbers as programs and spreadsheets write them into tables."""

from __future__ import annotations

import re
from collections.abc import Iterable

_PLAIN = str.maketrans("\u2212\u2013\u2010－＋．０１２３４５６７８９", "----+.0123456789")
_LONGEST = 400


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    return re.compile(
        rf"""'?(?P<sign>[+-]?)(?=[{decimal}]?[0-9])
        (?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?:[{grouping}'\u2019\ \xa0\u202f\u2009][0-9]{{3}})+)
        (?P<fraction>[{decimal}][0-9]*)?
        (?:`+[0-9.]*)?                                       # Mathematica's precision mark
        (?:(?:[eEdDqQ]|\*\^|\ ?[*x\xd7\xb7]\ ?10\^)(?P<power>[+-]?[0-9]{{1,9}})
          |(?(fraction)(?P<bare>[+-][0-9]{{3}})|(?!)))?      # Fortran drops the E past E+99
        """,
        re.VERBOSE,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def canonical(cell: str, decimal: str) -> str | None:
    """The cell as Python writes a number, given the decimal mark; None if it is no number.

    The answer is text because a value such as 1.2*^900 has a logarithm but fits no float.
    """
    found = len(cell) <= _LONGEST and _PATTERNS[decimal].fullmatch(cell.translate(_PLAIN))
    if not found:
        return None
    sign, whole, fraction, power, bare = found.groups("")
    if not whole.isdigit():
        whole = re.sub("[^0-9]", "", whole)
    return f"{sign}{whole}.{fraction[1:]}e{power or bare or 0}"


def is_number(cell: str, decimals: Iterable[str] = ".,") -> bool:
    """Whether the cell is a number with one of these decimal marks."""
    return any(canonical(cell, decimal) for decimal in decimals)
