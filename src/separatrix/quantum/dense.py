"""Dense matrices of a system's operators and propagators."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from separatrix.quantum.system import Stop, System, Vector
from separatrix.runtime.checks import require_memory
from separatrix.runtime.parallel import map_threads, thread_count

Matrix = Any  # real where it can be, which makes its products and eigenvectors several times cheaper

_COLUMNS_PER_TASK = 32


def require_dense_memory(size: int, matrices: int, advice: str) -> None:
    require_memory(16.0 * size**2 * matrices, f"Dense algebra on {size:,} states", advice)


def dense_algebra(size: int, matrices: int, advice: str) -> AbstractContextManager[Any]:
    """Check that so many matrices fit, and keep BLAS within our thread count inside a ``with`` block."""
    require_dense_memory(size, matrices, advice)
    blas = ThreadpoolController().select(user_api="blas")
    count = min([thread_count(), *(library["num_threads"] for library in blas.info())])
    limits: AbstractContextManager[Any] = blas.limit(limits=count)
    return limits


def applied(linear: Callable[[Vector], Vector], matrix: Matrix) -> Matrix:
    """``linear`` on each column."""

    def block(first: int) -> list[Vector]:
        return [linear(column.astype(complex)) for column in matrix.T[first : first + _COLUMNS_PER_TASK]]

    return np.concatenate(list(map_threads(block, range(0, matrix.shape[1], _COLUMNS_PER_TASK)))).T


def matrix_of(linear: Callable[[Vector], Vector], size: int) -> Matrix:
    matrix = applied(linear, np.eye(size))
    return matrix.real.copy() if abs(matrix.imag).max() <= 1e-15 * abs(matrix.real).max() else matrix


def propagators(system: System, stops: list[Stop]) -> Iterator[Matrix]:
    """U(t) at each stop."""
    total, reached = np.eye(system.size), Stop(0)
    if system.model.kicked:
        period = applied(partial(system.evolve, start=Stop(0), end=Stop(1)), total)
    for stop in stops:
        if system.model.kicked:
            total = np.linalg.matrix_power(period, stop.step - reached.step) @ total
        else:
            total = applied(partial(system.evolve, start=reached, end=stop), total)
        reached = stop
        yield total
