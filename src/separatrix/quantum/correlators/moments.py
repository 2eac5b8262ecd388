"""The mean of an observable and its variance, each with its error."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from separatrix.numerics.arrays import Array, Flags
from separatrix.quantum.correlators.driver import run_job
from separatrix.quantum.correlators.quantities import Variance
from separatrix.quantum.correlators.traces import Average, Problem, average
from separatrix.quantum.methods import TraceMethod
from separatrix.quantum.resolution import Resolution
from separatrix.quantum.states import Prepared
from separatrix.quantum.system import PASS_ROUNDING, Stop, System
from separatrix.quantum.vectors import length, overlap

_DESCRIPTION = "expectation value"
_MOST_HALVINGS = 2  # of the step: each gains a factor of 64
_BELOW_NOTICE = 1e-15  # of ⟨A†A⟩: a variance that changes no digit of it is no cause for a warning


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
        return cls(value, error, converged, ~converged & (value + error > _BELOW_NOTICE * size**2))


class _Row(NamedTuple):
    mean: complex
    size: float
    error: float
    variance: float
    #: The variance's errors: from the length of the steps, and all the rest.
    stepping: float
    rounding: float
    norm: float


def pure_moments(problem: Problem) -> tuple[Average, Spread]:
    """Where a distribution has long tails, its variance needs shorter steps than its mean."""
    times, tolerance = problem.times, problem.tolerance
    resolution = Resolution.holding(
        [problem.model], problem.state, times, tolerance, observables=problem.observables[:1]
    )
    job = partial(_rows, problem.state, problem.observables[0])
    for _ in range(_MOST_HALVINGS + 1):
        rows, method = run_job(resolution, times, job, _DESCRIPTION, goes_back=False)
        _, size, _, variance, stepping, rounding, norm = np.array(rows).real.T
        spread = Spread.judged(variance, stepping + rounding, tolerance, size, norm)
        if not (spread.is_missed & (stepping > rounding)).any():
            break
        resolution.halve_steps()
    return problem.judged([row[:3] for row in rows], method), spread


def mixed_moments(problem: Problem, method: TraceMethod | None) -> tuple[Average, Spread]:
    mean = average(problem, method, _DESCRIPTION)
    about = replace(problem, quantity=Variance(mean=complex(mean.value[0])))
    variance = average(about, method, "variance")
    error, tolerance = variance.error + mean.error**2, variance.provenance["tolerance"]
    spread = Spread.judged(variance.value.real, error, tolerance, mean.scale, mean.scale)
    # The mean's flag also says whether a sample is large enough for its errors to be believed.
    return mean, spread._replace(converged=spread.converged & (mean.converged | variance.converged))


def _rows(state: Prepared, observable: Any, system: System, stops: list[Stop]) -> Iterator[_Row]:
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
        yield _Row(mean, size, error, deviation**2, slope * stepping, rounding, norm)
