r"""What an operator formula adds to the grammar: daggers, ``h.c.``, and the ways to write a component.

sum   = product {("+" | "-") (product | "h.c.")}
power = (atom | "dag" bracket) {"†"} ["^" signed ["†"]]
"""

import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise

from separatrix.formulas.grammar import Parser
from separatrix.formulas.latex import is_latex, tokens_of
from separatrix.formulas.meanings import IDENTITY, Meanings
from separatrix.formulas.names import Vocabulary
from separatrix.formulas.syntax import Adjoint, Conjugate, Node, Sum, Unreadable
from separatrix.formulas.tokens import BOLD, HAT, Token, bracket_depths, is_marked, shape_of, text_tokens

DAGGER = "†"
_CONJUGATE = "‡"  # stands for h.c. among the tokens
_ONE = "𝟙"  # stands for each spelling of the identity
# With the subscript that gives its size or its site, as in \mathbb{1}_{2 \times 2}.
_IDENTITIES = (
    r"(?:\\(?:mathbbm?|mathds)\s*(?:[1I]|\{\s*[1I]\s*\})|\\(?:mathbf|boldsymbol|bm)\s*(?:1|\{1\})"
    r"|\\openone|[𝟙𝕀])(?:_(?:\w|\{(?:[\w\s]|\\times|\\rm)*\}))?"
)
# Each becomes one sign, padded so that the columns in a message stay those of the text.
_SPELLINGS = (
    (re.compile(r"\\dag(?:ger)?(?![A-Za-z])|\.dag\(\)"), DAGGER),
    (re.compile(r"(?<![\w.\\])[hHcC]\.(?:\s|~|\\[,;! ])?[cC]\b\.?"), _CONJUGATE),
    (re.compile(_IDENTITIES), _ONE),
)
_HAT = "\u0302"
_SIGNS = {"+": "+", "-": "-", "₊": "+", "₋": "-"}
# Patterns of ``shape_of``, to which † and ‡ are added.
_BRACED_CONJUGATE = re.compile(r"\{‡\}")
_RAISED_DAGGER = re.compile(r"\^†|\^[({](?:†(?P<after>i)?|(?P<before>i)†)[)}]")
_SUPERSCRIPT = re.compile(r"n\^(?:(?P<bare>n|[-+](?![id]))|[({](?P<braced>[-+n])[)}])")


def parse_operators(text: str, vocabulary: Vocabulary) -> tuple[Sum, tuple[str, ...]]:
    """The syntax tree of an operator formula, and the warnings about how it was read.

    The operators are the vocabulary's ``coordinates``. A mode's ``a†`` and a spin's ``J+`` are names.
    """
    plain = _without_hats(text, vocabulary)
    for spelling, sign in _SPELLINGS:
        plain = spelling.sub(lambda match, sign=sign: sign.rjust(len(match[0])), plain)  # type: ignore[misc]
    plain = re.sub("(†)([₀-₉]+)", r"\2\1", plain)
    tokens = tokens_of(plain, vocabulary, is_latex(text))
    tokens = [one._replace(kind="name", text=IDENTITY) if one.text == _ONE else one for one in tokens]
    tokens = _with_operator_names(_with_daggers_lowered(tokens), vocabulary)
    if re.search(r"n\^[({]?\*", shape_of(tokens)):
        raise Unreadable(
            "a star has no meaning here. Write an operator's adjoint as a†. Parameters are real: write a "
            "complex one as g exp(i phi), and its conjugate as g exp(-i phi)."
        )
    return _OperatorParser(_OperatorMeanings(text, tokens, vocabulary)).parse()


def _without_hats(text: str, vocabulary: Vocabulary) -> str:
    """Write â as a, and n̂₁ as n₁, in the same columns. A letter that a declared name holds is kept."""
    declared = "".join(vocabulary.names)
    parts = {letter: unicodedata.normalize("NFD", letter) for letter in set(text) - set(declared)}
    bare = {ord(letter): part[0] for letter, part in parts.items() if part[1:] == _HAT}
    return re.sub(rf"(\w){_HAT}", r" \1", text.translate(bare))


