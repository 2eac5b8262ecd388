"""What the propagators on a grid share: the check of the memory, and the watch on the edges."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial

from separatrix.models.canonical import TIME, Flow
from separatrix.numerics.arrays import Array
from separatrix.numerics.drive import drive_terms
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.spaces.flat import FlatSpace
from separatrix.quantum.spaces.folding import aliased_coordinates
from separatrix.quantum.spaces.grid import SIZE_ADVICE
from separatrix.quantum.spaces.matrices import resolving_step
from separatrix.quantum.system import LARGE_VECTOR, Load, OutgrownError, System
from separatrix.runtime.memory import ALWAYS_FITS, free_memory, require_memory
from separatrix.runtime.parallel import thread_count, threads, threads_are_chosen, under_way

SLICE = 1 << 16  # points of a table that are worked out at a time
_SLICE_COPIES = 4  # the temporaries of one slice
_SHIFT_TABLES, _SHIFT_COPIES = 7, 6  # vectors, for checking an observable on shifted points
# For all threads beyond the first. Vectors that need more are far beyond any cache, so threads share the
# bandwidth of the memory.
_BYTES_FOR_THREADS = 7e8
_LEAK_OVER_ROUNDING = 10  # so that the noise at an edge does not count as a leak
_LARGEST_LEAK, _LEAK_BESIDE_COMMUTATOR = 1e-13, 1e-7  # weights at an edge, far below the default tolerance


class GridSystem(System):
    space: FlatSpace
    #: How many vectors' worth of memory its tables take, and each worker's journey.
    _tables: int
    _working = 3

    @classmethod
    def require_room(cls, space: FlatSpace, load: Load) -> None:
        shape = f"{' × '.join(map(str, space.shape))} " * (len(space.shape) > 1)
        require_memory(
            cls._bytes(space, load, cls.affordable_threads(space, load)),
            f"A {shape}grid of {space.size:,} points",
            SIZE_ADVICE,
        )

    @classmethod
    def affordable_threads(cls, space: FlatSpace, load: Load) -> int:
        """Each takes its own vectors. So many as fit, and unless the user chose them, so many as pay."""
        count, needed = thread_count(), partial(cls._bytes, space, load)
        if needed(count) < ALWAYS_FITS:
            return count
        if not threads_are_chosen():
            while count > 2 and needed(count) - needed(1) > _BYTES_FOR_THREADS:
                count -= 1
        free = free_memory().size
        while count > 1 and needed(count) > free:
            count -= 1
        return count

    @classmethod
    def _bytes(cls, space: FlatSpace, load: Load, count: int) -> float:
        workers = min(count, load.outputs)
        # Two vectors go forward, pairs of them wait for each worker, and each worker takes some back.
        vectors = (
            load.kept
            + 2
            + 2 * min(under_way(workers, space.size >= LARGE_VECTOR), load.outputs - 1)
            + cls._working * workers
        )
        # A function of position has a table of its own, and needs copies to act on.
        vectors += (2 + workers) * sum(each.has(*space.model.positions) for each in load.observables)
        if shifts := sum(len(aliased_coordinates(space, each)) for each in load.observables):
            vectors += _SHIFT_TABLES * shifts + _SHIFT_COPIES * workers
        return 16.0 * (space.size * (cls._tables + vectors) + _SLICE_COPIES * SLICE)

    @classmethod
    def longest_step(cls, model: Flow, end: float) -> float:
        return resolving_step(model, drive_terms(model.energy, model.variables, TIME), end)

    def series(self) -> Series:
        return Series.of(*self.space.capped_terms.operator(self.space.function))

    def _edge_limit(self, rounding: float) -> float:
        """Far below a commutator, which is its terms over the size of an axis, yet above rounding."""
        leak = min(_LARGEST_LEAK, _LEAK_BESIDE_COMMUTATOR / max(self.space.shape) ** 2)
        return max(leak, _LEAK_OVER_ROUNDING * rounding**2)

    def _require_inside(self, weights: Array, limit: float) -> None:
        """``weights`` are those at the space's edges."""
        reached = [edge for edge, weight in zip(self.space.edges, weights, strict=True) if weight > limit]
        if reached:
            raise OutgrownError(*reached)


def threads_for(system: System, load: Load) -> AbstractContextManager[None]:
    """Inside a ``with`` block, a job on a large grid takes only the threads that it can afford."""
    if not isinstance(system, GridSystem):
        return nullcontext()
    return threads(system.affordable_threads(system.space, load))
