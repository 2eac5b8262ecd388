"""Chooses a flow's steps from a tolerance, by following a few pilot orbits with their tangent vectors.

Every eight steps are compared with sixteen of half the size. The step is held constant for as long as
possible, since a symplectic method keeps its modified energy only then: it is fixed by a look ahead and
afterwards only ever shrinks. Under a drive with no period it also grows again, and resolves each pulse.
An average over a state may open with explicit steps, for as long as ``opening`` allows.
Nothing here depends on when the run ends, so a longer run repeats a shorter one exactly.
Nor does anything depend on the units: times and errors are measured by the model's own scales.
"""

import math
from collections.abc import Callable

import numpy as np

from separatrix.classical.engine.ensemble import pack
from separatrix.classical.engine.equations import choose_integrator, program
from separatrix.classical.engine.gauss_legendre import GaussLegendre
from separatrix.classical.engine.layout import BLOCK, DIMENSION, MOVING_ROWS, NO_CYCLE, Program
from separatrix.classical.engine.opening import Opening
from separatrix.classical.engine.returns import resolving_return
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import (
    EXPLICIT,
    STEP_SIZE,
    copy_lanes,
    rescale,
    take_steps,
    wrap_angles,
)
from separatrix.classical.engine.substeps import subdivided
from separatrix.classical.spaces.causes import ESCAPES, cause_at
from separatrix.classical.spaces.table import phase_space
from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.models.canonical import TIME
from separatrix.models.kinds import Evolution
from separatrix.numerics.arrays import Array, Indices
from separatrix.numerics.drive import shortest_feature
from separatrix.runtime.jit import kernel
from separatrix.runtime.parallel import check_cancelled
from separatrix.runtime.progress import progress

MAX_STEPS = 1e11
_WINDOW = 8
_LOOK_AHEAD = 16  # windows
_LONGEST_STEP = 2.0**20  # over the fastest rate; only motion that the method solves exactly gets there
UNLIMITED_STEP = 2.0**200  # for exactly solved motion with no rate at all. Its cube does not overflow
_SHORTEST_STEP = 2.0**-600  # no units make a step this short
_COLLAPSE = 1e-7  # a step that has shrunk by this factor is chasing a singularity
_WORTH_GROWING = 1.3  # a smaller gain would be lost again at the next window
_SETTLED = 2**14  # steps, after which their mean length tells what the run will cost
_SLOWEST = 64  # steps: a freedom that is slower than this is measured as if it were not
_ROUNDING = 2e-16  # of one operation
_NUDGE = 16 * _ROUNDING  # about what the rounding of a window adds up to
_NOISIEST = 1e-3  # a larger error is never put down to rounding
_UNDERFLOWING = 1e-200  # in any units a value this small, as in the tail of a pulse, has lost its digits
_OVERFLOWING = 1e150  # only a linear system gets this far, and its tangent vectors tell its error
_MOST_WINDOWS = 512  # in one test, so that progress shows between tests
_MOST_TRIAL_WINDOWS = 4096  # a trial covers two periods of the drive, unless that takes more
# Shares of the step that the error's order predicts: one that changes along the orbit needs more room.
_TRIAL_MARGIN, _SHRINKING_MARGIN, _GROWING_MARGIN = 0.97, 0.85, 0.8
_DEEPEST_CUT = 0.25  # of a step at once, since the error of a far too long one follows no power law
_FIRST_GUESS = 0.25  # over the fastest rate


class EscapeError(InputError):
    """A pilot orbit, number ``member``, cannot be followed beyond ``time``, because it does ``cause``."""

    def __init__(self, time: float, member: int, cause: str = ESCAPES) -> None:
        super().__init__(time, member, cause)
        self.time, self.member, self.cause = time, member, cause

    def __str__(self) -> str:
        if self.cause.startswith("starts"):
            return f"An orbit {self.cause}. Start elsewhere."
        advice = "start at a lower energy" if self.cause == ESCAPES else "start elsewhere"
        return f"An orbit {self.cause} near t = {self.time:.6g}. Ask for earlier times, or {advice}."


