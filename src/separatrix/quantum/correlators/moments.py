"""The mean of an observable and its variance, each with its error."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from separatrix.numerics.arrays import Array, Flags, Vector
from separatrix.quantum.correlators.driver import run_job
from separatrix.quantum.correlators.quantities import Variance
from separatrix.quantum.correlators.traces import Average, Problem, average
from separatrix.quantum.methods import TraceMethod
from separatrix.quantum.resolution import Resolution
from separatrix.quantum.states import Prepared
from separatrix.quantum.system import PASS_ROUNDING, SHIFT_ROUNDING, Stop, System
from separatrix.quantum.vectors import Operator, length, overlap

_DESCRIPTION = "expectation value"
_MOST_HALVINGS = 2  # of the step: each gains a factor of 64
_MOST_REFINEMENTS = 12  # of a grid, for the sake of the observable
_AFFORDABLE, _MOST_LARGER = 4096, 4  # such a grid grows up to that size, or so many times its first
_BELOW_NOTICE = 1e-15  # of ⟨A†A⟩: a variance that changes no digit of it is no cause for a warning
_FAINT = 1e-9  # of A's norm: nor is so small a deviation, as of a detector that the state has not reached


class Spread(NamedTuple):
    """A variance at each time."""

    value: Array
    error: Array
    converged: Flags
    #: Where it has not converged, and is large enough for that to matter.
    is_missed: Flags

    @classmethod
    def judged(cls, value: Array, error: Array, tolerance: float, size: Array, norm: Array) -> "Spread":
        """``size`` is ⟨A†A⟩^½, and ``norm`` the size of A beside which an error counts as none."""
        vanishes = (value <= error) & (np.sqrt(error) <= tolerance * norm)
        converged = (error <= 2 * tolerance * value) | vanishes
        matters = value + error > np.maximum(_BELOW_NOTICE * size**2, (_FAINT * norm) ** 2)
        return cls(value, error, converged, ~converged & matters)


class _Row(NamedTuple):
    mean: complex
    size: float
    error: float
    variance: float
    #: The variance's errors: from the length of the steps, and all the rest.
    stepping: float
    rounding: float
    norm: float
    #: The edges at which the grid must grow to resolve the observable.
    edges: set[Hashable]


def pure_moments(problem: Problem) -> tuple[Average, Spread]:
    """Where a distribution has long tails, its variance needs shorter steps than its mean."""
    times, tolerance = problem.times, problem.tolerance
    resolution = Resolution.holding(
        [problem.model], problem.state, times, tolerance, observables=problem.observables[:1]
    )
    job = partial(_rows, problem.state, problem.observables[0], tolerance)
    for _ in range(_MOST_HALVINGS + 1):
        rows, method = _resolved_rows(resolution, times, job)
        _, size, _, variance, stepping, rounding, norm = np.array([row[:-1] for row in rows]).real.T
        spread = Spread.judged(variance, stepping + rounding, tolerance, size, norm)
        if not (spread.is_missed & (stepping > rounding)).any():
            break
        resolution.halve_steps()
    mean = problem.judged([row[:3] for row in rows], method)
    if any(row.edges for row in rows):
        mean = mean._replace(advice="no affordable grid resolves the observable. Take a smoother one")
    return mean, spread


def _resolved_rows(resolution: Resolution, times: Array, job: Any) -> tuple[list[_Row], str]:
    """On a grid that resolves the observable, or else on the largest that is worth trying."""
    largest = max(_AFFORDABLE, _MOST_LARGER * resolution.spaces[0].size)
    rows: list[_Row]
    for refinement in range(_MOST_REFINEMENTS + 1):
        rows, method = run_job(resolution, times, job, _DESCRIPTION, goes_back=False)
        edges = set().union(*(row.edges for row in rows))
        if not edges or refinement == _MOST_REFINEMENTS:
            break
        if (wider := resolution.basis.enlarged(edges)).spaces[0].size > largest:
            break
        resolution.basis = wider
    return rows, method


def mixed_moments(problem: Problem, method: TraceMethod | None) -> tuple[Average, Spread]:
    mean = average(problem, method, _DESCRIPTION)
    about = replace(problem, quantity=Variance(mean=complex(mean.value[0])))
    variance = average(about, method, "variance")
    error, tolerance = variance.error + mean.error**2, variance.provenance["tolerance"]
    spread = Spread.judged(variance.value.real, error, tolerance, mean.scale, mean.scale)
    # The mean's flag also says whether a sample is large enough for its errors to be believed.
    return mean, spread._replace(converged=spread.converged & (mean.converged | variance.converged))


def _rows(
    state: Prepared, observable: Any, tolerance: float, system: System, stops: list[Stop]
) -> Iterator[_Row]:
    A = system.space.operator(observable, "A")
    norm, width, is_hermitian = A.norm, 2 * A.centred().norm, A.is_hermitian(system.size)
    stepping = (system.step_error - state.error(system.space)) * system.has_step_error
    for stop, vector in zip(stops, system.walk(state.vector(system), stops), strict=True):
        image, noise, leak = A(vector), system.noise(stop), system.leak(stop)
        mean, size, weight = overlap(vector, image), length(image), length(vector) ** 2
        # Rounding changes the vector's length, and that must not show as a spread about a large mean.
        image -= mean / weight * vector
        deviation = length(image)
        # An error δψ changes the variance by 2 Re⟨δψ|(A − mean)†(A − mean)|ψ⟩, and then by its square.
        slope = 2 * (length(A(image) - mean * image) if is_hermitian else width * deviation)
        subtraction = 4 * PASS_ROUNDING * (size + A.rest_norm)
        rounding = slope * (noise + system.step_error - stepping) + ((noise**2 + leak) ** 0.5 * width) ** 2
        rounding += subtraction * (2 * deviation + subtraction)
        error = 2 * size * (noise + system.step_error) + (leak and leak * norm)
        in_mean, in_image, edges = _folded(A, vector, tolerance * deviation / 8)
        rounding += in_image * (2 * deviation + in_image)
        scale = norm
        if A.folding and A.folding.is_steep:
            # Rounding far from the state may then be most of the image, and must not pass for its size.
            size = scale = max(size - 2 * in_image, abs(mean))
        yield _Row(mean, size, error + in_mean, deviation**2, slope * stepping, rounding, scale, edges)


def _folded(A: Operator, vector: Vector, allowed: float) -> tuple[float, float, set[Hashable]]:
    """What the grid's sampling of A may change in the mean and in the image, and the edges to widen."""
    in_mean, in_image, edges = 0.0, 0.0, set()
    for reached, change in A.folding.changes(vector, thorough=True) if A.folding else ():
        size, in_mean = length(change), in_mean + abs(overlap(vector, change))
        in_image += size
        if size > allowed + SHIFT_ROUNDING * A.norm:
            edges.update(reached)
    return in_mean, in_image, edges
