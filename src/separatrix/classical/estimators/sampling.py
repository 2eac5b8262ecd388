"""Plain Monte Carlo, in chunks of a fixed size that are reduced to ``PowerSums`` as they run.

The value is the sample's mean, and its error has three terms, which are added in squares:

- the standard error (``sums.py``);
- what lies beyond the sample's largest value (``tails.py``). A mean logarithm has no such tail, and at a
  time that has failed already it is not estimated;
- the error of the steps that all orbits share (``Integrand.step_error``).

Under chaos ever rarer orbits carry the mean, and the standard error then fails without any sign. So a time
has converged only if many members carry the mean, the tail is light enough for a variance to exist, and the
last two terms are small. After a return to a saddle that rounding decides, the error is NaN.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.layout import BLOCK
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import LARGEST_STEP_ERROR, Estimate, Integrand, Moment
from separatrix.classical.estimators.sums import Chunk, PowerSums, sum_blocks
from separatrix.classical.estimators.tails import beyond_sample, tail_index
from separatrix.classical.methods import MonteCarlo, Typical
from separatrix.numerics.arrays import Array, Indices, aligned_zeros
from separatrix.numerics.streams import stream
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import map_ordered, thread_count
from separatrix.runtime.progress import part_of_progress, progress

CHUNK = 32 * BLOCK  # fits a core's second-level cache
_CHUNKS_PER_TASK = 16  # at most: longer tasks send back fewer sums, but share the threads less evenly
LEAST_EFFECTIVE_SAMPLES = 100  # for a mean to have converged; it is then known to about a tenth
HEAVIEST_TAIL = 0.5  # beyond it the variance is infinite, as far as the sample can tell
_MOST_MISSED = 2.0  # standard errors that may lie beyond the sample; more, and its error means nothing
_ROUNDING = 1e-9  # by which orbits differ where the integrand is constant
_WATCH_RATIO = 1.02  # between watched steps: a run of any length has only some hundreds
_CONSTANT = 1e-14  # a variance this far below the mean square is rounding


@dataclass(frozen=True)
class Sampler:
    """Draws a state's members chunk by chunk, follows them, and sums the powers of what ``follow`` reads.

    Each chunk has its own stream of random numbers, and sums are merged in order. So the result does not
    depend on the number of threads.
    """

    integrand: Integrand
    schedule: Schedule
    #: Where to read the members, as from ``Schedule.locate``: whole steps, and the time that is left over.
    stops: tuple[Indices, Array]
    method: MonteCarlo | Typical
    #: About how many numbers the sums hold for each stop.
    numbers_per_stop: ClassVar[int] = BLOCK

    def follow(self, states: Array, count_steps: Callable[[int], None]) -> PowerSums:
        """The sums of the integrand's moment over the orbits from ``states``, at each stop."""
        ensemble, (steps, remainders) = Ensemble(self.schedule, *self.integrand.members(states)), self.stops
        blocks, readout, moment = ensemble.blocks, self.integrand.readout, int(self.integrand.moment)
        spare = aligned_zeros((2, *blocks.shape[1:]))
        chunk = Chunk(ensemble.program, self.schedule.table, blocks, ensemble.count, readout, moment, spare)
        results, peaks = np.empty((len(steps), 3)), np.empty((len(steps), BLOCK))
        for run in ensemble.batches(steps, count_steps):
            sum_blocks(chunk, ensemble.step, steps[run], remainders[run], results[run], peaks[run])
        exponent, total, squares = results.T
        sums = np.array([np.full(len(steps), ensemble.count), total, squares])
        return PowerSums(exponent, sums, np.zeros_like(sums), peaks)

    def run(self, keys: Sequence[tuple[int, ...]] = ((),)) -> Iterator[PowerSums]:
        """The sums of independent samples, one for each of the ``keys`` that number their random streams."""
        needed = 8.0 * self.numbers_per_stop * len(self.stops[0]) * (4 + 8 * thread_count())
        require_memory(needed, "Sampling", "Ask for fewer times.")
        chunks = range(chunk_count(self.method))
        per_task = max(1, min(_CHUNKS_PER_TASK, len(chunks) // 64))
        firsts = chunks[::per_task]
        with progress("Sampling", len(keys) * len(firsts)) as advance:
            parts = map_ordered(self, ((key, chunks[i : i + per_task]) for key in keys for i in firsts))
            for _ in keys:
                sums = next(parts)
                advance(1)
                for _ in firsts[1:]:
                    sums = sums.merged(next(parts))
                    advance(1)
                yield sums

    def __call__(self, task: tuple[tuple[int, ...], range]) -> PowerSums:
        """The sums over some chunks of one sample, given its key and their numbers."""
        key, chunks = task
        with part_of_progress(len(chunks) * int(self.stops[0][-1])) as advance:
            return reduce(PowerSums.merged, (self._chunk_sums(key, chunk, advance) for chunk in chunks))

    def _chunk_sums(self, key: tuple[int, ...], chunk: int, count_steps: Callable[[int], None]) -> PowerSums:
        states = chunk_states(self.integrand, self.method, chunk, key)
        sums = self.follow(states, count_steps)
        if (repeats := self.integrand.distribution.repeats(states)).size:
            sums.repeats[:] = self.follow(states[:, repeats], lambda _: None).in_unit(sums.exponent).sums
        return sums


def sample(integrand: Integrand, times: Array, method: MonteCarlo) -> Estimate:
    """The average at each time over one random sample of the state."""
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    steps, remainders = schedule.locate(times)
    # The orbits stop at the output times, and at the whole steps at which the tail is watched in between.
    watched = _watched_steps(steps[-1])
    wanted = np.hstack([[steps, remainders], [watched, np.zeros(len(watched))]])
    stops, places = np.unique(wanted, axis=1, return_inverse=True)
    outputs, watches = np.split(places.ravel(), [len(times)])  # which of the stops serve each purpose
    (sums,) = Sampler(integrand, schedule, (stops[0].astype(np.int64), stops[1].copy()), method).run()
    with np.errstate(all="ignore"):
        result = _estimate(sums, integrand.moment, method.samples, outputs, watches)
        if integrand.moment is not Moment.LOGARITHM and (trusted := np.flatnonzero(result.converged)).size:
            log_peaks = np.log(sums.peaks.max(axis=1)) + math.log(2) * sums.exponent
            missed = beyond_sample(integrand, schedule, times[trusted], method, log_peaks[outputs[trusted]])
            missed_share = np.nan_to_num(np.exp(missed - result.value[trusted]), posinf=np.inf)
            result.converged[trusted] = missed_share <= _MOST_MISSED * result.error[trusted] + _ROUNDING
            result.error[trusted] = np.hypot(result.error[trusted], missed_share)
    step_error = integrand.step_error(schedule, times, result.value)
    return result.with_step_error(step_error, LARGEST_STEP_ERROR).within(schedule, times)


def chunk_count(method: MonteCarlo | Typical) -> int:
    return -(-method.samples // CHUNK)


def chunk_states(
    integrand: Integrand, method: MonteCarlo | Typical, chunk: int, key: tuple[int, ...] = ()
) -> Array:
    """The initial states ``[variable, member]`` of one chunk of the sample with this key."""
    count = min(CHUNK, method.samples - chunk * CHUNK)
    return integrand.distribution.draw(stream(method.seed, *key, chunk), count)


def _watched_steps(last: int) -> Indices:
    """The steps at which the tail is checked, whatever times were asked for: all at first, then 2% apart."""
    steps = np.unique((_WATCH_RATIO ** np.arange(math.log(last + 1, _WATCH_RATIO) + 1)).astype(np.int64))
    return steps[steps <= last]


def _estimate(sums: PowerSums, moment: Moment, count: int, outputs: Indices, watches: Indices) -> Estimate:
    """The mean and its standard error at the stops numbered ``outputs``, and whether they can be trusted.

    The stops numbered ``watches`` serve only to notice a failure between the outputs.
    """
    (_, mean, mean_square), mean_error = sums.means, sums.mean_error
    value, sign = moment.logarithm(mean, math.log(2) * sums.exponent)
    error = moment.error_of_logarithm(mean, mean_error)
    if moment is Moment.LOGARITHM:
        effective, heavy = np.full(len(mean), float(count)), ~np.isfinite(mean)
    else:
        effective = np.where(mean_square == 0, count, sums.effective_size(1))
        constant = (count - 1) * mean_error**2 <= _CONSTANT * mean_square  # rounding's tail means nothing
        heavy = ~constant & ~(tail_index(sums.peaks[:, :count]) < HEAVIEST_TAIL)
    few = ~(effective >= LEAST_EFFECTIVE_SAMPLES)
    # Once the tail has outrun the sample, what is left can look healthy again, and be far too small.
    lost = np.zeros_like(few)
    lost[watches] = (few & heavy)[watches]
    converged = ~(few | heavy | np.logical_or.accumulate(lost))
    advice = (
        "rare orbits carry the average, and plain sampling misses them. Leave out method, so that quadrature "
        "or cloning takes over; ten times the samples would gain only a little time"
    )
    if count < 10 * LEAST_EFFECTIVE_SAMPLES:
        advice = f"{count} samples are too few to judge. Take thousands, or leave out method"
    return Estimate(
        value[outputs], error[outputs], sign[outputs], effective[outputs], converged[outputs], advice
    )
