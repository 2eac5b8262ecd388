"""The space of an operator model: its spins, and its modes up to their cutoffs or at a fixed number."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import sympy
from scipy import sparse

from separatrix.errors import InputError, brief
from separatrix.formulas.from_sympy import read_name
from separatrix.formulas.names import Vocabulary
from separatrix.models.base import whole_number
from separatrix.models.kinds import Evolution
from separatrix.models.operators.model import OperatorModel
from separatrix.models.thermal import NEGLIGIBLE
from separatrix.numerics.arrays import Array, Indices, Vector
from separatrix.quantum.spaces.base import Space, StateExtent
from separatrix.quantum.spaces.matrices import Drive, SparseSpace, resolving_step
from separatrix.quantum.spaces.operators.basis import NumberBasis
from separatrix.quantum.spaces.operators.cutoffs import (
    UNSETTLED_ADVICE,
    Cutoffs,
    bosons_at_minima,
    may_escape,
    shell_bosons,
    thermal_bosons,
)
from separatrix.quantum.spaces.operators.packets import packet
from separatrix.quantum.spaces.operators.reduced import reduced
from separatrix.quantum.spaces.operators.symmetries import symmetries_of
from separatrix.quantum.spaces.operators.terms import Terms, commute, dynamics_of, shift_of, terms_of
from separatrix.quantum.sparse import split_operator
from separatrix.quantum.vectors import Operator, length, random_phases
from separatrix.runtime.memory import require_memory

_BYTES_PER_ENTRY, _BYTES_PER_STATE = 64, 400  # of a matrix while it is built; of the vectors of one thread
_GROWN = 3  # enlargements, after which a lack of memory may mean that the cutoffs would never settle
# If nothing confines a mode, growth ends after so many enlargements once a run takes about ten seconds.
_LONG_GROWN, _MOST_WORK, _PER_DRIVEN_STEP = 5, 2e9, 4
_THERMAL_DEPTH = 28.0  # in βE, at an edge: far below any tolerance, and a trace checks the basis too
_THERMAL_GROWTH = 1.3  # of a cutoff: small, since an exact trace costs the cube of the size
_AT_REST = 1e-9  # a vector that changes less in cooling as long again is a ground state
_SPECTRUM_STATES = 1500  # that the default cutoffs of a spectrum give: seconds of work


class ProductSpace(SparseSpace[OperatorModel]):
    size_advice = "Take shorter spins, fewer bosons or fewer sites. The classical functions still run."

    def __init__(self, model: OperatorModel, cutoffs: Cutoffs | None = None, end: float = 0.0) -> None:
        super().__init__(model)
        self.cutoffs, self.end, self.dynamics = cutoffs, end, dynamics_of(model)
        self.first_step = resolving_step(model, self.dynamics.drives, end)
        bosons = model.shared_bosons
        modes = cutoffs.levels if cutoffs else ((bosons or 0) + 1,) * len(model.mode_sites)
        self.basis = NumberBasis(_spin_levels(model), modes, bosons)
        self.size = self.basis.size
        self._require_room_for(self.dynamics.parts)

    @classmethod
    def name(cls, model: OperatorModel) -> str:
        spins = [f"a spin {name} of length {j:g}" for name, j in model.spins.items()]
        bosons = f"{model.particles} bosons in " * bool(model.particles)
        modes = f"{bosons}the mode{'s' * (len(model.modes) > 1)} {', '.join(model.modes)}"
        return " and ".join(spins + [modes] * bool(model.modes))

    @classmethod
    def cut_ranges(cls, model: OperatorModel) -> tuple[str, ...]:
        return ("cutoffs",) * bool(model.modes and not model.particles)

    @classmethod
    def holding(
        cls, models: Sequence[OperatorModel], state: StateExtent, end: float, depth: float
    ) -> list[Self]:
        cutoffs = _first_cutoffs(models, state, depth) if cls.cut_ranges(models[0]) else None
        return [cls(model, cutoffs, end) for model in models]

    @classmethod
    def spanning(cls, model: OperatorModel, **settings: Any) -> Self:
        cutoffs = _read_cutoffs(model, settings["cutoffs"]) if cls.cut_ranges(model) else None
        return cls(model, cutoffs, model.period or 0.0)

    @classmethod
    def read_freedom(cls, model: OperatorModel, freedom: object) -> int:
        """A spin or a mode may also be given by its name."""
        names = [site.name for site in model.subsystems]
        if freedom is None and len(names) > 1:
            raise InputError(f"freedom must say which spin or mode to show: one of {', '.join(names)}.")
        with suppress(InputError):
            if isinstance(freedom, str) and (
                name := Vocabulary(tuple(names)).find(read_name(freedom.strip()))
            ):
                return names.index(name)
        return super().read_freedom(model, freedom)

    def title(self) -> str:
        count = f"{self.size:,}" if self.size < 1e15 else f"about {Decimal(self.size):.1e}"
        cutoffs = f", with the cutoffs {self.cutoffs.describe()}," if self.cutoffs else ""
        return f"A space of {count} states{cutoffs}"

    def describe(self) -> str:
        return super().describe() + (f" (cutoffs {self.cutoffs.describe()})" if self.cutoffs else "")

    @cached_property
    def steady(self) -> sparse.csr_array:
        return self._hermitian(self.dynamics.steady)

    @cached_property
    def drives(self) -> list[Drive]:
        return [Drive(self._hermitian(terms), formula) for formula, terms in self.dynamics.drives.items()]

    @cached_property
    def kick(self) -> sparse.csr_array:
        return self._hermitian(self.dynamics.kick)

    def operator(self, observable: sympy.Expr, argument: str) -> Operator:
        terms = _terms(self.model, observable)
        self._require_room_for([terms])
        return split_operator(self._matrix(terms, argument))

    def commute(self, first: sympy.Expr, second: sympy.Expr) -> bool:
        return commute(first, second, self.model.subsystems, self.model.parameter_values)

    def symmetries(self) -> dict[str, sparse.csr_array]:
        return symmetries_of(self.model, self.basis)

    def labels(self) -> Array:
        """m for one spin, n for one mode, and otherwise the place in the basis."""
        return super().labels() - (self.size - 1) / 2 * (
            self.basis.spins == self.basis.levels == (self.size,)
        )

    def labels_by_freedom(self) -> dict[str, Array]:
        if len(self.basis.levels) == 1:
            return {}
        lengths = [*self.model.spins.values(), *[0.0] * len(self.basis.modes)]
        sites = zip(self.model.populations, self.basis.numbers, lengths, strict=True)
        return {name: numbers.astype(float) - j for name, numbers, j in sites}

    def coherent(self, centre: Sequence[float], width: float = 1.0, excited: float = 0.0) -> Vector:
        return packet(self.basis, centre, excited)

    def reduced(self, vector: Vector, freedom: int) -> tuple[Space[Any], Vector]:
        return reduced(self.model, self.basis, vector, freedom)

    @property
    def edges(self) -> tuple[Hashable, ...]:
        return self.cutoffs.names if self.cutoffs else ()

    @property
    def runs_away(self) -> bool:
        return self.cutoffs is not None and self.cutoffs.enlargements >= _GROWN and may_escape(self.model)

    def enlarged(self, *edges: Hashable) -> Self:
        assert self.cutoffs is not None
        if self.cutoffs.enlargements >= _LONG_GROWN and self.runs_away and self._work() > _MOST_WORK:
            raise self.cutoffs.unsettled(edges)
        return type(self)(self.model, self.cutoffs.enlarged(edges), self.end)

    def _work(self) -> float:
        """About how many rows the series of one journey to the ``end`` go through."""
        matrices = [self.steady, *(drive.matrix for drive in self.drives)]
        rate = sum(abs(matrix).sum(axis=1).max() for matrix in matrices) * (
            _PER_DRIVEN_STEP if self.drives else 1
        )
        kicks = abs(self.kick).sum(axis=1).max() / (self.model.period or 1.0)
        return float(self.size * (rate + kicks) * self.end)

    def weights_at_edges(self, vectors: Vector) -> Array:
        weights = [(abs(vectors[:, places]) ** 2).sum(axis=1) for places in self._edge_states]
        return np.reshape(weights, (len(weights), len(vectors))).T

    def weights_by_range(self, vectors: Vector) -> dict[str, Array]:
        return {"cutoffs": self.weights_at_edges(vectors).sum(axis=1)}

    def edges_jumped_by(self, observables: Sequence[sympy.Expr]) -> list[Hashable]:
        if self.cutoffs is None:
            return []
        sites = len(self.basis.levels)
        shifts = [shift_of(monomial, sites) for each in observables for monomial in _terms(self.model, each)]
        jumps = np.max([(0,) * sites, *shifts], axis=0)[len(self.basis.spins) :]
        triples = zip(self.edges, jumps, self.cutoffs.edge_widths, strict=True)
        return [edge for edge, jump, width in triples if jump > width]

    def crossing_rate(self, matrix: sparse.csr_array) -> float:
        """A number changes no faster than the norm of its commutator with the Hamiltonian allows."""
        if self.cutoffs is None:
            return 0.0
        (rows, columns), sizes = matrix.tocoo().coords, abs(matrix.data)
        modes = zip(self.basis.numbers[len(self.basis.spins) :], self.cutoffs.edge_widths, strict=True)
        speeds = (np.bincount(rows, sizes * abs(n[rows] - n[columns]), 1).max() / width for n, width in modes)
        return float(max(speeds)) / 2

    def edges_reached_at(self, beta: float) -> list[Hashable]:
        """By a thermal state. Cooling ends early if it has cleared them, or changes nothing more."""
        vector, done, tau = random_phases(self.size, 0), 0.0, 1 / (self.series.radius or 1 / beta)
        while True:
            before, tau = vector, min(tau, beta / 2)
            vector = self.series.cooled(before, tau - done)[0]
            reached = self.weights_at_edges(vector[None])[0] > math.exp(-_THERMAL_DEPTH)
            if not reached.any() or tau == beta / 2 or length(vector - before) < _AT_REST:
                return [edge for edge, is_reached in zip(self.edges, reached, strict=True) if is_reached]
            done, tau = tau, 2 * tau

    @cached_property
    def _edge_states(self) -> list[Indices]:
        if self.cutoffs is None:
            return []
        numbers, cutoffs = self.basis.numbers[len(self.basis.spins) :], self.cutoffs
        modes = zip(numbers, cutoffs.levels, cutoffs.edge_widths, strict=True)
        return [np.flatnonzero(n >= levels - width) for n, levels, width in modes]

    def _matrix(self, terms: Terms, argument: str) -> sparse.csr_array:
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = self.basis.matrix(terms)
        if not np.isfinite(matrix.data).all():
            raise InputError(f"{argument} has entries too large for double precision. Divide it by its size.")
        return matrix

    def _hermitian(self, terms: Terms) -> sparse.csr_array:
        """To the last digit, and also where only the sum of the drives is."""
        half = self._matrix(terms, "The Hamiltonian") / 2
        return sparse.csr_array(half + half.T.conj(copy=False))

    def _require_room_for(self, parts: Sequence[Terms]) -> None:
        sites = len(self.basis.levels)
        shifts = {shift_of(monomial, sites) for terms in parts for monomial in terms}
        per_entry = _BYTES_PER_ENTRY + 16 * len(self.dynamics.drives)
        needed = per_entry * sum(map(self.basis.entries, shifts)) + (_BYTES_PER_STATE + 2 * sites) * self.size
        advice = self.size_advice
        if self.cutoffs and self.cutoffs.enlargements >= _GROWN:
            advice = f"Smaller cutoffs have not settled, and perhaps none will. {UNSETTLED_ADVICE}"
        require_memory(float(min(needed, 10**300)), self.title(), advice)


@lru_cache(maxsize=64)
def _terms(model: OperatorModel, observable: sympy.Expr) -> Terms:
    return terms_of(model.quantised(observable), model.parameter_values)


def _spin_levels(model: OperatorModel) -> tuple[int, ...]:
    values = model.parameter_values
    return tuple(round(2 * values[spin.length]) + 1 for spin in model.spin_sites)


def _first_cutoffs(models: Sequence[OperatorModel], state: Any, depth: float) -> Cutoffs:
    """A packet's come from its amplitudes, and those of any other state from the classical energy."""
    model, given = models[0], getattr(state, "given", None)
    if hasattr(state, "centre"):
        q, p = np.reshape(state.centre(model), (2, -1))[:, len(model.spins) :]
        return Cutoffs.least(models, alike=False).around((np.hypot(q, p).clip(max=1e100) ** 2 / 2).tolist())
    if beta := getattr(given, "beta", 0):
        return _thermal_cutoffs(model, beta).scaled(math.sqrt(depth / NEGLIGIBLE))
    bosons = bosons_at_minima(model) if given is None else shell_bosons(model, given.energy, given.width)
    return Cutoffs.least(models, alike=True).around(bosons)


