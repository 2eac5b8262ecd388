"""From an operator to its Weyl symbol and back.

A product of classical variables stands for the mean of all orderings of their operators. The symbol is real
if the operator is Hermitian, and otherwise of the form x + I·y.
"""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, reduce
from operator import sub

import sympy

from separatrix.formulas.operators.algebra import (
    IMAGINARY_UNIT,
    MAX_DEGREE,
    UNIT,
    Complex,
    Monomial,
    Polynomial,
    Word,
    Words,
    word_product,
)
from separatrix.formulas.operators.sites import Site
from separatrix.formulas.syntax import Unreadable


def weyl_symbol(operator: Polynomial, sites: Sequence[Site]) -> sympy.Expr:
    """The Weyl symbol of an operator, in the ``components`` of the sites.

    Where the highest terms of a mode are powers of |a|² = (q² + p²)/2, that is kept as one factor. Otherwise
    it is multiplied out, so that q⁴ comes back as q⁴ and not as a sum whose terms cancel at large p.
    """
    squares = {site.index: _squared_size(site.raising_symbol) for site in sites}
    moduli = {
        index: sympy.Dummy(real=True) if _leads_with_number(operator, index) else square
        for index, square in squares.items()
    }
    weights: dict[sympy.Expr, list[Complex]] = defaultdict(list)
    for monomial, coefficient in operator.rewritten(_symbol_of).terms.items():
        value = _commuting_value(monomial, sites, moduli)
        for part, unit in ((value.real, UNIT), (value.imag, IMAGINARY_UNIT)):
            for term in sympy.Add.make_args(sympy.expand(part)):
                number, variables = term.as_independent(*term.free_symbols, as_Add=False)
                weights[variables].append((coefficient * unit).scaled(number))
    meanings = {moduli[index]: square for index, square in squares.items()}
    real, imaginary = [], []
    for variables, listed in weights.items():
        real.append(_simplest_sum([weight.real for weight in listed]) * variables.xreplace(meanings))
        imaginary.append(_simplest_sum([weight.imag for weight in listed]) * variables.xreplace(meanings))
    return sympy.Add(*real) + sympy.I * sympy.Add(*imaginary)


def real_and_imaginary(symbol: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """The x and y of a symbol x + I·y."""
    unit = sympy.Dummy(real=True)
    return symbol.xreplace({sympy.I: sympy.S.Zero}), symbol.xreplace({sympy.I: unit}).diff(unit)


def quantised(symbol: sympy.Expr, sites: Sequence[Site]) -> Polynomial:
    """The operator that has this Weyl symbol."""
    leaves = {sympy.I: Polynomial.scalar(IMAGINARY_UNIT)}
    for site in sites:
        leaves |= dict(zip(site.components, site.operators, strict=True))

    def walk(node: sympy.Expr) -> Polynomial:
        if node in leaves:
            return leaves[node]
        if not node.has(*leaves):
            return Polynomial.scalar(node)
        if node.is_Add:
            return Polynomial.sum(map(walk, node.args))
        if node.is_Mul:
            return reduce(_commuting_product, map(walk, node.args))
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return reduce(_commuting_product, [walk(node.base)] * min(int(node.exp), MAX_DEGREE + 1))
        raise Unreadable(f"{node} is not a polynomial in the operators.")

    return walk(symbol).rewritten(_symmetrised)


def _leads_with_number(operator: Polynomial, site: int) -> bool:
    """Whether the site is a mode whose terms of the highest degree all keep its number of bosons."""
    words = [word for monomial in operator.terms for word in monomial if word.site == site]
    highest = max((word.degree for word in words), default=0)
    leading = [word for word in words if word.degree == highest]
    return all(not word.is_spin and word.raising == word.lowering for word in leading)


def _simplest_sum(terms: list[sympy.Expr]) -> sympy.Expr:
    """The sum, with its brackets opened if terms then cancel, as in a Hermitian operator's imaginary part."""
    total = sympy.Add(*terms)
    return min(total, sympy.expand_mul(total), key=sympy.count_ops) if total.is_Add else total


def _squared_size(value: Complex) -> sympy.Expr:
    return value.real**2 + value.imag**2


def _commuting_value(monomial: Monomial, sites: Sequence[Site], moduli: dict[int, sympy.Expr]) -> Complex:
    value = UNIT
    for word in monomial:
        site, excess = sites[word.site], word.raising - word.lowering
        ladder = site.raising_symbol
        value = value.scaled(
            moduli[site.index] ** min(word.raising, word.lowering) * site.components[-1] ** word.height
        )
        for _ in range(abs(excess)):
            value *= ladder if excess > 0 else ladder.conjugate()
            value = Complex(sympy.expand(value.real), sympy.expand(value.imag))
    return value


def _commuting_product(left: Polynomial, right: Polynomial) -> Polynomial:
    def added(a: Word, b: Word) -> Words:
        return {a.with_powers(a.raising + b.raising, a.height + b.height, a.lowering + b.lowering): 1}

    return left.times(right, added)


@cache
def _symmetrised(word: Word) -> Words:
    """The mean of all orderings of its operators, in normal order."""
    if word.degree < 2:
        return {word: 1}
    total: dict[Word, Fraction] = defaultdict(Fraction)
    powers = word[2:]
    for kind, count in enumerate(powers):
        if count:
            one = [int(index == kind) for index in range(3)]
            last, rest = word.with_powers(*one), word.with_powers(*map(sub, powers, one))
            for first, weight in _symmetrised(rest).items():
                for ordered, times in word_product(first, last).items():
                    total[ordered] += Fraction(count, word.degree) * weight * times
    return {ordered: weight for ordered, weight in total.items() if weight}


@cache
def _symbol_of(word: Word) -> Words:
    """The inverse of ``_symmetrised``, whose result is the word itself plus shorter ones."""
    total: dict[Word, Fraction] = defaultdict(Fraction, {word: Fraction(1)})
    for shorter, weight in _symmetrised(word).items():
        if shorter != word:
            for commuting, times in _symbol_of(shorter).items():
                total[commuting] -= weight * times
    return {commuting: weight for commuting, weight in total.items() if weight}
