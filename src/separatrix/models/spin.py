"""Kicked spins: a rotation, then a twist about z. The Bose-Hubbard dimer is one, with j = N/2."""

from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import sympy

from separatrix.errors import InputError, brief
from separatrix.formulas.names import Vocabulary, symbol
from separatrix.formulas.operators.reading import read_operator
from separatrix.formulas.operators.sites import Spin
from separatrix.formulas.operators.weyl import quantised, weyl_symbol
from separatrix.formulas.reading import names_in, read_expression
from separatrix.formulas.syntax import Unreadable
from separatrix.models.base import Model, listed_values, positive_number, settle, settle_numbers, whole_number
from separatrix.models.kinds import Evolution, Factor
from separatrix.models.operators.naming import spin_length

SPIN = symbol("j")
SPIN_COMPONENTS = (symbol("Jx"), symbol("Jy"), symbol("Jz"))
TOP = Spin(0, "J", SPIN_COMPONENTS, SPIN)


class SpinMap(Model):
    """U = exp(−i·twist·Jz²/2j) exp(−i·kick_angle·J_axis), with ħ = 1.

    The classical spin has length j. Its coordinates are the azimuth ``phi`` and ``z`` = Jz/j.
    """

    kick_axis: ClassVar[str]
    spin: float
    kick_angle: float
    twist: float
    period: float

    @property
    def geometry(self) -> tuple[Factor, ...]:
        return (Factor.SPHERE,)

    @property
    def evolution(self) -> Evolution:
        return Evolution.KICKED

    @property
    def coordinates(self) -> tuple[str, ...]:
        return ("phi", "z")

    @property
    def angle_names(self) -> tuple[str, ...]:
        return ("phi",)

    @property
    def strobe_period(self) -> float:
        return self.period

    @property
    def parameter_values(self) -> dict[sympy.Symbol, float]:
        return {SPIN: self.spin}

    def _aliases(self) -> dict[str, sympy.Expr]:
        return {"z": SPIN_COMPONENTS[2] / SPIN}

    def observable(self, source: object, argument: str = "observable") -> sympy.Expr:
        """Its Weyl symbol in ``Jx``, ``Jy``, ``Jz`` and ``j``. That of Jx Jz, not Hermitian, is complex."""
        return self._read(source, argument, ordered=True)

    def classical_observable(self, source: object, argument: str = "observable") -> sympy.Expr:
        """The formula as it stands, with components that commute."""
        return self._read(source, argument, ordered=False)

    def _read(self, source: object, argument: str, *, ordered: bool) -> sympy.Expr:
        aliases = self._aliases()
        names = (*aliases, "Jx", "Jy", "Jz", "j")
        moving = [name for name in names if name not in ("N", "j")]
        value = read_expression(source, names, argument, coordinates=moving)
        vocabulary = Vocabulary(names, tuple(moving))
        if ordered and isinstance(source, str) and names_in(source, argument, vocabulary) & {"Jx", "Jy"}:
            # What is too large for the algebra is left as it is, and ``quantised`` refuses it.
            with suppress(Unreadable):
                operators = {name: quantised(aliases.get(name, symbol(name)), [TOP]) for name in moving}
                scalars = tuple(name for name in names if name not in moving)
                value = weyl_symbol(read_operator(source, operators, scalars, functions=True).total, [TOP])
        value = value.xreplace({symbol(name): meaning for name, meaning in aliases.items()})
        if not value.has(*SPIN_COMPONENTS):
            example = self.default_observables[0]
            raise InputError(
                f"{argument} = {brief(source)} is constant. Use an observable such as {example}."
            )
        return value


@dataclass(frozen=True)
class KickedDimer(SpinMap):
    """N bosons on two sites, with interaction U and hopping J that acts in kicks, one every τ.

    One period is exp(−iτ H_int) exp(+iJτ (a₁†a₂ + a₂†a₁)), with H_int = (U/2) Σ nᵢ(nᵢ − 1) and ħ = 1.
    Observables are formulas in ``n1``, ``n2``, ``N``, ``z`` = (n1 − n2)/N, ``Jx``, ``Jy`` and ``Jz``.

    Args:
        N: The number of bosons.
        U: The interaction on a site.
        J: The hopping.
        tau: τ, the time between kicks.

    Example:
        >>> KickedDimer(N=100, U=0.04, J=1, tau=0.2).observable("n1")
        Jz + j
    """

    N: int
    U: float
    J: float
    tau: float

    kick_axis: ClassVar[str] = "x"

    def __post_init__(self) -> None:
        settle_numbers(self, "U", "J")
        settle(self, N=whole_number(self.N, "N"), tau=positive_number(self.tau, "tau"))
        twist = self.U * self.N * self.tau
        settle(self, spin=self.N / 2, kick_angle=-2 * self.J * self.tau, twist=twist, period=self.tau)

    @property
    def default_observables(self) -> tuple[str, str]:
        return "n1", "n2"

    def _statement(self, latex: bool) -> list[str]:
        period = (
            r"\hat U = e^{-i \tau \frac{U}{2} \sum_i n_i (n_i - 1)}\, "
            r"e^{i J \tau (a_1^\dagger a_2 + a_2^\dagger a_1)}"
            if latex
            else "one period = exp(-i tau (U/2) sum n_i (n_i - 1)) exp(i J tau (a1^+ a2 + a2^+ a1))"
        )
        return [period, listed_values({"N": self.N, "U": self.U, "J": self.J, "tau": self.tau}, latex)]

    def _aliases(self) -> dict[str, sympy.Expr]:
        imbalance = SPIN_COMPONENTS[2]
        return {"n1": SPIN + imbalance, "n2": SPIN - imbalance, "N": 2 * SPIN, **super()._aliases()}


@dataclass(frozen=True)
class KickedTop(SpinMap):
    """The kicked top U = exp(−i k Jz²/2j) exp(−i·angle·Jy), with period 1 and ħ = 1.

    Observables are formulas in ``Jx``, ``Jy``, ``Jz``, ``j`` and ``z`` = Jz/j.

    Args:
        j: The length of the spin, a multiple of 1/2.
        k: The strength of the twist about z.
        angle: The rotation about y that comes first in each period.

    Example:
        >>> KickedTop(j=10, k=3).coordinates
        ('phi', 'z')
    """

    j: float
    k: float
    angle: float = float(sympy.pi / 2)

    kick_axis: ClassVar[str] = "y"

    def __post_init__(self) -> None:
        settle(self, j=spin_length(self.j, "j"))
        settle_numbers(self, "k", "angle")
        settle(self, spin=self.j, kick_angle=self.angle, twist=self.k, period=1.0)

    @property
    def default_observables(self) -> tuple[str, str]:
        return "Jz", "Jz"

    def _statement(self, latex: bool) -> list[str]:
        period = (
            r"\hat U = e^{-i k J_z^2 / 2j}\, e^{-i\, \mathrm{angle}\, J_y}"
            if latex
            else "one period = exp(-i k Jz^2/(2 j)) exp(-i angle Jy)"
        )
        return [period, listed_values({"j": self.j, "k": self.k, "angle": self.angle}, latex)]
