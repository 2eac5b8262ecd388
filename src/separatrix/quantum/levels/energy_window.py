"""The levels that a job occupies: a run of neighbours in each block, widened until it holds the vectors."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.levels.aliasing import energy_blur
from separatrix.quantum.levels.blocks import EPSILON, Block, Levels
from separatrix.quantum.levels.spectrum import Spectrum, fits_in_memory
from separatrix.quantum.propagators.dense import Matrix
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.system import OutgrownError, resolved_image
from separatrix.quantum.vectors import Operator, length, random_phases
from separatrix.runtime.memory import require_memory

#: The weight that a state may have near an edge. It shifts an energy about as much as rounding does.
EDGE_WEIGHT = 1e-16
_BESIDE_COMMUTATOR = 1e-7  # which is about 1/size of its terms, so that a large grid must leak less
_SMALL_SPACE, _RIPPLE = 1500, 0.3  # states; and of the weight at the worst edge
_FIRST_DEVIATIONS = 5.0  # of a vector's energy, either side of its mean
_MORE_LEVELS, _FEWEST_MORE = 0.1, 8  # of those held, at the side where a vector is cut
_LIKELY_GROWTH = 3  # of a window, from that first guess
_PROBE_MARGIN = 4  # a vector at some one time may lose more than a probe with random phases does
_ENTRIES_AT_ONCE = 2**20
_COPIES = 4  # of a window's vectors, while it grows
_PASS_SECONDS, _BLOCK_SECONDS, _ROW_SECONDS = 6e-10, 1e-4, 3e-8  # for an entry, a block and a basis state


class NarrowWindowError(OutgrownError):
    """Its arguments are vectors that have too much weight outside the window."""


class TooCostlyError(Exception):
    """The levels would cost more than another method does."""


class Budget:
    """The seconds that the levels of a job may cost, by estimate, so that every run chooses alike."""

    def __init__(self, seconds: float = math.inf, legs: int = 0, grace: float = 0.0) -> None:
        #: What a window that has been begun may cost beyond that, since giving it up would waste it.
        self.grace = grace
        #: ``legs`` is the number of times that vectors will be taken into the window or out of it.
        self.seconds, self.legs, self.spent = seconds, legs, 0.0

    def spend(self, seconds: float, later: float = 0.0, is_begun: bool = False) -> None:
        """``later`` is what each leg will then cost."""
        self.require(seconds + self.legs * later - self.grace * is_begun)
        self.spent += seconds

    def require(self, seconds: float) -> None:
        if self.spent + seconds > self.seconds:
            raise TooCostlyError


@dataclass(frozen=True, eq=False)
class Part:
    """The levels that are held of one block, from the number ``first`` on."""

    basis: sparse.csr_array
    adjoint: sparse.csr_array
    first: int
    levels: Levels
    #: The amplitude of each level near each edge of the space.
    at_edges: Array

    @property
    def last(self) -> int:
        return self.first + len(self.levels.energies)

    def coefficients(self, inner: Vector) -> Vector:
        """Of columns in the block's basis."""
        return product(self.levels.vectors.T, inner.conj()).conj()

    def inner(self, coefficients: Vector) -> Vector:
        return product(self.levels.vectors, coefficients)


