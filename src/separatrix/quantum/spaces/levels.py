"""A finite basis with no phase space behind it, in which operators are given as matrices."""

from collections.abc import Sequence
from typing import Any, Self

from scipy import sparse

from separatrix.models.matrix import MatrixModel
from separatrix.quantum.spaces.base import StateExtent
from separatrix.quantum.spaces.matrices import Drive, SparseSpace, resolving_step
from separatrix.quantum.sparse import sparse_operator
from separatrix.quantum.vectors import Operator


class LevelSpace(SparseSpace[MatrixModel]):
    """The space of a ``MatrixModel``. Its first step resolves the drives up to the time ``end``."""

    takes_symmetries = True

    def __init__(self, model: MatrixModel, end: float = 0.0) -> None:
        super().__init__(model)
        self.size, self.first_step = model.size, resolving_step(model, model.drive_formulas, end)
        self.steady, self.kick = model.hamiltonian, model.kick

    @classmethod
    def name(cls, model: MatrixModel) -> str:
        return f"vectors of {model.size} entries"

    @classmethod
    def holding(
        cls, models: Sequence[MatrixModel], state: StateExtent, end: float, depth: float
    ) -> list[Self]:
        return [cls(model, end) for model in models]

    @classmethod
    def spanning(cls, model: MatrixModel, **settings: Any) -> Self:
        return cls(model, model.period or 0.0)

    def title(self) -> str:
        return f"A matrix of {self.size:,} rows"

    @property
    def drives(self) -> list[Drive]:
        pairs = zip(self.model.drives, self.model.drive_formulas, strict=True)
        return [Drive(matrix, formula) for (matrix, _), formula in pairs]

    def operator(self, observable: sparse.csr_array, argument: str) -> Operator:
        return sparse_operator(observable)
