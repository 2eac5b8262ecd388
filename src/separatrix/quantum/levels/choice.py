"""Whether a job is cheaper in an eigenbasis than by steps, and running it there.

Costs are estimated and never timed, so that a call gives the same digits on every run.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.levels.energy_window import Budget, EnergyWindow, NarrowWindowError, TooCostlyError
from separatrix.quantum.levels.propagation import EigenSystem
from separatrix.quantum.levels.spectrum import Basis, Spectrum
from separatrix.quantum.propagators.dense import eigh_seconds, one_blas_thread
from separatrix.quantum.propagators.matrices import SparseSystem
from separatrix.quantum.system import System
from separatrix.runtime.progress import progress

Result = TypeVar("Result")

#: The seconds of stepping that are worth spending where it may be the more accurate.
PATIENCE = 60.0
_QUICK = 0.03  # seconds: steps that take less are not worth a thought
# What levels may cost, of the steps. In a truncated space they may turn out to reach an edge, and be wasted.
_SHARE, _SHARE_IF_TRUNCATED = 0.7, 0.35
_OUTSIDE_SHARE, _LEAST_OUTSIDE = 1e-6, 1e-11  # of the tolerance; and what rounding leaves there in any case
_MOST_OUTSIDE = 1e-10
_MOST_WIDENINGS = 20
_MOST_BLOCKS = 16  # that symmetries are likely to make
# Seconds on one core.
_STAGES, _STAGE_POINT, _STAGE = 11, 5e-10, 2e-7  # of a split step; for size·log₂(size); for each stage
_TRIALS = 2  # journeys to the last time that go into the choice of a step
_TERM_ENTRY, _TERM_ROW, _TERM = 1e-9, 3e-9, 4e-6  # of a Chebyshev series
_FUSED = 0.5  # of that, in the compiled series of a sparse matrix
_PRODUCT_POINT, _PRODUCT = 5e-9, 5e-5  # with H on a grid: for size·log₂(size), and for each
_SPLITTING_ENTRY = 2e-6  # ten times what finding the blocks costs, since they may be of no use


class EvolutionTask(NamedTuple):
    times: Array
    #: Whether ψ and Bψ go forward and back from each time, or ψ only goes forward.
    goes_back: bool
    #: Whether a mirror symmetry may let one vector carry both.
    is_mirrored: bool = False

    @property
    def length(self) -> float:
        vectors = 2 if self.goes_back and not self.is_mirrored else 1
        return float(vectors * (self.times[-1] + self.goes_back * self.times.sum()))

    @property
    def legs(self) -> int:
        return len(self.times) * (3 if self.goes_back else 1)


def allowance(tolerance: float) -> float:
    """The share of a vector's length that may lie outside a window. A commutator magnifies it."""
    return min(max(_OUTSIDE_SHARE * tolerance, _LEAST_OUTSIDE), _MOST_OUTSIDE)


def product_seconds(spectrum: Spectrum) -> float:
    """Of one product with H."""
    size = spectrum.space.size
    if spectrum.matrix is None:
        return _PRODUCT_POINT * size * math.log2(2 * size) + _PRODUCT
    return _TERM_ENTRY * spectrum.matrix.nnz + _TERM_ROW * size + _TERM


def stepping_seconds(spectrum: Spectrum, propagator: type[System], journey: EvolutionTask) -> float:
    space = spectrum.space
    if propagator.has_step_error and space.first_step < math.inf:
        steps = (journey.length + _TRIALS * journey.times[-1]) / space.first_step + journey.legs
        return steps * _STAGES * (_STAGE_POINT * space.size * math.log2(2 * space.size) + _STAGE)
    if (matrix := spectrum.matrix) is None:
        radius = spectrum.norm / 2
    else:
        diagonal = matrix.diagonal().real
        others = abs(matrix).sum(axis=1) - abs(diagonal)
        radius = ((diagonal + others).max() - (diagonal - others).min()) / 2
    terms = radius / space.hbar * journey.length + 20 * journey.legs
    return terms * product_seconds(spectrum) * (_FUSED if issubclass(propagator, SparseSystem) else 1)


def least_seconds(spectrum: Spectrum) -> float:
    """A lower bound on the cost of any levels, which is known before the blocks are."""
    size = spectrum.space.size
    if spectrum.matrix is None:
        return size * product_seconds(spectrum) + _MOST_BLOCKS * eigh_seconds(size // _MOST_BLOCKS, True)
    return _SPLITTING_ENTRY * spectrum.matrix.nnz


def budget_for(basis: Basis, stepping: float, journey: EvolutionTask, wasted: float) -> Budget:
    """What the levels may cost. If it is plain at once that ``stepping`` is cheaper, ``TooCostlyError``."""
    if stepping < _QUICK:
        raise TooCostlyError
    share = _SHARE_IF_TRUNCATED if basis.spaces[0].truncated else _SHARE
    budget = Budget(share * stepping + basis.paid - wasted, journey.legs, grace=(1 - share) * stepping)
    budget.require(sum(map(least_seconds, basis.spectra)))
    return budget


def run_in_eigenbasis(
    work: Callable[..., Result],
    basis: Basis,
    start: Callable[[System], Vector],
    observables: Sequence[Any],
    tolerance: float,
    suffices: Callable[[EnergyWindow], bool],
    budget: Budget,
) -> Result:
    """``work`` with a system for each model. ``start`` gives the state's vector, and B acts on that.

    Each window must pass the test ``suffices``. ``TooCostlyError`` says to take steps.
    """
    if not all(spectrum.fits_in_memory() for spectrum in basis.spectra):
        raise TooCostlyError
    windows = [EnergyWindow(spectrum, allowance(tolerance), budget) for spectrum in basis.spectra]
    with progress("finding the occupied levels"):
        operators = [basis.spaces[0].operator(*named) for named in zip(observables, "AB", strict=False)]
        vector = start(EigenSystem(windows[0]))
        starts = [vector, *(B(vector) for B in operators[1:])]
        for window in windows:
            window.hold_images(starts, operators[:1])
    for _ in range(_MOST_WIDENINGS):
        if not all(map(suffices, windows)):
            break
        try:
            with one_blas_thread():
                return work(*map(EigenSystem, windows))
        except NarrowWindowError as narrow:
            for window in windows:
                window.hold(narrow.args)
    raise TooCostlyError
