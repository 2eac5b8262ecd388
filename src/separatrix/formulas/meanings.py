"""Decides what each name among the tokens stands for, and whether a bracket after it belongs to it.

A "name" becomes a "coordinate", the "time", a "parameter", a "function", a "constant" or an "unknown".
"""

import re
from collections.abc import Iterator

from separatrix.formulas.functions import function_named
from separatrix.formulas.names import Vocabulary, without_underscores
from separatrix.formulas.tokens import Token, shape_of

KNOWN = ("coordinate", "time", "parameter")

# Patterns of ``shape_of``. LaTeX that a program wrote has braces round the brackets.
_HEADING = re.compile(r"n(?:\{?\([nt](?:[,?][nt])*\)\}?)?=")
_INDEX = re.compile(r"\(i\)|\{\(i\)\}")
_OF_TIME = re.compile(r"(?:\^(?:[idn]|[({][-+*/idn]+[)}]))?(?P<bracket>\(t\)|\{\(t\)\})")
# A product has no need of these brackets, so they were probably meant as a function's or an index's.
_LIKE_A_CALL = re.compile(r"(?:\^(?:[id]|[({][id][)}]))?\{?\((?:[nti]\)|[id]?(?:\*?[nt])+\)(?!\}?\^))")
_VARIABLE_POWER = re.compile(r"\^(?:[({][^)}]*|-?)[nt]")
_DELAYED = re.compile(r"\{?\(t[-+][nid]\)")


class Meanings:
    """The ``tokens`` with their names looked up, and the ``doubts`` that the user should hear of."""

    def __init__(self, text: str, tokens: list[Token], vocabulary: Vocabulary, latex: bool) -> None:
        self._text, self._vocabulary = text, vocabulary
        self._spellings: dict[str, str] = {}
        headed = self._heading_length(tokens)
        if (headed or latex) and tokens and tokens[-1].text in (",", ".", ";"):
            tokens = tokens[:-1]  # the sentence's own punctuation
        self._given = tokens[headed:]
        self._shape = shape_of(self._given)
        self.doubts: list[str] = []
        self.tokens = list(self._read())

    def _heading_length(self, tokens: list[Token]) -> int:
        """The number of tokens in a leading ``H =`` or ``V(q) =``."""
        heading = _HEADING.match(shape_of(tokens))
        coordinates = self._vocabulary.coordinates
        if heading is None or not coordinates or self._vocabulary.find(tokens[0].text) in coordinates:
            return 0
        return heading.end()

    def _read(self) -> Iterator[Token]:
        index = 0
        times: dict[int, int] = {}  # the start and end of each (t) that belongs to a coordinate: p^2(t)
        while index < len(self._given):
            token, after = self._given[index], index + 1
            if token.kind in ("name", "builtin"):
                token = self._look_up(token)
            if token.kind in (*KNOWN, "unknown") and (bracket := _INDEX.match(self._shape, after)):
                token, after = self._indexed(token, after, bracket.end())
            if token.kind == "coordinate" and (of_time := _OF_TIME.match(self._shape, after)):
                times[of_time.start("bracket")] = of_time.end()
            elif after not in times:
                self._doubt(token, index, after)
            index = times.get(after, after)
            yield token._replace(end=self._given[index - 1].end)

    def _look_up(self, token: Token) -> Token:
        if token.kind == "name" and (name := self._vocabulary.find(token.text)):
            first = self._spellings.setdefault(name, token.text)
            if without_underscores(first) != without_underscores(token.text):
                reason = (
                    f"{first} and {token.text} could be one symbol or two. Use one, or give each a value."
                )
                return token._replace(kind="fault", text=reason)
            return self._known(token, name)
        # Pi and PI are how programs spell π, but the capital letter Π is a symbol of its own.
        if token.text == "pi" or re.fullmatch(r"(\w+\.)?pi", self._text[token.start : token.end].lower()):
            return token._replace(kind="constant", text="pi")
        if token.kind == "builtin" and token.text in ("e", "E"):
            return token._replace(kind="constant", text="e")
        function = function_named(token.text)
        return token._replace(kind="function", text=function) if function else token._replace(kind="unknown")

    def _known(self, token: Token, name: str) -> Token:
        kind = (
            "coordinate" if name in self._vocabulary.coordinates else "time" if name == "t" else "parameter"
        )
        return token._replace(kind=kind, text=name)

    def _indexed(self, token: Token, start: int, end: int) -> tuple[Token, int]:
        """``q[1]`` and ``q(1)`` as ``q1``; else the token as it is, and the bracket is a factor."""
        if token.text[-1].isdigit():
            return token, start
        number = self._given[self._shape.index("i", start)].text
        whole = token._replace(end=self._given[end - 1].end)
        name = self._vocabulary.find(token.text + number)
        if name is not None and token.kind in ("coordinate", "unknown"):
            return self._known(whole, name), end
        if name is None and token.kind == "unknown":
            return whole._replace(text=token.text + number), end
        if name is None and token.kind != "coordinate":
            return token, start
        if name is None and number == "1":
            return whole, end
        written = self._text[whole.start : whole.end]
        advice = "Number the freedoms from 1." if number == "0" else "Write the one that you mean."
        reason = f"{written} could be {name or token.text + number} or {token.text}*{number}. {advice}"
        return whole._replace(kind="fault", text=reason), end

    def _doubt(self, token: Token, index: int, after: int) -> None:
        if token.kind not in KNOWN:
            return
        if token.text == "e" and _VARIABLE_POWER.match(self._shape, after):
            self.doubts.append("e is the parameter of that name here. Write exp(x) for the exponential.")
        bracket = _LIKE_A_CALL.match(self._shape, after)
        if bracket is None and token.kind == "coordinate":
            bracket = _DELAYED.match(self._shape, after)
        is_function_power = (
            index > 1 and self._shape[index - 1] == "^" and function_named(self._given[index - 2].text)
        )
        if bracket is not None and not is_function_power:
            written = self._text[token.start : self._given[bracket.end() - 1].end]
            self.doubts.append(product_not_call(written))


def product_not_call(written: str) -> str:
    return f"{written} is read as a product. If it is a function, write that out; if not, add the '*'."
