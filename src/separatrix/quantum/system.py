"""What a correlator needs of a quantum system, whatever its Hilbert space."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.streams import stream
from separatrix.runtime.parallel import map_ordered

if TYPE_CHECKING:
    from separatrix.quantum.propagators.chebyshev import Series

Item = TypeVar("Item")
Result = TypeVar("Result")

_SAFE_LENGTH = 1e140  # up to it, and down to its inverse, the squares of the entries are ordinary doubles


class Stop(NamedTuple):
    """An output time: whole steps, then what is left over."""

    step: int
    remainder: float = 0.0


class OutgrownError(Exception):
    """Weight has reached the edge of the grid: at low or high momentum, or at the ends of the box."""

    def __init__(self, low: bool, high: bool, box: bool) -> None:
        super().__init__(low, high, box)


def map_on_grid(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map_ordered``. Outgrowing the grid is routine, so it comes back as a value, which no worker logs."""
    with closing(map_ordered(partial(_unless_outgrown, function), items)) as outcomes:  # type: ignore[type-var]
        for outcome in outcomes:
            if isinstance(outcome, OutgrownError):
                raise OutgrownError(*outcome.args)
            yield outcome


def _unless_outgrown(function: Callable[[Item], Result], item: Item) -> Result | OutgrownError:
    try:
        return function(item)
    except OutgrownError as edges:
        return OutgrownError(*edges.args)  # without the traceback, which holds the vectors


@dataclass(frozen=True, eq=False)
class Operator:
    """A part that is diagonal in the system's basis, plus one that is not."""

    diagonal: Array | float
    rest: Callable[[Vector], Vector] | None = None
    rest_norm: float = 0.0
    #: +1 or −1 if the system's ``mirrored`` keeps the operator or flips its sign, else 0.
    parity: int = 0

    def __call__(self, vector: Vector) -> Vector:
        result = self.diagonal * vector
        if self.rest is not None:
            result += self.rest(vector)
        return result

    @property
    def norm(self) -> float:
        """An upper bound."""
        return float(max(np.max(self.diagonal), -np.min(self.diagonal))) + self.rest_norm

    def centred(self) -> "Operator":
        """Without a large constant part, which drops out of a commutator but would add to its rounding."""
        low, high = np.min(self.diagonal), np.max(self.diagonal)
        return self if low < 0 < high else replace(self, diagonal=self.diagonal - (low + high) / 2)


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


class System(ABC):
    """A model at one resolution. Methods never change the vectors that they are given."""

    model: Any
    size: int
    #: The relative error that one step adds by rounding.
    rounding: float = 1e-15
    #: The share of it that is the same in each step, and so adds up in proportion to their number.
    repeated: float = 1.0
    #: The error of the state at the last time that comes from the length of the steps.
    step_error: float = 0.0

    def __init__(self) -> None:
        self.meter = Meter()

    @abstractmethod
    def vector(self, state: Any) -> Vector:
        """The normalised state."""

    @abstractmethod
    def operator(self, observable: Any, argument: str) -> Operator: ...

    @abstractmethod
    def locate(self, times: Array) -> list[Stop]: ...

    @abstractmethod
    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        """Forward or back. Going back is the exact inverse of going forward."""

    @abstractmethod
    def describe(self) -> str: ...

    def hamiltonian(self) -> Operator:
        """Only a model that conserves energy has one."""
        raise NotImplementedError

    def series(self) -> "Series":
        """Polynomials in the ``hamiltonian``."""
        raise NotImplementedError

    def noise(self, stop: Stop) -> float:
        """The relative error from rounding, after going to ``stop`` and back."""
        return self.rounding * (math.sqrt(2 * stop.step + 1) + 2 * stop.step * self.repeated)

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

    def is_even(self, state: Any) -> bool:
        """Whether ``mirrored`` leaves both the state and the dynamics as they are."""
        return False

    def mirrored(self, vector: Vector) -> Vector:
        raise NotImplementedError


def overlap(left: Vector, right: Vector) -> complex:
    """⟨left|right⟩, without BLAS, whose own threads would compete with ours."""
    return complex(np.einsum("i,i", left.conj().ravel(), right.ravel()))


def length(vector: Vector) -> float:
    parts = np.ascontiguousarray(vector).view(np.float64).ravel()
    size = math.sqrt(np.einsum("i,i", parts, parts))
    if 1 / _SAFE_LENGTH < size < _SAFE_LENGTH or not 0 < (largest := abs(parts).max(initial=0)) < math.inf:
        return size
    return float(largest * length(parts / largest))


def random_phases(size: int, seed: int, *key: int) -> Vector:
    """A unit vector with entries of one size."""
    return np.exp(2j * np.pi * stream(seed, *key).random(size)) / math.sqrt(size)
