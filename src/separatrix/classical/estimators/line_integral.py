"""Integrates along lines through a distribution, cutting them finer as the dynamics folds them.

Each piece of a line carries seven orbits, the nodes of a Lobatto–Kronrod rule. After each kick or few steps
a piece whose image is no longer smooth is cut up, and its parts are followed from the start. Cutting on the
way, not only at the output times, is what finds the narrow peaks: they are still wide when they form.
At an output time the pieces with the largest errors are halved, until each line meets the tolerance.
"""

import bisect
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.layout import BLOCK
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import REACH, Integrand, Moment
from separatrix.classical.estimators.lines import ParallelLines
from separatrix.classical.estimators.pieces import KRONROD, Pieces, integrate
from separatrix.classical.estimators.support import within_support
from separatrix.numerics.arrays import Array, Indices
from separatrix.runtime.jit import kernel
from separatrix.runtime.vector_math import power_of_two

_NODES = len(KRONROD.places)
_FRACTIONS = (1 + KRONROD.places) / 2  # of the way from a piece's first node to its last
_ROUGHEST_WEIGHT = 1e-7  # weights are normalised on the first pieces, whose rule must meet any tolerance
_MOST_BEND = 0.2  # of the tangent vectors along a piece, away from a straight line, over their size
_LONGEST_ARC = 1.5  # radians: a longer piece could hide a fold between its nodes
_MOST_PARTS = 8  # of one cut; a piece that needs more is cut again
_BELOW_MEAN = 1 - 1e-9  # so that rounding cannot put all of a line's errors below their mean
_MOST_PIECES = 2_000_000  # bounds the memory of a bundle
_CHECK_COST = 3  # of checking a node after a step, in force evaluations
_CUTTING_COST = 10 * _CHECK_COST  # new nodes are started and sorted in, as well as checked
_CALL_COST = 10 * BLOCK  # what a call from Python costs, counted as further nodes


class LineResult(NamedTuple):
    """What the integration of one line gives."""

    #: Its total, error, squares and log_unit, as in ``Integrals``, by time. NaN from where it was given up.
    sums: Array
    work: float
    limit: str  # what ended the line early, if anything did


class _LimitError(Exception):
    """Ends a bundle of lines. Its text names the limit that was reached."""


@dataclass(frozen=True)
class LineTask:
    """Integrates along parallel lines of one freedom, when called with their offsets from the centre."""

    integrand: Integrand
    schedule: Schedule
    times: Array
    #: The direction of the lines, in the distribution's standard normal coordinates.
    along: Array
    tolerance: float
    #: The most work for one call, in force evaluations.
    budget: float
    #: The share of the budget after which lines are given up if at their rate the rest cannot suffice.
    trial_share: float
    #: How many of the times to integrate at.
    outputs: int
    #: The logarithm of the mean of the distribution's weights, if it has any. They are divided by that mean.
    log_mass: float = 0.0

    def lines(self, offsets: Array) -> tuple[ParallelLines, Pieces]:
        """The lines at these offsets, and their first pieces as far as the state has weight on them."""
        distribution, feet = self.integrand.distribution, np.outer([-self.along[1], self.along[0]], offsets)
        lines = ParallelLines(np.full(len(offsets), -self.log_mass), distribution, feet, self.along)
        numbers, lows = np.meshgrid(np.arange(len(offsets)), np.arange(-REACH, REACH), indexing="ij")
        pieces = Pieces(numbers.ravel(), lows.ravel() + 0.5, np.full(lows.size, 0.5))
        if distribution.weighted:
            pieces = within_support(distribution.weighted, lines.states, pieces, _ROUGHEST_WEIGHT)
        return lines, pieces

    @np.errstate(all="ignore")
    def __call__(self, offsets: Array) -> list[LineResult]:
        lines, pieces = self.lines(offsets)
        sums, limit = np.full((len(offsets), 4, len(self.times)), np.nan), ""
        if not len(pieces.lines):  # the state has no weight on these lines
            sums[:, :3], sums[:, 3] = 0.0, -np.inf
            return [LineResult(line, 0.0, limit) for line in sums]
        steps, remainders = self.schedule.locate(self.times)
        bundle = _Bundle(self, offsets, lines, pieces)
        try:
            for output in range(self.outputs):
                bundle.follow(steps[output], steps[-1])
                sums[..., output] = bundle.integrate(steps[output], remainders[output])
        except _LimitError as reached:
            limit = str(reached)
        return [LineResult(line, bundle.work / len(offsets), limit) for line in sums]


