"""The names of the kinds of array."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector = NDArray[np.complex128]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
