"""Splits a polynomial in spins and modes into parts whose flows are known exactly.

There are three kinds. A function of one *generator* for each site (Jx, Jy or Jz; n, q or p) conserves them
all, so each site turns or shears at a constant rate. Hopping on bonds that share no site turns each pair of
modes. And all that has a linear field and constant coefficients is solved by a matrix exponential.

Each part keeps the lengths of the spins, and the number of bosons if that is fixed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import sympy

from separatrix.classical.spaces.symbols import DRIFT, Symbols
from separatrix.formulas.operators.sites import Site
from separatrix.models.canonical import TIME
from separatrix.numerics.calculus import derivative

_Terms = dict[sympy.Expr, sympy.Expr]  # the coefficient of each monomial
_Pair = tuple[int, int]
#: c and s in c·(q₁q₂ + p₁p₂) + s·(q₁p₂ − p₁q₂).
_Bonds = dict[_Pair, tuple[sympy.Expr, sympy.Expr]]

_LARGEST_MATRIX = 8  # coupled modes; beyond it the bonds of a chain are cheaper one by one
_SINE_COST = 8  # the extra cost of a rotation whose angle differs between orbits, so that each takes a sine
_TINY = 1e-300  # keeps the rate √(c² + s²) of a bond, which is divided by, above zero


class Part(NamedTuple):
    """A part of a Hamiltonian, with its exact flow."""

    #: The components after the time ``DRIFT``, where they change, in terms of the components and of each
    #: mode's ``number_of``. It is empty for a ``linear`` part.
    moved: Mapping[sympy.Symbol, sympy.Expr]
    sites: frozenset[int]
    #: A rough count of its arithmetic, by which splittings are ranked.
    cost: int
    #: The symbol of a part that takes a matrix exponential.
    linear: sympy.Expr | None = None


def number_of(mode: Site) -> sympy.Symbol:
    """The symbol that stands for a mode's (q² + p²)/2."""
    return sympy.Symbol(f"number {mode.index}", real=True)


def rotation(vector: Symbols, axis: sympy.Symbol, angle: sympy.Expr) -> dict[sympy.Symbol, sympy.Expr]:
    """The new values of the other two components of a vector that turns about its component ``axis``."""
    x, y = (vector[(vector.index(axis) + shift) % 3] for shift in (1, 2))
    cosine, sine = sympy.cos(angle), sympy.sin(angle)
    return {x: cosine * x - sine * y, y: sine * x + cosine * y}


def commute(parts: Sequence[Part]) -> bool:
    """Whether the parts act on different sites, so that applying them in turn makes no error."""
    return all(one.sites.isdisjoint(other.sites) for one, other in combinations(parts, 2))


@lru_cache(maxsize=64)
def solvable_parts(
    energy: sympy.Expr, sites: tuple[Site, ...], fixed_number: bool
) -> tuple[Part, ...] | None:
    """The best splitting of a Weyl symbol, or None if some term has no known flow.

    An exact splitting is best, then one with fewer parts, then a cheaper one. The two costliest parts come
    first and last, where a composition applies them half as often.
    """
    found = list(_Splitter(sites, fixed_number).splittings(energy))
    if not found:
        return None
    best = min(found, key=lambda parts: (not commute(parts), len(parts), sum(part.cost for part in parts)))
    ordered = sorted(best, key=lambda part: part.cost)
    return (*ordered[-2:-1], *ordered[:-2], *ordered[-1:])