class _Bundle:
    """Several lines whose orbits move as one ensemble, since one alone costs more in calls than in steps."""

    def __init__(self, task: LineTask, offsets: Array, lines: ParallelLines, pieces: Pieces) -> None:
        self.task, self.integrand, self.lines, self.pieces = task, task.integrand, lines, pieces
        self.nodes, self.readout, self.work = self.start(pieces), self.integrand.readout, 0.0
        self.arc_rows = np.array(self.integrand.space.arc_rows, dtype=np.int64)
        #: The work that had been done at each check of the pieces, and its step.
        self.history: list[tuple[float, int]] = []
        # On each line, the nodes of a piece with a smaller half-length round to the same few points.
        centre = self.integrand.distribution.points(np.zeros((2, 1)))
        self.least_half = 4 * np.spacing(abs(centre[:, 0] / self.integrand.scales).max() + abs(offsets) + 1)

    def start(self, pieces: Pieces) -> Ensemble:
        """The orbits at the nodes of these pieces, at time zero."""
        states = self.lines.states(pieces, KRONROD)
        return Ensemble(self.task.schedule, *self.integrand.members(states.reshape(len(states), -1)))

    def spend(self, members: int, steps: int, overhead: float) -> None:
        """Count the work of moving so many members by so many steps, and stop if it exceeds the budget."""
        self.work += members * (steps * self.task.schedule.integrator.force_evaluations + overhead)
        if self.work > self.task.budget:
            raise _LimitError("budget")

    def forecast(self, last_step: int) -> None:
        """Stop if the task's ``trial_share`` is spent, and the budget will not reach ``last_step``.

        The work is taken to go on as the power of time that fits its last doubling. Chaos will ask for more.
        """
        self.history.append((self.work, self.nodes.step))
        half = bisect.bisect(self.history, (self.work / 2,))
        if half and self.work > self.task.trial_share * self.task.budget:
            work, step = self.history[half - 1]
            power = math.log(self.work / work) / math.log(self.nodes.step / step)
            if power * math.log(last_step / self.nodes.step) > math.log(self.task.budget / self.work):
                raise _LimitError("budget")

    def follow(self, step: int, last_step: int) -> None:
        """Advance to ``step``, of a run that ends at ``last_step``, and cut the pieces as they bend."""
        nodes, metric = self.nodes, self.integrand.metric
        while nodes.step < step:
            if nodes.step:
                self.forecast(last_step)
            stop = min(step, nodes.step + self.integrand.steps_between_cuts)
            self.spend(nodes.count + _CALL_COST, stop - nodes.step, _CHECK_COST)
            nodes.advance(stop)
            unchecked = np.arange(len(self.pieces.lines))
            while unchecked.size:
                parts = _parts_needed(nodes.blocks, unchecked, nodes.dimension, self.arc_rows, metric)
                if not parts.all():
                    raise _LimitError("escape")
                unchecked = self.cut(unchecked[parts > 1], parts[parts > 1])

    def cut(self, which: Indices, parts: Indices) -> Indices:
        """Replace each of these pieces by equal parts, followed from the start. Gives the parts' numbers."""
        if not which.size:
            return which
        parents, count = self.pieces.chosen(which), len(self.pieces.lines)
        if (parents.halves < self.least_half[parents.lines]).any():
            raise _LimitError("precision")
        # The first parts take the parents' numbers, and the others are added at the end.
        numbers = np.append(which, count + np.arange(parts.sum() - len(which)))
        if numbers[-1] >= _MOST_PIECES:
            raise _LimitError("memory")
        self.spend(_NODES * len(numbers), self.nodes.step, _CUTTING_COST)
        children = parents.split(parts)
        orbits = self.start(children)
        orbits.advance(self.nodes.step)
        self.nodes.put((_NODES * numbers[:, None] + np.arange(_NODES)).ravel(), orbits)
        self.pieces = Pieces._make(map(np.append, self.pieces, (new[len(which) :] for new in children)))
        for column, new in zip(self.pieces, children, strict=True):
            column[which] = new[: len(which)]
        return numbers

    def integrate(self, step: int, remainder: float) -> Array:
        """Each line's integral, its error, the sum of its squared terms, and the logarithm of their unit."""
        moment, count = self.integrand.moment, len(self.lines.log_factors)
        power, signed = float(moment.power), moment is Moment.SIGNED
        while True:
            self.spend(self.nodes.count + _CALL_COST, int(remainder > 0), 2 * _CHECK_COST)
            nodes, pieces, line = self.nodes.at(step, remainder), self.pieces, self.pieces.lines
            values = nodes.read(self.readout)
            if moment is Moment.LOGARITHM and ((values == 0).reshape(-1, _NODES).sum(axis=1) > 1).any():
                return np.full((count, 4), np.nan)  # more than one point of a singularity
            log_weights = self.lines.log_weights(pieces, KRONROD) + pieces.log_measures[:, None]
            found = integrate(values, nodes.exponents, pieces, KRONROD, log_weights, power, signed)
            if not math.isfinite(found.errors.sum()):
                raise _LimitError("escape")
            # The tolerance is absolute for a mean logarithm, and otherwise relative. The lines may use a
            # quarter of it, which leaves the rest for the sum across them.
            sizes = found.masses if moment is Moment.LOGARITHM else abs(found.totals)
            allowed = self.task.tolerance / 4 * np.bincount(line, sizes, count)
            error = np.bincount(line, found.errors, count)
            if (error <= allowed).all():
                total, squares = (np.bincount(line, terms, count) for terms in (found.totals, found.squares))
                return np.column_stack([total, error, squares, np.full(count, found.log_unit)])
            # On a line that misses it, halve the pieces with more than the mean error, or with a large one.
            lengths = np.bincount(line, minlength=count)
            thresholds = np.minimum(2 * allowed / np.sqrt(lengths), _BELOW_MEAN * error / lengths)
            worst = np.flatnonzero(found.errors >= np.where(error > allowed, thresholds, np.inf)[line])
            self.cut(worst, np.full(len(worst), 2))


