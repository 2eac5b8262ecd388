"""What a column's name says about it: that it holds times, errors or logarithms."""

from __future__ import annotations

import math
import re
import unicodedata
from functools import lru_cache

from separatrix.errors import InputError, brief

LONGEST_NAME = 200  # letters that are looked at
_SEPARATOR = r"[ _.:-]"
_UNIT = r"\s*(?:[\[(/].*)?"
# From the surest name down. A capital T or N is more often a temperature or a size.
_TIMES = [
    re.compile(pattern + _UNIT)
    for pattern in (
        r"(?:t|(?i:times?))",
        rf"(?:t|(?i:times?))(?:\d+|{_SEPARATOR}\w+|(?i:s|list|vals?|grid))",
        r"(?i:t|(?:n_?)?kicks?|zeit|temps|tiempo|tempo)",
        r"(?:tau|τ|(?:J|[λωΩ]|lambda|omega)(?:_\w+)?[ *·]?t)",
    )
]
_COUNTER = re.compile(
    r"(?i:|#|[in]|no\.?|nr\.?|id|idx|index|row|steps?|iter|iterations?|count|unnamed: 0|(?:time_?)step)"
)
_ERROR_WORD = (
    r"(?i:y?errs?|y?errors?(?:[ _]?bars?)?|std(?:[ _.]*(?:err(?:or)?|dev(?:iation)?))?|stdev|sd|sem?"
    r"|unc(?:ert)?|uncertaint(?:y|ies)|standard[ _](?:error|deviation)|fehler|erreur|errore|±|\+/?-)"
)
_ERRORS = [
    re.compile(pattern + _UNIT)
    for pattern in (
        rf"(?:{_ERROR_WORD}|(?i:sig(?:ma)?)|σ|dy|(?P<of>))",
        rf"(?P<of>.*?){_SEPARATOR}+(?:{_ERROR_WORD}|(?i:sigma)|σ)\.?",
        r"(?P<of>\w+?)(?:(?<!K)err|Err|Error|Std)",  # Kerr is a name
    )
] + [
    re.compile(rf"(?:{_ERROR_WORD}(?:{_SEPARATOR}+|(?=[(])|(?<=[a-z])(?=[A-Z]))|±)(?:of |on |in )?(?P<of>.+)")
]
# These mark an error only before another column's name: sigma_z is an observable, and so is dist.
_DOUBTFUL_ERROR = re.compile(rf"(?:(?i:sigma|sig|delta|err|[σδ])|[dDeus]){_SEPARATOR}*(?P<of>.+)")
_ERROR_HINT = re.compile(r"(?:[dδ]|[dD]elta)(?:[ _]\w+|[A-Z]\w*)?|δ\w+|e[y_]?|s|ci(?:95|68)?|stat\.?|noise")
_RELATIVE = re.compile(r"(?<![a-z])rel(?:ative)?(?![a-z])", re.IGNORECASE)
_LOGARITHM = re.compile(
    r"""(?<![a-z])(?:(?P<natural>ln)|(?P<common>lg)(?![a-z])
    |log(?:arithm)?(?!i[cns]|g|[ _-]?(?:scale|axis|plot))[_\[]?
    (?:(?P<ten>10)|(?P<two>2)(?-i:(?![a-z0-9])))?)""",
    re.IGNORECASE | re.VERBOSE,
)
_OVER_TIME = re.compile(r"/\s*\(?\d*\s*\*?\s*t\)?$|^\(?1/\(?\d*t|^[-−]")


def _plain(name: str) -> str:
    """Without TeX's marks, subscript digits, or the column number in `2:C`."""
    name = re.sub(
        r"\\(?:mathrm|text|rm|left|right)\b|[$\\{}]", "", unicodedata.normalize("NFKC", name[:LONGEST_NAME])
    )
    return re.sub(r"^(?:\d+:|[(\[]\d+[)\]])\s*", "", name).strip()


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", _plain(name)).casefold()


def time_rank(name: str) -> int | None:
    """0 for `t` and `time`, more for names that are less sure to mean time, and None for the rest."""
    if error_of(name, []) is not None or is_counter(name):
        return None
    return next((rank for rank, pattern in enumerate(_TIMES) if pattern.fullmatch(_plain(name))), None)


def is_counter(name: str) -> bool:
    return bool(_COUNTER.fullmatch(_plain(name)))


@lru_cache(maxsize=4)
def _by_spelling(names: tuple[str, ...]) -> dict[str, str]:
    """Each name by the ways in which its error may refer to it, the most exact last."""
    spellings = (without_logarithm, lambda name: re.sub(r"(?i)mean|avg|\s[\[(].*", "", name), str)
    return {bare: name for spell in spellings for name in names if (bare := _bare(spell(name)))}


def error_of(name: str, others: list[str]) -> str | None:
    """The one of `others` whose error the column is, "" if it does not say whose, None if it is no error."""
    if not (plain := _plain(name)):
        return None
    by_bare_name = _by_spelling(tuple(others))
    said = [found for pattern in _ERRORS if (found := pattern.fullmatch(plain))]
    for found in [*said, _DOUBTFUL_ERROR.fullmatch(plain)]:
        subject = found["of"] or "" if found else ""
        for spelling in (subject, re.sub(r"\s[\[(].*", "", subject)):
            if by_bare_name.get(_bare(spelling), name) != name:
                return by_bare_name[_bare(spelling)]
    return "" if said else None


def hints_at_error(name: str) -> bool:
    """Whether the name may be an error's, as `dC` beside `OTOC` is, or a curve's."""
    return bool(_ERROR_HINT.fullmatch(_plain(name)))


def relative_unit(error: str) -> float | None:
    """What one unit of an error is as a share of the value, if its name says that it is relative."""
    return 0.01 if "%" in error else 1.0 if _RELATIVE.search(error) else None


def log_unit(name: str) -> float | None:
    """The natural logarithm of the base, if the name is a logarithm's. A bare `log` is natural."""
    found = _LOGARITHM.search(_plain(name))
    if found is None:
        return None
    return math.log(10) if found["ten"] or found["common"] else math.log(2) if found["two"] else 1.0


def check_plain_logarithm(name: str) -> None:
    if _OVER_TIME.search(_plain(name)):
        raise InputError(
            f"{brief(name)} is ambiguous: give --log if it is the logarithm of the curve, or --no-log if it "
            "is the curve."
        )


def without_logarithm(name: str) -> str:
    """`C` for `lnC`, `log10(C)` and `log_C`."""
    inner = _LOGARITHM.sub("", _plain(name), count=1).strip(" _")
    return re.sub(r"^[(\[]([^()\[\]]*)[)\]]$", r"\1", inner) or "value"


def shared_ending(time: str, value: str) -> bool:
    """Whether the names go together, as `t_cl` and `C_cl` do."""
    ending = _bare(re.sub(r"(?i)^(?:times?|t)", "", time))
    return bool(ending) and _bare(value).endswith(ending)
