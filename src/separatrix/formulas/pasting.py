"""What comes along when a formula is copied from a page: its number, and signs repeated on a new line.

LaTeX and a formula with a heading are surely copied, so an ambiguity in them is refused. Plain text may be
meant as it stands, and gets a warning.
"""

import re

from separatrix.formulas.functions import function_named
from separatrix.formulas.tokens import Token, shape_of

_EQUATION_NUMBER = re.compile(r"\(\s*(?:[A-Z]\.?)?[1-9][0-9]{0,2}(?:\.[0-9]{1,3}){0,2}[a-z]?\s*\)")
_PUNCTUATION = (",", ".", ";")
_POWER_AT_END = re.compile(r"\^(?:[idn]|[({]-?[idn][)}])$")
_LONGEST_POWER = 6  # tokens, with the function before it


def without_ending(text: str, tokens: list[Token], copied: bool, warnings: dict[int, str]) -> list[Token]:
    """The tokens without the sentence's punctuation and the equation's number. May add to ``warnings``."""
    if copied and tokens and tokens[-1].text in _PUNCTUATION:
        tokens = tokens[:-1]
    start = shape_of(tokens).rfind("(")
    number = _EQUATION_NUMBER.fullmatch(text, tokens[start].start, tokens[-1].end) if start > 0 else None
    if number is None:
        return tokens
    last = tokens[start - 1]
    gap = text[last.end : number.start()]
    if last.text in _PUNCTUATION:
        return tokens[: start - 1]
    if not gap or not _is_complete(tokens[:start]):
        return tokens
    if re.search(r"\\(?:q?quad|hfill|hspace|eqno)", gap):
        return tokens[:start]
    ambiguity = f"{number[0]} could be the equation's number or a factor"
    advice = "Delete it, or put '*' before it."
    if copied:
        return [*tokens[:start], Token("fault", f"{ambiguity}. {advice}", *number.span())]
    warnings[number.end()] = f"{ambiguity}, and is read as a factor. {advice}"
    return tokens


def _is_complete(tokens: list[Token]) -> bool:
    """Whether a formula can end with these tokens, as it cannot after an operator, `cos` or `cos^2`."""
    power = _POWER_AT_END.search(shape_of(tokens[-_LONGEST_POWER:]))
    base = tokens[-len(power[0]) - 1] if power and len(power[0]) < len(tokens) else tokens[-1]
    return tokens[-1].kind in ("name", "builtin", "number", ")", "}") and not function_named(base.text)


def with_signs_checked(text: str, tokens: list[Token], copied: bool, warnings: dict[int, str]) -> list[Token]:
    """Refuse, or warn of, a minus on both sides of a line break. Many journals repeat the sign so."""
    checked = list(tokens)
    for index, sign in enumerate(tokens[1:]):
        first = tokens[index]
        if first.kind == sign.kind == "-" and re.search(r"\\\\|[\r\n]", text[first.end : sign.start]):
            ambiguity = "the '-' on both sides of a line break could be one minus, or two that make a plus"
            if copied:
                checked[index] = first._replace(kind="fault", text=f"{ambiguity}. Write one sign.")
            else:
                warnings[sign.end] = f"{ambiguity}, and is read as a plus. Write one sign."
    return checked
