"""An operator polynomial with numbers for its coefficients, and a driven one as a sum of such."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import sympy

from separatrix.formulas.operators.algebra import Monomial, Polynomial
from separatrix.models.canonical import TIME
from separatrix.models.operators.model import OperatorModel
from separatrix.numerics.evaluate import evaluate

Terms: TypeAlias = Mapping[Monomial, complex]
#: By how much a term changes the number of excitations of each site.
Shift: TypeAlias = tuple[int, ...]


class Dynamics(NamedTuple):
    """H(t) is ``steady`` plus each of the ``drives`` times its formula in t."""

    steady: Terms
    drives: Mapping[sympy.Expr, Terms]
    kick: Terms

    @property
    def parts(self) -> list[Terms]:
        return [self.steady, self.kick, *self.drives.values()]


@lru_cache(maxsize=64)
def dynamics_of(model: OperatorModel) -> Dynamics:
    """Put the parameters' values into the Hamiltonian, and sort its terms by their dependence on time."""
    values = model.parameter_values
    zeros = {name: sympy.S.Zero for name, value in values.items() if value == 0}
    parts: dict[sympy.Expr, dict[Monomial, complex]] = defaultdict(lambda: defaultdict(complex))
    for monomial, coefficient in model.hamiltonian_operator.terms.items():
        for part, unit in ((coefficient.real, 1), (coefficient.imag, 1j)):
            for factor, formula in _in_time(part.xreplace(zeros) if part.has(TIME) else part):
                parts[formula][monomial] += unit * float(evaluate(factor, values))
    present = {formula: _nonzero(terms) for formula, terms in parts.items()}
    steady = present.pop(sympy.S.One, {})
    drives = {formula: terms for formula, terms in present.items() if terms}
    return Dynamics(steady, drives, terms_of(model.kick_operator, values))


def terms_of(operator: Polynomial, values: Mapping[sympy.Symbol, float]) -> Terms:
    """Put the parameters' values into an operator, and drop the terms that then vanish."""
    return _nonzero(
        {
            monomial: complex(evaluate(coefficient.real, values), evaluate(coefficient.imag, values))
            for monomial, coefficient in operator.terms.items()
        }
    )


def shift_of(monomial: Monomial, sites: int) -> Shift:
    changes = {word.site: word.raising - word.lowering for word in monomial}
    return tuple(changes.get(site, 0) for site in range(sites))


def shifts_of(parts: Iterable[Terms], sites: int) -> list[Shift]:
    """All the ways in which some term changes the numbers of excitations of so many sites."""
    return sorted({shift_of(monomial, sites) for part in parts for monomial in part})


def _in_time(coefficient: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Write a coefficient as a sum of pairs (constant, formula in t), multiplying out constants alone."""
    if not coefficient.has(TIME):
        return [(coefficient, sympy.S.One)]
    if coefficient.is_Add:
        return [pair for term in coefficient.args for pair in _in_time(term)]
    constant, rest = coefficient.as_independent(TIME, as_Add=False)
    if rest.is_Add:
        return [(constant * factor, formula) for factor, formula in _in_time(rest)]
    return [(constant, rest)]


def _nonzero(terms: Terms) -> Terms:
    return {monomial: value for monomial, value in terms.items() if value}