class _Splitter:
    """Finds splittings of polynomials on these sites. With a ``fixed_number`` each part must conserve it."""

    def __init__(self, sites: Sequence[Site], fixed_number: bool) -> None:
        self.sites, self.fixed_number = sites, fixed_number
        self.numbers = {site.index: number_of(site) for site in sites if len(site.components) == 2}
        #: (q² + p²)/2, by the symbol n that stands for it.
        self.moduli = {n: sum(z**2 for z in sites[index].components) / 2 for index, n in self.numbers.items()}
        self.site_of = {component: site.index for site in sites for component in site.components}
        self.site_of |= {n: index for index, n in self.numbers.items()}
        self.quadratures = {z for index in self.numbers for z in sites[index].components}

    def splittings(self, energy: sympy.Expr) -> Iterator[list[Part]]:
        """Yield the candidates: with each (q² + p²)/2 kept as n, and then with some n multiplied out."""
        terms = self.terms(energy.xreplace({modulus: n for n, modulus in self.moduli.items()}))
        yield from self.of_terms(terms)
        # (a + a†)⁴ arrives as a sum that holds n², and only multiplied out is it seen to be q⁴.
        nonlinear = {
            self.numbers[self.site_of[z]]
            for monomial in terms
            for z in monomial.free_symbols & self.quadratures
            if not self.is_linear(monomial)
        }
        if nonlinear and not self.fixed_number:
            expanded = _total(terms).xreplace({n: self.moduli[n] for n in nonlinear})
            yield from self.of_terms(self.terms(expanded))

    def terms(self, energy: sympy.Expr) -> _Terms:
        """Gather a polynomial by monomials. Constants are dropped, and c·q² + c·p² becomes 2c·n."""
        gathered: dict[sympy.Expr, list[sympy.Expr]] = defaultdict(list)
        for term in sympy.Add.make_args(energy):
            coefficient, moving = self.factored(term)
            for piece in sympy.Add.make_args(sympy.expand(moving)):
                factor, monomial = self.factored(piece)
                gathered[monomial].append(coefficient * factor)
        terms = {
            monomial: sympy.Add(*parts)
            for monomial, parts in gathered.items()
            if monomial != 1 and not _vanishes(sympy.Add(*parts))
        }
        for index, n in self.numbers.items():
            q, p = self.sites[index].components
            if q**2 in terms and _vanishes(terms[q**2] - terms.get(p**2, 0)):
                terms[n] = terms.get(n, 0) + terms.pop(q**2) + terms.pop(p**2)
        return terms

    def factored(self, term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """Split a product into its coefficient and the factors that hold dynamical variables."""
        factors = sympy.Mul.make_args(term)
        moving = [factor for factor in factors if factor.free_symbols & self.site_of.keys()]
        return sympy.Mul(*(factor for factor in factors if factor not in moving)), sympy.Mul(*moving)

    def is_linear(self, monomial: sympy.Expr) -> bool:
        """Whether the monomial gives linear motion: q and p count once, n and J twice, up to two in all."""
        powers = monomial.as_powers_dict().items()
        return bool(sum(power * (1 if z in self.quadratures else 2) for z, power in powers) <= 2)

    def of_terms(self, terms: _Terms) -> Iterator[list[Part]]:
        """Yield a splitting without a matrix exponential, and one with it, where each exists."""
        if (parts := self.without_matrix(terms)) is not None:
            yield parts
        # A bond whose one half is driven stays whole, or neither half would keep the number.
        bonds, _ = self.bonds(terms)
        driven = {frozenset(pair) for pair, parts in bonds.items() if any(c.has(TIME) for c in parts)}
        # An n beside a power of itself costs nothing, and without it a chain's matrix falls into two halves.
        nonlinear = {z for monomial in terms if not self.is_linear(monomial) for z in monomial.free_symbols}
        linear = {
            monomial: coefficient
            for monomial, coefficient in terms.items()
            if self.is_linear(monomial)
            and not (coefficient.has(TIME) or self.sites_in(monomial) in driven)
            and not (monomial in nonlinear and monomial in self.moduli)
        }
        blocks = connected(map(self.sites_in, linear))
        rest = self.without_matrix({monomial: c for monomial, c in terms.items() if monomial not in linear})
        if blocks and rest is not None and max(map(len, blocks)) <= _LARGEST_MATRIX:
            cost = sum(len(block) * (len(block) + 1) for block in blocks)
            symbol = _total(linear).xreplace(self.moduli)
            yield [*rest, Part({}, frozenset().union(*blocks), cost, symbol)]

    def sites_in(self, monomial: sympy.Expr) -> frozenset[int]:
        return frozenset(self.site_of[z] for z in monomial.free_symbols)

    def without_matrix(self, terms: _Terms) -> list[Part] | None:
        """Sort the terms into groups with one generator for each site, and layers of disjoint bonds.

        Return None if a monomial holds two generators of one site, or changes a fixed number of bosons.
        """
        bonds, terms = self.bonds(terms)
        groups: list[tuple[dict[int, sympy.Symbol], _Terms]] = []
        # The monomials that fix the most generators, and so have the least choice of group, go first.
        for monomial in sorted(terms, key=lambda m: (-len(m.free_symbols), self.is_linear(m), m.sort_key())):
            generators = {self.site_of[z]: z for z in monomial.free_symbols}
            if len(generators) < len(monomial.free_symbols):
                return None
            if self.fixed_number and monomial.free_symbols & self.quadratures:
                return None
            for chosen, held in groups:
                if all(chosen.get(site, z) == z for site, z in generators.items()):
                    chosen |= generators
                    held[monomial] = terms[monomial]
                    break
            else:
                groups.append((generators, {monomial: terms[monomial]}))
        layers: list[_Bonds] = []
        for pair in sorted(bonds):
            free = (layer for layer in layers if not any(site in pair for other in layer for site in other))
            if (layer := next(free, None)) is None:
                layers.append(layer := {})
            layer[pair] = bonds[pair]
        return [*(self.generator_flow(*group) for group in groups), *map(self.hopping_flow, layers)]

    def bonds(self, terms: _Terms) -> tuple[_Bonds, _Terms]:
        """Separate the hopping between modes from all other terms."""
        bonds, rest = {}, dict(terms)
        pairs = {self.sites_in(monomial) for monomial in terms if self.is_linear(monomial)}
        for first, second in (sorted(pair) for pair in pairs if len(pair) == 2):
            (q1, p1), (q2, p2) = self.sites[first].components, self.sites[second].components
            monomials = q1 * q2, p1 * p2, q1 * p2, p1 * q2
            c, other_c, s, minus_s = (terms.get(monomial, sympy.S.Zero) for monomial in monomials)
            if _vanishes(c - other_c) and _vanishes(s + minus_s):
                bonds[first, second] = c, s
                for monomial in monomials:
                    rest.pop(monomial, None)
        return bonds, rest

    def generator_flow(self, generators: dict[int, sympy.Symbol], terms: _Terms) -> Part:
        """Solve a function H of one generator G for each site: each site moves by the angle t·∂H/∂G.

        A q or a p shears its mode, an n turns it, and a spin's component turns the spin about that axis.
        """
        moved: dict[sympy.Symbol, sympy.Expr] = {}
        energy, cost, chosen = _total(terms), 0, dict(sorted(generators.items()))
        for index, generator in chosen.items():
            rate = derivative(energy, generator)
            # Term by term, so that each needs one factor, which is the same for all orbits.
            angle = sympy.Add(*(DRIFT * term for term in sympy.Add.make_args(rate)))
            components = self.sites[index].components
            cost += 1
            if generator in self.quadratures:
                q, p = components
                moved |= {p: p - angle} if generator == q else {q: q + angle}
                continue
            if index in self.numbers:  # n turns p towards q, as Jz turns Jx towards Jy
                components = (components[1], components[0], generator)
            moved |= rotation(components, generator, angle)
            if rate.free_symbols & self.site_of.keys():
                cost += _SINE_COST
        return Part(moved, frozenset(chosen), cost)

    def hopping_flow(self, bonds: _Bonds) -> Part:
        """Solve hopping on bonds that share no site: each pair of modes mixes at the rate √(c² + s²)."""
        moved: dict[sympy.Symbol, sympy.Expr] = {}
        for (first, second), (c, s) in bonds.items():
            (q1, p1), (q2, p2) = self.sites[first].components, self.sites[second].components
            rate = sympy.sqrt(c**2 + s**2 + _TINY) if c != 0 and s != 0 else c + s
            cosine, sine = sympy.cos(DRIFT * rate), sympy.sin(DRIFT * rate)
            c, s = (sine if part == rate else sine * part / rate for part in (c, s))
            turns = {q1: c * p2 - s * q2, p1: -c * q2 - s * p2, q2: c * p1 + s * q1, p2: s * p1 - c * q1}
            moved |= {z: cosine * z + turn for z, turn in turns.items()}
        return Part(moved, frozenset(site for pair in bonds for site in pair), 2 * len(bonds))


def _total(terms: _Terms) -> sympy.Expr:
    return sympy.Add(*(coefficient * monomial for monomial, coefficient in terms.items()))


def _vanishes(coefficient: sympy.Expr) -> bool:
    return coefficient == 0 or (coefficient.is_Add and sympy.expand_mul(coefficient) == 0)


def connected(couplings: Iterable[frozenset[int]]) -> tuple[frozenset[int], ...]:
    """The unions of the sets that overlap."""
    blocks: list[frozenset[int]] = []
    for sites in couplings:
        touched = [block for block in blocks if block & sites]
        blocks = [*(block for block in blocks if block not in touched), sites.union(*touched)]
    return tuple(sorted(blocks, key=min))
