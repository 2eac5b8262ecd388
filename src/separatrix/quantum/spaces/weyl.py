"""Observables on a grid as operators. A product of q and p is Weyl-ordered."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy

from separatrix.errors import InputError
from separatrix.numerics.arrays import Vector
from separatrix.quantum.vectors import Operator


@dataclass(frozen=True, eq=False)
class _Product:
    """xⁿ·f in Weyl order, with f a function of the other variable: McCoy's 2⁻ⁿ Σ C(n, k) xᵏ f xⁿ⁻ᵏ."""

    x: Operator
    power: int
    f: Operator

    def __call__(self, vector: Vector) -> Vector:
        total = self.f(vector)
        for count in range(1, self.power + 1):
            vector = self.x(vector)
            total = self.x(total) + math.comb(self.power, count) * self.f(vector)
        return total / 2**self.power


@dataclass(frozen=True, eq=False)
class _Sum:
    terms: tuple[Callable[[Vector], Vector], ...]

    def __call__(self, vector: Vector) -> Vector:
        return sum((term(vector) for term in self.terms[1:]), self.terms[0](vector))


def weyl_operator(
    observable: sympy.Expr,
    variables: tuple[sympy.Symbol, ...],
    function_of_one: Callable[[sympy.Expr], Operator],
    argument: str,
) -> Operator:
    """``function_of_one`` gives the operator of a formula in q alone or in p alone."""
    q, p = variables
    terms = sympy.Add.make_args(observable)
    mixed = sympy.Add(*(term for term in terms if term.has(q) and term.has(p)))
    if mixed != 0 and not (mixed.is_polynomial(p) or mixed.is_polynomial(q)):
        terms = sympy.Add.make_args(sympy.expand_mul(observable))
    of_q: list[sympy.Expr] = []
    of_p: list[sympy.Expr] = []
    products = []
    for term in terms:
        if not (term.has(q) and term.has(p)):
            (of_p if term.has(p) else of_q).append(term)
            continue
        x = next((variable for variable in (p, q) if term.is_polynomial(variable)), None)
        if x is None:
            raise InputError(
                f"{argument} holds {term}, which cannot be put in Weyl order here. A term with both "
                f"{q} and {p} must be a polynomial in one of them."
            )
        for power in range(sympy.degree(term, x) + 1):
            if (factor := term.diff(x, power).subs(x, 0) / math.factorial(power)) != 0:
                products.append(_Product(function_of_one(x), power, function_of_one(factor)))
    if not any(term.has(q) for term in of_q):
        of_q, of_p = [], of_q + of_p
    diagonal = function_of_one(sympy.Add(*of_p)).diagonal if of_p else 0.0
    rest: list[Callable[[Vector], Vector]] = [*products]
    norm = sum(product.x.norm**product.power * product.f.norm for product in products)
    if of_q:
        position = function_of_one(sympy.Add(*of_q))
        assert position.rest is not None
        rest, norm = [position.rest, *rest], norm + position.norm
    return Operator(diagonal, _Sum(tuple(rest)) if rest else None, norm)
