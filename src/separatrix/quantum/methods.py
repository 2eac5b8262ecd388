"""The settings of each way to take a thermal trace."""

from dataclasses import KW_ONLY, dataclass

from separatrix.errors import InputError
from separatrix.models.base import positive_number, settle, whole_number

_FEWEST_SAMPLES = 8  # with fewer the error bar is itself too uncertain
_MOST_SAMPLES = 10**7  # the readings of each are kept for the jackknife


@dataclass(frozen=True)
class ExactTrace:
    """A thermal trace as the sum over all states, by dense matrices.

    Tr ρX = Σₙ ρₙ⟨n|X|n⟩, in a basis in which ρ is diagonal. Its time grows as the cube of the number of
    states. On a kicked or driven torus one matrix moves by Fourier transforms instead, and the time grows
    about as the square. On a line or a ring the basis is enlarged until the result settles, and the last
    change counts as error.

    Example:
        >>> from separatrix import MatrixModel, ThermalState, quantum_expectation
        >>> z = [[1, 0], [0, -1]]
        >>> mean = quantum_expectation(MatrixModel(z), ThermalState(beta=1), [0], z, method=ExactTrace())
        >>> round(mean.expectation.item(), 4)  # −tanh β
        -0.7616
    """


@dataclass(frozen=True)
class RandomVectors:
    """A thermal trace from vectors of random phases, with a jackknife error.

    Tr ρX ≈ Σ⟨r|ρ^½ X ρ^½|r⟩ / Σ⟨r|ρ|r⟩, summed over the vectors r. The error falls as one over the root of
    ``samples`` times the number of occupied states.

    Args:
        samples: The number of vectors, at least 8.
        seed: The same seed gives the same vectors.
        tolerance: A time has converged if its relative error is at most this, and at most the call's own
            tolerance if one is given.

    Example:
        >>> from separatrix import KickedRotor, ThermalState, quantum_expectation
        >>> torus, uniform = KickedRotor(K=1, torus=True), ThermalState(beta=0, hbar="2*pi/64")
        >>> mean = quantum_expectation(torus, uniform, [0], "cos(p)^2", method=RandomVectors(samples=8))
        >>> round(mean.expectation.item(), 4)
        0.5
    """

    samples: int = 32
    seed: int = 0
    _: KW_ONLY
    tolerance: float = 0.02

    def __post_init__(self) -> None:
        settle(
            self,
            samples=whole_number(self.samples, "samples", _FEWEST_SAMPLES, _MOST_SAMPLES),
            seed=whole_number(self.seed, "seed", least=0, most=2**63 - 1),
            tolerance=positive_number(self.tolerance, "tolerance"),
        )
        if self.tolerance > 0.5:
            raise InputError(f"tolerance is a relative error of at most 0.5, not {self.tolerance:g}.")


TraceMethod = ExactTrace | RandomVectors
