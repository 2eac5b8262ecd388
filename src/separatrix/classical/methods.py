"""The settings of each way to average over a Wigner function."""

from dataclasses import KW_ONLY, dataclass

from separatrix.models.base import positive_number, settle, whole_number
from separatrix.models.checks import check_tolerance

MAX_SAMPLES = 10**13  # far above real use, and still counted exactly by a float


@dataclass(frozen=True)
class MonteCarlo:
    """Plain sampling, as in the paper. Right until rare orbits carry the average; then it says so.

    Args:
        samples: The number of orbits. Memory does not grow with it.
        seed: Fixes the result, whatever the number of threads.
        step_tolerance: Bounds the relative error of a flow's orbits and tangent vectors over any eight steps.

    Example:
        >>> import separatrix as sx
        >>> rotor, state = sx.KickedRotor(K=0.6), sx.CoherentState(q=0, p=0, hbar=2**-14)
        >>> curve = sx.classical_otoc(rotor, state, [1], method=sx.MonteCarlo(4096)).log_otoc
        >>> round(curve.item(), 1)  # 2 ln ħK
        -20.4
    """

    samples: int = 2**16
    seed: int = 0
    _: KW_ONLY
    step_tolerance: float = 1e-6

    def __post_init__(self) -> None:
        _settle_sampler(self)


@dataclass(frozen=True)
class Quadrature:
    """Adaptive integration of the Wigner integral, for one degree of freedom. Its value needs no sample.

    Args:
        tolerance: A time has converged if the estimated error of the logarithm is at most this.
        budget: Limits the work, counted in force evaluations. A core does about 10⁸ a second.
        step_tolerance: Bounds the relative error of a flow's orbits and tangent vectors over any eight steps.

    Example:
        >>> import separatrix as sx
        >>> rotor, state = sx.KickedRotor(K=0.6), sx.CoherentState(q=0, p=0, hbar=2**-14)
        >>> curve = sx.classical_otoc(rotor, state, [1], method=sx.Quadrature()).log_otoc
        >>> round(curve.item(), 1)  # 2 ln ħK
        -20.4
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
    """Population dynamics, for long times and any dimension: what stretches is cut up, and the rest thinned.

    The members lie, 16 to a piece, on random lines through the state. A piece that bends is cut into parts,
    which lie on the true image of the line. Parts survive by their share of the average and are weighted
    accordingly, so the estimate has no bias.

    For a thermal state or an energy shell the lines pass through sampled points, in random directions, and
    each point of a line is weighted by the state's density there. Orbits that only rounding has stretched are
    left out of a mean and kept in a mean logarithm; either way they count as error.

    Args:
        samples: The members of each population. At least 128 are taken.
        seed: Fixes the result, whatever the number of threads.
        populations: The number of independent populations, which give the value and its error. For a flow,
            half of them take half the step.
        displacement: Limits how far the parts of a piece lie apart, as the relative change of the tangent
            vector from one to the next. It changes the scatter and not the mean, and seldom needs to be
            lowered. Values below 256/``samples`` count as that.
        step_tolerance: Bounds the relative error of a flow's orbits and tangent vectors over any eight steps.

    Example:
        >>> import separatrix as sx
        >>> rotor, state = sx.KickedRotor(K=0.6), sx.CoherentState(q=0, p=0, hbar=2**-14)
        >>> curve = sx.classical_otoc(rotor, state, [1], method=sx.Cloning(1024)).log_otoc
        >>> round(curve.item(), 1)  # 2 ln ħK
        -20.4
    """

    samples: int = 2**14
    seed: int = 0
    _: KW_ONLY
    populations: int = 16
    displacement: float = 1.0
    step_tolerance: float = 1e-6

    def __post_init__(self) -> None:
        _settle_sampler(self, least=16)
        settle(
            self,
            populations=whole_number(self.populations, "populations", least=4, most=10_000),
            displacement=positive_number(self.displacement, "displacement"),
        )


@dataclass(frozen=True)
class Typical:
    """What an ensemble of ``samples`` orbits typically shows: the mean logarithm of such ensembles' averages.

    This is a quantity of its own. It leaves the Wigner integral once the ensemble has run out of the rare
    orbits that carry that, and then grows more slowly: the paper's third regime, which ``typical_rate``
    predicts. It has converged if there are at least 8 ensembles, and the error is within 0.25 or 2% of the
    curve's growth.

    Args:
        samples: The number of orbits in one ensemble.
        repeats: The number of independent ensembles. They give the mean, its standard error, and the variable
            ``spread``, the standard deviation between them.
        seed: Fixes the result, whatever the number of threads.
        step_tolerance: Bounds the relative error of a flow's orbits and tangent vectors over any eight steps.

    Example:
        >>> from separatrix import CoherentState, KickedRotor, classical_otoc
        >>> rotor, state = KickedRotor(K=0.6), CoherentState(q=0, p=0, hbar=2**-14)
        >>> curve = classical_otoc(rotor, state, [100, 200], method=Typical(1024)).log_otoc
        >>> round(float(curve[1] - curve[0]) / 100, 1)  # the Wigner integral grows at 0.76
        0.4
    """

    samples: int
    repeats: int = 64
    seed: int = 0
    _: KW_ONLY
    step_tolerance: float = 1e-6

    def __post_init__(self) -> None:
        _settle_sampler(self, least=1)
        settle(self, repeats=whole_number(self.repeats, "repeats", least=2, most=10**6))


def _settle_sampler(method: MonteCarlo | Cloning | Typical, least: int = 2) -> None:
    """Check and store the settings that all random methods share. ``least`` is the fewest samples allowed."""
    settle(
        method,
        samples=whole_number(method.samples, "samples", least, MAX_SAMPLES),
        seed=whole_number(method.seed, "seed", least=0, most=2**63 - 1),
        step_tolerance=check_tolerance(method.step_tolerance, "step_tolerance"),
    )


Method = MonteCarlo | Quadrature | Cloning | Typical