def refuse_python_units(text: str, has_j: bool) -> None:
    """Refuse 1j, 0.5j and 2j*a, which are imaginary in Python. In Jx^2/(2j), j is a spin's length."""
    tokens = [] if is_latex(text) else text_tokens(text)
    shape = shape_of(tokens)
    for index, (number, unit) in enumerate(pairwise(tokens), 1):
        if number.kind != "number" or unit[:2] != ("name", "j") or number.end < unit.start:
            continue
        if not has_j:
            raise Unreadable(f"the imaginary unit is i here. Write {number.text}i for {number.text}j.")
        if number.text == "1" or shape[index - 1] == "d" or shape[index + 1 : index + 2] == "*":
            raise Unreadable(
                f"in {number.text}j, j could be the imaginary unit or the number j. Write {number.text}i, "
                f"or {number.text}*j."
            )


def _with_daggers_lowered(tokens: list[Token]) -> list[Token]:
    """Take daggers out of superscripts: a^† becomes a†, and a^{†2} becomes a†^2."""
    tokens = [one._replace(kind=one.text) if one.text in (DAGGER, _CONJUGATE) else one for one in tokens]
    for match in reversed(list(_BRACED_CONJUGATE.finditer(shape_of(tokens)))):
        tokens[match.start() : match.end()] = [tokens[match.start() + 1]]
    for match in reversed(list(_RAISED_DAGGER.finditer(shape_of(tokens)))):
        caret, end = tokens[match.start()], tokens[match.end() - 1].end
        lowered = [Token(DAGGER, DAGGER, caret.start, end)]
        if match.lastgroup:
            lowered += [caret, tokens[match.start(match.lastgroup)]._replace(end=end)]
        tokens[match.start() : match.end()] = lowered
    return tokens


def _with_operator_names(tokens: list[Token], vocabulary: Vocabulary) -> list[Token]:
    """Make one token of each operator that is typed as several: a†, a^+, a†_1, J_+, J₊, J^+ and S_1^z."""
    shape, joined, index = shape_of(tokens), [], 0

    def is_operator(name: str) -> bool:
        return vocabulary.find(name) in vocabulary.coordinates

    def marked(stem: str, mark: str, end: int) -> Iterator[tuple[str, int]]:
        """The name with the subscript that may follow its mark, as in a†_1, and then without it."""
        if shape[end : end + 1] == "n" and tokens[end].text.startswith("_"):
            yield stem + tokens[end].text + mark, end + 1
        yield stem + mark, end

    def is_attached(sign: int) -> bool:
        """Whether a sign touches the name before it alone, as in J+ a and (a J-), but not in J+1."""
        has_operand = sign + 1 < len(tokens) and shape[sign + 1] in "ntid("
        touches_operand = has_operand and tokens[sign + 1].start == tokens[sign].end
        return tokens[sign - 1].end == tokens[sign].start and not touches_operand

    def spellings(start: int) -> Iterator[tuple[str, int]]:
        """The operators that the name at ``start`` may begin, each with the index of the token after it."""
        stem, after = tokens[start].text, tokens[start + 1]
        if raised := _SUPERSCRIPT.match(shape, start):
            mark = tokens[raised.start(raised.lastgroup or 0)].text
            if is_operator(mark) or vocabulary.find(mark) is None:  # else it is a parameter, and so a power
                yield from marked(stem, mark, raised.end())
            if mark == "+":
                yield from marked(stem, DAGGER, raised.end())
        elif after.kind == DAGGER:
            yield from marked(stem, DAGGER, start + 2)
        elif after.text in _SIGNS and (stem.endswith("_") or after.kind == "other"):
            yield stem.removesuffix("_") + _SIGNS[after.text], start + 2
        elif after.kind in _SIGNS and is_attached(start + 1) and is_operator(stem + after.kind):
            if vocabulary.find(stem):
                raise Unreadable(
                    f"{stem}{after.kind} could be an operator, or the parameter {stem} and a "
                    f"sign. Write {stem}_{after.kind}, or put a space before the sign."
                )
            yield stem + after.kind, start + 2

    while index < len(tokens):
        token = tokens[index]
        possible = spellings(index) if token.kind == "name" and index + 1 < len(tokens) else ()
        name, index = next((one for one in possible if is_operator(one[0])), (token.text, index + 1))
        joined.append(token._replace(text=name, end=tokens[index - 1].end))
    return joined


