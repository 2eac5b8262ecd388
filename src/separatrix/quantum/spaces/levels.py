"""A finite basis with no phase space behind it, in which operators are given as matrices."""

import math

import numpy as np
from scipy import sparse

from separatrix.models.matrix import MatrixModel
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.sparse import SparseProduct
from separatrix.quantum.vectors import Operator


class LevelSpace(Space[MatrixModel]):
    takes_symmetries = True

    def __init__(self, model: MatrixModel) -> None:
        super().__init__(model)
        self.size = model.size

    @classmethod
    def name(cls, model: MatrixModel) -> str:
        return f"vectors of {model.size} entries"

    def operator(self, observable: sparse.csr_array, argument: str) -> Operator:
        diagonal = observable.diagonal()
        if np.isrealobj(diagonal) and np.count_nonzero(diagonal) == observable.nnz:
            return Operator(diagonal)
        sizes = abs(observable)
        norm = math.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max())
        return Operator(0.0, SparseProduct(observable), norm)

    def hamiltonian(self) -> Operator:
        return self.operator(self.model.hamiltonian, "hamiltonian")

    def sparse_hamiltonian(self) -> sparse.csr_array:
        return self.model.hamiltonian
