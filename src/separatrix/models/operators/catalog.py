"""Built-in models of spins and bosons. Each is a formula handed to ``OperatorModel``, and nothing more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from separatrix.errors import InputError, brief
from separatrix.models.base import Model, settle, settle_numbers, whole_number
from separatrix.models.operators.model import OperatorModel
from separatrix.models.operators.naming import MAX_SITES, spin_length


@dataclass(frozen=True, eq=False)
class _NamedModel(OperatorModel):
    """An ``OperatorModel`` whose formula is fixed, so that its constructor takes only the numbers."""

    hamiltonian: str = field(init=False, repr=False)
    parameters: Mapping[str, float] = field(init=False, repr=False)
    spins: Mapping[str, float] = field(init=False, repr=False)
    modes: Sequence[str] = field(default=(), init=False, repr=False)
    particles: int | None = field(default=None, init=False, repr=False)
    kick: str | None = field(default=None, init=False, repr=False)
    period: float | None = field(default=None, init=False, repr=False)

    def _define(self, hamiltonian: str, *names: str, **space: object) -> None:
        """Set the formula, the fields that are its parameters, and its spins, modes and particles."""
        settle_numbers(self, *names)
        parameters = {name: getattr(self, name) for name in names}
        settle(self, hamiltonian=hamiltonian, parameters=parameters, **{"spins": {}, **space})
        OperatorModel.__post_init__(self)


@dataclass(frozen=True, eq=False)
class LMG(_NamedModel):
    """The Lipkin–Meshkov–Glick model H = h Jz + (χ/2j) Jx², with ħ = 1.

    For 0 < h < −χ the pole z = −1 is a saddle, with the exponent √(−h(h + χ)).

    Args:
        j: The length of the spin, a multiple of 1/2.
        h: The field along z.
        chi: χ, the strength of the interaction.

    Example:
        >>> print(LMG(j=100, h=1, chi=-2).describe())
        H = h Jz + chi Jx^2/(2 j);  chi = -2, h = 1, j = 100
    """

    j: float
    h: float
    chi: float

    def __post_init__(self) -> None:
        settle(self, j=spin_length(self.j, "j"))
        self._define("h Jz + chi Jx^2/(2 j)", "h", "chi", spins={"J": self.j})

    def smaller(self, factor: int) -> Model:
        return replace(self, j=self.quanta // factor / 2)


@dataclass(frozen=True, eq=False)
class Dicke(_NamedModel):
    """The Dicke model H = ω a†a + ω₀ Jz + (2γ/√(2j)) (a + a†) Jx, with ħ = 1.

    It is superradiant for γ > √(ω ω₀)/2. The coordinates are the spin's ``phi`` and ``z``, and the mode's
    ``q`` and ``p``.

    Args:
        j: The length of the spin, half the number of atoms.
        omega: ω, the frequency of the mode.
        omega0: ω₀, the splitting of an atom's levels.
        gamma: γ, the coupling.

    Example:
        >>> Dicke(j=20, omega=1, omega0=1, gamma=1).coordinates
        ('phi', 'q', 'z', 'p')
    """

    j: float
    omega: float
    omega0: float
    gamma: float

    def __post_init__(self) -> None:
        settle(self, j=spin_length(self.j, "j"))
        hamiltonian = "omega a† a + omega0 Jz + 2 gamma (a + a†) Jx/sqrt(2 j)"
        self._define(hamiltonian, "omega", "omega0", "gamma", spins={"J": self.j}, modes=["a"])

    def smaller(self, factor: int) -> Model:
        return replace(self, j=self.quanta // factor / 2)


@dataclass(frozen=True, eq=False)
class BoseHubbard(_NamedModel):
    """N bosons on a chain or a ring: H = (U/2) Σ nᵢ(nᵢ − 1) − J Σ (aᵢ†aᵢ₊₁ + h.c.), with ħ = 1.

    Observables are polynomials in ``a1, a2, …`` and ``n1, n2, …`` that keep the number of bosons. Two sites
    have the coordinates ``phi`` and ``z`` of a spin, and more sites have ``q1, q2, …, p1, p2, …``.

    Args:
        sites: The number of sites, from 2 to 64.
        N: The number of bosons.
        U: The interaction on a site.
        J: The hopping.
        ring: Whether the last site is joined to the first. That needs three sites or more.

    Example:
        >>> BoseHubbard(sites=3, N=30, U=0.1, J=1).default_observables
        ('n1', 'n2')
    """

    sites: int
    N: int
    U: float
    J: float
    ring: bool = False

    def __post_init__(self) -> None:
        settle(self, sites=whole_number(self.sites, "sites", 2, MAX_SITES), N=whole_number(self.N, "N"))
        if self.ring not in (True, False):
            raise InputError(f"ring must be True or False, not {brief(self.ring)}.")
        if self.ring and self.sites == 2:
            raise InputError("A ring of two sites could have one bond or two. Take ring=False, with J or 2J.")
        settle(self, ring=bool(self.ring))
        numbers = range(1, self.sites + 1)
        pairs = " + ".join(f"n{k} (n{k} - 1)" for k in numbers)
        hops = " + ".join(f"a{k}† a{k % self.sites + 1}" for k in numbers if k < self.sites or self.ring)
        modes = [f"a{k}" for k in numbers]
        self._define(f"U ({pairs})/2 - J ({hops} + h.c.)", "U", "J", modes=modes, particles=self.N)

    def smaller(self, factor: int) -> Model:
        """Fewer bosons at the same N·U, which sets the classical motion."""
        return replace(self, N=self.N // factor, U=self.U * factor)
