"""A Hamiltonian of spins and bosons, from one formula."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, lru_cache

import sympy

from separatrix.errors import FormulaWarning, InputError, brief, warn
from separatrix.formulas.names import symbol
from separatrix.formulas.operators.algebra import Polynomial
from separatrix.formulas.operators.grammar import refuse_python_units
from separatrix.formulas.operators.reading import Reading, read_operator
from separatrix.formulas.operators.sites import Site
from separatrix.formulas.operators.weyl import quantised, weyl_symbol
from separatrix.formulas.operators.writing import shown_operator
from separatrix.formulas.reading import as_text, naming, warn_of_reading
from separatrix.models.base import FrozenMapping, Model, listed_values, settle, whole_number
from separatrix.models.canonical import (
    TIME,
    checked_period,
    depends_on_time,
    read_parameters,
    read_period,
    warn_of_hopping,
)
from separatrix.models.kinds import Evolution
from separatrix.models.operators import terms
from separatrix.models.operators.base import SpinBosonModel
from separatrix.models.operators.naming import (
    MAX_SITES,
    Naming,
    length_name,
    named_sites,
    read_modes,
    read_spins,
)
from separatrix.models.operators.pair import PAIR, as_spin, spin_names


@dataclass(frozen=True, eq=False)
class OperatorModel(SpinBosonModel):
    r"""A polynomial in the operators of spins and bosonic modes, with ħ = 1.

    A spin ``J`` has the operators ``Jx``, ``Jy``, ``Jz``, ``J_+`` and ``J_-``, and the length ``j``. A mode
    ``a`` has ``a`` and ``a†``, also typed ``a^\dagger`` or ``dag(a)``. Its number and quadratures are ``n``,
    ``q`` and ``p`` if it is the only one, ``n2``, ``q2`` and ``p2`` if it is named ``a2``, and otherwise
    ``n_a``, ``q_a`` and ``p_a``. Products keep their written order, and ``i`` is the imaginary unit.
    ``+ h.c.`` adds the adjoint of all that stands before it in its bracket. Observables are such polynomials
    too. A spin named ``sigma``, ``sigma1``, … has the length 1/2, and its x, y and z are the Pauli matrices.

    The classical model is the Weyl symbol, with a = (q + ip)/√2 and each spin a vector of length j. Two modes
    with a fixed number N of bosons are a spin of length N/2, with the coordinates of the ``KickedDimer``.

    Args:
        hamiltonian: H as text or LaTeX. Its coefficients may depend on the time ``t``.
        parameters: The value of each other name in the formulas.
        spins: The length of each spin, by its name.
        modes: The names of the modes. The quantum functions choose their cutoffs.
        particles: The total number of bosons, ``N`` in a formula, if the Hamiltonian conserves it.
        kick: Another such polynomial. One period is then U = exp(−i·period·H) exp(−i·kick).
        period: That of the drive, or the time between kicks, which is 1 unless it is given. It may be a
            formula in the parameters.

    Example:
        >>> kerr = OperatorModel("K a†^2 a^2 - eps (a†^2 + h.c.)", {"K": 1, "eps": 12}, modes=["a"])
        >>> kerr.observable("a† a")  # the Weyl symbol
        p**2/2 + q**2/2 - 1/2
    """

    hamiltonian: str
    parameters: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    spins: Mapping[str, float] = field(default_factory=dict)
    modes: Sequence[str] = ()
    particles: int | None = None
    kick: str | None = None
    period: float | None = None

    def __post_init__(self) -> None:
        settle(self, parameters=read_parameters(self.parameters))
        settle(self, spins=read_spins(self.spins), modes=read_modes(self.modes))
        if not 0 < len(self.spins) + len(self.modes) <= MAX_SITES:
            raise InputError(
                f"An OperatorModel needs from 1 to {MAX_SITES} spins and modes, as in spins={{'J': 20}} or "
                "modes=['a']."
            )
        if self.particles is not None:
            settle(self, particles=whole_number(self.particles, "particles"))
            if len(self.modes) < 2:
                raise InputError("particles fixes the number of bosons, and so needs two modes or more.")
        period = 1.0 if self.period is None and self.kick is not None else self.period
        settle(self, period=read_period(period, self._numbers))
        if self.hamiltonian_operator.is_scalar and self.kick_operator.is_scalar:
            raise InputError(f"hamiltonian = {brief(self.hamiltonian)} must hold an operator.")
        if self.parameters.get("hbar", 1) != 1:
            warn(
                "An OperatorModel evolves by exp(-iHt), so hbar is one more factor in H, and time is not "
                "divided by it. For ħω a†a, leave hbar out of the parameters: it is then 1.",
                FormulaWarning,
            )
        if self._may_mistake_n_for_particles:
            warn(
                "N is read as a plain parameter, and fixes neither the number of bosons nor a cutoff. Modes "
                f"that share N bosons need particles={self.parameters['N']:g}, and cutoffs are chosen for "
                "you. If a plain parameter is meant, rename it.",
                FormulaWarning,
            )
        warn_of_hopping(self.hamiltonian, terms.hoppings(self.hamiltonian_operator))
        if self.kick is None:
            settle(self, period=checked_period(self.energy, self.period, self.parameter_values))
        elif self.energy.has(TIME) or self.kick_energy.has(TIME):
            raise InputError("A model with a kick cannot depend on t as well.")

    def __eq__(self, other: object) -> bool:
        """The order of the spins is that of the coordinates, and so it counts."""
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    @cached_property
    def hamiltonian_operator(self) -> Polynomial:
        """H in normal order, on the ``subsystems``."""
        return self._operator(self.hamiltonian, "hamiltonian", is_energy=True)

    @cached_property
    def kick_operator(self) -> Polynomial:
        """The kick in normal order, or zero if there is none."""
        return Polynomial() if self.kick is None else self._operator(self.kick, "kick", is_energy=True)

    @cached_property
    def energy(self) -> sympy.Expr:
        """The Weyl symbol of H, in the ``components`` of the ``subsystems``, with parameters as symbols."""
        return weyl_symbol(self.hamiltonian_operator, self.subsystems)

    @cached_property
    def kick_energy(self) -> sympy.Expr:
        """The Weyl symbol of the kick."""
        return weyl_symbol(self.kick_operator, self.subsystems)

    @property
    def is_pair(self) -> bool:
        """Whether the model is two modes at a fixed number, and so one spin."""
        return self.particles is not None and len(self.modes) == 2 and not self.spins

    @property
    def subsystems(self) -> tuple[Site, ...]:
        """What the engines work on: the spins and then the modes, or the one spin of a pair."""
        return (PAIR,) if self.is_pair else self._naming.sites

    @property
    def shared_bosons(self) -> int | None:
        return None if self.is_pair else self.particles

    @cached_property
    def evolution(self) -> Evolution:
        if self.kick is not None:
            return Evolution.KICKED
        return Evolution.DRIVEN if depends_on_time(self.energy, self.parameter_values) else Evolution.STATIC

    @property
    def coordinates(self) -> tuple[str, ...]:
        return ("phi", "z") if self.is_pair else self._naming.coordinates

    @property
    def parameter_values(self) -> dict[sympy.Symbol, float]:
        values = {symbol(name): value for name, value in self._numbers.items()}
        return values | ({PAIR.length: self.particles / 2} if self.particles and self.is_pair else {})

    @property
    def populations(self) -> tuple[str, ...]:
        return self._naming.populations

    @property
    def default_observables(self) -> tuple[str, str]:
        second = 1 if self.particles and not self.spins else 0
        return self.populations[0], self.populations[second]

    def smaller(self, factor: int) -> Model:
        """Fewer ``particles`` if their number is fixed, and otherwise shorter spins."""
        parameters = {name: value for name, value in self.parameters.items() if name not in self._sizes}
        if self.particles:
            return replace(self, parameters=parameters, particles=self.particles // factor)
        spins = {name: max(2 * j // factor, 1) / 2 for name, j in self.spins.items()}
        return replace(self, parameters=parameters, spins=spins)

    def observable(self, source: object, argument: str = "observable") -> sympy.Expr:
        """The observable's Weyl symbol, complex if it is not Hermitian. ``quantised`` is the inverse."""
        operator = self._operator(source, argument, is_energy=False)
        if operator.is_scalar:
            raise self._constant_error(source, argument)
        return weyl_symbol(operator, self.subsystems)

    def quantised(self, observable: sympy.Expr) -> Polynomial:
        """The operator that has this Weyl symbol, in normal order on the ``subsystems``."""
        return quantised(observable, self.subsystems)

    @cached_property
    def _sizes(self) -> dict[str, float]:
        """The spins' lengths and N, by the names that they have in a formula."""
        lengths = {length_name(name): length for name, length in self.spins.items()}
        if len(lengths) < len(self.spins):
            raise InputError(
                "The names of two spins differ only in case, so their lengths would have one name."
            )
        return lengths | ({"N": float(self.particles)} if self.particles and "N" not in self.modes else {})

    @cached_property
    def _numbers(self) -> FrozenMapping[float]:
        """All the numbers that a formula may name: the parameters, which may repeat the ``_sizes``."""
        for name, value in self._sizes.items():
            if self.parameters.get(name, value) != value:
                raise InputError(
                    f"parameters gives {name} = {self.parameters[name]:g}, but in a formula {name} is "
                    f"{'particles' if name == 'N' else 'the length of a spin'}, here {value:g}. Rename it."
                )
        return FrozenMapping({**self.parameters, **self._sizes})

    @property
    def _may_mistake_n_for_particles(self) -> bool:
        """Whether a parameter N may be meant to count bosons: they are conserved, or it has no other use."""
        if "N" not in self.parameters or self.particles or not self.modes:
            return False
        is_kept = terms.keeps_number(self.hamiltonian_operator) and terms.keeps_number(self.kick_operator)
        is_used = self.energy.has(symbol("N")) or self.kick_energy.has(symbol("N"))
        return (is_kept and len(self.modes) > 1) or not (is_used or self.spins)

    @property
    def _naming(self) -> Naming:
        return named_sites(tuple(self.spins), tuple(self.modes), tuple(self._numbers))

    def _reading(self, source: object, argument: str, has_time: bool) -> Reading:
        """The formula as it was written, term by term. It may hold the time t if ``has_time``."""
        if not isinstance(source, str):
            reason = ", since SymPy does not keep the order of a product"
            reason = reason if isinstance(source, sympy.Basic) else ""
            raise InputError(f"{argument} must be text or LaTeX{reason}, not {brief(source)}.")
        scalars = (*self._numbers, "t") if has_time else tuple(self._numbers)
        with naming(source, argument):
            return _read(as_text(source, argument), self._naming, scalars, self.is_pair)

    def _operator(self, source: object, argument: str, is_energy: bool) -> Polynomial:
        """A checked formula in normal order. An energy may depend on t, and must be Hermitian."""
        reading, values = self._reading(source, argument, is_energy), self.parameter_values
        warn_of_reading(source, argument, *reading.warnings)
        terms.require_finite(reading, values, argument)
        operator = terms.hermitian_part(reading, values, argument) if is_energy else reading.total
        if self.particles is not None:
            operator = terms.keeping_number(operator, reading, values, argument)
        with naming(str(source), argument):
            return as_spin(operator) if self.is_pair else operator

    def _statement(self, latex: bool) -> list[str]:
        heading = "H(t)" if self.energy.has(TIME) else "H"
        formulas = {heading: self.hamiltonian, r"\mathrm{kick}" if latex else "kick": self.kick}
        parts = [
            f"{label} = {shown_operator(self._reading(text, label, True).tree, latex=latex)}"
            for label, text in formulas.items()
            if text is not None
        ]
        period = {} if self.period is None else {"period": self.period}
        parts.append(listed_values({**self._numbers, **period}, latex))
        if self._may_mistake_n_for_particles:
            parts.append(r"\text{any number of bosons}" if latex else "any number of bosons")
        return [part for part in parts if part]


@lru_cache(maxsize=256)
def _read(text: str, named: Naming, scalars: tuple[str, ...], is_pair: bool) -> Reading:
    """Read a formula in the named operators and the ``scalars``. A pair of modes has a spin's names too."""
    refuse_python_units(text, "j" in (*scalars, *named.operators))
    offered = spin_names(*named.sites) if is_pair else {}
    operators = {name: value for name, value in offered.items() if name not in scalars} | {**named.operators}
    return read_operator(text, operators, scalars)
