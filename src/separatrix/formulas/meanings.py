"""Decides what each name among the tokens stands for, and whether a bracket after it belongs to it.

A "name" becomes a "coordinate", the "time", a "parameter", a "function", a "constant" or an "unknown".
"""

import re
import unicodedata
from collections.abc import Iterator

from separatrix.formulas.functions import function_named
from separatrix.formulas.latex import advice_on, is_latex
from separatrix.formulas.names import Vocabulary, without_underscores
from separatrix.formulas.pasting import with_signs_checked, without_ending
from separatrix.formulas.syntax import Unreadable
from separatrix.formulas.tokens import BOLD, HAT, Token, is_marked, shape_of

KNOWN = ("coordinate", "time", "parameter")
#: The name of the identity operator, which no parameter can have.
IDENTITY = "1"

# Patterns of ``shape_of``. LaTeX that a program wrote has braces round the brackets.
_SUBJECT = r"(?P<subject>n)(?:[?^](?:n|[({](?:n+|\(i\))[)}]))?(?:\{?\([nt](?:[,?][nt])*\)\}?)?"
_UNIT = r"(?:[nid*^()]|\{[ni]\}){1,16}"
_HEADINGS = (  # H(t) and H/ħω; \frac{H}{ħω}; \frac{1}{ħω} H and ħ^{-1} H
    re.compile(rf"{_SUBJECT}(?:/(?P<unit>{_UNIT}))?="),
    re.compile(rf"\?(\{{)?{_SUBJECT}(?(1)\}})(?P<unit>n|\{{{_UNIT}\}})="),
    re.compile(rf"(?P<unit>\?(?:i|\{{i\}})(?:n|\{{{_UNIT}\}})|n\^[({{]-i[)}}]){_SUBJECT}="),
)
# The number in q(1) or q[1].
_INDEX = re.compile(r"\(i\)|\{\(i\)\}")
# The (t) in q(t) or p^2(t).
_OF_TIME = re.compile(r"(?:\^(?:[idn]|[({][-+*/idn]+[)}]))?(?P<bracket>\(t\)|\{\(t\)\})")
# A product has no need of these brackets, so they were probably meant as a function's or an index's.
_LIKE_A_CALL = re.compile(r"(?:\^(?:[id]|[({][id][)}]))?\{?\((?:[nti]\)|[id]?(?:\*?[nt])+\)(?!\}?\^))")
# An exponent that holds a name.
_VARIABLE_POWER = re.compile(r"\^(?:[({][^)}]*|-?)[nt]")
# The bracket in q(t - τ).
_DELAYED = re.compile(r"\{?\(t[-+][nid]\)")
# An argument holds no bracket of its own, and does not start as the factor (1 + …) does.
_ARGUMENT = re.compile(r"\{?\((?![id][-+])(?P<inside>[^()]{1,40})\)(?P<power>\}?\^)?")
_USUAL_FUNCTIONS = ("f", "V", "U", "W", "delta", "theta", "Theta", "Phi")
_USUAL_RATES = re.compile(r"(?:[oO]mega|nu|[gG]amma|lambda|v)(?:_\w+|\d*)")  # ω(t − t0) is a product
_E_IS_A_PARAMETER = "e is the parameter of that name here. Write exp(x) for the exponential."
_VARIANT_LETTERS = "ϵϕϑϱϰ"
# In the letters of ``_refuse_derivatives``: \frac{d^2 q}{dt^2}, {d \over dq}, dq/dt and d q/(d t).
_ORDER = r"(?:\^(?:i|[({]i[)}]))?"
_ABOVE, _BELOW = rf"D{_ORDER}(?:[nv]?(?:\([^()]*\))?|\{{[nv]\}})", rf"D(?:v|\{{v\}}){_ORDER}"
_DERIVATIVE = re.compile(
    rf"F\{{?{_ABOVE}\}}?\{{{_BELOW}\}}|\{{{_ABOVE}O{_BELOW}\}}|(?<![/^]){_ABOVE}/(?:{_BELOW}|\({_BELOW}\))"
)


