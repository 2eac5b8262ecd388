"""Reads text or LaTeX as a polynomial in operators. Products keep their written order."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import sympy

from separatrix.formulas.building import build
from separatrix.formulas.meanings import IDENTITY
from separatrix.formulas.names import Vocabulary, symbol
from separatrix.formulas.operators.algebra import (
    IMAGINARY_UNIT,
    MAX_DEGREE,
    MAX_PRODUCTS,
    ZERO,
    Complex,
    Polynomial,
)
from separatrix.formulas.operators.grammar import parse_operators
from separatrix.formulas.syntax import (
    Adjoint,
    Call,
    Conjugate,
    Divisor,
    Name,
    Negative,
    Node,
    Power,
    Product,
    Sum,
    Unreadable,
    parts,
)

#: The names of the imaginary unit, where no parameter has them.
IMAGINARY = ("i", "I")


@dataclass(frozen=True)
class Reading:
    """An operator formula as it was read: its terms, the warnings about it, and its syntax tree."""

    #: The terms of the outermost sum, each with its text.
    terms: tuple[tuple[str, Polynomial], ...]
    warnings: tuple[str, ...]
    tree: Node

    @property
    def total(self) -> Polynomial:
        return Polynomial.sum(term for _, term in self.terms)


def read_operator(
    text: str, operators: Mapping[str, Polynomial], scalars: tuple[str, ...], *, functions: bool = False
) -> Reading:
    """Read a polynomial in the named ``operators``.

    ``scalars`` name real numbers. Beside operators ħ is 1, unless it is among them.

    With ``functions``, what is not a polynomial counts as a number, in which the operators' names commute.
    """
    units = [name for name in IMAGINARY if name not in (*scalars, *operators)]
    ones = ("hbar",) if operators and "hbar" not in (*scalars, *operators) else ()
    names = (*operators, *scalars, *units, *ones)
    tree, warnings = parse_operators(text, Vocabulary(names, tuple(operators), units=tuple(units)))
    values = {**operators, **dict.fromkeys(units, Polynomial.scalar(IMAGINARY_UNIT))}
    builder = _Builder(values, functions, (*ones, IDENTITY))
    terms = tuple(zip(tree.texts, builder.terms(tree.terms), strict=True))
    return Reading(terms, (*warnings, *dict.fromkeys(builder.warnings)), tree)


def _holds_an_adjoint(terms: list[Polynomial]) -> bool:
    """Whether the adjoint of one of the terms is written out among them."""
    written = {part for term in terms for part in term.terms.items()}
    return any(term.terms and written.issuperset(term.adjoint().terms.items()) for term in terms)


class _NoPolynomial(Unreadable):
    def __init__(self, reason: str) -> None:
        super().__init__(f"it is not a polynomial in the operators: {reason}.")


class _Builder:
    """Multiplies a syntax tree out. ``names`` gives the operators and i, and the names in ``ones`` are 1."""

    def __init__(self, names: Mapping[str, Polynomial], functions: bool, ones: tuple[str, ...]) -> None:
        self.names, self.functions = names, functions
        self.ones = {symbol(name): sympy.S.One for name in ones}
        self.products = 0  # of one term with another, so far
        self.warnings: list[str] = []

    def terms(self, nodes: tuple[Node, ...]) -> list[Polynomial]:
        """The value of each term of a sum. That of ``h.c.`` is the adjoint of all the terms before it."""
        values: list[Polynomial] = []
        for node in nodes:
            if not isinstance(node, Conjugate):
                values.append(self.value(node))
                continue
            is_second = any(isinstance(one, Conjugate) for one in nodes[: len(values)])
            if is_second or (len(values) > 1 and _holds_an_adjoint(values)):
                self.warnings.append(
                    "h.c. stands for all that precedes it in its bracket, and so also for terms that are "
                    "Hermitian already, alone or in pairs. If it is meant for the others only, bracket it "
                    "with them, as in w a† a + (g a + h.c.)."
                )
            sign = Polynomial.scalar(-1 if node.negative else 1)
            values.append(self.product(sign, Polynomial.sum(values).adjoint()))
        numbers = [node for node, value in zip(nodes, values, strict=True) if value.is_scalar]
        if "I" in self.names and len(numbers) < len(nodes) and Name("I") in parts(Sum(tuple(numbers))):
            self.warnings.append("I is read as the imaginary unit, not as the identity. Write i, or else 1.")
        return values

    def value(self, node: Node) -> Polynomial:
        if self.is_real_number(node):
            return Polynomial.scalar(build(node).xreplace(self.ones))
        try:
            return self.composed(node)
        except _NoPolynomial:
            if not self.functions:
                raise
            return Polynomial.scalar(build(node))

    def is_real_number(self, node: Node) -> bool:
        return not any(
            isinstance(part, Adjoint | Conjugate) or (isinstance(part, Name) and part.name in self.names)
            for part in parts(node)
        )

    def composed(self, node: Node) -> Polynomial:
        """The value of a node that holds an operator, an adjoint or the imaginary unit."""
        match node:
            case Name(name):
                return self.names[name]
            case Negative(operand):
                return self.value(operand).scaled(-1)
            case Adjoint(operand):
                return self.value(operand).adjoint()
            case Sum(terms):
                return Polynomial.sum(self.terms(terms))
            case Product(factors):
                return reduce(self.product, map(self.factor, factors), Polynomial.scalar(1))
            case Power(base, exponent):
                return self.power(base, exponent)
            case Call(function, argument):
                z = self.number(argument, f"an operator stands inside {function}(…)")
                if function != "exp":
                    raise Unreadable(f"only exp takes a complex argument, and {function} has one.")
                phase = Complex(sympy.cos(z.imag), sympy.sin(z.imag))
                return Polynomial.scalar(phase.scaled(sympy.exp(z.real)))
        raise AssertionError(f"{node} cannot stand alone.")

    def factor(self, node: Node) -> Polynomial:
        return self.inverse(node.operand) if isinstance(node, Divisor) else self.value(node)

    def number(self, node: Node, otherwise: str) -> Complex:
        """The value of a node that must hold no operator. ``otherwise`` is the complaint if it does."""
        value = self.value(node)
        if not value.is_scalar:
            raise _NoPolynomial(otherwise)
        return value.terms.get((), ZERO)

    def inverse(self, node: Node) -> Polynomial:
        z = self.number(node, "it divides by an operator")
        if z == ZERO:
            raise Unreadable("it divides by zero.")
        if z.imag == 0:
            return Polynomial.scalar(1 / z.real)
        return Polynomial.scalar(z.conjugate().scaled(1 / z.squared_size()))

    def power(self, base: Node, exponent: Node) -> Polynomial:
        count = self.number(exponent, "an operator stands in an exponent")
        if count.imag != 0 or not count.real.is_Integer:
            self.number(base, "an operator's power must be a whole number, written out")
            raise Unreadable("a complex power must be written with exp, as in exp(i phi).")
        if abs(count.real) > MAX_DEGREE:
            raise Unreadable(f"the power of an operator or a complex number may be at most {MAX_DEGREE}.")
        factor = self.inverse(base) if count.real < 0 else self.value(base)
        return reduce(self.product, [factor] * abs(int(count.real)), Polynomial.scalar(1))

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        """Multiply, within the limit on the work for one formula."""
        self.products += len(left.terms) * len(right.terms)
        if self.products > MAX_PRODUCTS:
            raise Unreadable(f"multiplied out, it has more than {MAX_PRODUCTS:,} terms.")
        return left * right
