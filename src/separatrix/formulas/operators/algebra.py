"""Polynomials in the operators of spins and bosonic modes, kept in normal order, with ħ = 1."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import product
from typing import NamedTuple, TypeAlias

import sympy

from separatrix.formulas.syntax import Unreadable

MAX_DEGREE = 16  # in the operators of one spin or mode
MAX_PRODUCTS = 100_000  # of terms, in one formula: some seconds of work


@dataclass(frozen=True)
class Complex:
    """A coefficient, as two real formulas in the parameters and the time."""

    real: sympy.Expr = sympy.S.Zero
    imag: sympy.Expr = sympy.S.Zero

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Complex) -> Complex:
        return Complex(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    def scaled(self, factor: sympy.Expr | Fraction | int) -> Complex:
        return self if factor == 1 else Complex(self.real * factor, self.imag * factor)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)


ZERO, UNIT, IMAGINARY_UNIT = Complex(), Complex(sympy.S.One), Complex(imag=sympy.S.One)


class Word(NamedTuple):
    """J₊^raising Jz^height J₋^lowering of a spin, or a†^raising a^lowering of a mode."""

    site: int
    is_spin: bool
    raising: int = 0
    height: int = 0
    lowering: int = 0

    @property
    def degree(self) -> int:
        return self.raising + self.height + self.lowering

    def with_powers(self, raising: int, height: int, lowering: int) -> Word:
        return Word(self.site, self.is_spin, raising, height, lowering)


#: A product of words on different sites, in the order of the sites. The empty one is the identity.
Monomial: TypeAlias = tuple[Word, ...]
#: A sum of words on one site, with their weights.
Words: TypeAlias = Mapping[Word, Fraction | int]


class Polynomial:
    """A sum of monomials, each with its coefficient."""

    def __init__(self, terms: Iterable[tuple[Monomial, Complex]] = ()) -> None:
        gathered: dict[Monomial, list[Complex]] = {}
        for monomial, coefficient in terms:
            gathered.setdefault(monomial, []).append(coefficient)
        sums = ((monomial, _total(parts)) for monomial, parts in gathered.items())
        self.terms: Mapping[Monomial, Complex] = {
            monomial: total for monomial, total in sums if total != ZERO
        }

    @classmethod
    def scalar(cls, value: Complex | sympy.Expr | int) -> Polynomial:
        return cls([((), value if isinstance(value, Complex) else Complex(sympy.S(value)))])

    @classmethod
    def of(cls, word: Word) -> Polynomial:
        return cls([((word,), UNIT)])

    @classmethod
    def sum(cls, parts: Iterable[Polynomial]) -> Polynomial:
        return cls(term for part in parts for term in part.terms.items())

    @property
    def is_scalar(self) -> bool:
        return not any(self.terms)

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial.sum((self, other))

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + other.scaled(-1)

    def __mul__(self, other: Polynomial) -> Polynomial:
        return self.times(other, word_product)

    def scaled(self, factor: Complex | sympy.Expr | int) -> Polynomial:
        return Polynomial.scalar(factor) * self

    def adjoint(self) -> Polynomial:
        return Polynomial(
            (
                tuple(word.with_powers(word.lowering, word.height, word.raising) for word in monomial),
                c.conjugate(),
            )
            for monomial, c in self.terms.items()
        )

    def times(self, other: Polynomial, rule: Callable[[Word, Word], Words]) -> Polynomial:
        """The product in which two words on one site multiply by ``rule``."""
        return Polynomial(
            term
            for (left, a), (right, b) in product(self.terms.items(), other.terms.items())
            for term in _multiplied_out(_site_by_site(left, right, rule), a * b)
        )

    def rewritten(self, rule: Callable[[Word], Words]) -> Polynomial:
        """With each word replaced as ``rule`` says."""
        return Polynomial(
            term
            for monomial, coefficient in self.terms.items()
            for term in _multiplied_out(list(map(rule, monomial)), coefficient)
        )


def _total(parts: list[Complex]) -> Complex:
    if len(parts) == 1:
        return parts[0]
    return Complex(sympy.Add(*(part.real for part in parts)), sympy.Add(*(part.imag for part in parts)))


def _site_by_site(left: Monomial, right: Monomial, rule: Callable[[Word, Word], Words]) -> list[Words]:
    lefts = {word.site: word for word in left}
    sums: dict[int, Words] = {site: {word: 1} for site, word in lefts.items()}
    for word in right:
        other = lefts.get(word.site)
        if other is not None and other.degree + word.degree > MAX_DEGREE:
            raise Unreadable(f"a term may hold at most {MAX_DEGREE} operators of one spin or mode.")
        sums[word.site] = {word: 1} if other is None else rule(other, word)
    return [sums[site] for site in sorted(sums)]


def _multiplied_out(sums: list[Words], coefficient: Complex) -> Iterable[tuple[Monomial, Complex]]:
    if math.prod(map(len, sums)) > MAX_PRODUCTS:
        raise Unreadable(f"multiplied out, it has more than {MAX_PRODUCTS:,} terms.")
    for choice in product(*(words.items() for words in sums)):
        monomial = tuple(word for word, _ in choice if word.degree)
        yield monomial, coefficient.scaled(math.prod(weight for _, weight in choice))


@cache
def word_product(left: Word, right: Word) -> Words:
    """In normal order. The last operator of ``right`` is taken off, until one is left."""
    if right.degree == 0:
        return {left: 1}
    *_, raising, height, lowering = right
    last = (0, 0, 1) if lowering else (0, 1, 0) if height else (1, 0, 0)
    rest = right.with_powers(raising - last[0], height - last[1], lowering - last[2])
    total: Counter[Word] = Counter()
    for word, weight in word_product(left, rest).items():
        for powers, count in _times_one(word, last):
            total[word.with_powers(*powers)] += int(weight) * count
    return {word: weight for word, weight in total.items() if weight}


def _times_one(word: Word, last: tuple[int, int, int]) -> list[tuple[tuple[int, int, int], int]]:
    """By [a, a†] = 1, or by [Jz, J±] = ±J± and [J₊, J₋] = 2Jz."""
    *_, a, b, c = word
    if last[2]:
        return [((a, b, c + 1), 1)]
    if last[1]:
        return [((a, b + 1, c), 1), ((a, b, c), c)]
    if not word.is_spin:
        return [((a + 1, 0, c), 1), ((a, 0, c - 1), c)]
    passed = [((a + 1, power, c), math.comb(b, power)) for power in range(b + 1)]
    return [*passed, ((a, b + 1, c - 1), -2 * c), ((a, b, c - 1), -c * (c - 1))]
