"""The settings of each way to average over a Wigner function."""

from dataclasses import KW_ONLY, dataclass

from separatrix.models.base import positive_number, settle, whole_number
from separatrix.runtime.checks import check_tolerance

MAX_SAMPLES = 10**13


@dataclass(frozen=True)
class MonteCarlo:
    """Plain sampling, as in the paper. Right until rare orbits carry the average; then it says so.

    ``step_tolerance`` bounds the relative error of a flow's orbits and tangent vectors over any eight
    steps. Memory does not grow with ``samples``.
    """

    samples: int = 2**16
    seed: int = 0
    _: KW_ONLY
    step_tolerance: float = 1e-6

    def __post_init__(self) -> None:
        _settle_sampler(self)


@dataclass(frozen=True)
class Quadrature:
    """Adaptive integration of the Wigner integral, for one degree of freedom. Nothing in it is random.

    A time has converged if the estimated error of the logarithm is at most ``tolerance``. ``budget``
    limits the work, counted in force evaluations; a core does about 10⁸ a second.
    """

    _: KW_ONLY
    tolerance: float = 1e-3
    budget: float = 2e9
    step_tolerance: float = 1e-7

    def __post_init__(self) -> None:
        settle(
            self,
            tolerance=check_tolerance(self.tolerance),
            budget=positive_number(self.budget, "budget"),
            step_tolerance=check_tolerance(self.step_tolerance, "step_tolerance"),
        )


@dataclass(frozen=True)
class Cloning:
    """Population dynamics, for long times and any dimension: members that stretch are copied, others die.

    ``populations`` independent populations of ``samples`` members each give the value and its error. A copy
    moves by about ``displacement`` along its tangent vector, which must be short beside the distance
    over which the force changes. More runs, with fewer members and with twice the displacement, measure
    the bias of both, and it counts in the error.
    """

    samples: int = 2**15
    seed: int = 0
    _: KW_ONLY
    populations: int = 8
    displacement: float = 1e-2
    step_tolerance: float = 1e-6

    def __post_init__(self) -> None:
        _settle_sampler(self, least=16)
        settle(
            self,
            populations=whole_number(self.populations, "populations", least=4, most=10_000),
            displacement=positive_number(self.displacement, "displacement"),
        )


def _settle_sampler(method: MonteCarlo | Cloning, least: int = 2) -> None:
    settle(
        method,
        samples=whole_number(method.samples, "samples", least, MAX_SAMPLES),
        seed=whole_number(method.seed, "seed", least=0, most=2**63 - 1),
        step_tolerance=check_tolerance(method.step_tolerance, "step_tolerance"),
    )


Method = MonteCarlo | Quadrature | Cloning
