"""Members of phase space with their tangent vectors, moved together through a schedule."""

import copy
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from separatrix.classical.engine import stepping
from separatrix.classical.engine.equations import Readout, explicit_step, program
from separatrix.classical.engine.layout import BLOCK, EXPONENT_ROW, VALUE_ROW
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.spaces.table import phase_space
from separatrix.numerics.arrays import Array, Indices, aligned_zeros
from separatrix.runtime.parallel import check_cancelled, map_threads

_WORK_PER_CALL = 2e8  # member-stages × rows: a few tenths of a second, so that Ctrl-C is heard
_WORK_PER_THREAD = 1e6  # below it, starting threads costs more than they save


def pack(states: Array, tangents: Array, exponents: Array | float = 0.0) -> Array:
    """Blocks from ``states[variable, member]`` and ``tangents[column, variable, member]``."""
    dimension, count = states.shape
    whole, rest = divmod(count, BLOCK)
    blocks = aligned_zeros((whole + (rest > 0), dimension * (1 + len(tangents)) + 2, BLOCK))
    rows = [*states, *(row for column in tangents for row in column), np.broadcast_to(exponents, count)]
    for index, row in enumerate(rows):
        blocks[:whole, index] = row[: count - rest].reshape(whole, BLOCK)
        blocks[whole:, index, :rest] = row[count - rest :]
    return blocks


class Ensemble:
    """The true tangent vectors are ``tangents`` times 2 to the power ``exponents``, so none overflows."""

    def __init__(
        self,
        schedule: Schedule,
        states: Array,
        tangents: Array,
        exponents: Array | float = 0.0,
        step: int = 0,
    ) -> None:
        self.schedule, self.step = schedule, step
        self.dimension, self.count = states.shape
        self.columns = len(tangents)
        self.program = program(schedule.model, schedule.integrator, self.columns)
        if schedule.opens_explicitly:
            self.program = self.program._replace(explicit_address=explicit_step(schedule.model, self.columns))
        if schedule.wrapping:
            angles = np.array(phase_space(schedule.model).angle_rows, dtype=np.int64)
            self.program = self.program._replace(setup=np.append(self.program.setup, angles))
        self.blocks = pack(states, tangents, exponents)
        self._room: Array | None = None

    def rows(self, start: int, stop: int | None) -> Array:
        """A copy of these rows, as ``[row, member]``."""
        chosen = self.blocks[:, start:stop].swapaxes(0, 1)
        return np.array(chosen, order="C").reshape(len(chosen), len(self.blocks) * BLOCK)[:, : self.count]

    @property
    def states(self) -> Array:
        return self.rows(0, self.dimension)

    @property
    def tangents(self) -> Array:
        return self.rows(self.dimension, EXPONENT_ROW).reshape(self.columns, self.dimension, self.count)

    @property
    def exponents(self) -> Array:
        return self.rows(EXPONENT_ROW, VALUE_ROW)[0]

    @property
    def steps_per_call(self) -> int:
        """How many steps one uninterruptible call may take."""
        return max(1, int(_WORK_PER_CALL / self._work_per_step))

    @property
    def _work_per_step(self) -> int:
        return max(self.count, 8) * self.schedule.integrator.force_evaluations * self.blocks.shape[1]

    def advance(self, step: int, count_steps: Callable[[int], None] = lambda steps: None) -> None:
        """Go on to where step number ``step`` starts."""
        while self.step < step:
            check_cancelled()
            steps = min(step - self.step, self.steps_per_call)
            self._run(self.step + steps, 0.0)
            count_steps(steps)

    def at(self, step: int, remainder: float) -> "Ensemble":
        """Advance to ``step``, and give the members ``remainder`` later: a copy to read, unless zero."""
        self.advance(step)
        if remainder == 0:
            return self
        later = copy.copy(self)
        later.blocks = self.blocks.copy()
        later._run(step, remainder)
        return later

    def read(self, readout: Readout) -> Array:
        """The value of a formula for each member, with ``tangents`` as they are stored."""
        stepping.read_blocks(*readout, self.blocks, self.count)
        return self.rows(VALUE_ROW, None)[0]

    def put(self, places: Indices, other: "Ensemble") -> None:
        """Write the members of ``other`` to these places, which may extend the ensemble."""
        self.count = max(self.count, int(places.max()) + 1)
        if (needed := -(-self.count // BLOCK)) > len(self.blocks):
            if self._room is None or needed > len(
                self._room
            ):  # with room to spare, so that it is seldom copied
                self._room = aligned_zeros((2 * needed, *self.blocks.shape[1:]))
                self._room[: len(self.blocks)] = self.blocks
            self.blocks = self._room[:needed]
        stepping.scatter(other.blocks, self.blocks, places)

    def batches(
        self, steps: Indices, count_steps: Callable[[int], None] = lambda steps: None
    ) -> Iterator[slice]:
        """Cut increasing output steps into runs that one call may visit. The caller moves the blocks."""
        done, reach = 0, self.steps_per_call
        while done < len(steps):
            check_cancelled()
            self.advance(steps[done] - reach, count_steps)
            stop = min(done + reach, int(np.searchsorted(steps, self.step + reach, "right")))
            yield slice(done, stop)
            count_steps(int(steps[stop - 1]) - self.step)
            self.step, done = int(steps[stop - 1]), stop

    def record(
        self, times: Array, advance_bar: Callable[[float], None] = lambda share: None
    ) -> tuple[Array, Array, Array]:
        """States, tangents and exponents at each time, with time as their first axis.

        ``advance_bar`` is given members × times in all, in step with the work.
        """
        steps, remainders = self.schedule.locate(times)
        records = np.empty((len(times), self.blocks.shape[1] - 1, self.count))
        share = self.count * len(times) / max(1, steps.max(initial=0) - self.step)
        for run in self.batches(steps, lambda taken: advance_bar(share * taken)):
            stepping.record_blocks(
                self.program,
                self.schedule.table,
                self.blocks,
                self.count,
                self.step,
                steps[run],
                remainders[run],
                records[run],
            )
        tangents = records[:, self.dimension : -1].reshape(
            len(times), self.columns, self.dimension, self.count
        )
        return records[:, : self.dimension], tangents, records[:, -1]

    def _run(self, last: int, remainder: float) -> None:
        work = self._work_per_step * max(1, last - self.step)
        pieces = max(1, min(len(self.blocks), 64, int(work / _WORK_PER_THREAD)))
        size = -(-len(self.blocks) // pieces)
        for _ in map_threads(
            partial(self._run_piece, last, remainder, size), range(0, len(self.blocks), size)
        ):
            pass
        self.step = last

    def _run_piece(self, last: int, remainder: float, size: int, first: int) -> None:
        blocks, count = self.blocks[first : first + size], self.count - first * BLOCK
        stepping.advance_blocks(self.program, self.schedule.table, blocks, count, self.step, last, remainder)
