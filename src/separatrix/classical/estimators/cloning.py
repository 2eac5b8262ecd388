"""Averages by cloning: independent populations give the error, and varied ones the bias."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import Array
from separatrix.classical.estimators.integrand import Estimate, Integrand, Moment, in_logarithms
from separatrix.classical.estimators.population import Population
from separatrix.classical.methods import Cloning
from separatrix.numerics.streams import stream
from separatrix.runtime.checks import require_memory
from separatrix.runtime.parallel import map_ordered, thread_count
from separatrix.runtime.progress import progress

# The share of the members and the multiple of the displacement. What a population loses by being finite
# depends on their product, so the last variant isolates the displacement.
_VARIANTS = ((1.0, 1.0), (0.25, 1.0), (0.5, 2.0))
_LARGEST_ERROR, _ERROR_PER_GROWTH = 0.25, 0.01
_LEAST_EFFECTIVE_SAMPLES = 100


@dataclass(frozen=True)
class Survey:
    """Runs a population and measures at each time its mean, that mean's log unit and its effective size."""

    integrand: Integrand
    schedule: Schedule
    times: Array
    method: Cloning
    power: float

    def measure(self, population: Population, step: int, remainder: float) -> tuple[Array, float]:
        """Each member's contribution, and the logarithm of its unit."""
        members = population.members.at(step, remainder)
        return self.integrand.moment.of(members.read(self.integrand.readout), members.exponents)

    def __call__(self, which: tuple[int, int]) -> Array:
        share, multiple = _VARIANTS[which[0]]
        size, displacement = round(share * self.method.samples), multiple * self.method.displacement
        generator = stream(self.method.seed, *which)
        results = np.empty((3, len(self.times)))
        with np.errstate(all="ignore"):
            population = Population(self.integrand, self.schedule, self.power, size, displacement, generator)
            for output, (step, remainder) in enumerate(zip(*self.schedule.locate(self.times), strict=True)):
                population.advance(step)
                y, log_unit = self.measure(population, step, remainder)
                squares = np.einsum("m,m", y, y)
                effective = y.sum() ** 2 / squares if self.power and squares else size
                results[:, output] = y.mean(), log_unit + population.log_weight, effective
        return results

    def run(self) -> Array:
        """The measurements of every population, as ``[quantity, variant, population, time]``."""
        count, size = self.method.populations, self.integrand.space.size
        needed = 32.0 * self.method.samples * (size + 2) ** 2 * thread_count()
        require_memory(needed, "Cloning", "Take fewer samples and more populations.")
        tasks = [(variant, index) for variant in range(len(_VARIANTS)) for index in range(count)]
        results = []
        with progress("Cloning", count * sum(share for share, _ in _VARIANTS)) as advance:
            for (variant, _), result in zip(tasks, map_ordered(self, tasks), strict=True):
                results.append(result)
                advance(_VARIANTS[variant][0])
        return np.moveaxis(np.reshape(results, (len(_VARIANTS), count, 3, -1)), 2, 0)


class Pooled(NamedTuple):
    value: Array
    error: Array
    sign: Array


def pool(
    moment: Moment, means: Array, log_units: Array, derive: Callable[[Array], Array] = np.asarray
) -> Pooled:
    """``derive`` of the logarithm of the mean over populations, with jackknife error and bias in one.

    The means, not their logarithms, are averaged: it is a population's mean that is unbiased.
    """
    count = means.shape[1]
    left_out = [np.delete(np.arange(count), index) for index in range(count)]

    def combined(chosen: Any) -> tuple[Array, Array]:
        unit = log_units[:, chosen].max(axis=1, keepdims=True)
        mean = (means[:, chosen] * np.exp(log_units[:, chosen] - unit)).mean(axis=1)
        value, _, sign = in_logarithms(moment, mean, mean, unit[:, 0])
        return derive(value), sign

    (main, fewer, farther), sign = combined(slice(None))
    jackknife = np.sqrt((count - 1) * np.var([combined(chosen)[0][0] for chosen in left_out], axis=0))
    # A bias ∝ 1/size is a third of the first difference, and one ∝ displacement² a third of the second.
    # Half of each allows for slower laws.
    error = np.sqrt(jackknife**2 + ((main - fewer) / 2) ** 2 + ((main - farther) / 2) ** 2)
    return Pooled(main, np.where(np.isneginf(main), 0.0, error), sign[0])


def _drift(times: Array, value: Array, error: Array, exact: Estimate) -> Array:
    """The bias that a known early part of the curve reveals, carried on at the rate at which it arose.

    A copy moves along a straight line and a manifold is curved. That feeds orbits back to the saddle at
    a rate that hardly depends on the displacement, so no variant sees it. It sets in about halfway.
    """
    known = np.flatnonzero((exact.converged & np.isfinite(exact.value))[: len(times)] & (times > 0))
    if not known.size:
        return np.zeros_like(times)
    last = known[-1]
    excess = abs(value[last] - exact.value[last]) - exact.error[last] - error[last]
    return np.fmax(excess, 0) * np.maximum(2 * times / times[last] - 1, 0)


def clone(integrand: Integrand, times: Array, method: Cloning, exact: Estimate | None = None) -> Estimate:
    moment = integrand.moment
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    means, log_units, effective = Survey(integrand, schedule, times, method, moment.power).run()
    with np.errstate(all="ignore"):
        value, error, sign = pool(moment, means, log_units)
        drift = np.zeros_like(error) if exact is None else _drift(times, value, error, exact)
        drifting, error = drift > error, np.hypot(error, drift)
        growth = abs(np.median(log_units[0], axis=0)) * (moment is not Moment.SIGNED)
        converged = error <= np.maximum(_LARGEST_ERROR, _ERROR_PER_GROWTH * growth)
    samples = effective[0].sum(axis=0)
    advice = (
        "independent populations disagree, or the result depends on their size. Raise Cloning(samples=...)"
    )
    if drifting[~converged].any():
        advice = "cloning drifts from quadrature where both work. Its error includes that drift"
    if moment is Moment.SIGNED:
        advice = "positive and negative traces cancel beyond what the populations resolve. Use average='rms'"
    return Estimate(value, error, sign, samples, converged & (samples >= _LEAST_EFFECTIVE_SAMPLES), advice)
