"""The names of the kinds of array, and arrays that start on a cache line."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector = NDArray[np.complex128]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

_CACHE_LINE = 8  # doubles


@runtime_checkable
class Numbers(Protocol):
    """A NumPy array, or anything that converts to one, such as a DataArray."""

    def __array__(self) -> np.ndarray[Any, Any]: ...


@runtime_checkable
class SparseMatrix(Protocol):
    def tocsr(self) -> Any: ...


class QutipObject(Protocol):
    def data_as(self) -> Any: ...


Matrix: TypeAlias = Sequence[Sequence[complex]] | Numbers | SparseMatrix | QutipObject


def aligned(shape: tuple[int, ...], allocate: Callable[[int], Array] = np.empty) -> Array:
    """An array of doubles that starts on a cache line, so that no vector register straddles two lines."""
    memory = allocate(math.prod(shape) + _CACHE_LINE)
    skip = -memory.ctypes.data // 8 % _CACHE_LINE
    return memory[skip : skip + math.prod(shape)].reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: type = float) -> NDArray[Any]:
    """An ``aligned`` array of real or complex zeros."""
    doubles = math.prod(shape) * np.dtype(dtype).itemsize // 8
    return aligned((doubles,), np.zeros).view(dtype).reshape(shape)
