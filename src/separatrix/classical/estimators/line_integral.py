"""Integrates along one line through a Wigner function, cutting it finer as the dynamics folds it.

Each piece of the line carries seven orbits, the nodes of a Lobatto–Kronrod rule. After every step a piece
whose image is no longer smooth is cut up, and its parts are followed from the start. Cutting at every
step, not only at the output times, is what finds the narrow peaks: they are still wide when they form.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.layout import BLOCK
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import REACH, Integrand, Moment
from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.jit import kernel
from separatrix.runtime.vector_math import power_of_two

_NODES = 7
_PLACES = (1 + np.array([-1, -math.sqrt(2 / 3), -(5**-0.5), 0, 5**-0.5, math.sqrt(2 / 3), 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940  # degree 9
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12  # degree 5, on the same nodes
_MOST_BEND = 0.2  # of the tangent vectors along a piece, away from a straight line, over their size
_LONGEST_ARC = 1.5  # radians
_MOST_PARTS = 8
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


@dataclass(frozen=True)
class LineTask:
    integrand: Integrand
    schedule: Schedule
    times: Array
    along: Array
    tolerance: float
    budget: float

    def __call__(self, offset: float) -> LineResult:
        line, limit = _Line(self, offset), ""
        sums = np.full((4, len(self.times)), np.nan)
        try:
            with np.errstate(all="ignore"):
                for output, place in enumerate(zip(*self.schedule.locate(self.times), strict=True)):
                    line.follow(place[0])
                    sums[:, output] = line.integrate(*place)
        except _LimitError as reached:
            limit = str(reached)
        return LineResult(sums[0], sums[1], sums[2], sums[3], line.work, limit)


class _Line:
    def __init__(self, task: LineTask, offset: float) -> None:
        self.task, self.integrand, self.work = task, task.integrand, 0.0
        self.foot = offset * np.array([-task.along[1], task.along[0]])
        self.low = np.arange(-REACH, REACH)
        self.width = np.ones_like(self.low)
        self.nodes = self.start(self.low, self.width)
        space = self.integrand.space
        self.readout = self.integrand.readout
        self.arc_rows = np.array(space.arc_rows, dtype=np.int64)
        # Narrower than this, the nodes of a piece round to the same few points.
        centre = self.integrand.distribution.points(np.zeros((2, 1)))
        self.narrowest = 8 * np.spacing(abs(centre[:, 0] / self.integrand.scales).max() + abs(offset) + 1)

    def start(self, low: Array, width: Array) -> Ensemble:
        normals = self.foot[:, None] + self.task.along[:, None] * _node_places(low, width).ravel()
        return Ensemble(self.task.schedule, *self.integrand.members(normals))

    def spend(self, members: int, steps: int, overhead: float) -> None:
        self.work += members * (steps * self.task.schedule.integrator.force_evaluations + overhead)
        if self.work > self.task.budget:
            raise _LimitError("budget")

    def follow(self, step: int) -> None:
        while self.nodes.step < step:
            self.spend(self.nodes.count + _CALL_COST, 1, _CHECK_COST)
            self.nodes.advance(self.nodes.step + 1)
            pieces = np.arange(len(self.low))
            while pieces.size:
                parts = _parts_needed(
                    self.nodes.blocks, pieces, self.nodes.dimension, self.arc_rows, self.integrand.metric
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
        moment = self.integrand.moment
        while True:
            self.spend(self.nodes.count + _CALL_COST, int(remainder > 0), 2 * _CHECK_COST)
            nodes = self.nodes.at(step, remainder)
            values = nodes.read(self.readout)
            y, log_unit = moment.of(values, nodes.exponents)
            if moment is Moment.LOGARITHM:
                if ((values == 0).reshape(-1, _NODES).sum(axis=1) > 1).any():
                    return math.nan, math.nan, math.nan, math.nan  # more than one point of a singularity
                y[values == 0] = 0.0
            totals, errors, squares = _weigh(y, self.low, self.width)
            allowed = self.task.tolerance / 4 * (1.0 if moment is Moment.LOGARITHM else abs(totals).sum())
            if not math.isfinite(errors.sum()):
                raise _LimitError("escape")
            if errors.sum() <= allowed:
                return totals.sum(), errors.sum(), squares, log_unit
            worst = np.flatnonzero(
                errors >= min(errors.max(), 2 * allowed / math.sqrt(len(errors)), errors.mean())
            )
            self.cut(worst, np.full(len(worst), 2))


def _node_places(low: Array, width: Array) -> Array:
    return low[:, None] + width[:, None] * _PLACES


@kernel
def _weigh(y: Array, low: Array, width: Array) -> tuple[Array, Array, float]:
    """Each piece's integral of y times the Gaussian, its error, and the sum of all squared terms."""
    totals, errors, squares = np.empty(len(low)), np.empty(len(low)), 0.0
    for piece in range(len(low)):
        fine, coarse, start = 0.0, 0.0, low[piece]
        weight = width[piece] * math.exp(-0.5 * start * start) / math.sqrt(2 * math.pi)
        for node in range(_NODES):
            shift = width[piece] * _PLACES[node]
            fall = -shift * (start + 0.5 * shift)
            term = y[_NODES * piece + node] * weight
            term *= 1 + fall * (1 + 0.5 * fall) if abs(fall) < 1e-5 else math.exp(fall)
            fine += _KRONROD[node] * term
            coarse += _LOBATTO[node] * term
            squares += (_KRONROD[node] * term) ** 2
        totals[piece], errors[piece] = fine, abs(fine - coarse)
    return totals, errors, squares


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
