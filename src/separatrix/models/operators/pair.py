"""Two modes with N bosons in all are a spin of length N/2, with J₊ = a₁†a₂ and Jz = (n₁ − n₂)/2."""

import sympy

from separatrix.formulas.names import symbol
from separatrix.formulas.operators.algebra import Complex, Monomial, Polynomial, Word
from separatrix.formulas.operators.sites import Site, Spin

# A user's name cannot hold a space, so these clash with none.
PAIR = Spin(0, "J", tuple(symbol(f"pair {axis}") for axis in "xyz"), symbol("pair length"))


def spin_names(first: Site, second: Site) -> dict[str, Polynomial]:
    """The spin's operators in terms of the two modes, by the names that the kicked dimer gives them."""
    one, two = first.raising, second.raising
    x, y = ((one * two.adjoint()).scaled(c) for c in (Complex(sympy.S.Half), Complex(imag=-sympy.S.Half)))
    z = (one * one.adjoint() - two * two.adjoint()).scaled(sympy.S.Half)
    return {"Jx": x + x.adjoint(), "Jy": y + y.adjoint(), "Jz": z, "z": z.scaled(1 / PAIR.length)}


def as_spin(operator: Polynomial) -> Polynomial:
    """Rewrite an operator of the two modes, which keeps their number, in the operators of ``PAIR``."""
    return Polynomial.sum(_spin_term(monomial).scaled(value) for monomial, value in operator.terms.items())


def _spin_term(monomial: Monomial) -> Polynomial:
    """Rewrite one normally ordered term a₁†ᵏa₁ˡ a₂†ᵐa₂ⁿ, with k + m = l + n, by n₁,₂ = N/2 ± Jz."""
    words = {word.site: word for word in monomial}
    first, second = (words.get(site, Word(site, False)) for site in (0, 1))
    moved = abs(first.raising - first.lowering)
    height, total = PAIR.operators[2], Polynomial.scalar(1)
    for _ in range(moved):
        total *= PAIR.raising
    # a₁†ᵈ a₂ᵈ, then the falling factorials of n₁ and of n₂ − d; or the adjoint of such a term.
    for word, sign, gone in ((first, 1, 0), (second, -1, moved)):
        for count in range(min(word.raising, word.lowering)):
            total *= height.scaled(sign) + Polynomial.scalar(PAIR.length - gone - count)
    return total if first.raising >= first.lowering else total.adjoint()
