"""Reads formulas into SymPy expressions. Text is parsed by the grammar below and never evaluated.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed | power}      a bare power is a product: 2pi, K cos(q)
signed  = {"+" | "-"} power
power   = atom ["^" signed]
atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import math
import numbers
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache
from typing import Any, NoReturn, cast

import sympy

from separatrix.errors import InputError, brief, suggestion
from separatrix.models.tokens import Token, canonical_name, tokenize

MAX_LENGTH = 10_000
MAX_NESTING = 32
MAX_POWER = 1024
_MAX_LITERAL = 100
_MAX_EXACT_BITS = 2200  # above any double written as a fraction

_ELEMENTARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log erf"
FUNCTIONS: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {
    name: getattr(sympy, name) for name in _ELEMENTARY.split()
}
FUNCTIONS |= {"arc" + name[1:]: function for name, function in FUNCTIONS.items() if name.startswith("a")}
FUNCTIONS |= {"sqrt": sympy.sqrt, "ln": sympy.log, "sech": lambda x: 1 / sympy.cosh(x)}
_NOT_SMOOTH = {"abs", "sign", "floor", "ceil", "heaviside", "min", "max", "mod", "piecewise"}


def symbol(name: str) -> sympy.Symbol:
    """The symbol that stands for ``name`` in every expression of the library."""
    return sympy.Symbol(name, real=True)


def read_expression(source: object, names: Iterable[str], argument: str = "expression") -> sympy.Expr:
    """Read text, a number or a SymPy expression whose variables are among ``names``.

    >>> read_expression("p²/2 + λ cos(q)", ["q", "p", "lambda"])
    lambda*cos(q) + p**2/2
    """
    return _read(as_text(source, argument), tuple(names), argument)


def read_number(source: object, argument: str = "number") -> float:
    """A finite real number, given as such or as a formula.

    >>> read_number("2^-3")
    0.125
    """
    if isinstance(source, float) and math.isfinite(source):
        return float(source)
    return _to_float(read_expression(source, (), argument))


def names_in(source: object, argument: str) -> set[str]:
    """Every name that ``source`` mentions, known or not."""
    return {token.text for token in tokenize(as_text(source, argument)) if token.kind == "name"}


def as_text(source: object, argument: str) -> str:
    """``source`` as text for the reader, so that SymPy input meets the same checks as typed input."""
    if getattr(source, "shape", None) == () and hasattr(source, "item"):
        source = source.item()
    if isinstance(source, str):
        text = source
    elif isinstance(source, sympy.Expr):
        text = _TextPrinter().doprint(source)
    elif isinstance(source, numbers.Real) and not isinstance(source, bool):
        if not -(2**1023) < cast(float, source) < 2**1023:
            raise InputError(f"{argument} must be a finite number.")
        text = repr(float(source))
    else:
        raise InputError(f"{argument} must be a real number or a formula, not {brief(source)}.")
    if len(text) > MAX_LENGTH:
        raise InputError(f"{argument} has {len(text)} characters; the limit is {MAX_LENGTH}.")
    return text


class _TextPrinter(sympy.StrPrinter):
    def _print_Symbol(self, expr: sympy.Symbol) -> str:
        return canonical_name(expr.name.replace("lamda", "lambda"))  # SymPy's own spelling

    _print_Dummy = _print_Symbol

    def _print_Float(self, expr: sympy.Float) -> str:
        return repr(float(expr))

    def _print_Exp1(self, expr: sympy.Expr) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, expr: sympy.Expr) -> str:
        return "sqrt(-1)"


def _to_float(constant: sympy.Expr) -> float:
    return float(constant.p / constant.q if constant.is_Rational else constant.evalf(25))


@lru_cache(maxsize=1024)
def _read(text: str, names: tuple[str, ...], argument: str) -> sympy.Expr:
    return _Parser(text, names, argument).parse()


class _Parser:
    def __init__(self, text: str, names: tuple[str, ...], argument: str) -> None:
        self.text, self.names, self.argument = text, names, argument
        self.tokens = tokenize(text)
        self.position = 0
        self.depth = 0

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, reason: str) -> NoReturn:
        raise InputError(f"Cannot read {self.argument} = {brief(self.text)}: {reason}")

    def unexpected(self, wanted: str) -> NoReturn:
        if self.token.kind == "end":
            self.fail(f"it ends where {wanted} should follow.")
        hint = " Decimals take a point, and functions one argument." if self.token.text == "," else ""
        self.fail(f"expected {wanted} at column {self.token.column}, found {brief(self.token.text)}.{hint}")

    def parse(self) -> sympy.Expr:
        value = self.sum()
        if self.token.kind != "end":
            self.unexpected("an operator")
        return value

    def nested(self, rule: Callable[[], sympy.Expr]) -> sympy.Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep.")
        value = rule()
        self.depth -= 1
        return value

    def sum(self) -> sympy.Expr:
        terms = [self.product()]
        while self.token.kind in ("+", "-"):
            terms.append(self.product())  # the sign is read as part of the term
        return self.checked(sympy.Add(*terms))

    def product(self) -> sympy.Expr:
        value, after_division = self.signed(), False
        while self.token.kind in ("*", "/", "name", "("):
            if self.token.kind in ("*", "/"):
                after_division = self.take().kind == "/"
            elif after_division:
                self.fail("a/b c could be a/(b*c) or (a/b)*c. Add '*' or brackets.")
            factor = self.signed()
            if after_division and factor == 0:
                self.fail("it divides by zero.")
            value = self.checked(value / factor if after_division else value * factor)
        return value

    def signed(self) -> sympy.Expr:
        negative = False
        while self.token.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        return -self.power() if negative else self.power()

    def power(self) -> sympy.Expr:
        base = self.atom()
        if self.token.kind != "^":
            return base
        self.take()
        exponent = self.nested(self.signed)
        if exponent.is_number:
            self.check_exponent(exponent)
        return self.checked(base**exponent)

    def atom(self) -> sympy.Expr:
        if self.token.kind == "number":
            return self.number(self.take().text)
        if self.token.kind == "(":
            return self.bracket()
        if self.token.kind != "name":
            self.unexpected("a number, a name or '('")
        name = self.take().text
        if name in self.names:
            return symbol(name)
        if name.lower() == "pi":
            return sympy.pi
        if name.lower() not in FUNCTIONS:
            self.unknown(name)
        if self.token.kind != "(":
            self.fail(f"{name} needs its argument in brackets, as in {name}(q) or {name}(q)^2.")
        inner = self.bracket()
        if name.lower() == "exp":  # SymPy turns exp(n*log(x)) into x^n at once
            for term in sympy.Add.make_args(inner):
                if term.has(sympy.log):
                    self.check_exponent(term.as_coeff_Mul()[0])
        return self.checked(FUNCTIONS[name.lower()](inner))

    def bracket(self) -> sympy.Expr:
        self.take()
        value = self.nested(self.sum)
        if self.token.kind != ")":
            self.unexpected("')'")
        self.take()
        return value

    def number(self, text: str) -> sympy.Expr:
        if len(text) > _MAX_LITERAL or abs(int(text.lower().partition("e")[2] or 0)) > 330:
            self.fail(f"{brief(text, 24)} is beyond double precision.")
        return self.checked(sympy.Rational(*Fraction(text).as_integer_ratio()))

    def unknown(self, name: str) -> NoReturn:
        if name.lower() in _NOT_SMOOTH:
            self.fail(f"{name} is not smooth, and the tangent dynamics needs two derivatives.")
        if name in ("e", "E") and self.token.kind == "^":
            self.fail(f"unknown name {name!r}. Write exp(x) for the exponential.")
        products = [f"{a}*{b}" for a in (*self.names, "pi") for b in self.names if a + b == name]
        known = [*self.names, "pi", *FUNCTIONS]
        hint = f" Did you mean {products[0]!r}?" if products else suggestion(name, known)
        listed = f" Known names: {', '.join(self.names)}." if self.names else ""
        self.fail(f"unknown name {brief(name)}.{hint}{listed}")

    def check_exponent(self, exponent: sympy.Expr) -> None:
        if abs(_to_float(exponent)) > MAX_POWER:
            self.fail(f"a power may be at most {MAX_POWER} in size.")

    def checked(self, value: sympy.Expr) -> sympy.Expr:
        """Keep each intermediate result real, finite and small, so that no later step can run away."""
        for power in value.atoms(sympy.Pow):
            if power.exp.is_Number:
                self.check_exponent(power.exp)
        if value.has(sympy.I, sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
            self.fail("part of it is not a finite real number.")
        if value.has(sympy.Abs):
            self.fail("the root of a square is not smooth, and the tangent dynamics needs two derivatives.")
        long_fractions: dict[Any, Any] = {
            ratio: sympy.Rational(self.finite(ratio))
            for ratio in value.atoms(sympy.Rational)
            if max(ratio.p.bit_length(), ratio.q.bit_length()) > _MAX_EXACT_BITS or abs(ratio.p) >> 1023
        }
        value = value.xreplace(long_fractions)
        if value.is_number:
            self.finite(value)
        return value

    def finite(self, constant: sympy.Expr) -> float:
        try:
            value = _to_float(constant)
        except OverflowError:
            value = math.inf
        except TypeError:
            self.fail("part of it is not a real number.")
        if not math.isfinite(value) or (value == 0 and constant.is_zero is False):
            self.fail("part of it is beyond double precision.")
        return value
