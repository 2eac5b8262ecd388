"""States that a static Hamiltonian leaves at rest: one of its levels, or a shell of them."""

from dataclasses import KW_ONLY, dataclass

from separatrix.errors import InputError, brief
from separatrix.models.base import Model, positive_number, settle, settle_numbers, whole_number
from separatrix.models.kinds import FLAT, Evolution
from separatrix.models.states import NamedState


@dataclass(frozen=True)
class Eigenstate(NamedState):
    """The state with Hψ = Eₙψ, of a static model. Quantum only.

    A result gives Eₙ as ``energy``. The classical counterpart is a narrow ``EnergyShell`` there.

    Args:
        n: The number of levels below it, so 0 for the ground state. With ``sector``, only its levels count.
        hbar: Planck's constant ħ. It is 1 for spins, bosons and a ``MatrixModel``.
        sector: A symmetry sector as ``quantum_spectrum`` names it, such as ``"parity = -1"``.

    Example:
        >>> Eigenstate(3, hbar="2^-5", sector="parity=-1")
        Eigenstate(n=3, hbar=0.03125, sector='parity = -1')
    """

    n: int
    hbar: float = 1.0
    _: KW_ONLY
    sector: str | None = None

    def __post_init__(self) -> None:
        settle(self, n=whole_number(self.n, "n", least=0), hbar=positive_number(self.hbar, "hbar"))
        if self.sector is not None:
            settle(self, sector=", ".join(" = ".join(pair) for pair in _conditions(self.sector)))

    def __repr__(self) -> str:
        sector = "" if self.sector is None else f", sector={self.sector!r}"
        return f"Eigenstate(n={self.n!r}, hbar={self.hbar!r}{sector})"

    def require_in(self, model: Model) -> None:
        _require_static(model, self)


@dataclass(frozen=True)
class EnergyShell(NamedState):
    """ρ ∝ exp(−(H − energy)²/2·width²), of a static model: a smooth microcanonical ensemble.

    Args:
        energy: The centre of the shell.
        width: Its standard deviation in energy, where the density of states is even.
        hbar: Planck's constant ħ. It is 1 for spins, bosons and a ``MatrixModel``.

    Example:
        >>> EnergyShell(energy=0, width="1/20", hbar="2^-5")
        EnergyShell(energy=0.0, width=0.05, hbar=0.03125)
    """

    energy: float
    width: float
    hbar: float = 1.0

    def __post_init__(self) -> None:
        settle_numbers(self, "energy")
        settle(self, width=positive_number(self.width, "width"), hbar=positive_number(self.hbar, "hbar"))

    def require_in(self, model: Model) -> None:
        _require_static(model, self)


def _require_static(model: Model, state: Eigenstate | EnergyShell) -> None:
    if model.evolution is not Evolution.STATIC:
        raise InputError(
            f"A {model.evolution.value} model conserves no energy, so it has no {type(state).__name__}. "
            "Take a static model, or a coherent state."
        )
    if state.hbar != 1 and not set(model.geometry) <= set(FLAT):
        raise InputError(f"A {type(model).__name__} has hbar = 1, but the state has {state.hbar:g}.")


def _conditions(sector: object) -> list[tuple[str, str]]:
    """Each symmetry's name, with its eigenvalue as typed."""
    parts = [part.partition("=") for part in sector.split(",")] if isinstance(sector, str) else []
    pairs = [(" ".join(name.split()), "".join(value.split())) for name, _, value in parts]
    if not pairs or not all(name and value for name, value in pairs):
        raise InputError(
            f"sector must give symmetries with their eigenvalues, as in 'parity = -1', not {brief(sector)}."
        )
    return pairs
