"""Formulas in q and p as operators on a grid. A product of q and p is Weyl-ordered.

The operator of x·f, for a coordinate x, is the mean of x·F and F·x, where F is that of f. So a formula is
taken apart, power by power, until functions of the positions alone or of the momenta alone are left.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import sympy

from separatrix.errors import InputError
from separatrix.numerics.arrays import Vector
from separatrix.quantum.vectors import Operator

Symbols = tuple[sympy.Symbol, ...]
Powers = tuple[tuple[sympy.Expr, int], ...]
Linear = Callable[[Vector], Vector]


class Bounded(NamedTuple):
    """An operator, and a range that holds its spectrum."""

    operator: Operator
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class _Product:
    """xⁿ·f in Weyl order: McCoy's 2⁻ⁿ Σ C(n, k) xᵏ f xⁿ⁻ᵏ."""

    #: x, x², …, xⁿ. Each has its own table, because the first point of a symmetric grid stands for both ends:
    #: there x is 0 but x² is not, and a kinetic energy of 0 at the edge would make a false low level.
    powers: tuple[Operator, ...]
    f: Linear

    def __call__(self, vector: Vector) -> Vector:
        *lower, highest = self.powers
        n = len(self.powers)
        total = highest(self.f(vector)) + self.f(highest(vector))
        for k, (left, right) in enumerate(zip(lower, reversed(lower), strict=True), start=1):
            total += math.comb(n, k) * left(self.f(right(vector)))
        return total / 2**n


@dataclass(frozen=True, eq=False)
class _CommutingProduct(_Product):
    def __call__(self, vector: Vector) -> Vector:
        return self.powers[-1](self.f(vector))


@dataclass(frozen=True, eq=False)
class _Sum:
    terms: tuple[Linear, ...]

    def __call__(self, vector: Vector) -> Vector:
        return sum((term(vector) for term in self.terms[1:]), self.terms[0](vector))


@dataclass(frozen=True)
class Ordering:
    """A formula as T(p) + V(q) + products. A product is powers, outermost first, around a T or a V."""

    variables: Symbols
    of_momenta: sympy.Expr
    of_positions: sympy.Expr
    products: tuple[tuple[Powers, sympy.Expr], ...]

    def translated(self, moves: dict[sympy.Symbol, sympy.Expr]) -> "Ordering":
        """The same terms, with each coordinate in ``moves`` replaced by its entry there."""
        products = tuple(
            (tuple((x.xreplace(moves), power) for x, power in powers), core.xreplace(moves))
            for powers, core in self.products
        )
        of_momenta, of_positions = self.of_momenta.xreplace(moves), self.of_positions.xreplace(moves)
        return Ordering(self.variables, of_momenta, of_positions, products)

    def operator(
        self, function: Callable[[sympy.Expr], Bounded], base: Callable[[sympy.Expr], Bounded] | None = None
    ) -> Bounded:
        """``function`` gives the operator of a formula in positions alone or in momenta alone.

        The result is linear in it if the bases of the powers, which hold no time, come from ``base``.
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
                kind = _CommutingProduct if commute(x, inside, self.variables) else _Product
                product, size, inside = kind(factors, product), size * factors[-1].norm, inside * x
            rest.append(product)
            norm, low, high = norm + size, low - size, high + size
        return Bounded(Operator(diagonal.diagonal, _Sum(tuple(rest)) if rest else None, norm), low, high)


def commute(first: sympy.Expr, second: sympy.Expr, variables: Symbols) -> bool:
    """Whether neither formula holds the conjugate of a coordinate in the other."""
    half = len(variables) // 2
    return not any(first.has(x) and second.has(variables[index - half]) for index, x in enumerate(variables))


@lru_cache(maxsize=256)
def ordering(formula: sympy.Expr, variables: Symbols, argument: str) -> Ordering:
    """A refusal calls the formula ``argument``."""
    positions = variables[: len(variables) // 2]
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
    pass


def _parts(term: sympy.Expr, powers: Powers, variables: Symbols) -> Iterator[tuple[Powers, sympy.Expr]]:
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
    """Of a Hamiltonian's terms that hold both positions and momenta."""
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
