"""Whether a column's name says that it holds logarithms, and to which base."""

import math
import re
import unicodedata

from separatrix.errors import InputError, brief

LONGEST_NAME = 200  # letters that are looked at
_WORD_START = r"(?:(?<![a-z])|(?<=mean)|(?<=av[ge])|(?<=average)|(?<=median)|(?-i:(?=Log|Ln)))"
# After these, `log` tells of a grid, a plot or a file.
_OTHER_WORDS = (
    r"i[cns]|g|arithmic|\.(?:txt|dat|csv|out)\b"
    r"|[ _-]?(?:scale|axis|plot|(?:spaced?|normal|log|files?|book|grid|bins?|binned)(?![a-z])|lin(?:ear)?$)"
)
_QUANTITIES = r"otoc|trace|[gs]ali|norm|echo|fidelity|mean|value|dist|corr|err|std|abs|sqrt"
_LOGARITHM = re.compile(
    rf"""{_WORD_START}(?:ln|(?P<common>lg)(?=[^a-z]|$|(?-i:[A-Z])|c\b|{_QUANTITIES})
    |log(?!{_OTHER_WORDS})(?:arithm)?
    (?:(?:[ _.-]?|[\[(](?=\d+\s*,|\d+\].))(?P<base>10|(?<![ ])2(?!pt|nd)|2(?![a-z]))(?!\d))?)""",
    re.IGNORECASE | re.VERBOSE,
)
_BASE = r"([2-9]|[1-9]\d)(?:\.0?)?"
# log(C, 10), log(C)/log(10) and log(C) base 10
_BASE_AFTER = re.compile(
    rf"(?i),\s*{_BASE}\s*(?=[)\]]$)|\s*/\s*(?:np\.)?(?:log|ln)[ (\[]*{_BASE}[)\]]?$"
    rf"|[ _,(\[]*base[ _=-]*{_BASE}(?!\d)[)\]]?"
)
_UNDONE = re.compile(r"(?i)(?<![a-z])(?:exp[ _]?(?:[(\[<⟨]|mean|av[ge]|of)|(?:e|10|2)\s*(?:\^|\*\*))")
# A rate, a multiple, another base, or letters that may be part of another word.
_UNCLEAR = re.compile(
    r"/\s*\(?\d*\s*\*?\s*t\)?(?:\s+[\[(].*)?$|^\(?1/\(?\d*t|^[-−]|^[\d.]+\s*\*?\s*l|/\s*[\d.]+$|_L[NG]$"
    r"|(?i:^(?:minus|neg|exp(?![a-z]))|[ _](?:over|per)[ _]t|log[ _]?(?!10(?!\d)|2(?!\d))\d|log 2[a-z]"
    r"|^(?:run|sim|simulation|data|output)_?log$"
    rf"|log_?2(?:pt|nd))|[lL]og(?!arithm|{_QUANTITIES})[a-z]{{4}}"
)


def plain_name(name: str) -> str:
    """Without TeX's marks, subscript digits, or the column number in `2:C`."""
    name = re.sub(
        r"\\(?:mathrm|text|rm|left|right)\b|[$\\{}]", "", unicodedata.normalize("NFKC", name[:LONGEST_NAME])
    )
    return re.sub(r"^(?:\d+:|[(\[]\d+[)\]])\s*", "", name).strip()


def log_unit(name: str) -> float | None:
    """The natural logarithm of the base, if the name is a logarithm's. A bare `log` is natural."""
    name = plain_name(name)
    found = _LOGARITHM.search(name)
    if found is None or _UNDONE.search(name[: found.end()]):
        return None
    if found["common"] or found["base"]:
        return math.log(int(found["base"] or 10))
    after = _BASE_AFTER.search(name)
    # The 10 in ln(C, 10), and in the row lnC[0,10] of an array, is no base.
    if after is None or (after[1] and not re.match(r"(?i)log\s*[(\[][^\d]", name[found.start() :])):
        return 1.0
    return math.log(int(after[1] or after[2] or after[3]))


def describe_unit(unit: float) -> str:
    return "natural logarithms" if unit == 1 else f"logarithms to base {math.exp(unit):.0f}"


def check_plain_logarithm(name: str, unit: float) -> None:
    if _UNCLEAR.search(plain_name(name)):
        raise InputError(
            f"{brief(name)} is ambiguous: give --log if it holds the curve's {describe_unit(unit)}, or "
            "--no-log if it is the curve."
        )


def without_logarithm(name: str) -> str:
    """`C` for `lnC`, `log10(C)` and `log_C`."""
    inner = plain_name(name)
    if log_unit(name) not in (None, 1):
        inner = _BASE_AFTER.sub("", inner)
    inner = re.sub(r"(?<=[<⟨]) +", "", _LOGARITHM.sub("", inner, count=1)).strip(" _,.")
    return re.sub(r"^[(\[]?([^()\[\]]*)[)\]]$", r"\1", inner) or "value"