def plan(
    model: Model,
    states: Array,
    tangents: Array,
    end: float,
    tolerance: float,
    start_time: float = 0.0,
    *,
    averaging: bool = False,
) -> Schedule:
    """Steps up to ``end`` that keep the relative error of the pilots, over any eight, below ``tolerance``.

    At most one block of pilots may be given. A kicked model whose parts are solved needs none. With
    ``averaging`` they stand for a state that is only averaged over, and the run may have an ``Opening``.
    The steps then also resolve the state's first close return to a saddle.
    """
    integrator = choose_integrator(model, tolerance)
    if model.evolution is Evolution.KICKED:
        table = np.array([[0, start_time, model.strobe_period, 0, 1]], dtype=float)
        schedule, lost = Schedule(model, integrator, table), None
        if not schedule.exact:
            schedule, lost = subdivided(schedule, states, tangents, end, tolerance)
        if lost:
            raise EscapeError(*lost, "changes faster than any step can follow")
        return schedule
    assert states.shape[1] <= BLOCK
    planner = _Planner(model, states, tangents, tolerance, start_time)
    if averaging and model.evolution is Evolution.STATIC and isinstance(integrator, GaussLegendre):
        planner.opening = Opening(model, planner.program, planner.pilots, planner.lanes, tolerance)
    with progress("Choosing the steps", end - start_time) as advance:
        h, resolved_until = planner.first_step(), math.inf
        if averaging and not planner.aperiodic:
            even, resolved_until = resolving_return(
                planner.even_steps, h, states, tangents, planner.weights(h), tolerance
            )
            h = even.first_step
        table = np.array(planner.stretches(h, end, advance), dtype=float)
    return Schedule(model, integrator, table, resolved_until=resolved_until)


