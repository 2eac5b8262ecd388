"""Built-in flows and maps. Each is a formula handed to ``Flow`` or ``KickedMap``, and nothing more."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from separatrix.errors import InputError, brief
from separatrix.formulas.reading import Formula
from separatrix.models.base import positive_number, settle, settle_numbers
from separatrix.models.canonical import Flow, KickedMap
from separatrix.models.coordinates import UNNAMED


@dataclass(frozen=True)
class _NamedFlow(Flow):
    """A flow whose arguments are its parameters. The fields of ``Flow`` follow from them."""

    hamiltonian: Formula = field(init=False, repr=False)
    parameters: Mapping[str, float] = field(init=False, repr=False)
    angles: Sequence[str] = field(init=False, repr=False)
    period: float | None = field(init=False, repr=False)
    coordinates: Sequence[str] = field(default=UNNAMED, init=False, repr=False)

    def _define(self, hamiltonian: str, *names: str, angles: Sequence[str] = ()) -> None:
        """State H, whose parameters are the fields ``names``. A parameter omega sets the period."""
        settle_numbers(self, *names)
        parameters = {name: getattr(self, name) for name in names}
        period = 2 * math.pi / abs(parameters["omega"]) if parameters.get("omega") else None
        settle(self, hamiltonian=hamiltonian, parameters=parameters, angles=angles, period=period)
        Flow.__post_init__(self)


@dataclass(frozen=True)
class DrivenPendulum(_NamedFlow):
    """H = p²/2 + λs² cos q + κ ω λs cos q cos(ωt + φ), on a ring (Michel et al., arXiv:2603.26480).

    Args:
        lambda_s: λs, the exponent of the saddle at the origin without the drive.
        kappa: κ, the strength of the drive.
        omega: ω, its angular frequency.
        phi: φ, its phase at t = 0.

    Example:
        >>> DrivenPendulum(lambda_s=1, kappa=0.1, omega="2pi").period
        1.0
    """

    lambda_s: float = 1.0
    kappa: float = 0.0
    omega: float = 0.0
    phi: float = 0.0

    def __post_init__(self) -> None:
        hamiltonian = "p^2/2 + (lambda_s^2 + kappa*omega*lambda_s*cos(omega*t + phi))*cos(q)"
        self._define(hamiltonian, "lambda_s", "kappa", "omega", "phi", angles=["q"])
        positive_number(self.lambda_s, "lambda_s")
        if self.kappa != 0 and self.omega == 0:
            raise InputError(f"kappa = {self.kappa:g} needs a drive frequency: give omega.")


@dataclass(frozen=True)
class DrivenDoubleWell(_NamedFlow):
    """H = p²/2 − a q²/2 + b q⁴/4 + F q cos ωt, on the line. The undriven saddle has exponent √a.

    Args:
        a: The curvature of the barrier.
        b: The strength of the quartic walls. The minima lie at q = ±√(a/b).
        F: The amplitude of the driving force.
        omega: ω, its angular frequency.

    Example:
        >>> DrivenDoubleWell(F=0.1, omega="pi").period
        2.0
    """

    a: float = 1.0
    b: float = 1.0
    F: float = 0.0
    omega: float = 1.0

    def __post_init__(self) -> None:
        self._define("p^2/2 - a*q^2/2 + b*q^4/4 + F*q*cos(omega*t)", "a", "b", "F", "omega")


@dataclass(frozen=True)
class HenonHeiles(_NamedFlow):
    """H = (p1² + p2² + q1² + q2²)/2 + coupling·(q1² q2 − q2³/3). Orbits escape above 1/(6 coupling²).

    Args:
        coupling: The strength of the cubic terms. At 0 the two oscillators are independent.

    Example:
        >>> HenonHeiles().coordinates
        ('q1', 'q2', 'p1', 'p2')
    """

    coupling: float = 1.0

    def __post_init__(self) -> None:
        self._define("(p1^2 + p2^2 + q1^2 + q2^2)/2 + coupling*(q1^2*q2 - q2^3/3)", "coupling")


@dataclass(frozen=True)
class KickedRotor(KickedMap):
    """H = p²/2 + K cos q Σ δ(t − n): the standard map p' = p + K sin q, q' = q + p'.

    The origin is a saddle with exponent arccosh(1 + K/2).

    Args:
        K: The strength of the kicks.
        torus: Whether p is an angle too. Otherwise phase space is a cylinder.

    Example:
        >>> KickedRotor(K=0.6)
        KickedRotor(K=0.6, torus=False)
    """

    kinetic: Formula = field(init=False, repr=False)
    kick: Formula = field(init=False, repr=False)
    parameters: Mapping[str, float] = field(init=False, repr=False)
    angles: Sequence[str] = field(init=False, repr=False)
    period: float = field(init=False, repr=False)
    coordinates: Sequence[str] = field(default=UNNAMED, init=False, repr=False)

    K: float
    torus: bool = False

    def __post_init__(self) -> None:
        settle_numbers(self, "K")
        if self.torus not in (True, False):
            raise InputError(f"torus must be True or False, not {brief(self.torus)}.")
        angles = ["q", "p"] if self.torus else ["q"]
        settle(self, kinetic="p^2/2", kick="K*cos(q)", parameters={"K": self.K}, angles=angles, period=1.0)
        KickedMap.__post_init__(self)
