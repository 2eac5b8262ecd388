"""The Gauss–Legendre method: symplectic for any Hamiltonian, at the price of an iteration each step.

It is the implicit Runge–Kutta method whose s stages lie at the nodes cᵢ of Gauss's quadrature, and has the
order 2s. For dz/dt = f(z, t), with the Butcher matrix a and the weights b,

    kᵢ = f(z + h Σⱼ aᵢⱼ kⱼ, t + cᵢh),    z → z + h Σᵢ bᵢ kᵢ.

The slopes kᵢ are found by fixed-point iteration. It goes on to rounding, since only the exact solution is
symplectic. As in ``codegen``, the functions here write code and do not run it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
import sympy
from numpy.polynomial import Polynomial, legendre, polynomial

from separatrix.classical.engine.codegen import Equations, Step, linked
from separatrix.classical.engine.layout import Program
from separatrix.classical.spaces.symbols import Symbols, Update
from separatrix.numerics.arrays import Array
from separatrix.runtime.graph import Level, Node, handed_up
from separatrix.runtime.graph_writer import Writer, width_for
from separatrix.runtime.jit import Compiled, compile_function
from separatrix.runtime.lanes import Rows, Value, where

_MOST_ITERATIONS = 60  # an iteration that has not settled by then has too long a step, which its error shows
_TYPICAL_ITERATIONS = 12  # only for estimates of the cost
_MOST_IDLE = 3  # iterations in which no row improves
_ROUNDING = 2.0**-52  # the relative spacing of doubles
_NOISE = 1e-11  # changes below it that have stopped falling are rounding


@dataclass(frozen=True)
class GaussLegendre:
    """The method of so many ``stages``, with the attributes that every integrator has."""

    stages: int

    @property
    def name(self) -> str:
        return f"Gauss-Legendre {self.order}"

    @property
    def order(self) -> int:
        return 2 * self.stages

    @property
    def force_evaluations(self) -> int:
        return _TYPICAL_ITERATIONS * self.stages

    def tableau(self) -> Array:
        """The Butcher matrix, then the weights, then the nodes, as rows."""
        nodes, weights = legendre.leggauss(self.stages)
        matrix = np.empty((self.stages, self.stages))
        for index, node in enumerate(nodes):
            cardinal = Polynomial(polynomial.polyfromroots(np.delete(nodes, index)))
            matrix[:, index] = cardinal.integ(lbnd=-1)(nodes) / cardinal(node)
        return np.vstack([matrix, weights, nodes + 1]).ravel() / 2

    def program(
        self, velocity: Update, variables: Symbols, values: Mapping[sympy.Symbol, float], columns: int
    ) -> Program:
        """The step for dz/dt = ``velocity``, with these parameter values and ``columns`` tangent vectors."""
        step = compile_gauss_legendre(self.stages, velocity, variables, tuple(values), columns)
        return linked(step, values, self.tableau(), self.stages, len(variables), columns)


@cache
def compile_gauss_legendre(
    stages: int, velocity: Update, variables: Symbols, constants: Symbols, columns: int
) -> Compiled:
    """A ``STEP`` for a vector field, with the tableau of ``GaussLegendre``.

    The state is solved first. Each tangent vector then obeys linear equations, whose coefficients are kept.
    """
    equations, step, size = Equations(variables, constants), Step(), len(variables)
    rates, tangent_rates = equations.field(velocity, _TYPICAL_ITERATIONS * columns)
    # What the iteration need not compute again: functions of time, and the linear equations' coefficients.
    timed, coefficients = handed_up(rates + tangent_rates, Level.STAGE), handed_up(tangent_rates, Level.LANE)
    outer, width = equations.writer(step, step.constants, rates + tangent_rates), width_for(rates)
    kept_rows = len(timed) + len(coefficients)

    def follow(lanes: Rows, work: Rows, number: Value) -> None:
        """Write step ``number`` for the members in ``lanes``, with ``work`` as scratch."""
        solver = _Solver(step, stages, size, work.from_row(stages * kept_rows))

        def writer_at(stage: Value, kept: Sequence[Node]) -> Writer:
            writer = outer.inner(lanes.width)
            writer.read_from(work.from_row(stage * kept_rows), kept)
            return writer

        if timed:
            with step.loop(stages) as stage:
                writer, fraction = outer.inner(), step.tableau[stage.index + (stages + 1) * stages]
                writer.give({equations.time: step.time(number + fraction)})
                writer.write_to(work.from_row(stage.index * kept_rows), timed)
        solver.solve(lanes, equations.state, rates, lambda stage: writer_at(stage, timed))
        if coefficients:
            with step.loop(stages) as stage:
                writer = writer_at(stage.index, timed)
                writer.read_from(solver.point(lanes, stage.index), equations.state)
                writer.write_to(work.from_row(stage.index * kept_rows + len(timed)), coefficients)
        solver.advance(lanes)
        if columns:
            with step.loop((columns + 1) * size, size, size) as column:
                vector, kept = lanes.from_row(column.index), timed + coefficients
                solver.solve(vector, equations.tangent, tangent_rates, lambda stage: writer_at(stage, kept))
                solver.advance(vector)

    with step.scratch(width * (stages * kept_rows + (stages + 3) * size)) as scratch:
        for lanes in step.groups(step.block, step.lanes, width):
            with step.steps() as number:
                follow(lanes, Rows(scratch, lanes.width, lanes.width), number)
    return compile_function(step.finish())


class _Solver:
    """Writes the iteration for the slopes of one vector, which is the state or a tangent vector.

    Each row is iterated until it changes by less than its own rounding, so rows may have any units. A row
    that is nothing but rounding never gets there: the iteration also ends once no row improves. A lane that
    has ended stays as it is, so its neighbours do not touch its result.
    """

    def __init__(self, step: Step, stages: int, size: int, work: Rows) -> None:
        self.step, self.stages, self.size = step, stages, size
        self._point, self.change, self.least, self.slopes = (work.from_row(n * size) for n in range(4))
        self.zero, self.infinity = step.real(0.0, work.width), step.real(math.inf, work.width)

    def point(self, start: Rows, stage: Value) -> Rows:
        """Write z + h Σⱼ aᵢⱼ kⱼ, the point at which stage i takes its slope."""
        self._combine(start, stage, self._point)
        return self._point

    def advance(self, start: Rows) -> None:
        """Write z → z + h Σᵢ bᵢ kᵢ, which completes the step."""
        self._combine(start, self.stages, start)

    def _combine(self, start: Rows, tableau_row: Value | int, target: Rows) -> None:
        """Write target = start + h Σⱼ wⱼ kⱼ, with the weights w from one row of the tableau."""
        step, weights = self.step, self.step.tableau.from_row(tableau_row * self.stages)
        lengths = [(step.h * weights[other]).spread(start.width) for other in range(self.stages)]
        with step.loop(self.size) as row:
            slopes = self.slopes.from_row(row.index)
            shift = lengths[0] * slopes[0]
            for other in range(1, self.stages):
                shift = lengths[other].times_plus(slopes[other * self.size], shift)
            target[row.index] = start[row.index] + shift

    def solve(
        self, start: Rows, inputs: Sequence[Node], rates: Sequence[Node], writer_at: Callable[[Value], Writer]
    ) -> None:
        """Write the iteration from kᵢ = 0, for the ``rates`` as functions of the ``inputs``.

        ``idle`` counts a lane's iterations without improvement, and is set to its limit to end that lane.
        """
        step = self.step
        with step.loop(self.size) as row:
            self.change[row.index], self.least[row.index] = self.zero, self.infinity
            for other in range(self.stages):
                self.slopes[row.index + other * self.size] = self.zero
        with step.loop(_MOST_ITERATIONS, carried=[self.infinity, self.infinity, self.zero]) as iteration:
            previous, earlier, idle = iteration.carried
            active = idle < _MOST_IDLE
            with step.loop(self.stages) as stage:
                writer, slopes = writer_at(stage.index), self.slopes.from_row(stage.index * self.size)
                writer.read_from(self.point(start, stage.index), inputs)
                for index, rate in enumerate(rates):
                    slope, old = writer.value(rate), slopes[index]
                    self.change[index] = self.change[index].at_least(abs(slope - old))
                    slopes[index] = where(active, slope, old)
            worst, idle = self._progress(start, idle + 1)
            # Positions and momenta take turns to change, so compare with the iteration before the last.
            ended = ~active | worst.equals(0) | ((earlier <= worst) & (worst < _NOISE))
            idle = where(ended, _MOST_IDLE, idle)
            iteration.carried, iteration.go_on = [worst, previous, idle], (idle < _MOST_IDLE).in_any_lane()

    def _progress(self, start: Rows, idle: Value) -> tuple[Value, Value]:
        """The largest relative change beyond rounding, and ``idle``, or zero if a row has improved."""
        length = abs(self.step.h).spread(start.width)
        with self.step.loop(self.size, carried=[self.zero, idle]) as loop:
            row, (worst, idle) = loop.index, loop.carried
            slopes = [abs(self.slopes[row + other * self.size]) for other in range(self.stages)]
            scale = reduce(Value.at_least, slopes).times_plus(length, abs(start[row]))
            moved, least = length * self.change[row], self.least[row]
            unsettled = moved > _ROUNDING * scale  # false for a lane that has escaped
            improved = unsettled & (moved < least)
            self.change[row], self.least[row] = self.zero, where(improved, moved, least)
            loop.carried = [worst.at_least(where(unsettled, moved / scale, 0.0)), where(improved, 0.0, idle)]
        return loop.carried[0], loop.carried[1]
