"""Integrates along lines through a distribution, cutting them finer as the dynamics folds them.

Each piece of a line carries seven orbits, the nodes of a Lobatto–Kronrod rule. After each kick or few steps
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
from separatrix.classical.estimators.chords import Chords
from separatrix.classical.estimators.integrand import Integrand, Moment
from separatrix.classical.estimators.sheaf import Sheaf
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
_BELOW_MEAN = 1 - 1e-9  # so that rounding cannot put all of a line's errors below their mean
_FLOW_INTERVAL = 4  # steps between looks at the pieces: they stretch no more than one strong kick
_SQUARE, _SIGNED, _LOGARITHM = int(Moment.SQUARE), int(Moment.SIGNED), int(Moment.LOGARITHM)
_MOST_PIECES = 2_000_000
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


@dataclass(frozen=True)
class LineTask:
    integrand: Integrand
    schedule: Schedule
    times: Array
    sheaf: Sheaf
    tolerance: float
    budget: float
    #: The share of the budget after which lines are given up if at their rate the rest cannot suffice.
    patience: float
    #: How many of the times to integrate at.
    outputs: int

    def __call__(self, offsets: Array) -> list[LineResult]:
        """Lines go in bundles, since short ones would cost more in calls than in orbits."""
        sums, limit, work = np.full((len(offsets), 4, len(self.times)), np.nan), "", 0.0
        if not len((chords := self.sheaf.chords(offsets)).lines):
            sums[:, :3], sums[:, 3] = 0.0, -np.inf
        else:
            steps, remainders = self.schedule.locate(self.times)
            bundle = _Bundle(self, offsets, chords, steps[-1])
            try:
                with np.errstate(all="ignore"):
                    for output in range(self.outputs):
                        bundle.follow(steps[output])
                        sums[..., output] = bundle.integrate(steps[output], remainders[output])
            except _LimitError as reached:
                limit = str(reached)
            work = bundle.work / len(offsets)
        return [LineResult(line[0], line[1], line[2], line[3], work, limit) for line in sums]


class _Bundle:
    def __init__(self, task: LineTask, offsets: Array, chords: Chords, last_step: int) -> None:
        self.task, self.integrand, self.offsets, self.last_step = task, task.integrand, offsets, last_step
        self.line, self.low, self.width = chords.lines, chords.centres - chords.halves, 2 * chords.halves
        self.nodes = self.start(self.line, self.low, self.width)
        self.readout, self.metric = self.integrand.readout, self.integrand.metric
        self.arc_rows = np.array(self.integrand.space.arc_rows, dtype=np.int64)
        self.step_cost = task.schedule.integrator.force_evaluations
        self.interval = 1 if self.integrand.model.kicked else _FLOW_INTERVAL
        self.work, self.masses = 0.0, task.sheaf.masses(offsets, chords)
        #: The work that had been done at each look, and its step.
        self.history: list[tuple[float, int]] = []
        # Narrower than this, the nodes of a piece round to the same few points.
        centre = self.integrand.distribution.points(np.zeros((2, 1)))
        self.narrowest = 8 * np.spacing(abs(centre[:, 0] / self.integrand.scales).max() + abs(offsets) + 1)

    def start(self, line: Indices, low: Array, width: Array) -> Ensemble:
        normals = self.task.sheaf.normals(self.offsets[line], _node_places(low, width))
        states = self.integrand.distribution.points(normals.reshape(2, -1))
        return Ensemble(self.task.schedule, *self.integrand.members(states))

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
        if (self.width[pieces] < self.narrowest[self.line[pieces]]).any():
            raise _LimitError("precision")
        parent = np.repeat(pieces, parts)
        rank = np.arange(len(parent)) - np.repeat(np.cumsum(parts) - parts, parts)
        width = self.width[parent] / np.repeat(parts, parts)
        low = self.low[parent] + rank * width
        added = len(parent) - len(pieces)
        if len(self.low) + added > _MOST_PIECES:
            raise _LimitError("memory")
        self.spend(_NODES * len(parent), self.nodes.step, _CUTTING_COST)
        children = self.start(self.line[parent], low, width)
        children.advance(self.nodes.step)
        places = np.where(rank == 0, parent, len(self.low) - 1 + np.cumsum(rank > 0))
        self.low, self.width = (np.append(old, np.empty(added)) for old in (self.low, self.width))
        self.low[places], self.width[places] = low, width
        self.line = np.append(self.line, self.line[parent[rank > 0]])
        self.nodes.put((_NODES * places[:, None] + np.arange(_NODES)).ravel(), children)
        return places

    def integrate(self, step: int, remainder: float) -> Array:
        """Each line's integral, its error, the sum of its squared terms, and the logarithm of their unit."""
        moment, weights, count = self.integrand.moment, np.empty(0), len(self.offsets)
        while True:
            self.spend(self.nodes.count + _CALL_COST, int(remainder > 0), 2 * _CHECK_COST)
            nodes = self.nodes.at(step, remainder)
            values = nodes.read(self.readout)
            if moment is Moment.LOGARITHM and ((values == 0).reshape(-1, _NODES).sum(axis=1) > 1).any():
                return np.full((count, 4), np.nan)  # more than one point of a singularity
            if self.integrand.distribution.weighted:
                places = _node_places(self.low, self.width)
                weights = np.exp(self.task.sheaf.log_weights(self.offsets[self.line], places)).ravel()
            totals, errors, squares, log_unit = _weigh(
                values, nodes.exponents, weights, self.low, self.width, int(moment)
            )
            if not math.isfinite(errors.sum()):
                raise _LimitError("escape")
            error = np.bincount(self.line, errors, count)
            sizes = self.masses if moment is Moment.LOGARITHM else np.bincount(self.line, abs(totals), count)
            allowed = self.task.tolerance / 4 * sizes
            if (error <= allowed).all():
                total, square = (np.bincount(self.line, terms, count) for terms in (totals, squares))
                return np.column_stack([total, error, square, np.full(count, log_unit)])
            pieces = np.bincount(self.line, minlength=count)
            bars = np.minimum(2 * allowed / np.sqrt(pieces), _BELOW_MEAN * error / pieces)
            worst = np.flatnonzero(errors >= np.where(error > allowed, bars, np.inf)[self.line])
            self.cut(worst, np.full(len(worst), 2))


def _node_places(low: Array, width: Array) -> Array:
    return low[:, None] + width[:, None] * _PLACES


@kernel
def _weigh(
    values: Array, exponents: Array, weights: Array, low: Array, width: Array, moment: int
) -> tuple[Array, Array, Array, float]:
    """Each piece's integral, its error, the sum of its squared terms, and the logarithm of their unit.

    The integrand is the moment of values·2^exponents, times the Gaussian and the ``weights``, if any.
    """
    totals, errors, squares, top = np.empty(len(low)), np.empty(len(low)), np.zeros(len(low)), -np.inf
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
            squares[piece] += (_KRONROD[node] * term) ** 2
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
