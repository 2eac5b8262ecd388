"""What the propagators on a grid share: the check of the memory, and the watch on the edges."""

from separatrix.models.canonical import TIME, Flow
from separatrix.numerics.arrays import Array
from separatrix.numerics.drive import drive_terms
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.spaces.flat import FlatSpace
from separatrix.quantum.spaces.grid import SIZE_ADVICE, energy_of
from separatrix.quantum.spaces.matrices import resolving_step
from separatrix.quantum.spaces.weyl import Ordering, ordering
from separatrix.quantum.system import LARGE_VECTOR, Load, OutgrownError, System
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import thread_count, under_way

SLICE = 1 << 16  # points of a table that are worked out at a time
_SLICE_COPIES = 4  # the temporaries of one slice
_LEAK_OVER_ROUNDING = 10  # so that the noise at an edge does not count as a leak
_LARGEST_LEAK, _LEAK_BESIDE_COMMUTATOR = 1e-13, 1e-7  # weights at an edge, far below the default tolerance


class GridSystem(System):
    space: FlatSpace
    #: How many vectors' worth of memory its tables take, and each worker's journey.
    _tables: int
    _working = 3

    @classmethod
    def require_room(cls, space: FlatSpace, load: Load) -> None:
        workers = min(thread_count(), load.outputs)
        # Two vectors go forward, pairs of them wait for each worker, and each worker takes some back.
        vectors = (
            load.kept
            + 2
            + 2 * min(under_way(workers, space.size >= LARGE_VECTOR), load.outputs - 1)
            + cls._working * workers
        )
        # A function of position has a table of its own, and needs copies to act on.
        vectors += (2 + workers) * sum(each.has(*space.model.positions) for each in load.observables)
        shape = f"{' × '.join(map(str, space.shape))} " * (len(space.shape) > 1)
        require_memory(
            16.0 * (space.size * (cls._tables + vectors) + _SLICE_COPIES * SLICE),
            f"A {shape}grid of {space.size:,} points",
            f"{SIZE_ADVICE}{' Fewer threads need less.' * (workers > 1)}",
        )

    @classmethod
    def longest_step(cls, model: Flow, end: float) -> float:
        return resolving_step(model, drive_terms(model.energy, model.variables, TIME), end)

    @property
    def _terms(self) -> Ordering:
        return ordering(energy_of(self.model), self.model.variables, "hamiltonian")

    def series(self) -> Series:
        return Series.of(*self._terms.operator(self.space.function))

    def _edge_limit(self, rounding: float) -> float:
        """Far below a commutator, which is its terms over the size of an axis, yet above rounding."""
        leak = min(_LARGEST_LEAK, _LEAK_BESIDE_COMMUTATOR / max(self.space.shape) ** 2)
        return max(leak, _LEAK_OVER_ROUNDING * rounding**2)

    def _require_inside(self, weights: Array, limit: float) -> None:
        """``weights`` are those at the space's edges."""
        reached = [edge for edge, weight in zip(self.space.edges, weights, strict=True) if weight > limit]
        if reached:
            raise OutgrownError(*reached)
