"""Splits plain text into numbers, names and operators."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from separatrix.formulas.names import FRACTIONS, NAME, SUPERSCRIPTS, canonical_name

_OPERATORS = str.maketrans("−–⋅×∗÷[]{}", "--··*/()()")
_KINDS = {"**": "^", "·": "*", ":=": "=", "≡": "=", "√": "function"}
_FROM_SUPERSCRIPT = str.maketrans(SUPERSCRIPTS, "0123456789-+")
_LIBRARIES = r"(?:np|numpy|math|sympy|sp|sym|smp|jnp|mp|mpmath|torch|(?:scipy\.)?special)\."
# An operator's hat, and the invisible signs that come with a copy from a web page, count as space.
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|{_LIBRARIES}(?P<builtin>[A-Za-z][A-Za-z0-9]*)|(?P<name>{NAME.pattern})"
    rf"|(?P<operator>\*\*|:=|[-+*·/^()=≡,√])|(?P<superscript>[{SUPERSCRIPTS}]+)|(?P<fraction>[{FRACTIONS}])"
    r"|(?P<space>[\s\u0302\u200b\u2061\u2062\ufeff]+)|(?P<other>.)",
    re.DOTALL,
)

#: What sets a name apart as an operator or a vector. The name itself does not record it.
HAT = re.compile(r"\\(?:wide)?hat|\u0302")
BOLD_FONTS = ("mathbf", "boldsymbol", "bm", "bf", "pmb", "textbf")
BOLD = re.compile(rf"\\(?:{'|'.join(BOLD_FONTS)})")


class Token(NamedTuple):
    """One piece of a formula, which was typed from column ``start`` up to ``end``.

    ``kind`` is "number", "name", an operator, or one of these.

    - "builtin": a function or constant that no parameter can hide, as ``np.cos`` or ``\\cos``.
    - "frac", "root", "over", "{" and "}": LaTeX's.
    - "other": a sign without meaning. "fault": what cannot be read, with the reason as its text.
    """

    kind: str
    text: str
    start: int
    end: int


def text_tokens(text: str, start: int = 0, end: int | None = None) -> list[Token]:
    """The tokens of ``text[start:end]``."""
    tokens = []
    for match in _TOKEN.finditer(text[start:end].translate(_OPERATORS)):
        kind = match.lastgroup or "other"
        word, span = match[kind], (start + match.start(), start + match.end())
        if kind == "superscript":
            spelled = text_tokens(f"^({word.translate(_FROM_SUPERSCRIPT)})")
            tokens += [Token(token.kind, token.text, *span) for token in spelled]
        elif kind == "fraction":
            tokens.append(Token("number", unicodedata.normalize("NFKC", word).replace("⁄", "/"), *span))
        elif kind == "operator":
            tokens.append(Token(_KINDS.get(word, word), "sqrt" if word == "√" else word, *span))
        elif kind == "name":
            tokens.append(Token(kind, canonical_name(word), *span))
        elif kind != "space":
            tokens.append(Token(kind, word, *span))
    return tokens


def is_marked(text: str, token: Token, mark: re.Pattern[str]) -> bool:
    """Whether the token was typed with a ``HAT``, or in ``BOLD``. Its subscript does not count."""
    stem = text[token.start : token.end].partition("_")[0]
    return bool(mark.search(unicodedata.normalize("NFD", stem)))


def bracket_depths(tokens: list[Token]) -> Iterator[int]:
    """The number of brackets and braces that are open after each token."""
    return accumulate({"(": 1, "{": 1, ")": -1, "}": -1}.get(token.kind, 0) for token in tokens)


def shape_of(tokens: list[Token]) -> str:
    """One letter for each token, so that a pattern of tokens can be sought with a regular expression.

    ``t`` is the time, ``n`` another name, ``i`` a whole number, ``d`` another number; signs are themselves.
    """

    def letter(token: Token) -> str:
        if token.kind == "name":
            return "t" if token.text == "t" else "n"
        if token.kind == "number":
            return "i" if token.text.isdigit() else "d"
        return token.kind if len(token.kind) == 1 else "?"

    return "".join(map(letter, tokens))