class _Planner:
    def __init__(
        self, model: Model, states: Array, tangents: Array, tolerance: float, start_time: float
    ) -> None:
        self.model, self.tolerance, self.start_time = model, tolerance, start_time
        self.integrator = choose_integrator(model, tolerance)
        self.program = program(model, self.integrator, len(tangents))
        self.pilots, self.lanes = pack(states, tangents)[0], states.shape[1]
        self.angle_rows = np.array(phase_space(model).angle_rows, dtype=np.int64)
        self.flow, driven = phase_space(model).flow, model.evolution is Evolution.DRIVEN
        self.period = model.strobe_period if driven else None
        self.aperiodic = driven and self.period is None
        self.starts = states
        self.opening: Opening | None = None
        self.rate = self.flow.fastest_rate(states, start_time)
        self.limit = min(self.flow.longest_step(self.rate), UNLIMITED_STEP)
        self.measure(states, start_time, 1 / self.rate if self.rate else 0.0)

    def measure(self, states: Array, now: float, ahead: float) -> None:
        """Take the curvatures that weigh positions against momenta, here and a time ``ahead``."""
        lags = np.array([0, ahead / 4, ahead])[:, None]
        with np.errstate(all="ignore"):
            nearby = states[:, None] + lags * self.flow.velocities(states, now)[:, None]
        self.curvature = self.flow.curvatures(nearby, now + lags).max(axis=(1, 2))

    def escape(self, block: Array, member: int, now: float) -> EscapeError:
        start = self.starts[:, member]
        cause = cause_at(self.flow, start, self.start_time, block[: len(start), member], now)
        return EscapeError(now, member, cause)

    def weights(self, h: float) -> Array:
        return self.flow.error_weights(self.curvature, h, _SLOWEST * h)

    def even_steps(self, h: float) -> Schedule:
        """Symplectic steps of one size, up to ``h``."""
        row = self.stretch(0, self.start_time, self.fitted(h))[:EXPLICIT]
        return Schedule(self.model, self.integrator, np.array([row], dtype=float))

    def stretches(self, h: float, end: float, advance: Callable[[float], None]) -> list[list[float]]:
        block, step, longest = self.pilots.copy(), 0, h
        table = [self.stretch(0, self.start_time, h)]
        while True:
            check_cancelled()
            first, began, _, origin, cycle, _ = table[-1]
            now = began + (step - first) * h
            if now >= end:
                return table
            pace = longest
            if self.aperiodic:  # the step of the moment says little, as in a pulse
                pace = (now - self.start_time) / step if step > _SETTLED else math.inf
            if end - now > MAX_STEPS * pace:
                raise InputError(f"Reaching t = {end:g} takes more than {MAX_STEPS:g} steps of {h:.3g}.")
            wanted = min(math.ceil((end - now) / (_WINDOW * h)), _MOST_WINDOWS)
            if self.aperiodic:
                wanted = 4
                if (resolving := self.resolving(h, now, wanted * _WINDOW * h)) < h:
                    # Come closer before shrinking much: the pulse may lie at the far end.
                    h = longest = max(resolving, h / 2)
                    self.change_step(table, step, now, h)
                    continue
            if self.opening:
                wanted, before = 1, block.copy()
            passed, excess, member = self.test(block, origin, h, int(step - first), int(cycle), wanted)
            if self.opening and passed and not self.opening.reaches(block, step + _WINDOW):
                self.opening, block = None, before
                self.change_step(table, step, now, h)
                continue
            step += passed * _WINDOW
            advance(passed * _WINDOW * h)
            now = began + (step - first) * h
            if passed < wanted and now < end:
                h = self.shrunk(h, excess, margin=_SHRINKING_MARGIN)
                if h < _COLLAPSE * longest:
                    raise self.escape(block, member, now)
                self.measure(block[: len(self.starts), : self.lanes], now, h)
            elif self.aperiodic and passed == wanted:
                room = _GROWING_MARGIN * (excess + 1e-300) ** (-1 / (self.integrator.order + 1))
                h = min(h * min(room, 2), self.limit) if room > _WORTH_GROWING else h
                longest = max(longest, h)
            self.change_step(table, step, now, h)

    def change_step(self, table: list[list[float]], step: int, now: float, h: float) -> None:
        if h != table[-1][STEP_SIZE] or bool(self.opening) != table[-1][EXPLICIT]:
            if table[-1][0] == step:
                table.pop()
            table.append(self.stretch(step, now, h))

    def stretch(self, step: int, now: float, h: float) -> list[float]:
        if self.period is None:
            return [step, now, h, now if self.aperiodic else 0.0, NO_CYCLE, bool(self.opening)]
        return [step, now, h, math.fmod(now, self.period), round(self.period / h), False]

    def resolving(self, h: float, start: float, duration: float) -> float:
        """``h``, or less if the drive has a shorter feature."""
        flow = self.flow
        span = (start, start + duration)
        feature = shortest_feature(flow.energy, flow.variables, TIME, flow.parameters, *span)
        return min(h, max(2 * feature, 64 * math.ulp(span[1])))

    def fitted(self, h: float) -> float:
        """The longest step up to ``h`` that divides the period."""
        return h if self.period is None else self.period / math.ceil(self.period / h - 1e-9)

    def shrunk(self, h: float, excess: float, margin: float = _TRIAL_MARGIN) -> float:
        return self.fitted(h * max(_DEEPEST_CUT, margin * excess ** (-1 / (self.integrator.order + 1))))

    def test(
        self, block: Array, origin: float, h: float, first: int, cycle: int, windows: int
    ) -> tuple[int, float, int]:
        return _test_windows(
            self.opening.program if self.opening else self.program,
            block,
            self.lanes,
            self.angle_rows,
            self.weights(h),
            origin,
            h,
            first,
            cycle,
            windows,
            self.tolerance,
        )

    def trial(self, h: float, windows: int) -> tuple[int, float, int]:
        *_, origin, cycle, _ = self.stretch(0, self.start_time, h)
        return self.test(self.pilots.copy(), origin, h, 0, int(cycle), windows)

    def first_step(self) -> float:
        # From below, since a step that is far too long can jump over all that there is and look exact.
        # Only a polynomial shows no rate, and it hides nothing: any first guess will do for it.
        h = min(_FIRST_GUESS / self.rate if self.rate else 1.0, UNLIMITED_STEP)
        if self.period is not None:
            h = self.fitted(min(self.resolving(self.period, 0.0, self.period), self.limit))
        elif self.rate or not self.aperiodic:
            limit = 4 if self.aperiodic else _LONGEST_STEP  # such a drive lets the step grow later
            longest = min(limit / self.rate if self.rate else math.inf, self.limit)
            while h < longest and self.trial(h, 1)[0]:
                h = min(2 * h, longest)
        while not (outcome := self.trial(h, 1))[0]:
            h = self.shrunk(h, outcome[1])
            if h < _SHORTEST_STEP or (self.period is not None and h * NO_CYCLE < 4 * self.period):
                raise self.escape(self.pilots, outcome[2], self.start_time)
        if self.aperiodic:
            return h
        local = h
        while h > local / 8:
            check_cancelled()
            windows = max(
                _LOOK_AHEAD, min(_MOST_TRIAL_WINDOWS, math.ceil(2 * (self.period or 0) / (_WINDOW * h)))
            )
            passed, excess, _ = self.trial(h, windows)
            if passed == windows:
                return h
            h = self.shrunk(h, excess)
        return local  # something violent lies ahead, which the run may never reach


