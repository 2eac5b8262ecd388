"""The Gauss–Legendre method: symplectic for any Hamiltonian, at the price of an iteration each step."""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.polynomial import Polynomial, legendre
from numpy.typing import NDArray

from separatrix.classical.engine.layout import (
    BLOCK,
    DIMENSION,
    FIELD_ADDRESS,
    MOVING_ROWS,
    STAGES,
    call_formulas,
)

_MOST_ITERATIONS = 60
_ROUNDING = 2.0**-52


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

    def tableau(self) -> NDArray[np.float64]:
        """The Butcher matrix, then the weights, then the nodes, as rows."""
        nodes, weights = legendre.leggauss(self.stages)
        matrix = np.empty((self.stages, self.stages))
        for index, node in enumerate(nodes):
            cardinal = Polynomial.fromroots(np.delete(nodes, index))
            matrix[:, index] = cardinal.integ(lbnd=-1)(nodes) / cardinal(node)
        return np.vstack([matrix, weights, nodes + 1]).ravel() / 2


def gauss_legendre_step(
    z: Any, lanes: int, constants: Any, tableau: Any, setup: Any,
    origin: float, h: float, first: int, steps: int, cycle: int,
) -> None:  # fmt: skip
    """A ``STEP`` for the vector field at ``setup[FIELD_ADDRESS]``, which covers the tangent vectors too."""
    stages, dimension, rows = setup[STAGES], setup[DIMENSION], setup[MOVING_ROWS]
    block = numba.carray(z, (rows, BLOCK))
    work = np.empty((2 * rows, BLOCK))  # a stage's point, then the field there
    slopes = np.empty((stages, rows, lanes))
    change, size = np.empty((2, lanes)), np.empty((2, lanes))  # of the state, and of the tangent vectors
    for _ in range(steps):
        slopes[:] = 0.0
        previous = np.inf
        for iteration in range(_MOST_ITERATIONS):
            change[:] = 0.0
            size[:] = 1e-300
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
                    part = 0 if row < dimension else 1
                    for i in range(lanes):
                        slope = work[rows + row, i]
                        change[part, i] = max(change[part, i], abs(slope - slopes[stage, row, i]))
                        size[part, i] = max(size[part, i], abs(slope))
                        slopes[stage, row, i] = slope
            worst = 0.0
            for part in range(2):
                for i in range(lanes):
                    if change[part, i] > worst * size[part, i]:  # false for a lane that has escaped
                        worst = change[part, i] / size[part, i]
            stalled = iteration > 3 and previous <= worst < 1e-9
            if worst <= _ROUNDING or stalled:
                break
            previous = worst
        for row in range(rows):
            for i in range(lanes):
                total = 0.0
                for stage in range(stages):
                    total += tableau[stages * stages + stage] * slopes[stage, row, i]
                block[row, i] += h * total
        first = first + 1 if first + 1 < cycle else 0
