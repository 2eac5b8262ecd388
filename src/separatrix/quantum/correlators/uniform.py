"""The trace over all states of a torus, with no product of matrices.

At β = 0 the trace is cyclic, so U·B·U† may move while A stands still. The propagator acts on the rows of that
one matrix, once for each side, and any drive carries on from the time before.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.correlators.quantities import Quantity, Reading, already_pure
from separatrix.quantum.propagators.dense import require_dense_memory
from separatrix.quantum.system import Stop, System
from separatrix.quantum.vectors import Operator, length
from separatrix.runtime.jit import borrowing_kernel
from separatrix.runtime.parallel import map_threads

_BLOCK = 1 << 16  # entries of the rows that move together: they stay in cache, and hide the cost of a call
_TILE = 8  # rows and columns; more would collide in the cache when the size is a power of two
_MATRICES = 2


def uniform_readings(
    quantity: Quantity, system: System, stops: list[Stop], A: Operator, B: Operator
) -> Iterator[Reading]:
    """For Hermitian A and B, and a system that ``takes_rows``."""
    size, reached, ones = system.size, Stop(0), np.ones(system.size)
    require_dense_memory(size, _MATRICES, "Use method=RandomVectors().")
    moved, product = np.zeros((size, size), complex), np.empty((size, size), complex)
    np.fill_diagonal(moved, 1)
    _on_rows(B, moved, moved)
    for stop in stops:
        branch = system.branch_point(stop)
        _conjugate(system, moved, reached, branch)
        reached = branch
        if stop != branch:
            product[:] = moved
            _conjugate(system, product, branch, stop)
        at_stop = moved if stop == branch else product
        if not quantity.squares:
            yield _of_one(quantity, at_stop)
        elif A.rest is None:
            yield _of_product(quantity, at_stop, A.diagonal * ones)
        else:
            _on_rows(A, at_stop, product)
            yield _of_product(quantity, product, ones)


def _of_product(quantity: Quantity, matrix: Vector, factors: Array) -> Reading:
    """The rows of ``matrix``, times the ``factors``, are the columns of AB.

    AB and BA share a Hermitian part, and their other parts are opposite and at right angles to it.
    So as far as lengths and overlaps go they are mirror images in a plane, where the quantity can be read.
    """
    parts = np.sqrt(np.array(_squared_parts(matrix, factors)) / len(matrix)) + 0j
    return quantity.read(partial(np.multiply, [1, -1]), already_pure, [], [parts, parts])


def _of_one(quantity: Quantity, matrix: Vector) -> Reading:
    """Likewise in the plane of the identity and the operator."""
    mean = matrix.trace().real / len(matrix)
    deviation = length(matrix - mean * np.eye(len(matrix), dtype=bool)) / math.sqrt(len(matrix))
    return quantity.read(np.copy, already_pure, [np.array([1, 0j])], [np.array([mean, deviation + 0j])])


def _on_rows(linear: Callable[[Vector], Vector], source: Vector, target: Vector) -> None:
    rows = max(1, _BLOCK // len(source))

    def block(first: int) -> None:
        target[first : first + rows] = linear(source[first : first + rows])

    for _ in map_threads(block, range(0, len(source), rows)):
        pass


def _conjugate(system: System, matrix: Vector, start: Stop, end: Stop) -> None:
    """M ← U·M·U† in place, for a Hermitian M whose columns are the rows of ``matrix``."""
    if start != end:
        evolve = partial(system.evolve, start=start, end=end)
        _on_rows(evolve, matrix, matrix)
        _take_adjoint(matrix)
        _on_rows(evolve, matrix, matrix)


@borrowing_kernel
def _take_adjoint(matrix: Vector) -> None:
    size = len(matrix)
    for top in range(0, size, _TILE):
        for left in range(top, size, _TILE):
            for row in range(top, min(top + _TILE, size)):
                for column in range(max(left, row), min(left + _TILE, size)):
                    upper, lower = matrix[row, column], matrix[column, row]
                    matrix[row, column], matrix[column, row] = lower.conjugate(), upper.conjugate()


@borrowing_kernel
def _squared_parts(matrix: Vector, factors: Array) -> tuple[float, float]:
    """The squared lengths of (M + M†)/2 and (M − M†)/2, for M = ``matrix`` times the columns' factors."""
    size, even, odd = len(matrix), 0.0, 0.0
    for top in range(0, size, _TILE):
        sums = differences = 0.0
        for left in range(top, size, _TILE):
            for row in range(top, min(top + _TILE, size)):
                for column in range(max(left, row + 1), min(left + _TILE, size)):
                    a, b = (
                        factors[column] * matrix[row, column].real,
                        factors[column] * matrix[row, column].imag,
                    )
                    c, d = factors[row] * matrix[column, row].real, factors[row] * matrix[column, row].imag
                    sums += (a + c) ** 2 + (b - d) ** 2
                    differences += (a - c) ** 2 + (b + d) ** 2
        even, odd = even + sums / 2, odd + differences / 2
    for row in range(size):
        even += (factors[row] * matrix[row, row].real) ** 2
        odd += (factors[row] * matrix[row, row].imag) ** 2
    return even, odd
