"""The names of the kinds of array."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector = NDArray[np.complex128]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]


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
