"""Plain Monte Carlo, in chunks of a fixed size that are reduced as they run."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.layout import BLOCK, EXPONENT_ROW, VALUE_ROW, Program, call_formulas
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import Array, advance_block, copy_lanes, partial_step
from separatrix.classical.estimators.integrand import Estimate, Integrand, Moment, in_logarithms, stream
from separatrix.classical.estimators.tails import tail_index
from separatrix.classical.methods import MonteCarlo
from separatrix.runtime.checks import require_memory
from separatrix.runtime.jit import kernel
from separatrix.runtime.parallel import map_ordered, thread_count
from separatrix.runtime.progress import progress
from separatrix.runtime.vector_math import binary_exponent, power_of_two

CHUNK = 32 * BLOCK  # fits a core's second-level cache
_CHUNKS_PER_TASK = 16
LEAST_EFFECTIVE_SAMPLES = 100
HEAVIEST_TAIL = 0.5  # beyond it the variance is infinite, as far as the sample can tell
_SQUARE, _SIGNED, _LOGARITHM = int(Moment.SQUARE), int(Moment.SIGNED), int(Moment.LOGARITHM)


class Tally(NamedTuple):
    """At each time, sums over members of y, the moment's function, in a unit of 2^exponent."""

    exponent: Array
    total: Array
    squares: Array
    peaks: Array  # [time, lane]: the largest |y| that each lane has held

    def merged(self, other: "Tally") -> "Tally":
        exponent = np.maximum(self.exponent, other.exponent)
        mine, theirs = np.exp2(self.exponent - exponent), np.exp2(other.exponent - exponent)
        return Tally(
            exponent,
            self.total * mine + other.total * theirs,
            self.squares * mine**2 + other.squares * theirs**2,
            np.maximum(self.peaks * mine[:, None], other.peaks * theirs[:, None]),
        )


