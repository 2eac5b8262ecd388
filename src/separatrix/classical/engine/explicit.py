"""Explicit Runge–Kutta steps: several times cheaper than Gauss–Legendre's, but their energy drifts.

The method is that of order 8 by Dormand and Prince, DOP853 in Hairer, Nørsett and Wanner, Solving Ordinary
Differential Equations I (1993), without its error estimate.
"""

from functools import cache

import scipy  # loads its parts on first use, which keeps them out of every start-up

from separatrix.classical.engine.codegen import Equations, Step, each_column
from separatrix.classical.spaces.symbols import Symbols, Update
from separatrix.numerics.arrays import Array
from separatrix.runtime.graph import Level
from separatrix.runtime.graph_writer import width_for
from separatrix.runtime.jit import Compiled, compile_function
from separatrix.runtime.lanes import Rows


@cache
def compile_explicit(velocity: Update, variables: Symbols, constants: Symbols, columns: int) -> Compiled:
    """A ``STEP`` for a vector field that does not change with time. It needs no tableau."""
    method, equations, step = scipy.integrate.DOP853, Equations(variables, constants), Step()
    rates, tangent_rates = equations.field(velocity, columns)
    outer, width = equations.writer(step, step.constants, rates + tangent_rates), width_for(rates)
    outer.give({equations.time: step.origin})
    outer.prepare(rates + tangent_rates, Level.STAGE)
    rows, stages = len(variables) * (1 + columns), len(method.B)

    def combine(start: Rows, slopes: Rows, weights: Array, target: Rows) -> None:
        h = step.h.spread(start.width)
        with step.loop(rows) as row:
            own = slopes.from_row(row.index)
            (weight, slope), *terms = [(float(w), own[stage * rows]) for stage, w in enumerate(weights) if w]
            total = slope * weight
            for weight, slope in terms:
                total = slope.times_plus(weight, total)
            target[row.index] = h.times_plus(total, start[row.index])

    def write_slopes(point: Rows, slopes: Rows) -> None:
        writer = outer.inner(point.width)
        writer.read_from(point, equations.state)
        writer.write_to(slopes, rates)
        for inner, first_row in each_column(writer, tangent_rates, columns):
            inner.read_from(point.from_row(first_row), equations.tangent)
            inner.write_to(slopes.from_row(first_row), tangent_rates)

    with step.scratch(width * rows * (stages + 1)) as scratch:
        for lanes in step.groups(step.block, step.lanes, width):
            point = Rows(scratch, lanes.width, lanes.width)
            slopes = point.from_row(rows)
            with step.steps():
                with step.loop(rows) as row:
                    point[row.index] = lanes[row.index]
                with step.loop(stages) as stage:
                    write_slopes(point, slopes.from_row(stage.index * rows))
                    for done in step.cases(stage.index, stages):
                        weights, target = (
                            (method.A[done + 1], point) if done + 1 < stages else (method.B, lanes)
                        )
                        combine(lanes, slopes, weights, target)
    return compile_function(step.finish())
