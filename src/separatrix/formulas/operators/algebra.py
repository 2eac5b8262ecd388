"""Polynomials in the operators of spins and bosonic modes, kept in normal order, with ħ = 1.

Operators of different sites commute. On one site a product is brought to normal order, a†…a or J₊…Jz…J₋, by
[a, a†] = 1, [Jz, J±] = ±J± and [J₊, J₋] = 2Jz. Such an ordered product on one site is called a word here.
"""

from __future__ import annotations

import math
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

    def __mul__(self, other: Complex) -> Complex:
        real = self.real * other.real - self.imag * other.imag
        return Complex(real, self.real * other.imag + self.imag * other.real)

    def scaled(self, factor: sympy.Expr | Fraction | int) -> Complex:
        return self if factor == 1 else Complex(self.real * factor, self.imag * factor)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def squared_size(self) -> sympy.Expr:
        return self.real**2 + self.imag**2


ZERO = Complex()
UNIT = Complex(sympy.S.One)
IMAGINARY_UNIT = Complex(imag=sympy.S.One)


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

    def adjoint(self) -> Word:
        return self.with_powers(self.lowering, self.height, self.raising)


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
        totals = {monomial: _total(parts) for monomial, parts in gathered.items()}
        self.terms = {monomial: total for monomial, total in totals.items() if total != ZERO}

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
        terms = self.terms.items()
        return Polynomial((tuple(map(Word.adjoint, monomial)), c.conjugate()) for monomial, c in terms)

    def times(self, other: Polynomial, rule: Callable[[Word, Word], Words]) -> Polynomial:
        """The product in which two words on one site multiply by ``rule``."""
        return Polynomial(
            term
            for (left, a), (right, b) in product(self.terms.items(), other.terms.items())
            for term in _multiplied_out(_site_by_site(left, right, rule), a * b)
        )

    def rewritten(self, rule: Callable[[Word], Words]) -> Polynomial:
        """The polynomial in which each word is replaced by the sum of words that ``rule`` gives."""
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
    """The product of two monomials, as one sum of words for each site."""
    lefts = {word.site: word for word in left}
    sums: dict[int, Words] = {site: {word: 1} for site, word in lefts.items()}
    for word in right:
        other = lefts.get(word.site)
        if other is not None and other.degree + word.degree > MAX_DEGREE:
            raise Unreadable(f"a term may hold at most {MAX_DEGREE} operators of one spin or mode.")
        sums[word.site] = {word: 1} if other is None else rule(other, word)
    return [sums[site] for site in sorted(sums)]


def _multiplied_out(sums: list[Words], coefficient: Complex) -> Iterable[tuple[Monomial, Complex]]:
    """The terms of ``coefficient`` times a product of sums, one sum for each site."""
    if math.prod(map(len, sums)) > MAX_PRODUCTS:
        raise Unreadable(f"multiplied out, it has more than {MAX_PRODUCTS:,} terms.")
    for choice in product(*(words.items() for words in sums)):
        monomial = tuple(word for word, _ in choice if word.degree)
        yield monomial, coefficient.scaled(math.prod(weight for _, weight in choice))


def collected(terms: Iterable[tuple[Word, Fraction | int]]) -> Words:
    """Add up the weights of equal words, and drop the words that cancel."""
    total: dict[Word, Fraction | int] = {}
    for word, weight in terms:
        total[word] = total.get(word, 0) + weight
    return {word: weight for word, weight in total.items() if weight}


def single_operators(word: Word) -> list[tuple[Word, Word]]:
    """Each operator of a word, from left to right, paired with the word that is left without it."""
    a, b, c = word.raising, word.height, word.lowering
    singles = [(1, 0, 0)] * a + [(0, 1, 0)] * b + [(0, 0, 1)] * c
    return [(word.with_powers(i, j, k), word.with_powers(a - i, b - j, c - k)) for i, j, k in singles]


@cache
def word_product(left: Word, right: Word) -> Words:
    """The normal-ordered product of two words on one site, by recursion on ``right``'s last operator."""
    if right.degree == 0:
        return {left: 1}
    last, rest = single_operators(right)[-1]
    return collected(
        (word.with_powers(*powers), weight * count)
        for word, weight in word_product(left, rest).items()
        for powers, count in _times_one(word, last)
    )


def _times_one(word: Word, last: Word) -> list[tuple[tuple[int, int, int], int]]:
    """The word times the single operator ``last``, as the powers and the weight of each ordered term.

    The operator is moved to its place by J₋ᶜ Jz = (Jz + c) J₋ᶜ, aᶜ a† = a† aᶜ + c aᶜ⁻¹,
    J₋ᶜ J₊ = J₊ J₋ᶜ − c (2Jz + c − 1) J₋ᶜ⁻¹ and Jzᵇ J₊ = J₊ (Jz + 1)ᵇ.
    """
    a, b, c = word.raising, word.height, word.lowering
    if last.lowering:
        return [((a, b, c + 1), 1)]
    if last.height:
        return [((a, b + 1, c), 1), ((a, b, c), c)]
    if not word.is_spin:
        return [((a + 1, 0, c), 1), ((a, 0, c - 1), c)]
    passed = [((a + 1, power, c), math.comb(b, power)) for power in range(b + 1)]
    return [*passed, ((a, b + 1, c - 1), -2 * c), ((a, b, c - 1), -c * (c - 1))]
