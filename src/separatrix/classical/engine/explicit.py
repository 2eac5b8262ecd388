"""Explicit Runge–Kutta steps: several times cheaper than Gauss–Legendre's, but their energy drifts.

The method is that of order 8 by Dormand and Prince, DOP853 in Hairer, Nørsett and Wanner, Solving Ordinary
Differential Equations I (1993), without its error estimate:

    kᵢ = f(z + h Σ_{j<i} aᵢⱼ kⱼ),    z → z + h Σᵢ bᵢ kᵢ.

An average over a state begins with these steps, and changes to symplectic ones at the ``DriftLimit``.
"""

from functools import cache

import numpy as np
import scipy  # loads its parts on first use, which keeps them out of every start-up

from separatrix.classical.engine.codegen import Equations, Step, each_column
from separatrix.classical.engine.layout import VALUE_ROW, Readout
from separatrix.classical.engine.stepping import Orbits, read_blocks
from separatrix.classical.spaces.symbols import Symbols, Update
from separatrix.numerics.arrays import Array
from separatrix.runtime.graph import Level
from separatrix.runtime.graph_writer import width_for
from separatrix.runtime.jit import Compiled, compile_function
from separatrix.runtime.lanes import Rows

_MOST_STEPS = 2048  # bounds the drift of all else that is conserved, such as phase-space volume
_DRIFT_PER_TOLERANCE = 100.0  # about what the errors of the steps add up to, with any method
_LARGEST_DRIFT = 1e-3  # of the spread in energy, however loose the tolerance


@cache
def compile_explicit(velocity: Update, variables: Symbols, constants: Symbols, columns: int) -> Compiled:
    """A ``STEP`` for a vector field that does not change with time. The weights are written into it.

    The code is written with ``runtime/lanes.py``: each ``with step…`` block becomes a loop of the compiled
    function, and ``runtime/graph_writer.py`` puts each value outside the loops in which it is constant.
    """
    method, equations, step = scipy.integrate.DOP853, Equations(variables, constants), Step()
    rates, tangent_rates = equations.field(velocity, columns)
    outer, width = equations.writer(step, step.constants, rates + tangent_rates), width_for(rates)
    outer.give({equations.time: step.origin})
    outer.prepare(rates + tangent_rates, Level.STAGE)
    rows, stages = len(variables) * (1 + columns), len(method.B)

    def combine(start: Rows, slopes: Rows, weights: Array, target: Rows) -> None:
        """Write target = start + h Σⱼ weights[j]·kⱼ, without the terms whose weight is zero."""
        h = step.h.spread(start.width)
        with step.loop(rows) as row:
            own = slopes.from_row(row.index)
            (weight, slope), *terms = [(float(w), own[stage * rows]) for stage, w in enumerate(weights) if w]
            total = slope * weight
            for weight, slope in terms:
                total = slope.times_plus(weight, total)
            target[row.index] = h.times_plus(total, start[row.index])

    def write_slopes(point: Rows, slopes: Rows) -> None:
        """Write the rates of the state and of each tangent vector at ``point`` to ``slopes``."""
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
                        if done + 1 < stages:
                            combine(lanes, slopes, method.A[done + 1], point)
                        else:
                            combine(lanes, slopes, method.B, lanes)
    return compile_function(step.finish())


class DriftLimit:
    """Says how long explicit steps may last, from the ``energy`` of the trial orbits of a state.

    Near a separatrix a drift decides when an orbit returns, however small it is beside the energy itself. So
    it is held far below the state's own spread in energy: the average shifts by about their ratio.
    """

    def __init__(self, energy: Readout, starts: Orbits, tolerance: float) -> None:
        self._energy = energy
        self._initial = self._energies(starts)
        with np.errstate(all="ignore"):
            spread = np.median(abs(self._initial - np.median(self._initial)))
        self._allowed = min(_DRIFT_PER_TOLERANCE * tolerance, _LARGEST_DRIFT) * spread

    def allows(self, orbits: Orbits, step: int) -> bool:
        """Whether explicit steps were good enough to bring the trial orbits here, in ``step`` steps."""
        with np.errstate(all="ignore"):
            return step <= _MOST_STEPS and abs(self._energies(orbits) - self._initial).max() < self._allowed

    def _energies(self, orbits: Orbits) -> Array:
        read_blocks(*self._energy, orbits.block[None], orbits.lanes)
        return orbits.block[VALUE_ROW, : orbits.lanes].copy()