@kernel
def _test_windows(
    program: Program,
    block: Array,
    lanes: int,
    angle_rows: Indices,
    weights: Array,
    origin: float,
    h: float,
    first: int,
    cycle: int,
    windows: int,
    tolerance: float,
) -> tuple[int, float, int]:
    """Move ``block`` through the windows that pass. Give their number, worst error/tolerance and its lane."""
    dimension, rows = program.setup[DIMENSION], program.setup[MOVING_ROWS]
    coarse, fine, nudged = np.empty_like(block), np.empty_like(block), np.empty_like(block)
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
        allowed, noise_known = tolerance + _ROUNDING * (32.0 + clock_steps), False
        for i in range(lanes):
            error = _relative_difference(block, coarse, fine, i, rows, weights)
            excess = error / allowed
            if allowed < error < _NOISIEST:
                # It may be rounding, as far from the origin: see what that does to the same steps.
                if not noise_known:
                    _nudge(block, nudged, lanes, dimension)
                    take_steps(program, nudged, lanes, origin, h, start, _WINDOW, cycle)
                    noise_known = True
                noise = _relative_difference(block, coarse, nudged, i, rows, weights)
                excess = error / (allowed + noise) if noise < np.inf else excess
            if excess > worst:
                worst, worst_lane = excess, i
        if worst > 1.0:
            return window, worst, worst_lane
        copy_lanes(coarse, block, lanes)
    return windows, worst, worst_lane


@kernel
def _nudge(block: Array, nudged: Array, lanes: int, dimension: int) -> None:
    """A copy with each variable off by its own small factor, so that no difference of two is spared."""
    copy_lanes(block, nudged, lanes)
    for row in range(dimension):
        for i in range(lanes):
            nudged[row, i] *= 1.0 + _NUDGE * (1.0 + row / dimension) * (1 - 2 * (row % 2))


@kernel
def _relative_difference(
    start: Array, one: Array, other: Array, lane: int, rows: int, weights: Array
) -> float:
    """That of the state, or the mean of those of the tangent vectors, whose units may all differ."""
    of_state, of_tangents = 0.0, 0.0
    for first in range(0, rows, len(weights)):
        difference, size, overflowing = 0.0, 0.0, False
        for index, weight in enumerate(weights):
            row = first + index
            difference += weight * abs(one[row, lane] - other[row, lane])
            size += weight * max(abs(start[row, lane]), abs(other[row, lane]), _UNDERFLOWING)
            overflowing |= first == 0 and not abs(start[row, lane]) < _OVERFLOWING
        ratio = difference / size if difference / size < np.inf else np.inf
        if first:
            of_tangents += ratio * len(weights) / (rows - len(weights))
        elif not overflowing:
            of_state = ratio
    return max(of_state, of_tangents)
