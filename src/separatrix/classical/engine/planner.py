"""Chooses a flow's steps from a tolerance, by following a few pilot orbits with their tangent vectors.

Every eight steps are compared with sixteen of half the size. The step is held constant for as long as
possible, since a symplectic method keeps its modified energy only then: it is fixed by a look ahead and
afterwards only ever shrinks. Under a drive with no period it also grows again, and resolves each pulse.
Nothing here depends on when the run ends, so a longer run repeats a shorter one exactly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from separatrix.classical.engine.ensemble import pack
from separatrix.classical.engine.equations import choose_integrator, program
from separatrix.classical.engine.layout import BLOCK, DIMENSION, MOVING_ROWS, NO_CYCLE, Program
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.spaces import phase_space
from separatrix.classical.engine.stepping import Array, copy_lanes, rescale, take_steps, wrap_angles
from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.models.canonical import TIME, Flow
from separatrix.numerics.drive import shortest_feature
from separatrix.runtime.jit import kernel
from separatrix.runtime.parallel import check_cancelled

MAX_STEPS = 1e11
_WINDOW = 8
_LOOK_AHEAD = 16  # windows
_LONGEST_STEP = 2.0**20
_COLLAPSE = 1e-7  # a step that has shrunk by this factor is chasing a singularity


class EscapeError(InputError):
    """A pilot orbit, number ``member``, cannot be followed beyond ``time``."""

    def __init__(self, time: float, member: int) -> None:
        super().__init__(time, member)
        self.time, self.member = time, member

    def __str__(self) -> str:
        return (
            f"An orbit escapes to infinity or meets a singularity near t = {self.time:.6g}. "
            "Ask for earlier times, or start at a lower energy."
        )


def plan(
    model: Model, states: Array, tangents: Array, end: float, tolerance: float, start_time: float = 0.0
) -> Schedule:
    """Steps up to ``end`` that keep the relative error of the pilots, over any eight, below ``tolerance``.

    At most one block of pilots may be given. A kicked model needs none.
    """
    integrator = choose_integrator(model, tolerance)
    if not isinstance(model, Flow):
        return Schedule(
            model, integrator, np.array([[0, start_time, model.strobe_period, 0, 1]], dtype=float)
        )
    assert states.shape[1] <= BLOCK
    planner = _Planner(model, states, tangents, tolerance, start_time)
    return Schedule(model, integrator, np.array(planner.stretches(end), dtype=float))


class _Planner:
    def __init__(
        self, model: Flow, states: Array, tangents: Array, tolerance: float, start_time: float
    ) -> None:
        self.model, self.tolerance, self.start_time = model, tolerance, start_time
        self.integrator = choose_integrator(model, tolerance)
        self.program = program(model, self.integrator, len(tangents))
        self.pilots, self.lanes = pack(states, tangents)[0], states.shape[1]
        self.angle_rows = np.array(phase_space(model).angle_rows, dtype=np.int64)
        self.period = model.period if model.time_dependent else None
        self.aperiodic = model.time_dependent and model.period is None

    def stretches(self, end: float) -> list[list[float]]:
        h = longest = self.first_step()
        block, step = self.pilots.copy(), 0
        table = [self.stretch(0, self.start_time, h)]
        while True:
            check_cancelled()
            first, began, _, origin, cycle = table[-1]
            now = began + (step - first) * h
            if now >= end:
                return table
            if (end - now) / longest > MAX_STEPS:
                raise InputError(f"Reaching t = {end:g} takes more than {MAX_STEPS:g} steps of {h:.3g}.")
            wanted = min(math.ceil((end - now) / (_WINDOW * h)), 512)
            if self.aperiodic:
                wanted = 4
                if (resolving := self.resolving(h, now, wanted * _WINDOW * h)) < h:
                    # Come closer before shrinking much: the pulse may lie at the far end.
                    h = longest = max(resolving, h / 2)
                    self.change_step(table, step, now, h)
                    continue
            passed, excess, member = self.test(block, origin, h, int(step - first), int(cycle), wanted)
            step += passed * _WINDOW
            now = began + (step - first) * h
            if passed < wanted and now < end:
                h = self.shrunk(h, excess, margin=0.85)
                if h < _COLLAPSE * longest:
                    raise EscapeError(now, member)
            elif self.aperiodic and passed == wanted and excess < 0.5 ** (self.integrator.order + 2):
                h = min(2 * h, _LONGEST_STEP)
                longest = max(longest, h)
            self.change_step(table, step, now, h)

    def change_step(self, table: list[list[float]], step: int, now: float, h: float) -> None:
        if h != table[-1][2]:
            if table[-1][0] == step:
                table.pop()
            table.append(self.stretch(step, now, h))

    def stretch(self, step: int, now: float, h: float) -> list[float]:
        if self.period is None:
            return [step, now, h, now if self.aperiodic else 0.0, NO_CYCLE]
        return [step, now, h, math.fmod(now, self.period), round(self.period / h)]

    def resolving(self, h: float, start: float, duration: float) -> float:
        """``h``, or less if the drive has a shorter feature."""
        model = self.model
        span = (start, start + duration)
        feature = shortest_feature(model.energy, model.variables, TIME, model.parameter_values, *span)
        return min(h, max(2 * feature, 64 * math.ulp(span[1])))

    def fitted(self, h: float) -> float:
        """The longest step up to ``h`` that divides the period."""
        return h if self.period is None else self.period / math.ceil(self.period / h - 1e-9)

    def shrunk(self, h: float, excess: float, margin: float = 0.97) -> float:
        return self.fitted(h * max(0.25, margin * excess ** (-1 / (self.integrator.order + 1))))

    def test(
        self, block: Array, origin: float, h: float, first: int, cycle: int, windows: int
    ) -> tuple[int, float, int]:
        return _test_windows(
            self.program, block, self.lanes, self.angle_rows, origin, h, first, cycle, windows, self.tolerance
        )

    def trial(self, h: float, windows: int) -> tuple[int, float, int]:
        *_, origin, cycle = self.stretch(0, self.start_time, h)
        return self.test(self.pilots.copy(), origin, h, 0, int(cycle), windows)

    def first_step(self) -> float:
        h = 1.0
        if self.period is not None:
            h = self.fitted(self.resolving(self.period, 0.0, self.period))
        elif not self.aperiodic:
            while h < _LONGEST_STEP and self.trial(h, 1)[0]:
                h *= 2
        while not (outcome := self.trial(h, 1))[0]:
            h = self.shrunk(h, outcome[1])
            if h < 1e-30:
                raise EscapeError(self.start_time, outcome[2])
        if self.aperiodic:
            return h
        local = h
        while h > local / 8:
            check_cancelled()
            windows = max(_LOOK_AHEAD, min(4096, math.ceil(2 * (self.period or 0) / (_WINDOW * h))))
            passed, excess, _ = self.trial(h, windows)
            if passed == windows:
                return h
            h = self.shrunk(h, excess)
        return local  # something violent lies ahead, which the run may never reach


@kernel
def _test_windows(
    program: Program, block: Array, lanes: int, angle_rows: NDArray[np.int64],
    origin: float, h: float, first: int, cycle: int, windows: int, tolerance: float,
) -> tuple[int, float, int]:  # fmt: skip
    """Move ``block`` through the windows that pass. Give their number, worst error/tolerance and its lane."""
    dimension, rows = program.setup[DIMENSION], program.setup[MOVING_ROWS]
    coarse, fine = np.empty_like(block), np.empty_like(block)
    worst, worst_lane = 0.0, 0
    for window in range(windows):
        wrap_angles(block, lanes, angle_rows)
        rescale(block, lanes, dimension, rows)
        copy_lanes(block, coarse, lanes)
        copy_lanes(block, fine, lanes)
        start = (first + window * _WINDOW) % cycle
        take_steps(program, coarse, lanes, origin, h, start, _WINDOW, cycle)
        take_steps(program, fine, lanes, origin, h / 2, 2 * start, 2 * _WINDOW, min(cycle, NO_CYCLE // 2) * 2)
        clock_steps = abs(origin) / h + start if origin != 0.0 else 0.0
        for i in range(lanes):
            reach = 0.0
            for row in range(dimension):
                reach += abs(block[row, i])
            error = _relative_difference(block, coarse, fine, i, dimension, rows)
            if reach < 1e100:  # beyond it only a linear system survives, and the tangent covers that
                error = max(error, _relative_difference(block, coarse, fine, i, 0, dimension))
            rounding = 2e-16 * (32.0 + 16.0 * reach + clock_steps) if reach < 1e12 else 1e-3
            excess = error / (tolerance + rounding)
            if excess > worst:
                worst, worst_lane = excess, i
        if worst > 1.0:
            return window, worst, worst_lane
        copy_lanes(coarse, block, lanes)
    return windows, worst, worst_lane


@kernel
def _relative_difference(start: Array, coarse: Array, fine: Array, lane: int, low: int, high: int) -> float:
    difference, size = 0.0, 1e-300
    for row in range(low, high):
        difference += abs(coarse[row, lane] - fine[row, lane])
        size += max(abs(start[row, lane]), abs(fine[row, lane]))
    ratio = difference / size
    return ratio if ratio < np.inf else np.inf
