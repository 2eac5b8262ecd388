"""Plain Monte Carlo, in chunks of a fixed size that are reduced as they run."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.layout import BLOCK, EXPONENT_ROW, VALUE_ROW, Program, call_formulas
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import advance_block, copy_lanes, partial_step
from separatrix.classical.estimators.integrand import (
    Estimate,
    Integrand,
    Moment,
    error_in_logarithms,
    in_logarithms,
)
from separatrix.classical.estimators.tails import beyond_sample, tail_index
from separatrix.classical.methods import MonteCarlo, Typical
from separatrix.numerics.arrays import Array, Indices, Vector, aligned_zeros
from separatrix.numerics.streams import stream
from separatrix.runtime.jit import borrowing_kernel, kernel
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import map_ordered, thread_count
from separatrix.runtime.progress import part_of_progress, progress
from separatrix.runtime.vector_math import binary_exponent, power_of_two

Sampler = MonteCarlo | Typical

CHUNK = 32 * BLOCK  # fits a core's second-level cache
_CHUNKS_PER_TASK = 16
LEAST_EFFECTIVE_SAMPLES = 100
HEAVIEST_TAIL = 0.5  # beyond it the variance is infinite, as far as the sample can tell
_MOST_MISSED = 2.0  # standard errors that may lie beyond the sample; more, and its error means nothing
_ROUNDING = 1e-9  # by which orbits differ where the integrand is constant
_SQUARE, _SIGNED, _LOGARITHM = int(Moment.SQUARE), int(Moment.SIGNED), int(Moment.LOGARITHM)
_WATCH_RATIO = 1.02  # between watched steps: a run of any length has only some hundreds
_CONSTANT = 1e-14  # a variance this far below the mean square is rounding
_TWIN_POWERS = np.arange(3)[:, None]


class Tally(NamedTuple):
    """At each time, sums over members of y, the moment's function, in a unit of 2^exponent."""

    exponent: Array
    total: Array
    squares: Array
    peaks: Array  # [time, lane]: the largest |y| that each lane has held
    #: The number of pairs of members that are copies, and their sums of y and y², as ``[3, time]``.
    twins: Array

    @np.errstate(all="ignore")
    def merged(self, other: "Tally") -> "Tally":
        exponent = np.maximum(self.exponent, other.exponent)
        mine, theirs = np.exp2(self.exponent - exponent), np.exp2(other.exponent - exponent)
        return Tally(
            exponent,
            self.total * mine + other.total * theirs,
            self.squares * mine**2 + other.squares * theirs**2,
            np.maximum(self.peaks * mine[:, None], other.peaks * theirs[:, None]),
            self.twins * mine**_TWIN_POWERS + other.twins * theirs**_TWIN_POWERS,
        )


def sample(integrand: Integrand, times: Array, method: MonteCarlo) -> Estimate:
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    steps, remainders = schedule.locate(times)
    stops, places = np.unique(
        np.append(steps + 1j * remainders, _watched_steps(steps[-1])), return_inverse=True
    )
    (tally,) = tallies(integrand, schedule, stops.astype(complex), method, [()])
    outputs, watches = places[: len(times)], places[len(times) :]
    with np.errstate(all="ignore"):
        result = _estimate(tally, integrand.moment, method.samples, outputs, watches)
        if integrand.moment is not Moment.LOGARITHM and (trusted := np.flatnonzero(result.converged)).size:
            log_peaks = np.log(tally.peaks.max(axis=1)) + math.log(2) * tally.exponent
            missed = beyond_sample(integrand, schedule, times[trusted], method, log_peaks[outputs[trusted]])
            share = np.nan_to_num(np.exp(missed - result.value[trusted]), posinf=np.inf)
            result.converged[trusted] = share <= _MOST_MISSED * result.error[trusted] + _ROUNDING
            result.error[trusted] = np.hypot(result.error[trusted], share)
    return result.within(schedule, times)


