r"""The one grammar of text and LaTeX: tokens in, a syntax tree out.

sum      = product {("+" | "-") product}
product  = signed {("*" | "/") signed | power}      a bare power is a product: 2pi, K cos(q)
signed   = {"+" | "-"} power
power    = atom ["^" signed]
atom     = number | name | bracket | call | "\frac" atom atom | "\sqrt" [bracket] atom
bracket  = "(" sum ")" | "{" sum ["\over" sum] "}"
call     = function ["^" ["-"] atom] (bracket | bare)      bare: cos q, cos 2q, cos ω t

What has two usual readings is refused, with both.
"""

import re
from collections.abc import Callable
from fractions import Fraction
from typing import NoReturn

import sympy

from separatrix.errors import brief
from separatrix.formulas.functions import FUNCTIONS, POWERS, TRIGONOMETRIC
from separatrix.formulas.latex import advice_on, unbraced
from separatrix.formulas.meanings import KNOWN, Meanings, product_not_call
from separatrix.formulas.syntax import (
    EULER,
    MAX_DIGITS,
    MAX_NESTING,
    ONE,
    PI,
    Call,
    Divisor,
    Name,
    Negative,
    Node,
    Number,
    Power,
    Product,
    Sum,
    Unreadable,
)
from separatrix.formulas.tokens import Token, bracket_depths

_LARGEST_DECADE = 330  # past the smallest double, 5e-324
_QUOTED = 40  # characters of the formula in each part of a reading
# The kinds of token that can start a factor, apart from numbers and functions.
_OPERANDS = (*KNOWN, "unknown", "constant", "(", "{", "frac", "root")
_CLOSING = {"(": ")", "{": "}"}
_HINTS = {
    ",": " A function takes one argument. Write a commutator [A, B] out as A B - B A, and likewise {A, B}.",
    "=": " Only a name, as in 'H =', may stand before one equals sign.",
    "'": " A Hamiltonian holds momenta, not velocities, and a name holds no prime.",
}


