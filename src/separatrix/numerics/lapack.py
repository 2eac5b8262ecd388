"""Slow LAPACK routines, called so that other threads, such as the progress line's, keep running.

``scipy.linalg`` holds the interpreter's lock during a call. These are SciPy's own routines, through ctypes.
"""

import ctypes

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from separatrix.numerics.arrays import Vector


def schur(matrix: NDArray[np.inexact]) -> tuple[Vector, Vector]:
    """The triangular T and the unitary Z with ``matrix`` = Z T Z†."""
    triangle = np.array(np.asarray_chkfinite(matrix), dtype=complex, order="F")
    size = len(triangle)
    if triangle.shape != (size, size) or not size:
        raise ValueError(f"A Schur form needs a square matrix, not one of shape {triangle.shape}.")
    vectors, values, reals = np.empty_like(triangle), np.empty(size, complex), np.empty(size)
    order, selected, status = (np.array(value, np.intc) for value in (size, 0, 0))
    address = get_cython_function_address("scipy.linalg.cython_lapack", "zgees")
    zgees = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 15)(address)

    def run(work: Vector, length: int) -> None:
        """Call LAPACK with this workspace. With the length −1 it only writes the best length there."""
        arguments = [b"V", b"N", None, order, triangle, order, selected, values, vectors, order]
        arguments += [work, np.array(length, np.intc), reals, None, status]
        zgees(*(value.ctypes.data if isinstance(value, np.ndarray) else value for value in arguments))

    best_length = np.empty(1, complex)
    run(best_length, -1)
    length = int(best_length[0].real)
    run(np.empty(length, complex), length)
    if status:
        raise np.linalg.LinAlgError("The QR algorithm did not find the Schur form.")
    return triangle, vectors