def tallies(
    integrand: Integrand,
    schedule: Schedule,
    stops: Vector,
    method: Sampler,
    ensembles: Sequence[tuple[int, ...]],
) -> Iterator[Tally]:
    """The sums at each stop, step + i·(time left over), for the independent ensembles with these keys."""
    require_memory(8.0 * BLOCK * len(stops) * (4 + 8 * thread_count()), "Sampling", "Ask for fewer times.")
    chunks = chunk_count(method)
    per_task = max(1, min(_CHUNKS_PER_TASK, chunks // 64))
    firsts = range(0, chunks, per_task)
    tasks = ((key, range(first, min(first + per_task, chunks))) for key in ensembles for first in firsts)
    task = partial(_tally_chunks, integrand, schedule, stops.real.astype(np.int64), stops.imag.copy(), method)
    with progress("Sampling", len(ensembles) * len(firsts)) as advance:
        parts = map_ordered(task, tasks)
        for _ in ensembles:
            tally = next(parts)
            advance(1)
            for part in islice(parts, len(firsts) - 1):
                tally = tally.merged(part)
                advance(1)
            yield tally


def chunk_count(method: Sampler) -> int:
    return -(-method.samples // CHUNK)


def chunk_states(integrand: Integrand, method: Sampler, chunk: int, key: tuple[int, ...] = ()) -> Array:
    count = min(CHUNK, method.samples - chunk * CHUNK)
    return integrand.distribution.draw(stream(method.seed, *key, chunk), count)


def _watched_steps(last: int) -> Indices:
    """Every step at first, then 2% apart: where the tail is looked at, whatever times were asked for."""
    steps = np.unique((_WATCH_RATIO ** np.arange(math.log(last + 1, _WATCH_RATIO) + 1)).astype(np.int64))
    return steps[steps <= last]


def _estimate(tally: Tally, moment: Moment, count: int, outputs: Indices, watches: Indices) -> Estimate:
    mean, mean_square = tally.total / count, tally.squares / count
    pairs, paired, paired_squares = 2 * tally.twins / count
    variance = np.maximum(mean_square - mean**2 + (paired_squares - 2 * mean * paired + mean**2 * pairs), 0)
    value, sign = in_logarithms(moment, mean, math.log(2) * tally.exponent)
    error = error_in_logarithms(moment, mean, np.sqrt(variance / (count - 1)))
    if moment is Moment.LOGARITHM:
        effective, heavy = np.full(len(mean), float(count)), ~np.isfinite(mean)
    else:
        effective = np.where(tally.squares == 0, count, tally.total**2 / (tally.squares + 2 * tally.twins[2]))
        constant = variance <= _CONSTANT * mean_square  # the tail of rounding errors means nothing
        heavy = ~constant & ~(tail_index(tally.peaks[:, :count]) < HEAVIEST_TAIL)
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


def _tally_chunks(
    integrand: Integrand,
    schedule: Schedule,
    steps: Indices,
    remainders: Array,
    method: Sampler,
    task: tuple[tuple[int, ...], range],
) -> Tally:
    (key, chunks), merged = task, None
    follow = partial(_tally_states, integrand, schedule, steps, remainders)
    with part_of_progress(len(chunks) * int(steps[-1])) as advance:
        for chunk in chunks:
            states = chunk_states(integrand, method, chunk, key)
            tally = follow(states, advance)
            if (twins := integrand.distribution.twins(states)).size:
                copies = follow(states[:, twins], lambda _: None)
                with np.errstate(all="ignore"):
                    factors = np.nan_to_num(np.exp2(copies.exponent - tally.exponent)) ** _TWIN_POWERS
                    tally.twins[:] = factors * [np.full(len(steps), len(twins)), copies.total, copies.squares]
            merged = tally if merged is None else merged.merged(tally)
    assert merged is not None
    return merged


def _tally_states(
    integrand: Integrand,
    schedule: Schedule,
    steps: Indices,
    remainders: Array,
    states: Array,
    advance: Callable[[int], None],
) -> Tally:
    ensemble, readout = Ensemble(schedule, *integrand.members(states)), integrand.readout
    sums, peaks = np.empty((len(steps), 3)), np.empty((len(steps), BLOCK))
    spare = aligned_zeros((2, *ensemble.blocks.shape[1:]))
    for run in ensemble.batches(steps, advance):
        _tally_blocks(
            ensemble.program,
            schedule.table,
            ensemble.blocks,
            ensemble.count,
            ensemble.step,
            steps[run],
            remainders[run],
            *readout,
            int(integrand.moment),
            sums[run],
            peaks[run],
            spare,
        )
    return Tally(sums[:, 0], sums[:, 1], sums[:, 2], peaks, np.zeros((3, len(steps))))


@borrowing_kernel
def _tally_blocks(
    program: Program,
    table: Array,
    blocks: Array,
    count: int,
    step: int,
    steps: Indices,
    remainders: Array,
    readout: int,
    constants: Array,
    moment: int,
    sums: Array,
    peaks: Array,
    spare: Array,
) -> None:
    """Each lane keeps sums of its own, so the loops vectorise with no reordering of additions."""
    running = spare[1]
    for output in range(len(steps)):
        unit = 0.0 if moment == _LOGARITHM else -np.inf
        for i in range(BLOCK):
            running[0, i], running[1, i], running[2, i] = 0.0, 0.0, 0.0
        for index in range(len(blocks)):
            block, lanes = blocks[index], min(BLOCK, count - index * BLOCK)
            advance_block(program, table, block, lanes, step, steps[output])
            if remainders[output] != 0.0:
                copy_lanes(block, spare[0], lanes)
                block = spare[0]
                partial_step(program, table, block, lanes, steps[output], remainders[output])
            call_formulas(readout, block, lanes, constants, 0.0)
            unit = _accumulate(block[VALUE_ROW], block[EXPONENT_ROW], lanes, moment, unit, running)
        total, squares = 0.0, 0.0
        for i in range(BLOCK):
            total, squares, peaks[output, i] = total + running[0, i], squares + running[1, i], running[2, i]
        sums[output, 0], sums[output, 1], sums[output, 2] = (
            unit * (2 if moment == _SQUARE else 1),
            total,
            squares,
        )
        step = steps[output]


@borrowing_kernel
def _accumulate(
    values: Array, exponents: Array, lanes: int, moment: int, unit: float, running: Array
) -> float:
    """Add a block to the ``running`` totals, squares and peaks. Gives the unit of x, raised if it must be."""
    if moment == _LOGARITHM:
        for i in range(lanes):
            y = math.log(abs(values[i])) + math.log(2.0) * exponents[i]
            running[0, i] += y
            running[1, i] += y * y
        return unit
    if moment == _SQUARE and abs(unit) < 512.0:  # the usual case: no exponents, and values that fit
        scale, limit, unusual = power_of_two(-unit), power_of_two(unit + 128.0), 0
        for i in range(lanes):
            unusual += (exponents[i] != 0.0) | (abs(values[i]) > limit)
        if not unusual:
            for i in range(lanes):
                _add(running, i, (values[i] * scale) ** 2)
            return unit
    too_large = 0
    for i in range(lanes):
        too_large += binary_exponent(values[i]) + exponents[i] > unit + 128.0
    if too_large:
        old = unit
        for i in range(lanes):
            size = binary_exponent(values[i]) + exponents[i]
            unit = size if size > unit else unit
        factor = power_of_two((old - unit) * (2 if moment == _SQUARE else 1))
        for i in range(BLOCK):
            running[0, i] *= factor
            running[1, i] *= factor * factor
            running[2, i] *= factor
    if moment == _SQUARE:
        for i in range(lanes):
            _add(running, i, (values[i] * power_of_two(exponents[i] - unit)) ** 2)
    else:
        for i in range(lanes):
            x = values[i] * power_of_two(exponents[i] - unit)
            _add(running, i, x if moment == _SIGNED else abs(x))
    return unit


@kernel(inline="always")
def _add(running: Array, lane: int, y: float) -> None:
    running[0, lane] += y
    running[1, lane] += y * y
    peak = running[2, lane]
    running[2, lane] = abs(y) if abs(y) > peak else peak