class Parser:
    """A recursive-descent parser, with one method for each rule of the grammar.

    Each rule reads on from ``position``, the index of the next token. Arguments named ``first``, ``start``
    and ``end`` are such indices too.
    """

    def __init__(self, meanings: Meanings) -> None:
        self.meanings, self.text, self.vocabulary = meanings, meanings.text, meanings.vocabulary
        self.tokens = [*meanings.tokens, Token("end", "", len(self.text), len(self.text))]
        self.position = 0
        self.depth = 0
        self.warnings: dict[int, str] = {}  # by the column at which the cause ends, as in ``Meanings``

    def parse(self) -> tuple[Sum, tuple[str, ...]]:
        """The syntax tree, and the warnings about how the formula was read."""
        self.meanings.raise_fault()
        tree = self.sum()
        if self.token.kind != "end":
            self.unexpected("an operator")
        return tree, tuple(dict.fromkeys((self.warnings | self.meanings.warnings).values()))

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, kind: str) -> None:
        if self.token.kind != kind:
            self.unexpected(repr(kind))
        self.take()

    def unexpected(self, wanted: str) -> NoReturn:
        """Refuse the next token, in whose place ``wanted`` should stand."""
        token = self.token
        if token.kind == "end":
            raise Unreadable(f"it ends where {wanted} should follow.")
        found = brief(self.text[token.start : token.end])
        hint = _HINTS.get(token.text) or advice_on(token.text)
        follows_number = self.tokens[self.position - 1].kind == "number"
        if follows_number and re.match(r"\d,\d", self.text[token.start - 1 :]):
            hint = " Decimals take a point, and functions one argument."
        raise Unreadable(f"expected {wanted} at column {token.start + 1}, found {found}.{hint}")

    def written(self, first: int, end: int) -> str:
        """The tokens from ``first`` up to ``end``, as they were typed."""
        text = " ".join(self.text[self.tokens[first].start : self.tokens[end - 1].end].split())
        return text if len(text) <= _QUOTED else f"{text[: _QUOTED // 2]}…{text[-_QUOTED // 2 :]}"

    def ambiguous(self, first: int, one: str, other: str) -> NoReturn:
        """Refuse what was read since the token ``first``, and offer its two readings."""
        raise Unreadable(
            f"{self.written(first, self.position)} could be {one} or {other}. Write one of these."
        )

    def nested(self, rule: Callable[[], Node]) -> Node:
        """Apply a rule of the grammar one level deeper, within the limit of nesting."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise Unreadable(f"it is nested more than {MAX_NESTING} deep.")
        value = rule()
        self.depth -= 1
        return value

    def factor_follows(self) -> bool:
        """Whether a factor follows without an operator. In plain text ``q 2`` is more likely a slip."""
        if self.token.kind != "number":
            return self.token.kind in (*_OPERANDS, "function")
        before = self.tokens[self.position - 1]
        is_apart = before.kind != "number" and before.end < self.token.start
        return self.meanings.latex and (is_apart or before.kind in (")", "}"))

    def time_follows_bracket(self) -> bool:
        """Whether (t) comes next, right after a closing bracket, as in (q + p)(t)."""
        before, *kinds = (token.kind for token in self.tokens[self.position - 1 : self.position + 3])
        return before in (")", "}") and kinds == ["(", "time", ")"]

    def sum(self) -> Sum:
        terms = [self.product()]
        while self.token.kind in ("+", "-"):
            terms.append(self.product())  # the sign is read as part of the term
        return Sum(tuple(terms))

    def product(self) -> Node:
        """Read factors and divisors. A factor that follows a divisor without a sign, a/b c, is refused."""
        first, slash = self.position, None
        factors = [self.signed()]
        while self.token.kind in ("*", "/") or self.factor_follows():
            if self.token.kind in ("*", "/"):
                slash = self.position if self.token.kind == "/" else None
                self.take()
            elif slash is not None and self.operator_follows():
                slash = None
            elif slash is not None:
                middle = self.position
                self.signed()
                above, below = self.written(first, slash), self.written(slash + 1, middle)
                last = self.written(middle, self.position)
                self.ambiguous(first, f"{above}/({below}*{last})", f"({above}/{below})*{last}")
            elif self.time_follows_bracket():
                end = self.tokens[self.position + 2].end
                self.warnings[end] = product_not_call(self.written(first, self.position + 3))
            factors.append(self.signed() if slash is None else Divisor(self.signed()))
        return Product(tuple(factors))

    def operator_follows(self) -> bool:
        """Whether the next factor holds an operator of a spin or a mode, which here it never does.

        An operator ends a divisor, as in U/2 n (n - 1), since nothing is divided by one. It ends a function's
        argument too, as in cos ωt (a + a†).
        """
        return False

    def signed(self) -> Node:
        negative = False
        while self.token.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        return Negative(self.power()) if negative else self.power()

    def power(self) -> Node:
        if self.token[:2] == ("unknown", "e") and self.tokens[self.position + 1].kind == "^":
            return self.exponential()
        base = self.atom()
        if self.token.kind != "^":
            return base
        self.take()
        exponent = self.nested(self.signed)
        return Call("exp", exponent) if base == EULER else Power(base, exponent)

    def exponential(self) -> Node:
        """Read e^x as exp(x), where e is no parameter. It is refused if the exponent's end is unclear."""
        first = self.position
        self.position += 2
        exponent, end = self.nested(self.signed), self.position
        power = self.written(first + 2, end)
        is_open = not self.is_one_bracket(first + 2, end) and self.exponent_may_go_on()
        is_constant = not any(token.kind in KNOWN for token in self.tokens[first:end])
        if is_constant and not (is_open and self.tokens[first + 2].kind == "-"):
            self.ambiguous(first, f"exp({power})", "a power of a parameter e, which has no value")
        if is_open:
            rest = self.next_factor()
            self.ambiguous(first, f"exp({power}{rest})", f"exp({power}){rest}")
        return Call("exp", exponent)

    def is_one_bracket(self, first: int, end: int) -> bool:
        """Whether the tokens from ``first`` up to ``end`` are one bracket with its content."""
        return end - first > 1 and all(bracket_depths(self.tokens[first : end - 1]))

    def exponent_may_go_on(self) -> bool:
        """Whether what follows may belong to the exponent, as in e^-q/a and e^-a(q - b).

        A function, as in e^-q cos q, starts a factor of its own.
        """
        if self.token.kind in ("*", "/"):
            return self.tokens[self.position + 1].kind != "function"
        return self.token.kind in (*_OPERANDS, "number")

    def next_factor(self) -> str:
        """Read on by one factor, and quote it with its operator."""
        start = self.position
        if has_operator := self.token.kind in ("*", "/", "^"):
            self.take()
        self.nested(self.signed)
        factor = self.written(start, self.position)
        return factor if has_operator else f"*{factor}"

    def atom(self) -> Node:
        kind, text = self.token[:2]
        if kind in _CLOSING:
            return self.bracket()
        if kind not in (*_OPERANDS, "number", "function"):
            self.unexpected("a number, a name or '('")
        if kind == "unknown":
            raise Unreadable(self.vocabulary.complaint(text, tuple(FUNCTIONS)))
        self.take()
        match kind:
            case "number":
                return _number(text)
            case "constant":
                return PI if text == "pi" else EULER
            case "function":
                return self.call(text)
            case "frac":
                return Product((self.latex_argument(r"\frac"), Divisor(self.latex_argument(r"\frac{…}"))))
            case "root" if self.text[self.token.start : self.token.end] == "[":
                degree = self.bracket()
                return Power(self.latex_argument(r"\sqrt[…]"), Product((ONE, Divisor(degree))))
            case "root":
                return Call("sqrt", self.latex_argument(r"\sqrt"))
        return Name(text)

    def latex_argument(self, command: str) -> Node:
        r"""Read one argument of \frac or \sqrt: a group in braces, or a single sign."""
        if self.token.kind == "number" and self.token.end - self.token.start > 1:
            raise Unreadable(unbraced(command, self.token.text))
        return self.bracket() if self.token.kind in _CLOSING else self.nested(self.atom)

    def bracket(self) -> Node:
        closing = _CLOSING[self.take().kind]
        value = self.nested(self.sum)
        if self.token.kind == "over" and closing == "}":
            self.take()
            value = Product((value, Divisor(self.nested(self.sum))))
        self.expect(closing)
        return value

    def call(self, function: str) -> Node:
        """Read what follows a function's name. cos^2 q is (cos q)², and cos^-1 q is refused as ambiguous."""
        first = self.position - 1
        if function in POWERS:
            self.expect("(")
            base = self.nested(self.sum)
            self.expect(",")
            power = Power(base, self.nested(self.sum))
            self.expect(")")
            return power
        exponent = self.power_of_function() if self.token.kind == "^" else None
        start = self.position
        ahead = [token.kind for token in self.tokens[start : start + 2]]
        is_bracketed = ahead[0] == "(" or ahead == ["{", "("]
        value = Call(function, self.bracket() if is_bracketed else self.bare_argument(function, first))
        if is_bracketed and (function in TRIGONOMETRIC or function == "exp"):
            self.warn_of_constant_phase(first, start)
        if exponent is None:
            return value
        signs = [token.text for token in self.tokens[first + 2 : start] if token.kind not in "(){}"]
        if signs == ["-", "1"]:
            argument = self.written(start, self.position)
            argument = argument if self.tokens[start].kind == "(" else f"({argument})"
            inverse = f"arc{function}{argument}" if f"arc{function}" in FUNCTIONS else "the inverse function"
            self.ambiguous(first, inverse, f"1/{function}{argument}")
        return Power(value, exponent)

    def warn_of_constant_phase(self, first: int, start: int) -> None:
        """Warn of cos(ω1 + ω2)t, which papers write for the cosine of the whole product.

        cos(α) p is a true product. The function is the token ``first``, and its bracket begins at ``start``.
        """
        if self.token.kind not in ("time", "coordinate"):
            return
        kinds = [token.kind for token in self.tokens[start : self.position]]
        is_sum = "+" in kinds[2:] or "-" in kinds[2:]
        if not {"time", "coordinate"} & {*kinds} and (is_sum or self.token.kind == "time"):
            head, argument = self.written(first, start), self.written(start, self.position)
            last = self.written(self.position, self.position + 1)
            self.warnings[self.token.end] = (
                f"{head}{argument} {last} is read as {head}{argument}*{last}, not as "
                f"{head}({argument}*{last}). Write the one that you mean."
            )

    def power_of_function(self) -> Node:
        """Read the exponent in cos^2 q or cos^-1 q."""
        self.take()
        if self.token.kind != "-":
            return self.nested(self.atom)
        self.take()
        return Negative(self.nested(self.atom))

    def bare_argument(self, function: str, first: int) -> Node:
        """The argument in ``cos q``. It may be a product only where no other reading is usual."""
        start = self.position
        if self.token.kind not in (*_OPERANDS, "number", "function"):
            self.unexpected(f"the argument of {function}, as in {function}(q),")
        factors = [self.nested(self.atom)]
        if function in TRIGONOMETRIC:
            while self.token.kind in _OPERANDS and self.continues_phase(start):
                factors.append(self.nested(self.atom))
        if not (self.ends_argument(function, start) or self.operator_follows()):
            middle = self.position
            rest = self.next_factor()
            head, argument = self.written(first, start), self.written(start, middle)
            self.ambiguous(first, f"{head}({argument}{rest})", f"{head}({argument}){rest}")
        return Product(tuple(factors))

    def continues_phase(self, start: int) -> bool:
        """Whether the next factor belongs to the argument, as in cos 2πq and cos ω t, but not cos α p."""
        so_far = {token.kind for token in self.tokens[start : self.position]}
        if so_far <= {"number", "constant"}:
            return True
        ahead = next(token for token in self.tokens[self.position :] if token.kind != "parameter")
        return so_far <= {"number", "constant", "parameter"} and ahead.kind == "time"

    def ends_argument(self, function: str, start: int) -> bool:
        """Whether an argument without brackets, which began at ``start``, can only end here."""
        token, last = self.token, self.tokens[self.position - 1]
        if function == "sqrt" and last.kind == "number" and self.position == start + 1:  # √3/2, √2 q
            return token.kind != "^" and (token.kind not in _OPERANDS or last.end < token.start)
        is_nested = self.tokens[start].kind == "function"  # ln cos q cos t
        if token.kind in ("*", "/"):
            if token.text == "·" and last.kind in ("coordinate", "time"):
                return True
            return self.tokens[self.position + 1].kind == "function" and not is_nested
        return token.kind not in (*_OPERANDS, "number", "^") and not (is_nested and token.kind == "function")


def _number(text: str) -> Number:
    if len(text) > MAX_DIGITS or abs(int(text.lower().partition("e")[2] or 0)) > _LARGEST_DECADE:
        raise Unreadable(f"{brief(text, 24)} is beyond double precision.")
    return Number(sympy.Rational(Fraction(text)))