@kernel
def _parts_needed(
    blocks: Array, pieces: Indices, dimension: int, arc_rows: Indices, metric: Array
) -> Indices:
    """Into how many parts each piece must be cut to be smooth: one if it is, zero if it is not finite.

    A piece is smooth if its tangent vectors change nearly linearly from end to end, and if it spans a short
    arc of each angle. The departure from a straight line goes as the square of the length, hence the root.
    """
    rows = blocks.shape[1] - 2
    parts = np.empty(len(pieces), np.int64)
    block, lane, scale = np.empty(_NODES, np.int64), np.empty(_NODES, np.int64), np.empty(_NODES)
    for index in range(len(pieces)):
        top = -np.inf
        for node in range(_NODES):
            block[node], lane[node] = divmod(_NODES * pieces[index] + node, BLOCK)
            scale[node] = blocks[block[node], rows, lane[node]]
            top = max(top, scale[node])
        for node in range(_NODES):  # from each node's exponent to its factor in a common unit
            scale[node] = power_of_two(scale[node] - top)
        bend, size, arc = 0.0, 1e-300, 0.0
        for row in range(dimension, rows):
            first = blocks[block[0], row, lane[0]] * scale[0]
            last = blocks[block[-1], row, lane[-1]] * scale[-1]
            for node in range(1, _NODES - 1):
                entry = blocks[block[node], row, lane[node]] * scale[node]
                bend += metric[row] * abs(entry - first - (last - first) * _FRACTIONS[node])
                size += metric[row] * abs(entry)
        for row in arc_rows:
            length = 0.0
            for i in range(1, _NODES):
                length += abs(blocks[block[i], row, lane[i]] - blocks[block[i - 1], row, lane[i - 1]])
            arc = max(arc, length)
        excess = max(math.sqrt(bend / (_MOST_BEND * size)), arc / _LONGEST_ARC)
        if not bend + arc < np.inf:
            parts[index] = 0
        else:
            parts[index] = 1 if excess <= 1.0 else int(min(1.0 + 1.5 * excess, _MOST_PARTS))
    return parts
