"""Formulas in q and p as operators on a grid. A product of q and p is Weyl-ordered.

The operator of x·f, for a coordinate x, is the mean of x·F and F·x, where F is that of f. So a formula is
taken apart, power by power, until functions of the positions alone or of the momenta alone are left.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import sympy

from separatrix.errors import InputError
from separatrix.numerics.arrays import Vector
from separatrix.quantum.vectors import Operator

Symbols = tuple[sympy.Symbol, ...]
#: Factors xⁿ as pairs (x, n), the outermost first.
Powers = tuple[tuple[sympy.Expr, int], ...]
Linear = Callable[[Vector], Vector]


class Bounded(NamedTuple):
    """An operator, and a range that holds its spectrum."""

    operator: Operator
    low: float
    high: float


def _weyl_product(powers: tuple[Operator, ...], f: Linear, vector: Vector) -> Vector:
    """Apply xⁿ·f in Weyl order, which is McCoy's 2⁻ⁿ Σ C(n, k) xᵏ f xⁿ⁻ᵏ.

    The ``powers`` are x, x², …, xⁿ. Each has its own table, because the first point of a symmetric grid
    stands for both ends: there x is 0 but x² is not, and a kinetic energy of 0 at the edge would make a false
    low level.
    """
    *lower, highest = powers
    total = highest(f(vector)) + f(highest(vector))
    for k, (left, right) in enumerate(zip(lower, reversed(lower), strict=True), start=1):
        total += math.comb(len(powers), k) * left(f(right(vector)))
    return total / 2 ** len(powers)


def _plain_product(powers: tuple[Operator, ...], f: Linear, vector: Vector) -> Vector:
    """Apply xⁿ·f, where xⁿ is the last of the ``powers`` and commutes with f."""
    return powers[-1](f(vector))


def _sum(terms: list[Linear], vector: Vector) -> Vector:
    """Apply a sum of operators."""
    return sum((term(vector) for term in terms[1:]), terms[0](vector))


@dataclass(frozen=True)
class Ordering:
    """A formula as T(p) + V(q) + products. A product is ``Powers`` around a "core", which is a T or a V."""

    variables: Symbols
    of_momenta: sympy.Expr
    of_positions: sympy.Expr
    products: tuple[tuple[Powers, sympy.Expr], ...]

    def operator(
        self, function: Callable[[sympy.Expr], Bounded], base: Callable[[sympy.Expr], Bounded] | None = None
    ) -> Bounded:
        """Build the operator of the whole formula, with bounds on its spectrum from those of its terms.

        ``function`` gives the operator of a formula in positions alone or in momenta alone. The result is
        linear in it if the bases of the powers, which hold no time, come from ``base``.
        """
        rest: list[Linear] = []
        diagonal, low, high = function(self.of_momenta) if self.of_momenta != 0 else (Operator(0.0), 0.0, 0.0)
        norm = 0.0
        if self.of_positions != 0:
            potential, lowest, highest = function(self.of_positions)
            assert potential.rest is not None
            rest, norm, low, high = [potential.rest], potential.norm, low + lowest, high + highest
        for powers, core in self.products:
            operator, inside = function(core).operator, core
            product: Linear = operator.rest or operator
            size = operator.norm
            for x, power in reversed(powers):
                factors = tuple((base or function)(x**k).operator for k in range(1, power + 1))
                kind = _plain_product if commute(x, inside, self.variables) else _weyl_product
                product = partial(kind, factors, product)
                size, inside = size * factors[-1].norm, inside * x
            rest.append(product)
            norm, low, high = norm + size, low - size, high + size
        return Bounded(Operator(diagonal.diagonal, partial(_sum, rest) if rest else None, norm), low, high)


def commute(first: sympy.Expr, second: sympy.Expr, variables: Symbols) -> bool:
    """Whether neither formula holds the conjugate of a coordinate in the other."""
    half = len(variables) // 2
    return not any(first.has(x) and second.has(variables[index - half]) for index, x in enumerate(variables))


@lru_cache(maxsize=256)
def ordering(formula: sympy.Expr, variables: Symbols, argument: str) -> Ordering:
    """Take a formula apart into the terms of an ``Ordering``. A refusal calls the formula ``argument``."""
    positions = variables[: len(variables) // 2]
    # Cores are summed if they have the same powers, and are both of positions or both of momenta.
    groups: dict[tuple[Powers, bool], list[sympy.Expr]] = {}
    constants = []
    for term in sympy.Add.make_args(formula):
        try:
            parts = list(_parts(term, (), variables))
        except _UnorderedError:
            raise InputError(
                f"{argument} holds {term}, which cannot be put in Weyl order here. A term with both a "
                "position and its own momentum must be a polynomial in one of them. One with a position and "
                "another momentum may also be a function of positions times a function of momenta."
            ) from None
        for powers, core in parts:
            if powers or core.has(*variables):
                groups.setdefault((powers, core.has(*positions)), []).append(core)
            else:
                constants.append(core)
    sums = {key: sympy.Add(*cores) for key, cores in groups.items()}
    of_momenta, of_positions = (sums.pop(((), side), sympy.S.Zero) for side in (False, True))
    if of_positions.has(*positions):
        of_positions += sympy.Add(*constants)
    else:
        of_momenta, of_positions = of_momenta + of_positions + sympy.Add(*constants), sympy.S.Zero
    products = tuple((powers, core) for (powers, _), core in sums.items())
    return Ordering(variables, of_momenta, of_positions, products)


class _UnorderedError(Exception):
    """A term cannot be taken apart into powers around a function of positions or of momenta."""


def _parts(term: sympy.Expr, powers: Powers, variables: Symbols) -> Iterator[tuple[Powers, sympy.Expr]]:
    """Split a term that stands inside ``powers`` into products (powers, core) whose sum it is.

    A term that mixes positions and momenta is expanded in a coordinate in which it is a polynomial. Failing
    that it is split into two factors that commute, and failing that multiplied out.
    """
    positions, momenta = variables[: len(variables) // 2], variables[len(variables) // 2 :]

    def is_mixed(formula: sympy.Expr) -> bool:
        return bool(formula.has(*positions) and formula.has(*momenta))

    if not is_mixed(term):
        yield powers, term
        return
    x = next((each for each in (*momenta, *positions) if term.has(each) and term.is_polynomial(each)), None)
    if x is not None:
        for power in range(sympy.degree(term, x) + 1):
            factor = term.diff(x, power).subs(x, 0) / math.factorial(power)
            if power and is_mixed(x * factor):
                yield from _parts(factor, (*powers, (x, power)), variables)
            elif factor != 0:
                yield from _parts(x**power * factor, powers, variables)
        return
    of_positions, of_momenta = term.as_independent(*momenta, as_Add=False)
    if not is_mixed(of_momenta) and commute(of_momenta, of_positions, variables):
        yield (*powers, (of_momenta, 1)), of_positions
        return
    for expanded in (term, sympy.expand_mul(term), sympy.expand(term, trig=True)):
        if expanded.is_Add or expanded != term:
            for part in sympy.Add.make_args(expanded):
                yield from _parts(part, powers, variables)
            return
    raise _UnorderedError


def require_polynomial_in_momenta(energy: sympy.Expr, variables: Symbols) -> None:
    """Refuse a Hamiltonian with a term that holds positions and is no polynomial in the momenta."""
    positions, momenta = variables[: len(variables) // 2], variables[len(variables) // 2 :]

    def unordered(formula: sympy.Expr) -> list[sympy.Expr]:
        terms = sympy.Add.make_args(formula)
        return [term for term in terms if term.has(*positions) and not term.is_polynomial(*momenta)]

    for term in unordered(energy):
        if unordered(sympy.expand_mul(term)):
            raise InputError(
                f"The Hamiltonian holds {term}, for which the quantum engine has no operator ordering. A "
                "term with both positions and momenta is put in Weyl order if it is a polynomial in "
                f"{', '.join(map(str, momenta))}. The classical functions take any Hamiltonian, and a "
                "MatrixModel any matrix."
            )
