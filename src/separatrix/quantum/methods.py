"""The settings of each way to take a thermal trace."""

from dataclasses import KW_ONLY, dataclass

from separatrix.errors import InputError
from separatrix.models.base import positive_number, settle, whole_number


@dataclass(frozen=True)
class ExactTrace:
    """The sum over all states, by dense matrices. Its time grows as the cube of their number."""


@dataclass(frozen=True)
class RandomVectors:
    """The trace from ``samples`` vectors of random phases, with a jackknife error.

    The error falls as the square root of ``samples`` times the number of occupied states. A time has
    converged if its relative error is at most ``tolerance``, and at most the call's own if one is given.
    """

    samples: int = 32
    seed: int = 0
    _: KW_ONLY
    tolerance: float = 0.02

    def __post_init__(self) -> None:
        settle(
            self,
            samples=whole_number(self.samples, "samples", 8, 10**7),
            seed=whole_number(self.seed, "seed", least=0, most=2**63 - 1),
            tolerance=positive_number(self.tolerance, "tolerance"),
        )
        if self.tolerance > 0.5:
            raise InputError(f"tolerance is a relative error of at most 0.5, not {self.tolerance:g}.")


TraceMethod = ExactTrace | RandomVectors
