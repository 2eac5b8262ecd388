"""A quantum system given by its matrix."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np
import scipy  # loads scipy.sparse on first use, which keeps it out of every start-up

from separatrix.errors import InputError, brief
from separatrix.models.base import Model, settle
from separatrix.models.kinds import Evolution, Factor
from separatrix.numerics.arrays import Matrix, Vector

_HERMITIAN_WITHIN = 1e-12  # of the largest entry


class MatrixModel(Model):
    """A Hermitian matrix as the Hamiltonian. Quantum only.

    U(t) = exp(−iHt), with ħ = 1. States are plain vectors, which get normalised, or a ``ThermalState``.
    Observables are matrices. If the matrix is cut from a larger space, no result can see the error of that
    cut.

    Args:
        hamiltonian: A square NumPy, SciPy sparse or QuTiP matrix, or nested lists. It is copied.

    Example:
        >>> MatrixModel([[0, -1j], [1j, 0]]).size
        2
    """

    hamiltonian: scipy.sparse.csr_array
    size: int
    _name: str

    def __init__(self, hamiltonian: Matrix) -> None:
        matrix = read_matrix(hamiltonian, "hamiltonian")
        gaps = abs(matrix - matrix.T.conj(copy=False)).tocoo()
        if gaps.data.max(initial=0) > _HERMITIAN_WITHIN * abs(matrix.data).max(initial=0):
            row, column = gaps.row[gaps.data.argmax()], gaps.col[gaps.data.argmax()]
            raise InputError(
                f"hamiltonian is not Hermitian: entry [{row}, {column}] is {matrix[row, column]:.13g}, "
                f"but [{column}, {row}] is {matrix[column, row]:.13g}. Add the conjugate terms; or, if "
                "that is only rounding, pass (H + H†)/2."
            )
        matrix.data.flags.writeable = False
        settle(self, hamiltonian=matrix, size=matrix.shape[0], _name=fingerprint(matrix))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A MatrixModel cannot change. Build a new one.")

    def __repr__(self) -> str:
        return f"MatrixModel({self._name})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MatrixModel) and self._name == other._name

    def __hash__(self) -> int:
        return hash(self._name)

    @property
    def geometry(self) -> tuple[Factor, ...]:
        return (Factor.LEVELS,)

    @property
    def evolution(self) -> Evolution:
        return Evolution.STATIC

    @property
    def coordinates(self) -> tuple[str, ...]:
        raise InputError("A MatrixModel has no phase space. Use a Flow, a KickedMap or a kicked spin.")

    @property
    def angle_names(self) -> tuple[str, ...]:
        return self.coordinates

    @property
    def strobe_period(self) -> None:
        return None

    @property
    def default_observables(self) -> tuple[str, str]:
        raise InputError(
            "A MatrixModel has no default observables. Give A, and B where it is needed, as matrices."
        )

    def observable(self, source: object, argument: str = "observable") -> scipy.sparse.csr_array:
        matrix = read_matrix(source, argument)
        if matrix.shape != self.hamiltonian.shape:
            raise InputError(
                f"{argument} has shape {matrix.shape}, but the Hamiltonian has {self.hamiltonian.shape}."
            )
        return matrix

    def observable_label(self, source: object) -> str:
        return fingerprint(read_matrix(source, "observable"))

    def vector(self, state: object) -> Vector:
        """The state, normalised."""
        values = _numbers(state, "state", "a vector for a MatrixModel")
        if values.shape not in ((self.size,), (self.size, 1)):
            raise InputError(f"state has shape {values.shape}, but must be a vector of {self.size} entries.")
        vector = (values.toarray() if scipy.sparse.issparse(values) else values).astype(complex).ravel()
        if not 0 < abs(vector).max() < np.inf:
            raise InputError("state must be finite and not zero.")
        vector /= abs(vector).max()
        return vector / np.linalg.norm(vector)


def read_matrix(source: object, argument: str) -> scipy.sparse.csr_array:
    """A copy in one canonical form, real if it can be."""
    values = _numbers(source, argument, "a NumPy, SciPy sparse or QuTiP matrix")
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.shape[0]:
        raise InputError(f"{argument} must be a square matrix, but has shape {values.shape}.")
    matrix = scipy.sparse.csr_array(values, dtype=complex if values.dtype.kind == "c" else float, copy=True)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{argument} must be finite, but holds NaN or infinity.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if np.iscomplexobj(matrix.data) and not matrix.data.imag.any():
        matrix.data = matrix.data.real.copy()
    if matrix.nnz < 2**31:  # narrow indices save a quarter of the memory traffic
        matrix.indices, matrix.indptr = scipy.sparse.safely_cast_index_arrays(matrix, np.int32)
    return matrix


def _numbers(source: Any, argument: str, kind: str) -> Any:
    if hasattr(source, "data_as"):  # a QuTiP object
        source = source.to("csr").data_as("csr_matrix")
    try:
        values = source if scipy.sparse.issparse(source) else np.asarray(source)
    except ValueError:
        values = None
    if values is None or values.dtype.kind not in "biufc":
        raise InputError(f"{argument} must be {kind}, not {brief(source)}.")
    return values


def fingerprint(array: Any) -> str:
    """What a result records of a vector or a sparse matrix: its size and a hash of its entries."""
    if array.ndim == 1:
        return f"<vector of {len(array)} entries {hashlib.sha256(array + 0.0).hexdigest()[:24]}>"
    digest = hashlib.sha256(array.data + 0.0)  # the sum turns −0 into 0
    for part in (array.indices, array.indptr):
        digest.update(part.astype(np.int64))
    return f"<{array.shape[0]} × {array.shape[1]} matrix {digest.hexdigest()[:24]}>"
