"""Models in canonical coordinates, stated by a formula: flows and kicked maps."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import ClassVar, TypeAlias

import sympy

from separatrix.errors import InputError, brief, suggestion
from separatrix.models.base import FrozenMapping, Model, positive_number, settle
from separatrix.models.expression import FUNCTIONS, as_text, names_in, read_expression, read_number, symbol
from separatrix.models.periodicity import is_periodic
from separatrix.models.tokens import canonical_name

MAX_FREEDOMS = 32
TIME = symbol("t")
_COORDINATE = re.compile(r"[qp]([1-9][0-9]{0,5})?")

Formula: TypeAlias = str | sympy.Expr


class CanonicalModel(Model):
    """The part that flows and kicked maps share: coordinates, parameters, angles and observables."""

    parameters: Mapping[str, float]
    angles: Sequence[str]
    period: float | None
    freedoms: int
    #: T(p) and V(q, t) with parameters as symbols, or None for a Hamiltonian that does not split so.
    kinetic_energy: sympy.Expr | None
    potential_energy: sympy.Expr | None

    @cached_property
    def coordinates(self) -> tuple[str, ...]:
        return _coordinate_names(self.freedoms)

    @cached_property
    def variables(self) -> tuple[sympy.Symbol, ...]:
        return tuple(map(symbol, self.coordinates))

    @property
    def positions(self) -> tuple[sympy.Symbol, ...]:
        return self.variables[: self.freedoms]

    @property
    def momenta(self) -> tuple[sympy.Symbol, ...]:
        return self.variables[self.freedoms :]

    @property
    def angle_names(self) -> tuple[str, ...]:
        return tuple(self.angles)

    @property
    def strobe_period(self) -> float | None:
        return self.period

    @property
    def parameter_values(self) -> dict[sympy.Symbol, float]:
        return {symbol(name): value for name, value in self.parameters.items()}

    @property
    def default_observables(self) -> tuple[str, str]:
        momentum = self.coordinates[self.freedoms]
        text = f"sin({momentum})" if momentum in self.angles else momentum
        return text, text

    def observable(self, source: object, argument: str = "observable") -> sympy.Expr:
        value = read_expression(source, (*self.coordinates, *self.parameters), argument)
        if not value.has(*self.variables):
            raise InputError(f"{argument} = {brief(source)} is constant: it must hold a coordinate.")
        for angle in self.angles:
            if not is_periodic(value, symbol(angle), 2 * math.pi, self.parameter_values):
                raise InputError(
                    f"{argument} = {brief(source)} is not single-valued on the ring, where {angle} and "
                    f"{angle} + 2π are one point. Use a periodic function such as sin({angle})."
                )
        return value

    def _read(self, extra_names: tuple[str, ...], **formulas: object) -> list[sympy.Expr]:
        """Clean the shared fields, and read the formulas that state the Hamiltonian."""
        parameters = _read_parameters(self.parameters)
        texts = {argument: as_text(source, argument) for argument, source in formulas.items()}
        settle(self, parameters=parameters, freedoms=_count_freedoms(tuple(texts.items())), **texts)
        period = self.period
        if isinstance(period, str | sympy.Expr):
            period = read_expression(period, parameters, "period").subs(self.parameter_values)
        settle(
            self,
            angles=_read_angles(self.angles, self.coordinates),
            period=None if period is None else positive_number(period, "period"),
        )
        names = (*self.coordinates, *extra_names, *parameters)
        return [read_expression(text, names, argument) for argument, text in texts.items()]

    def _require_periodic(self, expression: sympy.Expr, angle: str, modulo: float | None = None) -> None:
        if not is_periodic(expression, symbol(angle), 2 * math.pi, self.parameter_values, modulo):
            raise InputError(
                f"angles lists {angle}, but the Hamiltonian does not have period 2π in {angle}. "
                f"Rescale {angle}, or take it out of angles."
            )


@dataclass(frozen=True)
class Flow(CanonicalModel):
    """A Hamiltonian H(q, p, t), as text or SymPy, in ``q, p`` or ``q1, p1, q2, p2, …``.

    ``angles`` names the coordinates of period 2π. ``period`` is that of the drive, as a number or a
    formula in the parameters. Stroboscopic tools need it, and it keeps the drive's phase exact in long runs.

    >>> Flow("p^2/2 + g cos(q)", {"g": 2}, angles=["q"]).potential_energy
    g*cos(q)
    """

    hamiltonian: Formula
    parameters: Mapping[str, float] = field(default_factory=dict)
    angles: Sequence[str] = ()
    period: float | None = None

    def __post_init__(self) -> None:
        (energy,) = self._read(("t",), hamiltonian=self.hamiltonian)
        if not energy.has(*self.variables):
            raise InputError(f"hamiltonian = {brief(self.hamiltonian)} must hold a coordinate, q or p.")
        kinetic, potential = _separate(energy, self.positions, self.momenta)
        settle(self, _energy=energy, kinetic_energy=kinetic, potential_energy=potential)
        for angle in self.angles:
            self._require_periodic(energy, angle)
        if self.period is not None and not is_periodic(energy, TIME, self.period, self.parameter_values):
            raise InputError(
                f"The Hamiltonian does not repeat after period = {self.period!r}. Give the period in full, "
                "for instance as '2*pi/omega', or leave it out."
            )

    @property
    def energy(self) -> sympy.Expr:
        """H, with parameters as symbols."""
        return self.__dict__["_energy"]

    @cached_property
    def time_dependent(self) -> bool:
        """Whether H depends on t at these parameter values."""
        zeros = {name: 0 for name, value in self.parameter_values.items() if value == 0}
        return bool(self.energy.subs(zeros).has(TIME))


@dataclass(frozen=True)
class KickedMap(CanonicalModel):
    """H = T(p) + V(q) Σ δ(t − n·period), with ``kinetic`` T and ``kick`` V as text or SymPy.

    One period is the kick, then the free motion: p' = p − V'(q), q' = q + period·T'(p').
    ``angles=["q"]`` puts the map on a cylinder and ``angles=["q", "p"]`` on a torus.

    >>> KickedMap("p^2/2", "K cos(q)", {"K": 0.6}, angles=["q"]).coordinates
    ('q', 'p')
    """

    kinetic: Formula
    kick: Formula
    parameters: Mapping[str, float] = field(default_factory=dict)
    angles: Sequence[str] = ()
    period: float = 1.0

    kicked: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.period is None:
            raise InputError("period must be a positive number: a kicked map always has one.")
        kinetic, kick = self._read((), kinetic=self.kinetic, kick=self.kick)
        if kinetic.has(*self.positions):
            raise InputError(f"kinetic = {brief(self.kinetic)} must depend on momenta alone.")
        if kick.has(*self.momenta):
            raise InputError(f"kick = {brief(self.kick)} must depend on positions alone.")
        settle(self, kinetic_energy=kinetic, potential_energy=kick)
        for angle in self.angles:
            index = self.coordinates.index(angle)
            term = kick if index < self.freedoms else self.period * kinetic
            if self.coordinates[index - self.freedoms] in self.angles:
                # On a torus a whole turn may shift the conjugate angle by whole turns, as in the cat map.
                self._require_periodic(term.diff(symbol(angle)), angle, modulo=2 * math.pi)
            else:
                self._require_periodic(term, angle)


def _coordinate_names(freedoms: int) -> tuple[str, ...]:
    if freedoms == 1:
        return ("q", "p")
    return tuple(f"{letter}{index + 1}" for letter in "qp" for index in range(freedoms))


@lru_cache(maxsize=256)
def _count_freedoms(texts: tuple[tuple[str, str], ...]) -> int:
    names = set().union(*(names_in(text, argument) for argument, text in texts))
    indices = {int(match[1] or 0) for name in names if (match := _COORDINATE.fullmatch(name))}
    if indices <= {0}:
        return 1
    if 0 in indices or indices == {1}:
        raise InputError("Write q and p for one degree of freedom, and q1, p1, q2, p2, … for several.")
    if max(indices) > MAX_FREEDOMS:
        raise InputError(f"The model has {max(indices)} degrees of freedom; the limit is {MAX_FREEDOMS}.")
    if missing := set(range(1, max(indices))) - indices:
        raise InputError(f"Neither q{min(missing)} nor p{min(missing)} occurs: number the freedoms from 1.")
    return max(indices)


def _read_parameters(parameters: object) -> FrozenMapping:
    if not isinstance(parameters, Mapping):
        raise InputError(
            f"parameters must map names to numbers, as in {{'K': 0.6}}, not {brief(parameters)}."
        )
    values = {}
    for key, value in parameters.items():
        name = canonical_name(as_text(key, "parameters") if isinstance(key, sympy.Symbol) else key)
        if name in ("t", "pi") or name in FUNCTIONS or _COORDINATE.fullmatch(name):
            raise InputError(f"{name!r} cannot name a parameter: formulas already use it.")
        if name in values:
            raise InputError(f"parameters gives {name!r} twice, in two spellings.")
        values[name] = read_number(value, name)
    return FrozenMapping(dict(sorted(values.items())))


def _read_angles(angles: object, coordinates: tuple[str, ...]) -> tuple[str, ...]:
    if isinstance(angles, str | sympy.Symbol):
        angles = [angles]
    if not isinstance(angles, Sequence | set | frozenset):
        raise InputError(f"angles must be a list of coordinates, as in ['q'], not {brief(angles)}.")
    names = {canonical_name(str(angle)) for angle in angles}
    for name in sorted(names - set(coordinates)):
        raise InputError(
            f"angles lists {name!r}, but the coordinates are {', '.join(coordinates)}."
            f"{suggestion(name, coordinates)}"
        )
    return tuple(name for name in coordinates if name in names)


@lru_cache(maxsize=256)
def _separate(
    energy: sympy.Expr, positions: tuple[sympy.Symbol, ...], momenta: tuple[sympy.Symbol, ...]
) -> tuple[sympy.Expr | None, sympy.Expr | None]:
    """T(p) and V(q, t) with H = T + V, if H has that form."""
    kinetic, potential = [], []
    terms = list(sympy.Add.make_args(energy))
    while terms:
        term = terms.pop()
        if not term.has(*momenta):
            potential.append(term)
        elif not term.has(*positions, TIME):
            kinetic.append(term)
        else:
            factor, rest = term.as_independent(*positions, *momenta, TIME, as_Add=False)
            if not rest.is_Add:
                return None, None
            terms += [factor * part for part in rest.args]
    return sympy.Add(*kinetic), sympy.Add(*potential)