def sample(integrand: Integrand, times: Array, method: MonteCarlo) -> Estimate:
    require_memory(8.0 * BLOCK * len(times) * (4 + 8 * thread_count()), "Sampling", "Ask for fewer times.")
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    steps, remainders = schedule.locate(times)
    watches = _watched_steps(steps[-1])
    # As complex numbers the stops sort by step, then by the time left over.
    stops, places = np.unique(np.concatenate([steps + 1j * remainders, watches]), return_inverse=True)
    chunks = chunk_count(method)
    per_task = max(1, min(_CHUNKS_PER_TASK, chunks // 64))
    tasks = (range(first, min(first + per_task, chunks)) for first in range(0, chunks, per_task))
    task = partial(_tally_chunks, integrand, schedule, stops.real.astype(np.int64), stops.imag.copy(), method)
    tally = None
    with progress("Sampling", chunks) as advance, np.errstate(all="ignore"):
        for part in map_ordered(task, tasks):
            tally = part if tally is None else tally.merged(part)
            advance(per_task)
        assert tally is not None
        return _estimate(tally, integrand.moment, method.samples, places[: len(times)], places[len(times) :])


def chunk_count(method: MonteCarlo) -> int:
    return -(-method.samples // CHUNK)


def chunk_members(integrand: Integrand, schedule: Schedule, method: MonteCarlo, chunk: int) -> Ensemble:
    return integrand.sample(schedule, stream(method.seed, chunk), min(CHUNK, method.samples - chunk * CHUNK))


def _watched_steps(last: int) -> NDArray[np.int64]:
    """Every step at first, then 2% apart: where the tail is looked at, whatever times were asked for."""
    steps = np.unique((1.02 ** np.arange(math.log(last + 1, 1.02) + 1)).astype(np.int64))
    return steps[steps <= last]


def _estimate(
    tally: Tally, moment: Moment, count: int, outputs: NDArray[np.intp], watches: NDArray[np.intp]
) -> Estimate:
    mean, mean_square = tally.total / count, tally.squares / count
    variance = np.maximum(mean_square - mean**2, 0)
    value, error, sign = in_logarithms(
        moment, mean, np.sqrt(variance / (count - 1)), math.log(2) * tally.exponent
    )
    if moment is Moment.LOGARITHM:
        effective, heavy = np.full(len(mean), float(count)), ~np.isfinite(mean)
    else:
        effective = np.where(tally.squares == 0, count, tally.total**2 / tally.squares)
        constant = variance <= 1e-14 * mean_square  # the tail of rounding errors means nothing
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
    integrand: Integrand, schedule: Schedule, steps: NDArray[np.int64], remainders: Array,
    method: MonteCarlo, chunks: range,
) -> Tally:  # fmt: skip
    readout, merged = integrand.readout, None
    for chunk in chunks:
        ensemble = chunk_members(integrand, schedule, method, chunk)
        sums, peaks = np.empty((len(steps), 3)), np.zeros((len(steps), BLOCK))
        for run in ensemble.batches(steps):
            _tally_blocks(
                ensemble.program, schedule.table, ensemble.blocks, ensemble.count, ensemble.step,
                steps[run], remainders[run], *readout, int(integrand.moment), sums[run], peaks[run],
            )  # fmt: skip
        tally = Tally(sums[:, 0], sums[:, 1], sums[:, 2], peaks)
        with np.errstate(all="ignore"):
            merged = tally if merged is None else merged.merged(tally)
    assert merged is not None
    return merged


@kernel
def _tally_blocks(
    program: Program, table: Array, blocks: Array, count: int, step: int, steps: NDArray[np.int64],
    remainders: Array, readout: int, constants: Array, moment: int, sums: Array, peaks: Array,
) -> None:  # fmt: skip
    """Each lane keeps sums of its own, so the loops vectorise with no reordering of additions."""
    spare = np.empty_like(blocks[0])
    total, squares = np.empty(BLOCK), np.empty(BLOCK)
    for output in range(len(steps)):
        unit, peak = -np.inf, peaks[output]
        for i in range(BLOCK):
            total[i], squares[i] = 0.0, 0.0
        for index in range(len(blocks)):
            block, lanes = blocks[index], min(BLOCK, count - index * BLOCK)
            advance_block(program, table, block, lanes, step, steps[output])
            if remainders[output] != 0.0:
                copy_lanes(block, spare, lanes)
                block = spare
                partial_step(program, table, block, lanes, steps[output], remainders[output])
            call_formulas(readout, block, lanes, constants, 0.0)
            values, exponents = block[VALUE_ROW], block[EXPONENT_ROW]
            if moment == _LOGARITHM:
                for i in range(lanes):
                    y = math.log(abs(values[i])) + math.log(2.0) * exponents[i]
                    total[i] += y
                    squares[i] += y * y
                continue
            too_large = 0
            for i in range(lanes):
                too_large += binary_exponent(values[i]) + exponents[i] > unit + 128.0
            if too_large:
                unit = _raise_unit(
                    unit, values, exponents, lanes, 2.0 if moment == _SQUARE else 1.0, total, squares, peak
                )
            for i in range(lanes):
                x = values[i] * power_of_two(exponents[i] - unit)
                y = x * x if moment == _SQUARE else abs(x)
                total[i] += x if moment == _SIGNED else y
                squares[i] += y * y
                peak[i] = y if y > peak[i] else peak[i]
        sums[output, 0] = 0.0 if moment == _LOGARITHM else 2.0 * unit if moment == _SQUARE else unit
        sums[output, 1], sums[output, 2] = 0.0, 0.0
        for i in range(BLOCK):
            sums[output, 1] += total[i]
            sums[output, 2] += squares[i]
        step = steps[output]


@kernel
def _raise_unit(
    unit: float,
    values: Array,
    exponents: Array,
    lanes: int,
    power: float,
    total: Array,
    squares: Array,
    peak: Array,
) -> float:
    """Move the running sums to a unit in which these values fit."""
    raised = unit
    for i in range(lanes):
        raised = max(raised, binary_exponent(values[i]) + exponents[i])
    factor = power_of_two(power * (unit - raised))
    for i in range(BLOCK):
        total[i] *= factor
        squares[i] *= factor * factor
        peak[i] *= factor
    return raised