class EnergyWindow:
    """No vector that it holds has more than the share ``allowance`` of its length outside."""

    def __init__(self, spectrum: Spectrum, allowance: float, budget: Budget | None = None) -> None:
        self.spectrum, self.space, self.allowance = spectrum, spectrum.space, allowance
        self.budget = budget or Budget()
        #: By the number of the block.
        self.parts: dict[int, Part] = {}
        self._blur = 0.0

    @property
    def count(self) -> int:
        return sum(part.last - part.first for part in self.parts.values())

    def hold(self, vectors: Sequence[Vector]) -> None:
        """Widen until these are held. If at any time they could reach an edge, raise ``OutgrownError``."""
        kept = [vector / size for vector in vectors if (size := length(vector))]
        if not kept:
            return
        columns, blocks = np.stack(kept, axis=1), self.spectrum.blocks
        limit = self.allowance / _PROBE_MARGIN / math.sqrt(len(blocks))
        inners = [block.adjoint @ columns for block in blocks]
        occupied = [index for index, inner in enumerate(inners) if _lengths(inner).max() > limit]
        fresh = [index for index in occupied if index not in self.parts]
        self.budget.spend(sum(blocks[index].setup_seconds() for index in fresh))
        ranges = {index: _first_range(blocks[index], inners[index], limit) for index in fresh}
        # So that a job which will prove too dear is given up before any work.
        now, later = self._cost({index: (0, _LIKELY_GROWTH * (b - a)) for index, (a, b) in ranges.items()})[
            :2
        ]
        self.budget.require(now + self.budget.legs * later)
        self.cover(ranges)
        while occupied:
            self.require_clear([part.coefficients(inners[index]) for index, part in self.parts.items()])
            wider = {index: self._wider(index, inners[index], limit) for index in occupied}
            ranges = {index: ends for index, ends in wider.items() if ends}
            self.cover(ranges)
            occupied = list(ranges)

    def hold_images(self, starts: Sequence[Vector], operators: Sequence[Operator]) -> None:
        """Hold what ``operators`` make of the ``starts`` at a typical time: one with random phases."""
        self.hold(starts)
        dephased = [self.dephased(vector) for vector in starts]
        self._blur = max(self._blur, *energy_blur(self.space, np.array(dephased)))
        self._blur = max(self._blur, *(self._leak(vector) for vector in dephased))
        self.hold([resolved_image(operator, vector) for operator in operators for vector in dephased])

    def _leak(self, vector: Vector) -> float:
        """The size of what H has between the blocks, if a symmetry that was given holds only nearly."""
        if not self.space.takes_symmetries or not self.spectrum.sectors[0].values:
            return 0.0
        pieces = ((part.basis, part.basis @ (part.adjoint @ vector)) for part in self.parts.values())
        return max((self.spectrum.leak(*piece) for piece in pieces), default=0.0)

    def dephased(self, vector: Vector) -> Vector:
        phases = random_phases(self.count, 0) * math.sqrt(self.count)
        return self.combination(phases * self._coefficients(vector[:, None])[:, 0])

    def combination(self, coefficients: Vector) -> Vector:
        """Of the levels of all parts in turn."""
        cuts = np.cumsum([part.last - part.first for part in self.parts.values()])[:-1]
        pairs = zip(self.parts.values(), np.split(coefficients, cuts), strict=True)
        return np.sum([part.basis @ part.inner(each[:, None])[:, 0] for part, each in pairs], axis=0)

    def energies(self) -> Array:
        return np.concatenate(
            [part.levels.energies + part.levels.corrections for part in self.parts.values()]
        )

    def matrix_of(self, operator: Operator) -> Matrix:
        """The matrix elements of an operator between the levels that are held."""
        batches = (rows for part in self.parts.values() for rows in as_rows(part.basis, part.levels.vectors))
        images = (np.transpose([*map(operator, rows)]) for rows in batches)
        return np.concatenate([self._coefficients(columns) for columns in images], axis=1)

    def _coefficients(self, columns: Vector) -> Vector:
        return np.concatenate([part.coefficients(part.adjoint @ columns) for part in self.parts.values()])

    def cover(self, ranges: dict[int, tuple[int, int]]) -> None:
        """Hold the levels from one number to before another, in each of these blocks."""
        now, later, needed = self._cost(ranges)
        self.budget.spend(now, later, is_begun=bool(self.parts))
        if self.budget.seconds < math.inf and not fits_in_memory(needed):
            raise TooCostlyError
        require_memory(needed, "The window of levels that the state occupies", "Take a smaller space.")
        for index, (first, last) in ranges.items():
            self.parts[index] = self._widened(self.spectrum.blocks[index], self.parts.get(index), first, last)

    def _cost(self, ranges: dict[int, tuple[int, int]]) -> tuple[float, float, float]:
        """Of covering them: the seconds now, the seconds of each leg later, and the bytes."""
        blocks = self.spectrum.blocks
        counts = {index: part.last - part.first for index, part in self.parts.items()}
        wanted = counts | {
            index: min(last - first, blocks[index].size) for index, (first, last) in ranges.items()
        }
        entries = sum(blocks[index].size * count for index, count in wanted.items())
        now = sum((n - counts.get(index, 0)) * blocks[index].level_seconds(n) for index, n in wanted.items())
        later = _PASS_SECONDS * entries + _BLOCK_SECONDS * len(wanted) + _ROW_SECONDS * self.space.size
        return now, later, 8.0 * _COPIES * entries

    def noise(self, duration: float) -> float:
        """The relative error of an operator that is evolved so long.

        A level's residual mixes it with its neighbours, but only until their phases part.
        """
        mixing = 0.0
        for part in self.parts.values():
            gaps = np.diff(part.levels.energies, prepend=-np.inf, append=np.inf)
            with np.errstate(divide="ignore"):
                lasting = np.minimum(duration / self.space.hbar, 2 / abs(np.minimum(gaps[1:], gaps[:-1])))
            mixing = max(mixing, (part.levels.residuals * lasting).max())
        return self.allowance + mixing + self.drift(duration)

    def drift(self, duration: float) -> float:
        """The error in the difference of two phases. What all the energies have in common drops out."""
        runs = [part.levels for part in self.parts.values()]
        shared = np.ptp(np.concatenate([levels.terms for levels in runs], axis=1), axis=1).sum()
        rounded = 2 * max(levels.scales.max() for levels in runs) + shared + np.ptp(self.energies())
        return float(EPSILON * rounded + 2 * self._blur) * duration / self.space.hbar

    def frequencies(self) -> list[Array]:
        """Of each part's levels, from an energy among them, so that a large constant costs no digits."""
        runs = [part.levels for part in self.parts.values()]
        zero = np.median(np.concatenate([levels.energies for levels in runs]))
        return [(levels.energies - zero + levels.corrections) / self.space.hbar for levels in runs]

    def require_clear(self, coefficients: list[Vector]) -> None:
        """Of unit vectors, in each part. At an edge they can never have more than all in phase."""
        pairs = zip(coefficients, self.parts.values(), strict=True)
        amplitudes = np.sum([abs(each).T @ part.at_edges for each, part in pairs], axis=0)
        if reached := edges_reached(self.space, amplitudes.max(axis=0) ** 2):
            raise OutgrownError(*reached)

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs the levels, and not the matrices that they came from."""
        return {**self.__dict__, "spectrum": Spectrum(self.space)}

    def _wider(self, index: int, inner: Vector, limit: float) -> tuple[int, int] | None:
        block, part = self.spectrum.blocks[index], self.parts[index]
        outside = inner - part.inner(part.coefficients(inner))
        outside = outside[:, _lengths(outside) > limit]
        if not outside.size or part.last - part.first == block.size:
            return None
        means, _ = _moments(block, outside)
        below, above = (means < part.levels.energies[-1]).any(), (means > part.levels.energies[0]).any()
        more = max(_FEWEST_MORE, math.ceil(_MORE_LEVELS * (part.last - part.first)))
        first = max(part.first - more * bool(below or part.last == block.size or not above), 0)
        return first, min(part.last + more * bool(above or first == part.first), block.size)

    def _widened(self, block: Block, part: Part | None, first: int, last: int) -> Part:
        if part is None:
            levels = block.levels(first, last)
            return Part(block.basis, block.adjoint, first, levels, self._at_edges(block, levels))
        for start, stop in ((first, part.first), (part.last, last)):
            if start < stop:
                levels = block.levels(start, stop, part.levels.vectors)
                pieces = [(levels, self._at_edges(block, levels)), (part.levels, part.at_edges)]
                runs, at_edges = zip(*pieces[:: 1 if start < part.first else -1], strict=True)
                joined = Levels(*(np.concatenate(field, axis=-1) for field in zip(*runs, strict=True)))
                part = Part(
                    part.basis, part.adjoint, min(start, part.first), joined, np.concatenate(at_edges)
                )
        return part

    def _at_edges(self, block: Block, levels: Levels) -> Array:
        return np.sqrt(weights_at_edges(self.space, block.basis, levels.vectors))


def weights_at_edges(space: Space[Any], basis: sparse.csr_array, vectors: Matrix) -> Array:
    """Of columns in a sector's ``basis``, as ``[column, edge]``."""
    if not space.truncated:
        return np.zeros((vectors.shape[1], len(space.edges)))
    return np.concatenate([space.weights_at_edges(rows) for rows in as_rows(basis, vectors)])