@lru_cache(maxsize=64)
def _thermal_cutoffs(model: OperatorModel, beta: float) -> Cutoffs:
    """The classical energy tells of all wells, and a cooled vector of how far the quantum tails reach."""
    cutoffs = Cutoffs.least([model], alike=True).below_edges(thermal_bosons(model, beta, _THERMAL_DEPTH))
    cutoffs = cutoffs.below_edges(bosons_at_minima(model))  # the symbol may misjudge which is the deepest
    while reached := ProductSpace(model, cutoffs).edges_reached_at(beta):
        cutoffs = cutoffs.enlarged(reached, _THERMAL_GROWTH)
    return cutoffs


def _read_cutoffs(model: OperatorModel, source: Any) -> Cutoffs:
    count, least = len(model.modes), Cutoffs.least([model], alike=True)
    if source is None:
        shared = (_SPECTRUM_STATES / math.prod(_spin_levels(model))) ** (1 / count)
        if model.evolution is Evolution.STATIC:
            with suppress(InputError):  # without a lower bound there may be levels still
                least = least.around(bosons_at_minima(model))
        return least.at_least([int(shared)] * count)
    listed = list(source) if isinstance(source, list | tuple | np.ndarray) else [source]
    listed *= count if len(listed) == 1 else 1
    if len(listed) != count:
        raise InputError(
            f"cutoffs must be one number, or one for each of the {count} modes, not {brief(source)}."
        )
    levels = tuple(whole_number(each, "cutoffs") for each in listed)
    return replace(least, levels=levels)
