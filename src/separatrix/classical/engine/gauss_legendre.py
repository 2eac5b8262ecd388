"""The Gauss–Legendre method: symplectic for any Hamiltonian, at the price of an iteration each step."""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.polynomial import Polynomial, legendre

from separatrix.classical.engine.layout import (
    BLOCK,
    FIELD_ADDRESS,
    MOVING_ROWS,
    STAGES,
    call_formulas,
)
from separatrix.numerics.arrays import Array

_MOST_ITERATIONS = 60
_ROUNDING = 2.0**-52
_NOISE = 1e-11  # changes below it that have stopped falling are rounding


@dataclass(frozen=True)
class GaussLegendre:
    stages: int

    @property
    def name(self) -> str:
        return f"Gauss-Legendre {self.order}"

    @property
    def order(self) -> int:
        return 2 * self.stages

    @property
    def force_evaluations(self) -> int:
        return 12 * self.stages  # a typical number of iterations

    def tableau(self) -> Array:
        """The Butcher matrix, then the weights, then the nodes, as rows."""
        nodes, weights = legendre.leggauss(self.stages)
        matrix = np.empty((self.stages, self.stages))
        for index, node in enumerate(nodes):
            cardinal = Polynomial.fromroots(np.delete(nodes, index))
            matrix[:, index] = cardinal.integ(lbnd=-1)(nodes) / cardinal(node)
        return np.vstack([matrix, weights, nodes + 1]).ravel() / 2


def gauss_legendre_step(
    z: Any,
    lanes: int,
    constants: Any,
    tableau: Any,
    setup: Any,
    origin: float,
    h: float,
    first: int,
    steps: int,
    cycle: int,
) -> None:
    """A ``STEP`` for the vector field at ``setup[FIELD_ADDRESS]``, which covers the tangent vectors too.

    Each row is iterated until it changes by less than its own rounding, so rows may have any units. A row
    that is nothing but rounding never gets there: the iteration also ends once no row improves.
    """
    stages, rows = setup[STAGES], setup[MOVING_ROWS]
    block = numba.carray(z, (rows, BLOCK))
    work = np.empty((2 * rows, BLOCK))  # a stage's point, then the field there
    slopes = np.empty((stages, rows, lanes))
    change, size, least = np.empty((rows, lanes)), np.empty((rows, lanes)), np.empty((rows, lanes))
    for _ in range(steps):
        slopes[:] = 0.0
        least[:] = np.inf
        previous, earlier, idle = np.inf, np.inf, 0
        for _iteration in range(_MOST_ITERATIONS):
            change[:] = 0.0
            size[:] = 0.0
            for stage in range(stages):
                for row in range(rows):
                    for i in range(lanes):
                        work[row, i] = block[row, i]
                    for other in range(stages):
                        weight = h * tableau[stage * stages + other]
                        for i in range(lanes):
                            work[row, i] += weight * slopes[other, row, i]
                t = origin + h * (first + tableau[(stages + 1) * stages + stage])
                call_formulas(setup[FIELD_ADDRESS], work, lanes, constants, t)
                for row in range(rows):
                    for i in range(lanes):
                        slope = work[rows + row, i]
                        change[row, i] = max(change[row, i], abs(slope - slopes[stage, row, i]))
                        size[row, i] = max(size[row, i], abs(slope))
                        slopes[stage, row, i] = slope
            worst, improved = 0.0, False
            for row in range(rows):
                for i in range(lanes):
                    moved, scale = abs(h) * change[row, i], abs(h) * size[row, i] + abs(block[row, i])
                    if moved > _ROUNDING * scale:  # false for a lane that has escaped
                        if moved > worst * scale:
                            worst = moved / scale
                        if moved < least[row, i]:
                            least[row, i], improved = moved, True
            idle = 0 if improved else idle + 1
            # Positions and momenta take turns to change, so compare with the iteration before the last.
            if worst == 0.0 or earlier <= worst < _NOISE or idle > 2:
                break
            previous, earlier = worst, previous
        for row in range(rows):
            for i in range(lanes):
                total = 0.0
                for stage in range(stages):
                    total += tableau[stages * stages + stage] * slopes[stage, row, i]
                block[row, i] += h * total
        first = first + 1 if first + 1 < cycle else 0