def as_rows(basis: Matrix, vectors: Matrix) -> Iterator[Vector]:
    """Write the columns ``vectors`` of a sector's ``basis`` out in the whole space, a few rows at a time."""
    step = max(1, _ENTRIES_AT_ONCE // basis.shape[0])
    for first in range(0, vectors.shape[1], step):
        yield np.ascontiguousarray((basis @ vectors[:, first : first + step]).T, complex)


def edges_reached(space: Space[Any], weights: Array) -> list[Hashable]:
    """A cut at one edge sends ripples to the others, so a small space mends the worst and tries again."""
    limit = min(EDGE_WEIGHT, _BESIDE_COMMUTATOR / space.size**2)
    if space.size <= _SMALL_SPACE:
        limit = max(limit, _RIPPLE * weights.max(initial=0))
    return [edge for edge, weight in zip(space.edges, weights, strict=True) if weight > limit]


def _first_range(block: Block, inner: Vector, limit: float) -> tuple[int, int]:
    sizes = _lengths(inner)
    means, deviations = _moments(block, inner[:, sizes > max(limit, sizes.max() / 1e3)])
    first = block.count_below((means - _FIRST_DEVIATIONS * deviations).min())
    last = block.count_below((means + _FIRST_DEVIATIONS * deviations).max())
    return max(first - _FEWEST_MORE, 0), min(last + _FEWEST_MORE, block.size)


def _moments(block: Block, columns: Vector) -> tuple[Array, Array]:
    """The mean and the standard deviation of the energy in each."""
    columns = columns / _lengths(columns)
    images = product(block.matrix, columns)
    means = np.einsum("ij,ij->j", columns.conj(), images).real
    return means, _lengths(images - columns * means)


def _lengths(columns: Vector) -> Array:
    return np.array([length(column) for column in columns.T])


def product(matrix: Matrix, columns: Vector) -> Vector:
    """NumPy would copy a real matrix into a complex one, and BLAS would repack it even for one column."""
    if matrix.dtype.kind == "c":
        return matrix @ columns
    if columns.shape[1] == 1 and not sparse.issparse(matrix):
        return (matrix @ columns[:, 0].real.copy() + 1j * (matrix @ columns[:, 0].imag.copy()))[:, None]
    return np.ascontiguousarray(matrix @ np.ascontiguousarray(columns, complex).view(float)).view(complex)
