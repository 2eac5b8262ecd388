"""Integrates along one line through a Wigner function, cutting it finer as the dynamics folds it.

Each piece of the line carries seven orbits, the nodes of a Lobatto–Kronrod rule. After each kick or few steps
a piece whose image is no longer smooth is cut up, and its parts are followed from the start. Cutting on the
way, not only at the output times, is what finds the narrow peaks: they are still wide when they form.
"""

import bisect
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.layout import BLOCK
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.chords import Chords, held_chords
from separatrix.classical.estimators.integrand import REACH, Integrand, Moment
from separatrix.classical.spaces.distributions import Distribution
from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.jit import kernel
from separatrix.runtime.vector_math import binary_exponent, power_of_two

_NODES = 7
_PLACES = (1 + np.array([-1, -math.sqrt(2 / 3), -(5**-0.5), 0, 5**-0.5, math.sqrt(2 / 3), 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940  # degree 9
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12  # degree 5, on the same nodes
_MOST_BEND = 0.2  # of the tangent vectors along a piece, away from a straight line, over their size
_LONGEST_ARC = 1.5  # radians
_MOST_PARTS = 8
_FLOW_INTERVAL = 4  # steps between looks at the pieces: they stretch no more than one strong kick
_SQUARE, _SIGNED, _LOGARITHM = int(Moment.SQUARE), int(Moment.SIGNED), int(Moment.LOGARITHM)
_MOST_PIECES = 1_000_000
_CHECK_COST = 3  # of looking at a node after a step, in force evaluations
_CUTTING_COST = 10 * _CHECK_COST  # new nodes are started and sorted in, as well as checked
_CALL_COST = 10 * BLOCK  # what a call from Python costs, counted as further nodes


class LineResult(NamedTuple):
    """Sums in units of exp(log_unit) at each time, and NaN from where the line was given up."""

    total: Array
    error: Array
    squares: Array
    log_unit: Array
    work: float
    limit: str  # what ended the line early, if anything did


class _LimitError(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Sheaf:
    """Parallel lines in the standard normal coordinates of a distribution of one freedom."""

    distribution: Distribution
    along: Array
    #: The logarithm of the mean of the distribution's weights, if it has any.
    log_mass: float = 0.0

    def normals(self, offsets: Array | float, places: Array) -> Array:
        x, y = self.along
        return np.array([x * places - y * offsets, y * places + x * offsets])

    def chords(self, offsets: Array) -> Chords:
        """The first pieces of the lines at these offsets, as far as the distribution has weight on them."""
        lines, lows = np.meshgrid(np.arange(len(offsets)), np.arange(-REACH, REACH), indexing="ij")
        chords = Chords(lines.ravel(), lows.ravel() + 0.5, np.full(lows.size, 0.5))
        if (state := self.distribution.weighted) is None:
            return chords
        return held_chords(
            state, lambda line, at: state.points(self.normals(offsets[line, None], at)), chords
        )

    def log_weights(self, offsets: Array | float, places: Array) -> Array:
        state, normals = self.distribution.weighted, self.normals(offsets, places)
        assert state is not None
        return state.log_weights(state.points(normals)) + state.log_volumes(normals) - self.log_mass


@dataclass(frozen=True)
class LineTask:
    integrand: Integrand
    schedule: Schedule
    times: Array
    sheaf: Sheaf
    tolerance: float
    budget: float
    #: The share of the budget after which a line is given up if its growth says that the rest cannot suffice.
    patience: float
    #: How many of the times to integrate at.
    outputs: int

    def __call__(self, offset: float) -> LineResult:
        sums, limit = np.full((4, len(self.times)), np.nan), ""
        if not len((chords := self.sheaf.chords(np.array([offset]))).lines):
            sums[:3], sums[3] = 0.0, -np.inf
            return LineResult(sums[0], sums[1], sums[2], sums[3], 0.0, limit)
        steps, remainders = self.schedule.locate(self.times)
        line = _Line(self, offset, chords, steps[-1])
        try:
            with np.errstate(all="ignore"):
                for output in range(self.outputs):
                    line.follow(steps[output])
                    sums[:, output] = line.integrate(steps[output], remainders[output])
        except _LimitError as reached:
            limit = str(reached)
        return LineResult(sums[0], sums[1], sums[2], sums[3], line.work, limit)


class _Line:
    def __init__(self, task: LineTask, offset: float, chords: Chords, last_step: int) -> None:
        self.task, self.integrand, self.offset, self.last_step = task, task.integrand, offset, last_step
        self.low, self.width = chords.centres - chords.halves, 2 * chords.halves
        self.nodes = self.start(self.low, self.width)
        self.readout, self.metric = self.integrand.readout, self.integrand.metric
        self.arc_rows = np.array(self.integrand.space.arc_rows, dtype=np.int64)
        self.step_cost = task.schedule.integrator.force_evaluations
        self.interval = 1 if task.schedule.exact else _FLOW_INTERVAL
        self.work, self.mass = 0.0, 1.0
        if self.integrand.distribution.weighted:
            self.mass = chords.masses(task.sheaf.log_weights(offset, chords.places), 1)[0]
        #: The work that had been done at each look, and its step.
        self.history: list[tuple[float, int]] = []
        # Narrower than this, the nodes of a piece round to the same few points.
        centre = self.integrand.distribution.points(np.zeros((2, 1)))
        self.narrowest = 8 * np.spacing(abs(centre[:, 0] / self.integrand.scales).max() + abs(offset) + 1)

    def start(self, low: Array, width: Array) -> Ensemble:
        normals = self.task.sheaf.normals(self.offset, _node_places(low, width))
        return Ensemble(
            self.task.schedule, *self.integrand.members(self.integrand.distribution.points(normals))
        )

    def spend(self, members: int, steps: int, overhead: float) -> None:
        self.work += members * (steps * self.step_cost + overhead)
        if self.work > self.task.budget:
            raise _LimitError("budget")

    def look_ahead(self) -> None:
        """The work is taken to go on as a power of time, which is less than chaos will ask."""
        self.history.append((self.work, self.nodes.step))
        half = bisect.bisect(self.history, (self.work / 2,))
        if half and self.work > self.task.patience * self.task.budget:
            work, step = self.history[half - 1]
            power = math.log(self.work / work) / math.log(self.nodes.step / step)
            if power * math.log(self.last_step / self.nodes.step) > math.log(self.task.budget / self.work):
                raise _LimitError("budget")

    def follow(self, step: int) -> None:
        while self.nodes.step < step:
            if self.nodes.step:
                self.look_ahead()
            look = min(step, self.nodes.step + self.interval)
            self.spend(self.nodes.count + _CALL_COST, look - self.nodes.step, _CHECK_COST)
            self.nodes.advance(look)
            pieces = np.arange(len(self.low))
            while pieces.size:
                parts = _parts_needed(
                    self.nodes.blocks, pieces, self.nodes.dimension, self.arc_rows, self.metric
                )
                if not parts.all():
                    raise _LimitError("escape")
                pieces = self.cut(pieces[parts > 1], parts[parts > 1])

    def cut(self, pieces: Indices, parts: Indices) -> Indices:
        """Replace each piece by equal parts, and give their numbers."""
        if not pieces.size:
            return pieces
        if self.width[pieces].min() < self.narrowest:
            raise _LimitError("precision")
        parent = np.repeat(pieces, parts)
        rank = np.arange(len(parent)) - np.repeat(np.cumsum(parts) - parts, parts)
        width = self.width[parent] / np.repeat(parts, parts)
        low = self.low[parent] + rank * width
        added = len(parent) - len(pieces)
        if len(self.low) + added > _MOST_PIECES:
            raise _LimitError("memory")
        self.spend(_NODES * len(parent), self.nodes.step, _CUTTING_COST)
        children = self.start(low, width)
        children.advance(self.nodes.step)
        places = np.where(rank == 0, parent, len(self.low) - 1 + np.cumsum(rank > 0))
        self.low, self.width = (np.append(old, np.empty(added)) for old in (self.low, self.width))
        self.low[places], self.width[places] = low, width
        self.nodes.put((_NODES * places[:, None] + np.arange(_NODES)).ravel(), children)
        return places

    def integrate(self, step: int, remainder: float) -> tuple[float, float, float, float]:
        """The integral, its error, the sum of its squared terms, and the logarithm of their unit."""
        moment, weights = self.integrand.moment, np.empty(0)
        while True:
            self.spend(self.nodes.count + _CALL_COST, int(remainder > 0), 2 * _CHECK_COST)
            nodes = self.nodes.at(step, remainder)
            values = nodes.read(self.readout)
            if moment is Moment.LOGARITHM and ((values == 0).reshape(-1, _NODES).sum(axis=1) > 1).any():
                return math.nan, math.nan, math.nan, math.nan  # more than one point of a singularity
            if self.integrand.distribution.weighted:
                weights = np.exp(self.task.sheaf.log_weights(self.offset, _node_places(self.low, self.width)))
            totals, errors, squares, log_unit = _weigh(
                values, nodes.exponents, weights, self.low, self.width, int(moment)
            )
            allowed = (
                self.task.tolerance / 4 * (self.mass if moment is Moment.LOGARITHM else abs(totals).sum())
            )
            if not math.isfinite(errors.sum()):
                raise _LimitError("escape")
            if errors.sum() <= allowed:
                return totals.sum(), errors.sum(), squares, log_unit
            worst = np.flatnonzero(
                errors >= min(errors.max(), 2 * allowed / math.sqrt(len(errors)), errors.mean())
            )
            self.cut(worst, np.full(len(worst), 2))


def _node_places(low: Array, width: Array) -> Array:
    return (low[:, None] + width[:, None] * _PLACES).ravel()


@kernel
def _weigh(
    values: Array, exponents: Array, weights: Array, low: Array, width: Array, moment: int
) -> tuple[Array, Array, float, float]:
    """Each piece's integral and its error, the sum of all squared terms, and the logarithm of their unit.

    The integrand is the moment of values·2^exponents, times the Gaussian and the ``weights``, if any.
    """
    totals, errors, squares, top = np.empty(len(low)), np.empty(len(low)), 0.0, -np.inf
    for i in range(len(values)):
        top = max(top, binary_exponent(values[i]) + exponents[i])
    for piece in range(len(low)):
        fine, coarse, start = 0.0, 0.0, low[piece]
        weight = width[piece] * math.exp(-0.5 * start * start) / math.sqrt(2 * math.pi)
        for node in range(_NODES):
            i, shift = _NODES * piece + node, width[piece] * _PLACES[node]
            if moment == _LOGARITHM:
                y = math.log(abs(values[i])) + math.log(2.0) * exponents[i] if values[i] != 0.0 else 0.0
            else:
                y = values[i] * power_of_two(min(exponents[i] - top, 1023.0))
                y = y * y if moment == _SQUARE else y if moment == _SIGNED else abs(y)
            fall = -shift * (start + 0.5 * shift)
            term = y * weight * (weights[i] if len(weights) else 1.0)
            term *= 1 + fall * (1 + 0.5 * fall) if abs(fall) < 1e-5 else math.exp(fall)
            fine += _KRONROD[node] * term
            coarse += _LOBATTO[node] * term
            squares += (_KRONROD[node] * term) ** 2
        totals[piece], errors[piece] = fine, abs(fine - coarse)
    power = 0 if moment == _LOGARITHM else 2 if moment == _SQUARE else 1
    return totals, errors, squares, power * math.log(2.0) * top


@kernel
def _parts_needed(
    blocks: Array, pieces: Indices, dimension: int, arc_rows: Indices, metric: Array
) -> Indices:
    """Into how many parts each piece must be cut to be smooth: one if it is, zero if it is not finite."""
    rows = blocks.shape[1] - 2
    parts = np.empty(len(pieces), np.int64)
    block, lane, scale = np.empty(_NODES, np.int64), np.empty(_NODES, np.int64), np.empty(_NODES)
    for index in range(len(pieces)):
        top = -np.inf
        for node in range(_NODES):
            block[node], lane[node] = divmod(_NODES * pieces[index] + node, BLOCK)
            scale[node] = blocks[block[node], rows, lane[node]]
            top = max(top, scale[node])
        for node in range(_NODES):
            scale[node] = power_of_two(scale[node] - top)
        bend, size, arc = 0.0, 1e-300, 0.0
        for row in range(dimension, rows):
            first = blocks[block[0], row, lane[0]] * scale[0]
            last = blocks[block[-1], row, lane[-1]] * scale[-1]
            for node in range(1, _NODES - 1):
                entry = blocks[block[node], row, lane[node]] * scale[node]
                bend += metric[row] * abs(entry - first - (last - first) * _PLACES[node])
                size += metric[row] * abs(entry)
        for row in arc_rows:
            length = 0.0
            for node in range(1, _NODES):
                length += abs(
                    blocks[block[node], row, lane[node]] - blocks[block[node - 1], row, lane[node - 1]]
                )
            arc = max(arc, length)
        excess = max(math.sqrt(bend / (_MOST_BEND * size)), arc / _LONGEST_ARC)
        if not bend + arc < np.inf:
            parts[index] = 0
        else:
            parts[index] = 1 if excess <= 1.0 else int(min(1.0 + 1.5 * excess, _MOST_PARTS))
    return parts
