"""Sparse Hamiltonians, static, driven or kicked: Chebyshev series with one pass over the matrix a term."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy import sparse

from separatrix.errors import InputError
from separatrix.models.canonical import TIME
from separatrix.models.checks import kick_counts
from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.evaluate import evaluate
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.propagators.magnus import MagnusSystem
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.spaces.matrices import SparseSpace
from separatrix.quantum.sparse import SparseProduct, sparse_series, spectral_bounds
from separatrix.quantum.system import PASS_ROUNDING, Load, OutgrownError, Stop, System
from separatrix.quantum.vectors import length
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled, thread_count

_SHARED_VECTORS, _VECTORS_PER_THREAD = 6, 16  # those going forward; and the terms, sums and waiting pairs
# The amplitude allowed at an edge: a share of the tolerance, since a commutator magnifies it, within limits.
_EDGE_SHARE, _LEAST_AT_EDGE, _MOST_AT_EDGE = 1e-5, 1e-13, 1e-7
_NEARLY_REACHED = 1e-4  # of the weight allowed: such an edge would only cost another run
_KEPT_BYTES, _BYTES_PER_SERIES = 1e8, 1000  # of a drive's matrices; later ones are built anew


@dataclass(frozen=True)
class _Watch:
    """Raises ``OutgrownError`` if a vector, or either of a pair, has more than ``amplitude`` at an edge."""

    space: Space[Any]
    amplitude: float

    def __call__(self, vector: Vector) -> None:
        rows = np.array([row / (length(row) or 1.0) for row in np.atleast_2d(vector.T)])
        shares = self.space.weights_at_edges(rows).max(axis=0) / self.amplitude**2
        if shares.max() > 1:
            pairs = zip(self.space.edges, shares, strict=True)
            raise OutgrownError(*(edge for edge, share in pairs if share > _NEARLY_REACHED))


@dataclass(frozen=True)
class _WatchedSeries(Series):
    """Looks at the edges so often that no weight can reach one and return unseen."""

    watch: _Watch
    looks_per_time: float

    def evolved(self, vector: Vector, duration: float, passed: Callable[[float], None]) -> Vector:
        looks = max(1, math.ceil(abs(duration) * self.looks_per_time))
        for _ in range(looks):
            vector = super().evolved(vector, duration / looks, passed)
            self.watch(vector)
        return vector


class SparseSystem(System):
    """Its ``evolve`` also takes a pair of vectors, as ``[row, 2]``."""

    space: SparseSpace[Any]
    #: The amplitude allowed at an edge, if it is not to follow from the ``edge_tolerance``.
    _allowed = 0.0

    @classmethod
    def require_room(cls, space: SparseSpace[Any], load: Load) -> None:
        needed = 16.0 * space.size * (_SHARED_VECTORS + _VECTORS_PER_THREAD * thread_count())
        require_memory(needed, space.title(), space.size_advice)

    @property
    def _at_edge(self) -> float:
        usual = min(max(_EDGE_SHARE * self.edge_tolerance, _LEAST_AT_EDGE), _MOST_AT_EDGE)
        return self.watched * (self._allowed or usual)

    def noise(self, stop: Stop) -> float:
        """What a cutoff turns back is no more than is let stand at its edge."""
        return super().noise(stop) + self._at_edge

    def evolve_together(self, vectors: Iterable[Vector], start: Stop, end: Stop) -> list[Vector]:
        """Reading the matrix is what takes the time, so a pair shares each pass."""
        given = list(vectors)
        if len(given) != 2:
            return super().evolve_together(given, start, end)
        return list(self.evolve(np.stack(given, axis=1), start, end).T.copy())

    def edge_test(self, amplitude: float) -> Callable[[Vector], bool]:
        """Whether a vector keeps within ``amplitude`` at the edges throughout a period."""
        watched = type(self)(self.space, self.h)
        watched._allowed = amplitude
        (stop,) = watched.locate(np.array([self.model.strobe_period]))

        def stays(vector: Vector) -> bool:
            with suppress(OutgrownError):
                watched.evolve(vector, Stop(0), stop)
                return True
            return False

        return stays

    def is_cut_short(self, vector: Vector) -> bool:
        return any((matrix @ vector)[vector == 0].any() for matrix in self._matrices())

    def _matrices(self) -> list[sparse.csr_array]:
        return [self.space.steady]

    def _look(self, vector: Vector) -> None:
        if self.watched:
            _Watch(self.space, self._at_edge)(vector)

    def _watching(self, series: Series, crossing_rate: float) -> Series:
        if not self.watched:
            return series
        return _WatchedSeries(
            **vars(series), watch=_Watch(self.space, self._at_edge), looks_per_time=crossing_rate
        )


class MatrixSystem(SparseSystem):
    """A static model. There are no steps: a stop's remainder is its time."""

    @cached_property
    def _series(self) -> Series:
        return self._watching(self.series(), self.space.crossing_rate(self.space.steady))

    def describe(self) -> str:
        return f"Chebyshev series on {self.space.describe()}"

    def series(self) -> Series:
        return self.space.series

    def locate(self, times: Array) -> list[Stop]:
        self._series.require_reach(times[-1], f"Reaching t = {times[-1]:g}")
        self.rounding = PASS_ROUNDING * (3 + (self._series.radius + abs(self._series.centre)) * times[-1])
        return [Stop(0, time) for time in times.tolist()]

    def branch_point(self, stop: Stop) -> Stop:
        return stop

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        count = vector.size // self.size
        self._look(vector)
        return self._series.evolved(
            vector, end.remainder - start.remainder, lambda time: self.meter.passed(count * time)
        )


