"""Numbers as programs and spreadsheets write them into tables."""

import re
from functools import lru_cache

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


# Most cells are like this, and a large file is read several times faster for trying it first.
_ORDINARY = {
    mark: re.compile(rf"-?[0-9]{{1,30}}(?:[{mark}][0-9]{{0,30}})?(?:[eE][+-]?[0-9]{{1,3}})?") for mark in ".,"
}
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def canonical(cell: str, decimal: str) -> str | None:
    """The cell as Python writes a number, given the decimal mark; None if it is no number.

    The answer is text because a value such as 1.2*^900 has a logarithm but fits no float.
    """
    if _ORDINARY[decimal].fullmatch(cell):
        return cell.replace(",", ".")
    found = len(cell) <= _LONGEST and _PATTERNS[decimal].fullmatch(cell.translate(_PLAIN))
    if not found:
        return None
    sign, whole, fraction, power, bare = found.groups("")
    if not whole.isdigit():
        whole = re.sub("[^0-9]", "", whole)
    return f"{sign}{whole}.{fraction[1:]}e{power or bare or 0}"


@lru_cache(maxsize=1024)
def spelled_alike(cell: str) -> str:
    """One spelling for 0.6, 0.60 and 6e-1, and any other cell as it is."""
    number = canonical(cell, ".")
    return repr(float(number)).removesuffix(".0") if number and "," not in cell else cell


def as_float(cell: str) -> float:
    """The cell's value with a decimal point, or else with a decimal comma; NaN if it is no number."""
    return float(canonical(cell, ".") or canonical(cell, ",") or "nan")


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(canonical(cell, ".") or canonical(cell, ","))
