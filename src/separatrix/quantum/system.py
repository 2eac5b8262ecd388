"""What a correlator needs of a quantum system, whatever its Hilbert space."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain
from typing import Any, ClassVar, NamedTuple, TypeVar

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.vectors import Operator, length
from separatrix.runtime.parallel import map_ordered

Item = TypeVar("Item")
Result = TypeVar("Result")

#: The relative error that one pass over a vector adds: a little more than a double's last digit.
PASS_ROUNDING = 3e-16
#: Of an operator's norm: what rounding alone may change in its image when a grid is shifted.
SHIFT_ROUNDING = 1e-12
#: From this size on, memory counts for more than a queue that keeps the threads busy.
LARGE_VECTOR = 1 << 21
#: In the description of a system that has lost weight.
ABSORBED = "the weight that leaks out of the well is absorbed"


class Stop(NamedTuple):
    """An output time: whole steps, then what is left over."""

    step: int
    remainder: float = 0.0


class OutgrownError(Exception):
    """Weight has reached the edges that are its arguments, named as the space's ``enlarged`` takes them."""


def resolved_image(operator: Operator, vector: Vector, share: float = 1e-9) -> Vector:
    """``OutgrownError`` if more than that ``share`` of it depends on where the grid's points lie."""
    image = operator(vector)
    for edges, change in operator.folding.changes(vector, thorough=False) if operator.folding else ():
        if length(change) > share * length(image) + SHIFT_ROUNDING * operator.norm * length(vector):
            raise OutgrownError(*edges)
    return image


def map_on_grid(function: Callable[[Item], Result], items: Iterable[Item], size: int = 0) -> Iterator[Result]:
    """``map_ordered``, on items that hold vectors of this ``size``.

    Outgrowing the grid is routine, so it comes back as a value, which no worker logs. If it happens in making
    an item it waits its turn, since the results must not depend on how many items are under way.
    """
    late: list[OutgrownError] = []

    def until_outgrown() -> Iterator[Item]:
        try:
            yield from items
        except OutgrownError as edges:
            late.append(type(edges)(*edges.args))

    task = partial(_unless_outgrown, function)
    with closing(map_ordered(task, until_outgrown(), size >= LARGE_VECTOR)) as outcomes:  # type: ignore[type-var]
        for outcome in chain(outcomes, late):
            if isinstance(outcome, OutgrownError):
                raise type(outcome)(*outcome.args)
            yield outcome


def _unless_outgrown(function: Callable[[Item], Result], item: Item) -> Result | OutgrownError:
    try:
        return function(item)
    except OutgrownError as edges:
        return type(edges)(*edges.args)  # without the traceback, which holds the vectors


class Meter:
    """Tells a progress bar how much time the vectors have been taken through, forward or back."""

    def __init__(self, advance: Callable[[float], None] | None = None) -> None:
        self._advance, self._done = advance, 0.0
        #: How many vectors make each journey.
        self.vectors = 1

    def passed(self, duration: float) -> None:
        if self._advance is not None:
            self._done += duration / self.vectors
            self._advance(duration / self.vectors)

    def reach(self, total: float) -> None:
        """Make up for work that went uncounted, as all does on a cluster."""
        self.passed(self.vectors * max(total - self._done, 0.0))

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Meter, ()


class Load(NamedTuple):
    """What a job asks of the memory."""

    outputs: int = 1
    observables: Sequence[Any] = ()
    #: The vectors that it keeps throughout.
    kept: int = 0


class System(ABC):
    """A space, and what moves its vectors in time. Methods never change the vectors that they are given.

    Steps, if it takes any, have the length ``h``. If it is ``watched``, weight that reaches an edge of a
    truncated space raises ``OutgrownError``.
    """

    #: Whether the length of the steps causes an error, so that it must be chosen and checked.
    has_step_error: ClassVar[bool] = False
    #: Whether that error is sure to fall with the order of the method, at the steps that get chosen.
    follows_order: ClassVar[bool] = True
    #: Whether ``evolve`` and the space's operators take many vectors as rows, when nothing is watched.
    takes_rows: ClassVar[bool] = False
    #: The relative error that one step adds by rounding.
    rounding: float = 1e-15
    #: The share of it that is the same in each step, and so adds up in proportion to their number.
    repeated: float = 1.0
    #: Whether rounding errors keep in proportion to the entries at which they arise, however small.
    rounds_locally: ClassVar[bool] = True
    #: The error of the state at the last time that comes from the length of the steps, or from its making.
    step_error: float = 0.0
    #: The error of a result by which a system may choose how little weight it lets stand at an edge.
    edge_tolerance: float = 1e-5

    def __init__(self, space: Space[Any], h: float = math.inf, watched: bool = True) -> None:
        self.space, self.model, self.size = space, space.model, space.size
        self.h, self.watched = h, watched and space.truncated
        self.meter = Meter()

    @classmethod
    @abstractmethod
    def require_room(cls, space: Any, load: Load) -> None:
        """Refuse a job that is too large, before any memory is taken."""

    @classmethod
    def longest_step(cls, model: Any, end: float) -> float:
        """A step that passes over no feature of the drive before the time ``end``."""
        return math.inf

    @abstractmethod
    def locate(self, times: Array) -> list[Stop]: ...

    @abstractmethod
    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        """Forward or back. Going back is the exact inverse of going forward."""

    @abstractmethod
    def describe(self) -> str: ...

    def series(self) -> Series:
        """Polynomials in the Hamiltonian, which only a static model has."""
        raise NotImplementedError

    def noise(self, stop: Stop) -> float:
        """The relative error from rounding, after going to ``stop`` and back."""
        return self.rounding * (math.sqrt(2 * stop.step + 1) + 2 * stop.step * self.repeated)

    def leak(self, stop: Stop) -> float:
        """The share of their weight that vectors have lost, once a walk has brought them to ``stop``."""
        return 0.0

    def step_share(self, stop: Stop) -> float:
        """How much of the ``step_error`` there can be at ``stop``."""
        return 1.0

    def branch_point(self, stop: Stop) -> Stop:
        """Partial steps branch off from whole ones, so that no output time changes another."""
        return Stop(stop.step)

    def evolve_together(self, vectors: Iterable[Vector], start: Stop, end: Stop) -> list[Vector]:
        return [self.evolve(vector, start, end) for vector in vectors]

    def walk_together(self, vectors: list[Vector], stops: list[Stop]) -> Iterator[list[Vector]]:
        """The vectors at each stop."""
        reached, self.meter.vectors = Stop(0), len(vectors)
        for stop in stops:
            branch = self.branch_point(stop)
            vectors, reached = self.evolve_together(vectors, reached, branch), branch
            yield vectors if stop == branch else self.evolve_together(vectors, branch, stop)

    def walk(self, vector: Vector, stops: list[Stop]) -> Iterator[Vector]:
        return (vectors[0] for vectors in self.walk_together([vector], stops))

    def is_cut_short(self, vector: Vector) -> bool:
        """Whether an evolved vector is exactly zero somewhere only because its tail is below rounding."""
        return False