class _Factor(NamedTuple):
    """exp(−i·duration·matrix): the ``phases`` of a diagonal matrix, or else a series."""

    series: Series
    duration: float
    phases: Vector | None

    def __call__(self, vector: Vector, sign: int, advance: Callable[[float], None]) -> Vector:
        """``advance`` is told of the share of the work that is done."""
        if self.phases is None:
            return self.series.evolved(vector, sign * self.duration, lambda t: advance(t / self.duration))
        advance(1.0)
        return vector * (self.phases if sign > 0 else self.phases.conj()).reshape(
            -1, *[1] * (vector.ndim - 1)
        )


class KickedMatrices(SparseSystem):
    """One step is one period, and exact."""

    def _matrices(self) -> list[sparse.csr_array]:
        return [self.space.kick, self.space.steady]

    @cached_property
    def _factors(self) -> list[_Factor]:
        factors = []
        for matrix, duration in zip(self._matrices(), (1.0, self.model.period), strict=True):
            diagonal = matrix.diagonal().real
            phases = np.exp(-1j * duration * diagonal) if np.count_nonzero(diagonal) == matrix.nnz else None
            series = self._watching(sparse_series(matrix), self.space.crossing_rate(matrix))
            factors.append(_Factor(series, duration, phases))
        return factors

    def describe(self) -> str:
        return f"Chebyshev series for each kick on {self.space.describe()}"

    def locate(self, times: Array) -> list[Stop]:
        counts, phase = kick_counts(self.model, times).tolist(), 0.0
        for series, duration, phases in self._factors:
            if phases is None:
                series.require_reach(duration * counts[-1], f"Reaching t = {times[-1]:g}")
            phase += (series.radius + abs(series.centre)) * duration
        self.rounding = PASS_ROUNDING * (3 + phase)
        return [Stop(count) for count in counts]

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        sign, half = 1 if end.step >= start.step else -1, self.model.period * (vector.size // self.size) / 2
        self._look(vector)
        for _ in range(abs(end.step - start.step)):
            check_cancelled()
            for factor in self._factors[::sign]:
                vector = factor(vector, sign, lambda share: self.meter.passed(share * half))
        return vector


class _Blend:
    """Sums of Hermitian matrices with real weights, in one pattern of entries."""

    def __init__(self, matrices: Sequence[sparse.csr_array]) -> None:
        pattern = sum(map(abs, matrices), sparse.eye_array(matrices[0].shape[0], format="csr"))
        self.product, places = SparseProduct.of(pattern), pattern.tocoo().coords
        self.entries = np.array([matrix[places] for matrix in matrices])
        lows, highs = np.transpose([spectral_bounds(matrix) for matrix in matrices])
        self.centres, self.radii = (lows + highs) / 2, (highs - lows) / 2

    def series(self, weights: Array) -> Series:
        entries = np.einsum("k,ki", weights, self.entries)
        entries.flags.writeable = False
        centre, radius = float(weights @ self.centres), float(abs(weights) @ self.radii)
        return replace(self.product, entries=entries, centre=centre, radius=radius).series()


class DrivenMatrices(SparseSystem, MagnusSystem):
    def __init__(self, space: SparseSpace[Any], h: float = math.inf, watched: bool = True) -> None:
        super().__init__(space, h, watched)
        self._kept: dict[bytes, Series] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A drive's matrices can be many, and a worker builds them faster than a network brings them."""
        return {**self.__dict__, "_kept": {}}

    def _matrices(self) -> list[sparse.csr_array]:
        return [self.space.steady, *(drive.matrix for drive in self.space.drives)]

    @cached_property
    def _blend(self) -> _Blend:
        return _Blend(self._matrices())

    @cached_property
    def starts_sharply(self) -> bool:
        powers = (power for _, formula in self.space.drives for power in formula.atoms(sympy.Pow))
        roots = (power.base for power in powers if power.base.has(TIME) and not power.exp.is_Integer)
        return any(evaluate(base, {**self.model.parameter_values, TIME: 0.0}) == 0 for base in roots)

    @cached_property
    def _crossing_rates(self) -> Array:
        return np.array([self.space.crossing_rate(matrix) for matrix in self._matrices()])

    def describe(self) -> str:
        return f"{self.describe_steps()} on {self.space.describe()}"

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        self._look(vector)
        return super().evolve(vector, start, end)

    def mean_series(self, times: Array, weights: Array) -> Series:
        key = times.tobytes() + weights.tobytes()
        if (series := self._kept.get(key)) is None:
            shares = self._strengths(times) @ weights
            series = self._watching(self._blend.series(shares), float(abs(shares) @ self._crossing_rates))
            if len(self._kept) * (self._blend.entries[0].nbytes + _BYTES_PER_SERIES) < _KEPT_BYTES:
                self._kept[key] = series
        return series

    def _strengths(self, times: Array) -> Array:
        """Of each matrix, as ``[matrix, time]``."""
        rows, values = [np.ones(len(times))], {**self.model.parameter_values, TIME: times}
        for _, formula in self.space.drives:
            rows.append(evaluate(formula, values))
            if not (finite := np.isfinite(rows[-1])).all():
                raise InputError(f"The drive {formula} is not finite at t = {times[~finite][0]:g}.")
        return np.array(rows)
