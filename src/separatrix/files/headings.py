"""What a column's name says about it: that it holds times, errors or marks of convergence."""

import re
from functools import lru_cache

from separatrix.files.logarithms import plain_name, without_logarithm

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
_ERROR_PREFIX = re.compile(rf"(?:(?i:sigma|sig|delta|err|[σδ])|[dDeus]){_SEPARATOR}*(?P<of>.+)")
_ERROR_HINT = re.compile(r"(?:[dδ]|[dD]elta)(?:[ _]\w+|[A-Z]\w*)?|δ\w+|e[y_]?|s|ci(?:95|68)?|stat\.?|noise")
_PERCENT = r"%|pct|per[ _]?cent(?:age)?"
_SHARE = r"rel(?:ative)?|frac(?:tion(?:al)?)?"
# Words that say what kind of error it is, and not of what.
_KIND_OF_ERROR = re.compile(
    rf"(?:{_PERCENT}|{_SHARE}|abs(?:olute)?|stat(?:istical)?|sys(?:tematic)?|std|standard|total|mean|the|of"
    r"|boot(?:strap)?|jack(?:knife)?|sampling|mc|bars?|y|value|\d+)"
)
# What a program records to check itself.
_DIAGNOSTIC = re.compile(
    r"(?:max)?(?:energy|norm|trunc|unitar|symplec|trotter|conserv|ortho|solver|integrat|round|resid|drift"
    r"|discard|cutoff|bond|krylov|timestep)[a-z]*"
)
_CLOCK_WORD = r"(?:cpu|gpu|wall|clock|elapsed|run(?:ning)?|comp(?:ute|utation)?|exec(?:ution)?)"
_CLOCK = re.compile(
    rf"(?:(?:t|times?){_CLOCK_WORD}+|{_CLOCK_WORD}+(?:t|times?)|(?!run|comp){_CLOCK_WORD}+)(?:m?s|secs?|seconds)?"
)
_FLAG = re.compile(r"(?i:(?:is|has)?[ _]?converged\??)(?:\[[\d,]+\])?")
_INDEX = re.compile(r"\[([\d,]+)\]$|(?<![\d.])(\d+)$")


def _bare(name: str) -> str:
    """The letters and digits of a name in lower case, by which two spellings are compared."""
    return re.sub(r"(?!(?<=\d),\d)[\W_]", "", plain_name(name)).casefold()


def time_rank(name: str) -> int | None:
    """0 for `t` and `time`, more for names that are less sure to mean time, and None for the rest."""
    if error_of(name, []) is not None or is_counter(name) or is_clock(name):
        return None
    return next((rank for rank, pattern in enumerate(_TIMES) if pattern.fullmatch(plain_name(name))), None)


def is_counter(name: str) -> bool:
    """Whether the name is that of a row or step number, or is empty."""
    return bool(_COUNTER.fullmatch(plain_name(name)))


def is_clock(name: str) -> bool:
    """Whether it is the time that the computer took, as `t_cpu` and `runtime (s)` are."""
    return bool(_CLOCK.fullmatch(_bare(re.sub(r"[\[(/].*", "", plain_name(name)))))


def is_flag(name: str) -> bool:
    """Whether the column says which rows have converged."""
    return bool(_FLAG.fullmatch(plain_name(name)))


def index_of(name: str) -> str:
    """The 1 of `C[1]`, `C_1` and `C1`, or nothing."""
    found = _INDEX.search(plain_name(name))
    return found[1] or found[2] if found else ""


@lru_cache(maxsize=4)
def _by_spelling(names: tuple[str, ...]) -> dict[str, str]:
    """Each name by the ways in which its error may refer to it, the most exact last."""
    spellings = (without_logarithm, lambda name: re.sub(r"(?i)mean|avg|\s[\[(].*", "", name), str)
    return {bare: name for spell in spellings for name in names if (bare := _bare(spell(name)))}


def _subjects(name: str) -> tuple[list[str], bool]:
    """What the column may be the error of, and whether its name says that it is an error at all."""
    plain, index = plain_name(name), index_of(name)
    stem = _INDEX.sub("", plain).rstrip("_ ")
    subjects, said = [], False
    for text, ending in dict.fromkeys([(stem, index), (plain, "")]):
        matches = [found for pattern in _ERRORS if (found := pattern.fullmatch(text))]
        said |= bool(matches)
        for found in filter(None, [*matches, _ERROR_PREFIX.fullmatch(text)]):
            subject = found["of"] or ""
            words = re.findall(r"[^\W_]+", re.sub(r"\s*[\[(/].*", "", subject))
            named = "".join(word for word in words if not _KIND_OF_ERROR.fullmatch(word.casefold()))
            subjects += [part + ending for part in (subject, re.sub(r"\s[\[(].*", "", subject), named)]
    return subjects, said


def error_of(name: str, others: list[str]) -> str | None:
    """The one of `others` whose error the column is, "" if it does not say whose, None if it is no error.

    A diagnostic such as `energy_error` is its own: it belongs to no curve.
    """
    if not plain_name(name):
        return None
    by_bare_name = _by_spelling(tuple(others))
    subjects, said = _subjects(name)
    subjects = list(map(_bare, subjects))
    for subject in subjects:
        if by_bare_name.get(subject, name) != name:
            return by_bare_name[subject]
    if said and any(map(_DIAGNOSTIC.fullmatch, subjects)):
        return by_bare_name.get("e", name) if "energy" in subjects else name
    return "" if said else None


def names_another(error: str, value: str) -> bool:
    """Whether the error's name speaks of something that the value's name does not."""
    subjects, said = _subjects(error)
    rest = [_bare(subject).rstrip("0123456789,") for subject in subjects]
    return said and all(rest) and not error_of(error, [value])


def hints_at_error(name: str) -> bool:
    """Whether the name may be an error's, as `dC` beside `OTOC` is, or a curve's."""
    return bool(_ERROR_HINT.fullmatch(plain_name(name)))


def relative_unit(error: str, value: str) -> float | None:
    """What one unit of an error is as a share of the value, if its name says that it is relative."""
    # A number before the sign makes it a level of confidence: `error (68% CL)`.
    name = re.sub(rf"(?i)(?<![\w.])[\d.]+\s*(?:{_PERCENT})|(?<=_)\d\d_?(?:{_PERCENT})", "", plain_name(error))
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?=err|std|unc))|(?<=err)|(?<=error)|%", r" \g<0> ", name)
    if re.search(rf"(?i)(?<![a-z])(?:{_PERCENT})(?![a-z])", words):
        return 0.01
    divisor = _bare(name.partition("/")[2])
    is_divided = divisor and divisor in ("mean", "value", "y", _bare(value), _bare(without_logarithm(value)))
    return 1.0 if is_divided or re.search(rf"(?i)(?<![a-z])(?:{_SHARE})(?![a-z])", words) else None


def shared_ending(time: str, value: str) -> bool:
    """Whether the names go together, as `t_cl` and `C_cl` do."""
    ending = _bare(re.sub(r"(?i)^(?:times?|t)", "", time))
    return bool(ending) and _bare(value).endswith(ending)
