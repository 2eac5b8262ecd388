"""One degree of freedom on a line, a ring or a torus, in a basis of plane waves."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy
from scipy import fft, sparse

from separatrix.errors import InputError, brief
from separatrix.models.base import positive_number
from separatrix.models.canonical import TIME, CanonicalModel
from separatrix.models.checks import real_array
from separatrix.models.states import CoherentState
from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.fft.fourier import Fourier, PlainFourier, fast_size
from separatrix.quantum.spaces import flat_densities, forecast
from separatrix.quantum.spaces.base import Occupant, Space
from separatrix.quantum.spaces.grid import Grid, covering, space_of, torus
from separatrix.quantum.spaces.weyl import weyl_operator
from separatrix.quantum.vectors import Operator

_EDGE = 0.1  # of a truncated range, at each end: wide enough that no node of a state hides its weight there
_CUT_RANGES = {"torus": (), "ring": ("momenta",), "line": ("momenta", "positions")}


@dataclass(frozen=True, eq=False)
class _Multiplier:
    """A function of position."""

    fourier: Fourier
    table: Array

    def __call__(self, vector: Vector) -> Vector:
        packed = self.fourier.pack(vector[None])
        self.fourier.run(packed[0], self.table, self.table, np.zeros(1, dtype=np.int64), 1.0)
        return self.fourier.unpack(packed)[0]


class FlatSpace(Space[CanonicalModel]):
    takes_hbar = has_width = True
    most_wigner_states = flat_densities.MOST_WIGNER_POINTS

    def __init__(self, model: CanonicalModel, grid: Grid, first_step: float = math.inf) -> None:
        super().__init__(model)
        self.grid, self.size, self.hbar, self.first_step = grid, grid.size, grid.hbar, first_step

    @classmethod
    def name(cls, model: CanonicalModel) -> str:
        return f"a {space_of(model)}"

    @classmethod
    def cut_ranges(cls, model: CanonicalModel) -> tuple[str, ...]:
        return _CUT_RANGES[space_of(model)]

    @classmethod
    def holding(
        cls, models: Sequence[CanonicalModel], state: Occupant, end: float, depth: float
    ) -> list[Self]:
        (space,) = {space_of(model) for model in models}
        if space == "torus":
            grid, *_ = [torus(model, state.hbar) for model in models]
        expected = [state.forecast(model, end, depth) for model in models]
        if space != "torus":
            ends = np.array([each[:2] for each in expected])
            positions, momenta = zip(
                ends.min(axis=(0, 2)).tolist(), ends.max(axis=(0, 2)).tolist(), strict=True
            )
            grid = covering(space, state.hbar, positions, momenta, all(map(state.is_even, models)))
        return [cls(model, grid, each.step) for model, each in zip(models, expected, strict=True)]

    @classmethod
    def spanning(cls, model: CanonicalModel, **settings: Any) -> Self:
        space, hbar = space_of(model), positive_number(settings["hbar"], "hbar")
        positions, momenta = (_read_range(settings.get(name), name) for name in ("positions", "momenta"))
        grid = torus(model, hbar) if space == "torus" else covering(space, hbar, positions, momenta, False)
        return cls(model, grid, forecast.first_step(model, positions, momenta))

    @cached_property
    def fourier(self) -> Fourier:
        """Built on first use, which comes after the memory has been checked."""
        if fast_size(self.size) != self.size:
            return PlainFourier(self.size)
        return Fourier(self.size, watch_positions=self.grid.space == "line")

    def enlarged(self, *edges: Hashable) -> Self:
        grid = self.grid.enlarged(*((0, side) in edges for side in ("low", "high", "box")))
        return type(self)(self.model, grid, self.first_step)

    @property
    def edges(self) -> tuple[Hashable, ...]:
        return tuple((0, side) for side in ("low", "high", "box"))

    def weights_at_edges(self, vectors: Vector) -> Array:
        weights, edge = np.zeros((len(vectors), 3)), math.ceil(_EDGE * self.size)
        if self.truncated:
            weights[:, 0] = (abs(vectors[:, :edge]) ** 2).sum(axis=1)
            weights[:, 1] = (abs(vectors[:, -edge:]) ** 2).sum(axis=1)
        if self.grid.space == "line":
            weights[:, 2] = (abs(fft.ifft(vectors, norm="ortho")[:, np.r_[:edge, -edge:0]]) ** 2).sum(axis=1)
        return weights

    def edge_weights(self, vectors: Vector) -> Array:
        return self.weights_at_edges(vectors).sum(axis=1)

    def labels(self) -> Array:
        return self.grid.momenta()

    def operator(self, observable: sympy.Expr, argument: str) -> Operator:
        operator = weyl_operator(observable, self.model.variables, self._function_of_one, argument)
        return replace(operator, parity=parity_of(self.model, observable))

    def _function_of_one(self, formula: sympy.Expr) -> Operator:
        q, p = self.model.variables
        if not formula.has(q):
            return Operator(self.values(formula, p, self.grid.momenta()))
        values = self.values(formula, q, self.grid.positions(self.fourier.positions(0, self.size)))
        multiplier = _Multiplier(self.fourier, self.fourier.pack((values / self.size).astype(complex)[None]))
        return Operator(0.0, multiplier, abs(values).max())

    def hamiltonian(self) -> Operator:
        return self.operator(sympy.Add(self.model.kinetic_energy, self.model.potential_energy), "hamiltonian")

    def values(self, formula: sympy.Expr, variable: sympy.Symbol, points: Array, times: Any = 0.0) -> Array:
        """A formula in one variable, at points of the grid."""
        values = evaluate(formula, {**self.model.parameter_values, variable: points, TIME: times})
        if not np.isfinite(values).all():
            raise InputError(
                f"{formula} is not finite for every {variable} from {points.min():.4g} to "
                f"{points.max():.4g}, the range that the quantum state needs."
            )
        return values

    def symmetries(self) -> dict[str, sparse.csr_array]:
        size, index, first = self.size, np.arange(self.size), self.grid.first
        identity = sparse.eye_array(size, format="csr")
        found = {"parity": identity[(-2 * first - index) % size]}
        if self.grid.space != "line":
            found["half turn of q"] = sparse.diags_array((-1.0) ** (index + first), format="csr")
        if self.grid.space == "torus" and size % 2 == 0:
            found["half turn of p"] = identity[(index + size // 2) % size]
            found["half turn of both"] = found["half turn of q"] @ found["half turn of p"]
        return found

    @property
    def has_mirror(self) -> bool:
        return self.grid.symmetric

    def mirrored(self, vector: Vector) -> Vector:
        return np.concatenate([vector[:1], vector[:0:-1]])

    def coherent(self, centre: Sequence[float], width: float = 1.0) -> Vector:
        return self.grid.packet(CoherentState(centre[0], centre[1], self.hbar, width))

    def extent(self, vector: Vector) -> Array:
        return flat_densities.extent(self.grid, vector)

    def husimi(self, vector: Vector, x: Array, y: Array, width: float) -> Array:
        return flat_densities.husimi(self.grid, vector, x, y, width)

    def wigner(self, vector: Vector, x: Array, y: Array) -> Array:
        return flat_densities.wigner(self.grid, vector, x, y)


def _read_range(source: Any, argument: str) -> tuple[float, float]:
    ends = np.array([-math.pi, math.pi]) if source is None else real_array(source, argument)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"{argument} must be a range (low, high), not {brief(source)}.")
    return float(ends[0]), float(ends[1])


def parity_of(model: CanonicalModel, formula: sympy.Expr) -> int:
    mirrored = formula.xreplace({variable: -variable for variable in model.variables})
    return 1 if mirrored == formula else -1 if mirrored == -formula else 0


def has_mirror_symmetry(model: CanonicalModel, state: CoherentState) -> bool:
    """Whether (q, p) → (−q, −p) keeps the model and the state."""
    centred = state.p == 0 and (state.q == 0 or (bool(model.angles) and abs(state.centre[0]) == math.pi))
    return centred and parity_of(model, model.kinetic_energy) == parity_of(model, model.potential_energy) == 1
