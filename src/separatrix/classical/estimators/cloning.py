"""Averages by cloning: runs independent populations (``population.py``), and pools them with an error.

The value is the logarithm of the mean of the populations' means. Its error is the root of the sum of the
squares of five terms:

- the *scatter* between the populations, by the jackknife;
- the *skew*: the logarithm of their mean less the mean of their logarithms. If populations differ by factors,
  a few of them typically miss the largest, and their mean is low by up to this;
- *rounding*: the change that the unreliable pieces, whose stretching may be rounding's, would make;
- the *step* of a flow: half of the populations take half the step, and half of the resulting gap counts;
- a small *floor*, for the thinning of the state's far tails.

``_pool`` adds the first three, ``_compare`` the fourth and ``clone`` the last.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts on first use, which keeps them out of every start-up

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import Estimate, Integrand, Moment, mean_and_deviation
from separatrix.classical.estimators.lines import SURPLUS, draw_parallel, draw_through_samples, line_axes
from separatrix.classical.estimators.pieces import NODES
from separatrix.classical.estimators.population import STORES, Population
from separatrix.classical.estimators.sampling import LEAST_EFFECTIVE_SAMPLES
from separatrix.classical.methods import Cloning
from separatrix.numerics.arrays import Array, Flags
from separatrix.numerics.streams import stream
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import map_ordered, thread_count
from separatrix.runtime.progress import part_of_progress, progress

UNRESOLVED_LAYER = (
    "rounding or the integrator's step makes the stretching, as in a chaotic layer that is thinner than they "
    "resolve, or where there is none. Ask for earlier times"
)
_LARGEST_ERROR = 0.25  # of a logarithm: beyond it the scatter of a few populations no longer bounds it
_LARGEST_SIGNED_ERROR = 0.125  # a mean that is really zero passes a looser test by chance
_FEWEST_PIECES = 8  # enough for one line
_MOST_HALVINGS = 3  # each squares the thickness of the layer that the step makes
_STEPS_DISAGREE = 4.0  # standard errors
NEGLIGIBLE = 1e-3  # in a logarithm
_ERROR_FLOOR = 1e-6  # thinning the state's far tails errs by this, too seldom for the scatter to show it
_THREE_SIGMA = 0.99865  # the share of a normal distribution below three standard deviations


class Pooled(NamedTuple):
    """A quantity that is derived from the means of several populations, with its error."""

    value: Array
    error: Array
    #: The part of the error that comes from rounding and from the step, which more populations do not lower.
    systematic: Array
    #: These two mean something only for the logarithms themselves.
    sign: Array
    effective_samples: Array


@dataclass(frozen=True)
class CloningRun:
    """Runs populations, and measures the mean of each of ``powers`` at each time."""

    integrand: Integrand
    schedule: Schedule
    times: Array
    method: Cloning
    powers: tuple[float, ...]

    @cached_property
    def axes(self) -> Array:
        return line_axes(self.integrand, self.schedule)

    def values(self, members: Ensemble) -> Array:
        """What is averaged, for each member, without its tangents' power of two. Subclasses change it."""
        return members.read(self.integrand.readout)

    def __call__(self, task: tuple[int, int]) -> Array:
        """Run one population, given how often its step is halved and its number.

        Gives the fields of its ``Measurement``, as ``[field, power, time]``.
        """
        integrand, schedule, method = self.integrand, self.schedule, self.method
        for _ in range(task[0]):
            schedule = schedule.halved()
        size, generator = max(method.samples // NODES, _FEWEST_PIECES), stream(method.seed, *task)
        signed, powers, results = integrand.moment is Moment.SIGNED, self.powers, []
        steps, remainders = schedule.locate(self.times)
        with np.errstate(all="ignore"), part_of_progress(int(steps[-1])) as advance:
            if equilibrium := integrand.distribution.weighted:
                start = draw_through_samples(integrand, equilibrium, size, generator)
            else:
                start = draw_parallel(integrand, self.axes, size, generator)
            population = Population(integrand, schedule, start, powers, size, method.displacement, generator)
            for place in zip(steps, remainders, strict=True):
                members = population.at(*place, advance)
                values, exponents = self.values(members), members.exponents
                results.append([population.measure(values, exponents, power, signed) for power in powers])
        return np.transpose(results)

    def run(self, halvings: list[int], count: int) -> list[Array]:
        """For each number of halvings, ``count`` populations as ``[population, field, power, time]``."""
        needed = 8.0 * (STORES + 2) * self.method.samples * (len(self.integrand.metric) + 2) * thread_count()
        needed *= 2 * SURPLUS if self.integrand.distribution.weighted else 1
        require_memory(needed, "Cloning", "Take fewer samples and more populations.")
        tasks, results = [(level, index) for level in halvings for index in range(count)], []
        with progress("Cloning", len(tasks)) as advance:
            for result in map_ordered(self, tasks):
                results.append(result)
                advance(1)
        return np.split(np.array(results), len(halvings))

    def pooled(self, derive: Callable[[Array], Array] = np.asarray, negligible: float = NEGLIGIBLE) -> Pooled:
        """Run the populations, and apply ``derive`` to the logarithms ``[power, time]`` of their means.

        A flow is run with two steps. Where their results disagree, the step is halved again.
        Two steps count as agreeing if they differ by less than ``negligible``, however small the scatter.
        """
        if self.schedule.exact:
            return self._pool(self.run([0], self.method.populations)[0], derive)
        count = -(-self.method.populations // 2)
        coarse, fine = self.run([0, 1], count)
        result, undecided = self._compare(coarse, fine, derive, negligible)
        for halvings in range(2, _MOST_HALVINGS + 1):
            if not undecided.any():
                break
            coarse, (fine,) = fine, self.run([halvings], count)
            finer, apart = self._compare(coarse, fine, derive, negligible)
            chosen = (np.where(undecided, new, old) for new, old in zip(finer, result, strict=True))
            result, undecided = Pooled(*chosen), undecided & apart
        return result

    def _compare(
        self, coarse: Array, fine: Array, derive: Callable[[Array], Array], negligible: float
    ) -> tuple[Pooled, Flags]:
        """Pool the populations of a step and of its half, and tell where the two disagree.

        If the finer step is right, the pooled value is off by half their gap. That always counts as error,
        and it counts as systematic where the scatter cannot explain it.
        """
        first, second, both = (self._pool(runs, derive) for runs in (coarse, fine, np.vstack([coarse, fine])))
        with np.errstate(all="ignore"):
            gap = np.where(first.value == second.value, 0.0, abs(first.value - second.value))
            noise = np.sqrt(first.error**2 - first.systematic**2 + second.error**2 - second.systematic**2)
            apart = gap > _STEPS_DISAGREE * noise + negligible
        systematic = np.hypot(both.systematic, np.where(apart, gap / 2, 0.0))
        return both._replace(error=np.hypot(both.error, gap / 2), systematic=systematic), apart

    def _pool(self, runs: Array, derive: Callable[[Array], Array]) -> Pooled:
        """Pool populations ``[population, field, power, time]``, with scatter, skew and rounding as error.

        The means, not their logarithms, are averaged: it is a population's mean that is unbiased.
        """
        means, log_units, effective, unreliable = runs.swapaxes(0, 1)
        count, moment = len(runs), self.integrand.moment
        with np.errstate(all="ignore"):
            unit = log_units.max(axis=0)
            means, unreliable = (part * np.exp(log_units - unit) for part in (means, unreliable))

            def logarithm(mean: Array) -> Array:
                return derive(moment.logarithm(mean, unit)[0])

            mean = mean_and_deviation(means)[0]
            value = logarithm(mean)
            left_out = [logarithm(mean_and_deviation(np.delete(means, i, 0))[0]) for i in range(count)]
            scatter = mean_and_deviation(left_out)[1] * (count - 1) / math.sqrt(count)  # the jackknife
            # Few populations know their own scatter poorly. Student's factor makes three errors mean 3σ.
            scatter *= scipy.special.stdtrit(count - 1, _THREE_SIGMA) / 3
            skew = value - mean_and_deviation([logarithm(one) for one in means])[0]
            skew = np.zeros_like(skew) if moment is Moment.SIGNED else skew  # signed means may be near zero
            shift = mean_and_deviation(unreliable)[0]
            rounding = abs(logarithm(mean + np.copysign(shift, mean)) - value)
            vanishes = np.isneginf(value) & (derive(shift) == 0)  # the mean is exactly zero
            error = np.where(vanishes, 0.0, np.sqrt(scatter**2 + skew**2 + rounding**2))
            sign = np.ones_like(value) if moment is Moment.LOGARITHM else np.sign(derive(mean))
            samples = derive(count * mean_and_deviation(effective)[0])
        return Pooled(value, error, np.where(vanishes, 0.0, rounding), sign, samples)


def clone(integrand: Integrand, times: Array, method: Cloning) -> Estimate:
    """The average at each time by cloning. It has converged if its error is small and enough orbits count."""
    moment = integrand.moment
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    pooled = CloningRun(integrand, schedule, times, method, (float(moment.power),)).pooled()
    value, error, systematic, sign, samples = (part[0] for part in pooled)
    error = np.where(np.isneginf(value), error, np.hypot(error, _ERROR_FLOOR))
    largest = _LARGEST_SIGNED_ERROR if moment is Moment.SIGNED else _LARGEST_ERROR
    converged = (error <= largest) & (samples >= LEAST_EFFECTIVE_SAMPLES)
    first = converged.argmin()
    advice = "independent populations disagree. Raise Cloning(samples=...)"
    if systematic[first] > error[first] / 2:
        advice = UNRESOLVED_LAYER
    elif moment is Moment.SIGNED:
        advice = "positive and negative traces cancel beyond what the populations resolve. Use average='rms'"
    result = Estimate(value, error, sign, samples, converged, advice, systematic=systematic)
    # A return to a saddle that rounding decides spoils a mean logarithm. Powers rest on unreturned orbits.
    return result.within(schedule, times) if moment is Moment.LOGARITHM else result