class _OperatorMeanings(Meanings):
    """Looks names up where the coordinates are the operators of spins and modes."""

    _of_operators = True

    def _look_up(self, token: Token) -> Token:
        """A hat or bold type makes J_x the operator, though a parameter has that name, and I the identity."""
        if is_marked(self.text, token, HAT) or is_marked(self.text, token, BOLD):
            if operator := self._coordinates.find(token.text):
                return self._known(token, operator)
            if token.text == "I" and "I" in self.vocabulary.units:
                is_spin = "I+" in self.vocabulary.coordinates
                return token._replace(kind="unknown") if is_spin else self._known(token, IDENTITY)
        return self._known(token, IDENTITY) if token.text == IDENTITY else super()._look_up(token)

    def _argument(self, name: str, start: int) -> re.Match[str] | None:
        """V(n1 n2 + n2 n3) is a product: no function of an operator can be meant in a polynomial."""
        bracket = super()._argument(name, start)
        inside = self._given[slice(*bracket.span("inside"))] if bracket else []
        operators = self.vocabulary.coordinates
        return None if any(self.vocabulary.find(token.text) in operators for token in inside) else bracket

    def _warn_of_call(self, token: Token, index: int, after: int) -> None:
        if token.text != "dag":
            super()._warn_of_call(token, index, after)


class _OperatorParser(Parser):
    """The parser of formulas, with daggers and ``h.c.`` added."""

    def sum(self) -> Sum:
        terms: list[Node] = []
        texts = []
        while not terms or self.token.kind in ("+", "-"):
            first = self.position
            if terms and self.tokens[first + 1].kind == _CONJUGATE:
                terms.append(Conjugate(negative=self.token.kind == "-"))
                self.position += 2
            else:
                terms.append(self.product())
            texts.append(self.written(first, self.position))
        return Sum(tuple(terms), tuple(texts))

    def operator_follows(self) -> bool:
        """Whether the next factor is an operator, or a bracket that holds one."""
        ahead = self.tokens[self.position :]
        closed = (index for index, depth in enumerate(bracket_depths(ahead)) if depth <= 0)
        return any(token.kind == "coordinate" for token in ahead[: next(closed, len(ahead)) + 1])

    def atom(self) -> Node:
        """Read an atom with its daggers. Unknown names that are common in papers get their own advice."""
        name = self.token.text
        if self.token.kind == "unknown" and self.vocabulary.find(f"{name}+") in self.vocabulary.coordinates:
            raise Unreadable(
                f"{name} is a spin. Write its components, as in {name}x or {name}_+, also in a scalar "
                f"product. A spin J has the length j, and the square j (j + 1)."
            )
        if self.token.kind == "unknown" and re.fullmatch(r"sigma_?\d*[xyz]", name):
            raise Unreadable(f"{name} is not known. A spin that is named sigma has the Pauli matrices.")
        if self.token[:2] == ("unknown", "N"):
            raise Unreadable(
                "unknown name 'N'. For N atoms that form a spin J, write (2 j). For N bosons, give "
                "particles. Otherwise give N a value among the parameters."
            )
        if self.token.kind == _CONJUGATE:
            raise Unreadable("h.c. must follow the terms that it conjugates, as in (a† b + h.c.).")
        if self.token[:2] == ("unknown", "dag") and self.tokens[self.position + 1].kind in ("(", "{"):
            self.take()
            value: Node = Adjoint(self.bracket())
        else:
            value = super().atom()
        count = 0
        while self.token.kind == DAGGER:
            self.take()
            count += 1
        if count and self.is_bare_exponent(self.position - count - 1):
            raise Unreadable("a † follows a power. Write a†^2, or (a^2)†.")
        return Adjoint(value) if count % 2 else value

    def is_bare_exponent(self, last: int) -> bool:
        """Whether the atom that ends with the token ``last`` is a number, whose † would do nothing."""
        before = self.tokens[max(last - 2, 0) : last + 1]
        return shape_of(before).endswith(("^i", "(i)", "{i}"))
