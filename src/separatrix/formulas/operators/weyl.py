"""From an operator to its Weyl symbol and back.

A product of classical variables stands for the mean of all orderings of their operators. The symbol is real
if the operator is Hermitian, and otherwise of the form x + I·y.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, reduce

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
    collected,
    single_operators,
    word_product,
)
from separatrix.formulas.operators.sites import Site
from separatrix.formulas.syntax import Unreadable


def weyl_symbol(operator: Polynomial, sites: Sequence[Site]) -> sympy.Expr:
    """The Weyl symbol of an operator, in the ``components`` of the sites.

    Where the highest terms of a mode are powers of |a|² = (q² + p²)/2, that is kept as one factor. Otherwise
    it is multiplied out, so that q⁴ comes back as q⁴ and not as a sum whose terms cancel at large p.
    """
    squares = {site.index: site.raising_symbol.squared_size() for site in sites}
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


def _commuting_value(monomial: Monomial, sites: Sequence[Site], moduli: dict[int, sympy.Expr]) -> Complex:
    """A monomial with classical variables in place of its operators.

    ``moduli`` holds, for each site, what stands for a raising operator times a lowering one.
    """
    value = UNIT
    for word in monomial:
        site, excess = sites[word.site], word.raising - word.lowering
        pairs = moduli[site.index] ** min(word.raising, word.lowering)
        value = value.scaled(pairs * site.components[-1] ** word.height)
        for _ in range(abs(excess)):
            value *= site.raising_symbol if excess > 0 else site.raising_symbol.conjugate()
            value = Complex(sympy.expand(value.real), sympy.expand(value.imag))
    return value


def _commuting_product(left: Polynomial, right: Polynomial) -> Polynomial:
    """The product of two polynomials if all their operators commuted."""

    def added(a: Word, b: Word) -> Words:
        return {a.with_powers(a.raising + b.raising, a.height + b.height, a.lowering + b.lowering): 1}

    return left.times(right, added)


@cache
def _symmetrised(word: Word) -> Words:
    """The mean of all orderings of a word's operators, in normal order."""
    if word.degree < 2:
        return {word: 1}
    # Each operator is equally likely to stand last, after all orderings of the rest.
    return collected(
        (ordered, Fraction(copies, word.degree) * weight * count)
        for (last, rest), copies in Counter(single_operators(word)).items()
        for first, weight in _symmetrised(rest).items()
        for ordered, count in word_product(first, last).items()
    )


@cache
def _symbol_of(word: Word) -> Words:
    """The Weyl symbol of a word, as a sum of words whose operators stand for commuting variables.

    A symmetrised word is the word itself plus shorter ones, so the symbols of those are subtracted.
    """
    terms: list[tuple[Word, Fraction | int]] = [(word, 1)]
    for shorter, weight in _symmetrised(word).items():
        if shorter != word:
            terms += [(commuting, -weight * count) for commuting, count in _symbol_of(shorter).items()]
    return collected(terms)
