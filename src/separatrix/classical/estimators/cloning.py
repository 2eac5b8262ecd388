"""Averages by cloning. Independent populations give the error, and for a flow a halved step checks it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts on first use, which keeps them out of every start-up

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import (
    Estimate,
    Integrand,
    Moment,
    mean_and_deviation,
)
from separatrix.classical.estimators.lines import (
    PIECES_PER_LINE,
    SURPLUS,
    Lines,
    draw_chords,
    draw_lines,
    line_axes,
)
from separatrix.classical.estimators.pieces import NODES
from separatrix.classical.estimators.population import STORES, Population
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
_LEAST_EFFECTIVE_SAMPLES = 100
_FEWEST_PIECES = 8
_MOST_HALVINGS = 3  # each squares the thickness of the layer that the step makes
_STEPS_DISAGREE = 4.0  # standard errors
NEGLIGIBLE = 1e-3  # in a logarithm
_ERROR_FLOOR = 1e-6  # thinning the state's far tails errs by this, too seldom for the scatter to show it
_THREE_SIGMA = 0.99865


class Pooled(NamedTuple):
    value: Array
    error: Array
    #: The part of the error that comes from rounding and from the step.
    doubt: Array
    #: These two mean something only for the logarithms themselves.
    sign: Array
    effective_samples: Array


@dataclass(frozen=True)
class Survey:
    """Runs populations, and measures the mean of each of ``powers`` at each time."""

    integrand: Integrand
    schedule: Schedule
    times: Array
    method: Cloning
    powers: tuple[float, ...]

    @cached_property
    def axes(self) -> Array:
        return line_axes(self.integrand, self.schedule)

    def lines(self, count: int, generator: np.random.Generator) -> Lines:
        if state := self.integrand.distribution.weighted:
            return draw_chords(self.integrand, state, count, generator)
        return draw_lines(self.integrand, self.axes, count, generator)

    def values(self, members: Ensemble) -> Array:
        """What is averaged, for each member, without the power of two of its tangent vectors."""
        return members.read(self.integrand.readout)

    def __call__(self, which: tuple[int, int]) -> Array:
        """The measurements ``[quantity, power, time]`` of a population, given its halvings and number."""
        schedule, method = self.schedule, self.method
        for _ in range(which[0]):
            schedule = schedule.halved()
        size, generator = max(method.samples // NODES, _FEWEST_PIECES), stream(method.seed, *which)
        signed, results = self.integrand.moment is Moment.SIGNED, []
        steps, remainders = schedule.locate(self.times)
        with np.errstate(all="ignore"), part_of_progress(int(steps[-1])) as advance:
            lines = self.lines(size // PIECES_PER_LINE, generator)
            population = Population(
                self.integrand, schedule, lines, self.powers, size, method.displacement, generator
            )
            for place in zip(steps, remainders, strict=True):
                members = population.at(*place, advance)
                values, exponents = self.values(members), members.exponents
                results.append(
                    [population.measure(values, exponents, power, signed) for power in self.powers]
                )
        return np.transpose(results)

    def run(self, halvings: list[int], count: int) -> list[Array]:
        """For each number of halvings, ``count`` populations as ``[population, quantity, power, time]``."""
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
        """``derive`` of the logarithms ``[power, time]`` of the means, with its error.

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
        """Two steps pooled, and where they disagree. If the finer is right, half their gap is the bias."""
        first, second, both = (self._pool(runs, derive) for runs in (coarse, fine, np.vstack([coarse, fine])))
        with np.errstate(all="ignore"):
            gap = np.where(first.value == second.value, 0.0, abs(first.value - second.value))
            noise = np.sqrt(first.error**2 - first.doubt**2 + second.error**2 - second.doubt**2)
            apart = gap > _STEPS_DISAGREE * noise + negligible
        doubt = np.hypot(both.doubt, apart * gap / 2)
        return both._replace(error=np.hypot(both.error, gap / 2), doubt=doubt), apart

    def _pool(self, runs: Array, derive: Callable[[Array], Array]) -> Pooled:
        """The means, not their logarithms, are averaged: it is a population's mean that is unbiased."""
        means, log_units, effective, doubtful = runs.swapaxes(0, 1)
        count, moment = len(runs), self.integrand.moment
        with np.errstate(all="ignore"):
            unit = log_units.max(axis=0)
            means, doubtful = (part * np.exp(log_units - unit) for part in (means, doubtful))

            def logarithm(mean: Array) -> Array:
                return derive(mean if moment is Moment.LOGARITHM else np.log(abs(mean)) + unit)

            mean = mean_and_deviation(means)[0]
            value = logarithm(mean)
            left_out = [logarithm(mean_and_deviation(np.delete(means, i, 0))[0]) for i in range(count)]
            scatter = mean_and_deviation(left_out)[1] * (count - 1) / math.sqrt(count)  # the jackknife
            # Few populations know their own scatter poorly. Student's factor makes three errors mean 3σ.
            scatter *= scipy.special.stdtrit(count - 1, _THREE_SIGMA) / 3
            # Where populations differ by factors their mean is typically low, by up to this.
            skew = value - mean_and_deviation([logarithm(one) for one in means])[0]
            skew = np.zeros_like(skew) if moment is Moment.SIGNED else skew
            steered = mean_and_deviation(doubtful)[0]
            doubt = abs(logarithm(mean + np.copysign(steered, mean)) - value)
            vanishes = np.isneginf(value) & (derive(steered) == 0)
            error = np.where(vanishes, 0.0, np.sqrt(scatter**2 + skew**2 + doubt**2))
            sign = np.ones_like(value) if moment is Moment.LOGARITHM else np.sign(derive(mean))
            samples = derive(count * mean_and_deviation(effective)[0])
        return Pooled(value, error, np.where(vanishes, 0.0, doubt), sign, samples)


def clone(integrand: Integrand, times: Array, method: Cloning) -> tuple[Estimate, Array]:
    """The estimate, and the part of its error that rounding and the step make."""
    moment = integrand.moment
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    pooled = Survey(integrand, schedule, times, method, (float(moment.power),)).pooled()
    value, error, doubt, sign, samples = (part[0] for part in pooled)
    error = np.where(np.isneginf(value), error, np.hypot(error, _ERROR_FLOOR))
    largest = _LARGEST_SIGNED_ERROR if moment is Moment.SIGNED else _LARGEST_ERROR
    converged = (error <= largest) & (samples >= _LEAST_EFFECTIVE_SAMPLES)
    first = converged.argmin()
    advice = "independent populations disagree. Raise Cloning(samples=...)"
    if doubt[first] > error[first] / 2:
        advice = UNRESOLVED_LAYER
    elif moment is Moment.SIGNED:
        advice = "positive and negative traces cancel beyond what the populations resolve. Use average='rms'"
    result = Estimate(value, error, sign, samples, converged, advice)
    return result.within(schedule, times) if moment is Moment.LOGARITHM else result, doubt