class Meanings:
    """The ``tokens`` of a formula with their names looked up, and the ``warnings`` about that reading.

    A heading such as ``H =`` and an equation's number are dropped first. A warning is kept by the column of
    the text at which its cause ends, so that each is given once.
    """

    #: Whether the coordinates are the operators of spins and modes, beside which ħ is 1.
    _of_operators = False

    def __init__(self, text: str, tokens: list[Token], vocabulary: Vocabulary) -> None:
        self.text, self.vocabulary, self.latex = text, vocabulary, is_latex(text)
        self._coordinates = Vocabulary(vocabulary.coordinates)
        self._spellings: dict[str, str] = {}  # how each name was first typed
        self._letters: dict[str, str] = {}  # which shape of a Greek letter each name first had
        self.warnings: dict[int, str] = {}
        headed = self._heading_length(tokens)
        tokens, copied = tokens[headed:], bool(headed or self.latex)
        if copied or vocabulary.coordinates:
            tokens = without_ending(text, tokens, copied, self.warnings)
        self._given = with_signs_checked(text, tokens, copied, self.warnings)
        self._shape = shape_of(self._given)
        self.tokens = list(self._read())
        self._warn_of_operator_names()

    def raise_fault(self) -> None:
        """Refuse the formula if it holds a token that cannot be read, a bold vector or a derivative."""
        for token in self.tokens:
            if token.kind == "fault":
                raise Unreadable(token.text)
            if token.kind in KNOWN and is_marked(self.text, token, BOLD):
                is_component = self._of_operators or re.fullmatch(".+[xyz]", token.text)
                if token.text != IDENTITY and not (token.kind == "coordinate" and is_component):
                    raise Unreadable(f"{self._written(token)} is bold, as a vector is.{advice_on('vec')}")
        for differential in ("d", "delta", "Delta"):
            self._refuse_derivatives(differential)

    def _written(self, token: Token) -> str:
        return self.text[token.start : token.end]

    def _refuse_derivatives(self, differential: str) -> None:
        """Refuse dq/dt, which as a quotient would lose its d. Nobody writes a quotient so."""
        letters = {"coordinate": "v", "time": "v", "parameter": "n", "unknown": "n", "frac": "F", "over": "O"}

        def letter(token: Token) -> str:
            if token.text == differential:
                return "D"
            if token.kind == "unknown" and self.vocabulary.find(token.text.removeprefix(differential)):  # dq
                return "Dv"
            return letters.get(token.kind) or shape_of([token])

        if _DERIVATIVE.search("".join(map(letter, self.tokens))):
            raise Unreadable(
                f"a quotient such as {differential}q/{differential}t could be a derivative, or one in which "
                f"a parameter {differential} cancels. Cancel it, or work the derivative out: a Hamiltonian "
                "holds momenta, not velocities, and -iħ d/dq is p."
            )

    def _heading_length(self, tokens: list[Token]) -> int:
        """The number of tokens in a leading ``H =``, ``V(q) =`` or ``H/ħω =``."""
        shape, coordinates = shape_of(tokens), self.vocabulary.coordinates
        heading = next(filter(None, (pattern.match(shape) for pattern in _HEADINGS)), None)
        if heading is None or not coordinates or (shape[0] == "?" and tokens[0].kind != "frac"):
            return 0
        divisor = tokens[slice(*heading.span("unit"))]
        unit = [token.text for token in divisor if token.kind in ("name", "number")]
        if {*map(self.vocabulary.find, [tokens[heading.start("subject")].text, *unit])} & {*coordinates}:
            return 0
        if unit and not (self._of_operators and [word for word in unit if word != "1"] == ["hbar"]):
            end = tokens[heading.end() - 1].start
            self.warnings[end] = (
                f"the right side is taken as it stands, so all energies are {self.text[:end].strip()}, and "
                "times are scaled to match. For the energy itself, multiply the right side by the divisor. "
                "Delete the left side in either case."
            )
        return heading.end()

    def _warn_of_operator_names(self) -> None:
        """Warn of a parameter that may be meant as an operator: J_x beside Jx, or one with a hat."""
        used = {token.text for token in self.tokens if token.kind == "coordinate"}
        for token in self.tokens:
            if token.kind != "parameter" or token.text in (IDENTITY, *self.vocabulary.units):
                continue
            twin, has_hat = self._coordinates.find(token.text), is_marked(self.text, token, HAT)
            looks_like_twin = twin and (has_hat or twin not in used)
            if looks_like_twin or (has_hat and self._of_operators and token.text != "N"):
                reading = f"{self._written(token)} is read as the number {token.text}, not as an operator."
                rename = "If an operator is meant, rename the parameter."
                advice = f"For the operator, write {twin}." if twin else rename
                self.warnings[token.end] = f"{reading} {advice}"

    def _read(self) -> Iterator[Token]:
        """Yield the tokens with their meanings. An index, or the (t) of a coordinate, joins its name."""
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
                self._warn_of_spaced_time(token, *of_time.span("bracket"))
            elif after not in times:
                self._warn_of_call(token, index, after)
            index = times.get(after, after)
            yield token._replace(end=self._given[index - 1].end)

    def _look_up(self, token: Token) -> Token:
        """The token of a name, with the kind and the spelling of what it stands for."""
        if token.kind == "name" and (name := self.vocabulary.find(token.text)):
            first = self._spellings.setdefault(name, token.text)
            if without_underscores(first) != without_underscores(token.text):
                ambiguity = f"{first} and {token.text} could be one symbol or two."
                return token._replace(kind="fault", text=f"{ambiguity} Use one, or give each a value.")
            self._warn_of_variant(token, name)
            return self._known(token, name)
        # Pi and PI are how programs spell π, but the capital letter Π is a symbol of its own.
        if token.text == "pi" or re.fullmatch(r"(\w+\.)?pi", self._written(token).lower()):
            return token._replace(kind="constant", text="pi")
        if token.kind == "builtin" and token.text in ("e", "E"):
            return token._replace(kind="constant", text="e")
        function = function_named(token.text)
        return token._replace(kind="function", text=function) if function else token._replace(kind="unknown")

    def _known(self, token: Token, name: str) -> Token:
        """The token as the coordinate, time or parameter ``name``."""
        if name in self.vocabulary.coordinates:
            return token._replace(kind="coordinate", text=name)
        return token._replace(kind="time" if name == "t" else "parameter", text=name)

    def _indexed(self, token: Token, start: int, end: int) -> tuple[Token, int]:
        """Read q[1] and q(1) as q1, where the bracket fills the tokens from ``start`` up to ``end``.

        Returns the name's token and the index of the next one, which is ``start`` if the bracket is a factor.
        """
        if token.text[-1].isdigit():
            return token, start
        number = self._given[self._shape.index("i", start)].text
        whole = token._replace(end=self._given[end - 1].end)
        name = self.vocabulary.find(token.text + number)
        if name is not None and token.kind in ("coordinate", "unknown"):
            return self._known(whole, name), end
        if name is None and token.kind == "unknown":
            return whole._replace(text=token.text + number), end
        if name is None and token.kind != "coordinate":
            return token, start
        if name is None and number == "1":
            return whole, end
        written = self._written(whole)
        advice = "Number the freedoms from 1." if number == "0" else "Write the one that you mean."
        reason = f"{written} could be {name or token.text + number} or {token.text}*{number}. {advice}"
        return whole._replace(kind="fault", text=reason), end

    def _warn_of_call(self, token: Token, index: int, after: int) -> None:
        """Warn if the name at ``index`` is used as a function would be, as in f(t) or e^q."""
        if token.kind not in KNOWN:
            return
        if token.text == "e" and _VARIABLE_POWER.match(self._shape, after):
            self.warnings[token.end] = _E_IS_A_PARAMETER
        bracket = _LIKE_A_CALL.match(self._shape, after)
        if bracket is None and token.kind == "coordinate":
            bracket = _DELAYED.match(self._shape, after)
        if bracket is None and token.kind == "parameter":
            bracket = self._argument(token.text, after)
        is_exponent = index > 1 and self._shape[index - 1] == "^"
        # In cos^n(q) the bracket is the function's.
        if bracket is not None and not (is_exponent and function_named(self._given[index - 2].text)):
            end = self._given[bracket.end() - 1].end
            self.warnings.setdefault(end, product_not_call(self.text[token.start : end]))

    def _argument(self, name: str, start: int) -> re.Match[str] | None:
        """The bracket after a parameter, if it looks like a function's argument: f(ωt + φ), V(q/a)."""
        bracket = _ARGUMENT.match(self._shape, start)
        if bracket is None or (bracket["power"] and name != "f"):
            return None
        inside = self._given[slice(*bracket.span("inside"))]
        words = [token.text for token in inside if token.kind in ("name", "builtin")]
        names = set(map(self.vocabulary.find, words))
        of_place, of_time = bool(names & {*self.vocabulary.coordinates}), "t" in names
        if any(map(function_named, words)) or not (of_place or of_time):
            return None
        is_sum, is_linear = bool(re.search(".[-+]", bracket["inside"])), "^" not in bracket["inside"]
        if name in _USUAL_FUNCTIONS:
            return bracket if is_linear or not is_sum else None
        is_likely = is_linear and not (is_sum and of_place) and not _USUAL_RATES.fullmatch(name)
        return bracket if is_likely else None

    def _warn_of_spaced_time(self, token: Token, start: int, end: int) -> None:
        """Warn of q (t) in plain text, which may be a product. The bracket runs from ``start`` to ``end``."""
        if not self.latex and self._given[start - 1].end < self._given[start].start:
            stop = self._given[end - 1].end
            self.warnings[stop] = (
                f"{self.text[token.start : stop]} is read as {token.text} at the time t, not as a product "
                "with t. Close the space, or add the '*'."
            )

    def _warn_of_variant(self, token: Token, name: str) -> None:
        """Warn if a name is typed with both shapes of a Greek letter, which a paper may tell apart."""
        for variant in _VARIANT_LETTERS:
            usual = unicodedata.normalize("NFKC", variant)
            for letter in {variant, usual} & set(self._written(token)):
                if self._letters.setdefault(name + usual, letter) != letter:
                    self.warnings[token.end] = (
                        f"{variant} and {usual} are read as one symbol. If they are two, rename one."
                    )


def product_not_call(written: str) -> str:
    """The warning that text which looks like a function's call is read as a product."""
    return f"{written} is read as a product. If it is a function, write that out; if not, add the '*'."
