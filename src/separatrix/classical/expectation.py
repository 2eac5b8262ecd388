"""Expectation values in the truncated-Wigner approximation: the mean and variance of A over a sample.

The error of the mean has two terms, added in quadrature: the standard error, and the error that all orbits
share. That is measured with half the step, and is at least ε|⟨A⟩|, where ε is the relative error of a few
steps. The variance has two terms as well: its sampling error, and the bias that the errors of the orbits can
give it. With the spread σ, an error δ in each value of A changes σ² by at most (σ + δ)² − σ² = δ(2σ + δ).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import sympy

from separatrix.classical.engine.ensemble import Ensemble, shared_step_error
from separatrix.classical.engine.equations import readout
from separatrix.classical.engine.returns import UNRESOLVED_RETURN
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import LARGEST_STEP_ERROR, LONG_STEPS, Integrand, Moment
from separatrix.classical.estimators.sampling import CHUNK, LEAST_EFFECTIVE_SAMPLES, Sampler
from separatrix.classical.estimators.sums import POWERS, PowerSums
from separatrix.classical.methods import MonteCarlo
from separatrix.classical.spaces.distributions import checked_space
from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.arguments import ClassicalState, Observable, Times
from separatrix.models.base import Model
from separatrix.models.checks import TIGHTEST, check_times
from separatrix.numerics.arrays import Array
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_CONSTANT = 1e-12  # a spread this far below the mean is rounding
_ROUNDING = 1e-15  # of each reading
_FINER = 1e-2  # of the step tolerance, in the run that shows what the steps add to a variance
_LARGEST_BIAS = 0.1  # of a variance: as much as sampling may leave
_VANISHING = 10  # a spread within so many errors of an orbit may be those errors alone
_TINY = 1e-300  # the unit of values that are all zero


@dataclass(frozen=True)
class _ObservableSampler(Sampler):
    """Sums all the ``POWERS`` of y = A − ``about[time]``, over orbits that carry no tangent vectors."""

    observable: sympy.Expr
    about: Array
    numbers_per_stop = len(POWERS)

    def follow(self, states: Array, count_steps: Callable[[int], None]) -> PowerSums:
        members = Ensemble(self.schedule, states)
        formula = readout(self.integrand.model, self.observable, 0)
        exponent, sums = np.empty(len(self.about)), np.empty((len(POWERS), len(self.about)))
        with np.errstate(all="ignore"):
            for output, (step, remainder) in enumerate(zip(*self.stops, strict=True)):
                members.advance(step, count_steps)
                y = members.at(step, remainder).read(formula) - self.about[output]
                exponent[output] = np.frexp(max(abs(y).max(), _TINY))[1]
                y /= np.exp2(exponent[output])
                y2 = y * y  # products are many times faster than powers
                y4 = y2 * y2
                sums[:, output] = len(y), y.sum(), y2.sum(), (y2 * y).sum(), y4.sum(), (y4 * y4).sum()
        return PowerSums(exponent, sums, np.zeros_like(sums), np.empty((len(exponent), 0)))


def classical_expectation(
    model: Model,
    state: ClassicalState,
    times: Times,
    A: Observable | None = None,
    *,
    method: MonteCarlo | None = None,
) -> xarray.Dataset:
    """The truncated-Wigner value ∫ W A(t): the mean of A over orbits that start from the Wigner function.

    It is the classical counterpart of ``quantum_expectation``, and exact for a quadratic Hamiltonian.

    Args:
        model: Any model but a ``MatrixModel``.
        state: A coherent state, a ``ThermalState`` or an ``EnergyShell``.
        times: The output times, in increasing order. For a kicked model they are multiples of its period.
        A: The observable, as a formula. By default that of ``classical_otoc``.
        method: The size and the seed of the sample.

    Returns:
        Along ``time``: ``expectation``, ``expectation_error`` (sampling and steps) and ``converged``, which
        is false where orbits escape, the steps do not resolve them, or fewer than 100 of them carry the
        variance. ``variance`` is ⟨A²⟩ − ⟨A⟩², summed about the mean so that nothing cancels, with its own
        ``variance_error`` and ``variance_converged``. The last is also false if the errors of the orbits are
        a tenth of it, unless it is zero within those errors.

    Example:
        >>> from separatrix import CoherentState, Flow
        >>> oscillator, state = Flow("p^2/2 + q^2/2"), CoherentState(q=1, p=0, hbar=0.01)
        >>> round(classical_expectation(oscillator, state, [1], "q").expectation.item(), 2)  # cos t
        0.54
    """
    space, method = checked_space(model, state), MonteCarlo() if method is None else method
    if not isinstance(method, MonteCarlo):
        raise InputError(f"method must be MonteCarlo() or None for a plain mean, not {brief(method)}.")
    times, source = check_times(model, times), model.default_observables[0] if A is None else A
    integrand = Integrand(model, state, Moment.SIGNED)
    function = space.function(model.classical_observable(source, "A"))
    schedule = integrand.schedule(times[-1], method.step_tolerance)

    def run(steps: Schedule, samples: int, about: Array) -> PowerSums:
        size = replace(method, samples=min(samples, method.samples))
        (sums,) = _ObservableSampler(integrand, steps, steps.locate(times), size, function, about).run()
        return sums

    with np.errstate(all="ignore"):
        # Sums about the first chunk's mean keep their digits when the spread is tiny.
        guess = _moment(run(schedule, CHUNK, np.zeros(len(times))), 1)
        sums = run(schedule, method.samples, guess)
        mean, variance, sampling = guess + _moment(sums, 1), _variance(sums), _variance_error(sums)
        floor = integrand.error_floor(method.step_tolerance)
        starts, formula = integrand.paired_states, readout(model, function, 0)
        members = starts, np.empty((0, *starts.shape))
        shared = shared_step_error(schedule, members, times, lambda orbits, _: orbits.read(formula))
        mean_error = np.hypot(
            sums.mean_error * np.exp2(sums.exponent), np.maximum(floor * abs(guess), shared)
        )
        constant = _moment(sums, 2) <= (_CONSTANT * guess) ** 2
        converged = constant | (sums.effective_size(2) >= LEAST_EFFECTIVE_SAMPLES)
        size = np.hypot(mean, np.sqrt(variance))  # the root mean square of A
        has_drifted = shared > LARGEST_STEP_ERROR * np.fmax.accumulate(size)
        converged &= (times <= schedule.resolved_until) & ~has_drifted
        delta = np.maximum(floor * size, shared)
        bias = delta * (2 * np.sqrt(variance) + delta)
        # The orbits of a narrow packet share their errors, so where that bound would matter it is measured.
        if not schedule.exact and (matters := converged & ~constant & (bias > sampling / 2)).any():
            finer = integrand.schedule(times[-1], max(_FINER * method.step_tolerance, TIGHTEST))
            change = _variance(run(finer, CHUNK, guess)) - _variance(run(schedule, CHUNK, guess))
            rounding = _ROUNDING * size * (2 * np.sqrt(variance) + _ROUNDING * size)
            bias = np.where(matters, 2 * abs(change) + rounding, bias)
        variance_error = np.hypot(sampling, bias)
        # A conserved A with one value has no variance, and the orbits show that as well as they can.
        vanishes = constant | ((variance <= variance_error) & (variance <= (_VANISHING * floor * size) ** 2))
        resolved = vanishes | (bias <= _LARGEST_BIAS * variance)
    if not converged.all():
        first = converged.argmin()
        advice = "a few orbits carry the mean. Raise MonteCarlo(samples=...), or ask for earlier times"
        if np.isnan(mean[first]):
            advice = integrand.loss(times[first])
        elif times[first] > schedule.resolved_until:
            advice = UNRESOLVED_RETURN
        elif has_drifted[first]:
            advice = LONG_STEPS
        warn_unconverged(f"classical_expectation has not converged from t = {times[first]:g}: {advice}.")
    elif not resolved.all():
        warn_unconverged(
            f"The variance of classical_expectation has not converged from t = {times[resolved.argmin()]:g}, "
            "though the mean has: the errors of the orbits hide so small a spread. Lower "
            "MonteCarlo(step_tolerance=...)."
        )
    variables = {
        "expectation": mean,
        "expectation_error": mean_error,
        "converged": converged,
        "variance": variance,
        "variance_error": np.where(constant, np.maximum(variance_error, variance), variance_error),
        "variance_converged": converged & resolved,
    }
    return labelled(
        "classical_expectation",
        variables,
        {"time": times},
        model=model,
        state=state,
        method=method,
        seed=method.seed,
        A=model.observable_label(source),
    )


def _moment(sums: PowerSums, power: int) -> Array:
    """The mean of y or y², in the observable's own unit."""
    return sums.means[power] * np.exp2(sums.exponent) ** power


def _variance(sums: PowerSums) -> Array:
    """The unbiased sample variance."""
    count = sums.sums[0]
    return np.maximum(_moment(sums, 2) - _moment(sums, 1) ** 2, 0) * (count / (count - 1))


def _variance_error(sums: PowerSums) -> Array:
    """The sampling error of the variance σ², which is the mean of (y − m)². Its square is 1/N of three terms.

    The first is the variance of (y − m)², μ₄ − σ⁴. A few members may carry the fourth moment μ₄, so the
    second is twice a bound on its own error. The third is the covariance of the members that are copies.
    """
    count, (_, first, second, third, fourth, eighth) = sums.sums[0], sums.means
    central_fourth = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
    spread = central_fourth - (second - first**2) ** 2
    margin = 2 * np.sqrt(eighth / count)
    # (y − m)² − σ² = y² − 2my + c. The square of that has these coefficients, from y⁰ to y⁴.
    c = 2 * first**2 - second
    coefficients = c**2, -4 * first * c, 4 * first**2 + 2 * c, -4 * first, 1
    covariance = 2 * sum(map(np.multiply, coefficients, sums.repeats)) / count
    return np.exp2(sums.exponent) ** 2 * np.sqrt(np.maximum(spread + margin + covariance, 0) / count)
