r"""What an operator formula adds to the grammar: daggers, ``h.c.``, and the ways to write a component.

sum   = product {("+" | "-") (product | "h.c.")}
power = (atom | "dag" bracket) {"†"} ["^" signed ["†"]]
"""

import re
from dataclasses import dataclass

from separatrix.formulas.grammar import Parser
from separatrix.formulas.latex import is_latex, latex_tokens
from separatrix.formulas.meanings import Meanings
from separatrix.formulas.names import Vocabulary
from separatrix.formulas.syntax import Adjoint, Conjugate, Node, Sum, Unreadable
from separatrix.formulas.tokens import Token, shape_of, text_tokens

DAGGER, _CONJUGATE = "†", "‡"
# Each becomes one sign, padded so that the columns in a message stay those of the text.
_SPELLINGS = (
    (re.compile(r"\\dag(?:ger)?(?![A-Za-z])|\.dag\(\)"), DAGGER),
    (re.compile(r"(?<![\w.\\])[hH]\.(?:\s|~|\\[,;! ])?[cC]\b\.?"), _CONJUGATE),
)
_SIGNS = {"+": "+", "-": "-", "₊": "+", "₋": "-"}
# Patterns of ``shape_of``, to which † and ‡ are added.
_BRACED_CONJUGATE = re.compile(r"\{‡\}")
_RAISED_DAGGER = re.compile(r"\^†|\^[({](?:†(?P<after>i)?|(?P<before>i)†)[)}]")
_SUPERSCRIPT = re.compile(r"n\^(?:(?P<bare>n|[-+](?![id]))|[({](?P<braced>[-+n])[)}])")


@dataclass(frozen=True)
class OperatorFormula:
    """The terms of the outermost sum, each with its text, and what the user should hear of the reading."""

    terms: tuple[tuple[str, Node], ...]
    doubts: tuple[str, ...]


def parse_operators(text: str, vocabulary: Vocabulary) -> OperatorFormula:
    """The operators are the vocabulary's ``coordinates``. A mode's ``a†`` and a spin's ``J+`` are names."""
    latex, plain = is_latex(text), text
    for spelling, sign in _SPELLINGS:
        plain = spelling.sub(lambda match, sign=sign: sign.rjust(len(match[0])), plain)  # type: ignore[misc]
    tokens = latex_tokens(plain, vocabulary) if latex else text_tokens(plain)
    tokens = _with_operator_names(_with_daggers_lowered(tokens), vocabulary)
    meanings = _OperatorMeanings(text, tokens, vocabulary, latex)
    meanings.raise_fault()
    parser = _OperatorParser(text, meanings.tokens, vocabulary, latex)
    parser.parse()
    return OperatorFormula(parser.terms, tuple(dict.fromkeys((parser.doubts | meanings.doubts).values())))


def _with_daggers_lowered(tokens: list[Token]) -> list[Token]:
    """a^† as a†, and a^{†2} as a†^2."""
    tokens = [
        token._replace(kind=token.text) if token.text in (DAGGER, _CONJUGATE) else token for token in tokens
    ]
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
    """One name for each of a†, a^+, a†_1, J_+, J₊, J^+ and S_1^z."""
    shape, joined, index = shape_of(tokens), [], 0

    def is_operator(name: str) -> bool:
        return vocabulary.find(name) in vocabulary.coordinates

    while index < len(tokens):
        token, spellings = tokens[index], []
        if token.kind == "name" and index + 1 < len(tokens):
            after = tokens[index + 1]
            if raised := _SUPERSCRIPT.match(shape, index):
                mark = tokens[raised.start(raised.lastgroup or 0)].text
                is_power = vocabulary.find(mark) is not None and not is_operator(mark)
                marks = [mark, DAGGER] if mark == "+" else [mark] * (not is_power)
                spellings = [(token.text + each, raised.end()) for each in marks]
            elif after.kind == DAGGER:
                subscript = tokens[index + 2].text if shape[index + 2 : index + 3] == "n" else ""
                spellings = [(token.text + subscript + DAGGER, index + 3)] * subscript.startswith("_")
                spellings += [(token.text + DAGGER, index + 2)]
            elif after.text in _SIGNS and (token.text.endswith("_") or after.kind == "other"):
                spellings = [(token.text.removesuffix("_") + _SIGNS[after.text], index + 2)]
        name, index = next((one for one in spellings if is_operator(one[0])), (token.text, index + 1))
        joined.append(token._replace(text=name, end=tokens[index - 1].end))
    return joined


class _OperatorMeanings(Meanings):
    def _argument(self, name: str, start: int) -> re.Match[str] | None:
        """V(n1 n2 + n2 n3) is a product: no function of an operator can be meant in a polynomial."""
        bracket = super()._argument(name, start)
        inside = self._given[slice(*bracket.span("inside"))] if bracket else []
        operators = self._vocabulary.coordinates
        return None if any(self._vocabulary.find(token.text) in operators for token in inside) else bracket

    def _doubt(self, token: Token, index: int, after: int) -> None:
        if token.text != "dag":
            super()._doubt(token, index, after)


class _OperatorParser(Parser):
    #: Those of the sum that ended last, which is the outermost one.
    terms: tuple[tuple[str, Node], ...] = ()

    def sum(self) -> Node:
        terms: list[tuple[str, Node]] = []
        while not terms or self.token.kind in ("+", "-"):
            first, term = self.position, Conjugate(self.token.kind == "-")
            is_conjugate = bool(terms) and self.tokens[first + 1].kind == _CONJUGATE
            self.position += 2 * is_conjugate
            node = term if is_conjugate else self.product()
            terms.append((self.written(first, self.position), node))
        self.terms = tuple(terms)
        return Sum(tuple(node for _, node in terms))

    def atom(self) -> Node:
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
