"""Sparse matrices as they come from a file."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from scipy import sparse

DenseOrSparse: TypeAlias = "np.ndarray | sparse.sparray"


def checked_sparse(matrix: sparse.sparray) -> sparse.sparray:
    if hasattr(matrix, "check_format"):  # SciPy trusts the indices, and would read beyond its arrays
        matrix.check_format(full_check=True)
    return matrix
