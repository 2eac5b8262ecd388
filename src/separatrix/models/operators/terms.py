"""Checks on an operator formula that name the term at fault, as it was written."""

import math
from collections.abc import Collection, Mapping

import sympy

from separatrix.errors import InputError, brief
from separatrix.formulas.operators.algebra import Complex, Monomial, Polynomial
from separatrix.formulas.operators.reading import Reading
from separatrix.models.canonical import TIME
from separatrix.numerics.evaluate import evaluate

Values = Mapping[sympy.Symbol, float]

_ROUNDING = 1e-12  # the relative difference allowed between a term and its partner's conjugate


def hermitian_part(reading: Reading, values: Values, argument: str) -> Polynomial:
    """Return (A + A†)/2, after refusing an A that is not Hermitian at these values of the parameters."""
    total = reading.total
    gaps = total - total.adjoint()
    unmatched = {
        monomial
        for monomial, gap in gaps.terms.items()
        if not _vanishes(gap, values, _size(total.terms.get(monomial, Complex()), values))
    }
    if unmatched:
        term = _blamed([(text, value - value.adjoint()) for text, value in reading.terms], unmatched)
        decay = "" if any(map(_moves, unmatched)) else " An imaginary energy, as for decay, is not modelled."
        raise InputError(
            f"{argument} is not Hermitian: the term {brief(term)} lacks its adjoint. Add '+ h.c.' in a "
            f"bracket with it, or write a product in both orders, as in (Jx Jz + Jz Jx)/2.{decay}"
        )
    return (total + total.adjoint()).scaled(sympy.S.Half) if gaps.terms else total


def keeping_number(operator: Polynomial, reading: Reading, values: Values, argument: str) -> Polynomial:
    """Refuse an operator that changes the number of bosons. Drop such terms if they vanish at ``values``."""
    changing = {monomial for monomial in operator.terms if _bosons_added(monomial)}
    if present := {monomial for monomial in changing if not _vanishes(operator.terms[monomial], values)}:
        raise InputError(
            f"In {argument}, the term {brief(_blamed(reading.terms, present))} changes the number of bosons, "
            "which particles fixes. Give each term as many a† as a, or leave particles out."
        )
    return Polynomial(term for term in operator.terms.items() if term[0] not in changing)


def require_finite(reading: Reading, values: Values, argument: str) -> None:
    """Refuse a formula in which a constant factor of some term is infinite or not a number."""
    for text, term in reading.terms:
        for coefficient in term.terms.values():
            for part in (coefficient.real, coefficient.imag):
                constant = part.as_independent(TIME, as_Add=False)[0] if part.has(TIME) else part
                if not math.isfinite(evaluate(constant, values)):
                    raise InputError(f"In {argument}, the term {brief(text)} is not finite at these values.")


def hoppings(operator: Polynomial) -> list[sympy.Expr]:
    """The coefficients of the terms that flip a spin, or move a boson from one mode to another."""
    moving = [value for key, value in operator.terms.items() if _moves(key) and not _bosons_added(key)]
    return [part for value in moving for part in (value.real, value.imag)]


def keeps_number(operator: Polynomial) -> bool:
    return not any(map(_bosons_added, operator.terms))


def _moves(monomial: Monomial) -> bool:
    """Whether the term changes the number state of any site, and so is not diagonal."""
    return any(word.raising != word.lowering for word in monomial)


def _bosons_added(monomial: Monomial) -> int:
    return sum(word.raising - word.lowering for word in monomial if not word.is_spin)


def _blamed(terms: Collection[tuple[str, Polynomial]], monomials: set[Monomial]) -> str:
    """The written term that has the most to do with these monomials."""
    text, _ = max(terms, key=lambda term: len(monomials & term[1].terms.keys()) / (len(term[1].terms) or 1))
    return text.lstrip("+ ")


def _size(value: Complex, values: Values) -> float:
    """The modulus of a coefficient, leaving out a real or imaginary part that depends on time."""
    parts = [part for part in (value.real, value.imag) if not part.has(TIME)]
    return math.hypot(*(evaluate(part, values) for part in parts))


def _vanishes(value: Complex, values: Values, size: float = 0.0) -> bool:
    """Whether a coefficient is zero at all times, up to the rounding of a number of this ``size``."""
    driven = [part for part in (value.real, value.imag) if part.has(TIME)]
    at_values = {name: sympy.Rational(number) for name, number in values.items()}
    return _size(value, values) <= _ROUNDING * size and all(
        sympy.expand_mul(part.xreplace(at_values)) == 0 for part in driven
    )
