"""Splits the text of an expression into numbers, names and operators."""

import re
import unicodedata
from typing import NamedTuple

from separatrix.errors import InputError, brief

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma sigma tau upsilon phi chi psi omega"
)
_SPELLING = {ord("α") + index: name for index, name in enumerate(_GREEK_NAMES.split())}
_SPELLING |= {code - 32: name.capitalize() for code, name in _SPELLING.items()} | {ord("ħ"): "hbar"}
_OPERATORS = str.maketrans("−–·⋅×∗÷[]{}", "--****/()()")
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
_FRACTIONS = "¼½¾⅓⅔"
_LETTER = rf"[^\W\dπ{_SUPERSCRIPTS}{_FRACTIONS}]"
_NAME = re.compile(rf"π|{_LETTER}(?:{_LETTER}|[0-9])*")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME.pattern})"
    rf"|(?P<operator>\*\*|[-+*/^()])|(?P<superscript>[{_SUPERSCRIPTS}]+)|(?P<fraction>[{_FRACTIONS}])"
    r"|(?P<space>\s+)|(?P<other>.)",
    re.DOTALL,
)


class Token(NamedTuple):
    kind: str  # "number", "name", "end", or the operator itself
    text: str
    column: int


def canonical_name(name: object) -> str:
    """The one spelling of a name: ``λ`` is ``lambda`` and ``q₁`` is ``q1``."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(f"{brief(name)} is not a name: use letters, digits and '_', starting with a letter.")
    return unicodedata.normalize("NFKC", name).translate(_SPELLING)


def tokenize(text: str) -> list[Token]:
    """The tokens of ``text``. A character that has no meaning becomes a token of kind ``"other"``."""
    tokens = []
    for match in _TOKEN.finditer(text.translate(_OPERATORS)):
        kind, word, column = match.lastgroup or "other", match.group(), match.start() + 1
        if kind == "superscript":
            spelled = f"^({word.translate(_FROM_SUPERSCRIPT)})"
            tokens += [token._replace(column=column) for token in tokenize(spelled)[:-1]]
        elif kind == "fraction":
            tokens.append(Token("number", unicodedata.normalize("NFKC", word).replace("⁄", "/"), column))
        elif kind == "operator":
            tokens.append(Token("^" if word == "**" else word, word, column))
        elif kind == "name":
            tokens.append(Token(kind, canonical_name(word), column))
        elif kind != "space":
            tokens.append(Token(kind, word, column))
    return [*tokens, Token("end", "", len(text) + 1)]
