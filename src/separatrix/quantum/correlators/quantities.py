"""Correlators, written once for a pure state, a random vector and a full matrix of basis vectors.

Each names the vectors that A(t) must act on, and then reads its value from the results. ``cool(v, s)`` is
ρˢ·v, and ``r`` the vector, or the identity matrix, over which the trace is taken.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

from separatrix.numerics.arrays import Vector
from separatrix.quantum.states import Cool
from separatrix.quantum.system import Stop, System, map_on_grid, resolved_image
from separatrix.quantum.vectors import Operator, length, overlap

Linear = Callable[[Vector], Vector]


class Reading(NamedTuple):
    value: complex
    #: The size beside which the value's error is judged.
    scale: float
    #: The error that a unit relative error of the vectors would cause.
    sensitivity: float


@dataclass(frozen=True)
class Quantity(ABC):
    regularised: bool = False
    #: Whether a constant added to A or B changes nothing.
    ignores_constants: ClassVar[bool] = False
    #: Whether the value holds A and B twice each.
    squares: ClassVar[bool] = True
    #: The share of A's image that may be folded back into the grid.
    folded_share: ClassVar[float] = 1e-9

    @property
    def first_power(self) -> float:
        """The power of ρ in the first start, which sets how high in energy the vectors reach."""
        return 1 / 2

    def starts(self, B: Linear, cool: Cool, r: Vector) -> list[Vector]:
        first = cool(r, self.first_power)
        return [first, B(first)]

    @abstractmethod
    def read(self, B: Linear, cool: Cool, starts: list[Vector], moved: list[Vector]) -> Reading:
        """The value, from A(t) times each start."""

    def worst_sensitivity(self, scale: float, A_norm: float, B_norm: float) -> float:
        """As a reading's, if the error of A(t) may fall anywhere."""
        return 2 * math.sqrt(scale) * A_norm * B_norm

    def along(
        self, system: System, stops: list[Stop], A: Operator, B: Operator, cool: Cool, r: Vector
    ) -> Iterator[Reading]:
        """The value at each stop for one vector. The starts go forward once, and back from each stop."""
        starts = self.starts(partial(resolved_image, B), cool, r)
        arrivals = zip(stops, system.walk_together(starts, stops), strict=True)
        return map_on_grid(partial(self._returned, system, A, B, cool, starts), arrivals, system.size)

    def _returned(
        self, system: System, A: Operator, B: Operator, cool: Cool, starts: list[Vector], arrival: tuple
    ) -> Reading:
        stop, forward = arrival
        images = (resolved_image(A, vector, self.folded_share) for vector in forward)
        return self.read(B, cool, starts, system.evolve_together(images, stop, Stop(0)))


class Commutator(Quantity):
    """Tr ρ C†C with C = [A(t), B]; regularised, Tr ρ^½ C† ρ^½ C."""

    ignores_constants = True

    @property
    def first_power(self) -> float:
        return 1 / 4 if self.regularised else 1 / 2

    def read(self, B: Linear, cool: Cool, starts: list[Vector], moved: list[Vector]) -> Reading:
        terms = moved[1], B(moved[0])
        size = length(cool(terms[0] - terms[1], 1 / 2 - self.first_power))
        return Reading(size**2, size**2, 2 * size * max(map(length, terms)))


class FourPoint(Quantity):
    """Tr ρ A(t)†B†A(t)B; regularised, with ρ^¼ before each of the four operators."""

    @property
    def first_power(self) -> float:
        return 1 / 8 if self.regularised else 1 / 2

    def starts(self, B: Linear, cool: Cool, r: Vector) -> list[Vector]:
        first, second = super().starts(B, cool, r)
        return [first, cool(second, self.regularised / 4)]

    def read(self, B: Linear, cool: Cool, starts: list[Vector], moved: list[Vector]) -> Reading:
        plain = _product(B(moved[0]), moved[1])
        if not self.regularised:
            return plain
        # The middle ρ^¼ is shared, so that neither vector is much the longer. Cooling can shrink the value
        # far below the rounding errors that were made before it.
        cooled = _product(cool(B(cool(moved[0], 1 / 4)), 1 / 8), cool(moved[1], 1 / 8))
        return cooled._replace(sensitivity=max(cooled.sensitivity, plain.sensitivity))


class Mean(Quantity):
    """Tr ρ A(t)."""

    squares = False
    folded_share = 1e-4  # only random vectors come this way, and their own error is far larger

    def starts(self, B: Linear, cool: Cool, r: Vector) -> list[Vector]:
        return [cool(r, self.first_power)]

    def read(self, B: Linear, cool: Cool, starts: list[Vector], moved: list[Vector]) -> Reading:
        return _product(starts[0], moved[0])

    def worst_sensitivity(self, scale: float, A_norm: float, B_norm: float) -> float:
        return A_norm


@dataclass(frozen=True)
class Variance(Mean):
    """Tr ρ |A − mean|² in a stationary state. It is a sum of squares, so nothing cancels."""

    mean: complex = 0.0

    def read(self, B: Linear, cool: Cool, starts: list[Vector], moved: list[Vector]) -> Reading:
        size = length(moved[0] - self.mean * starts[0])
        return Reading(size**2, size**2, 2 * size * length(moved[0]))

    def worst_sensitivity(self, scale: float, A_norm: float, B_norm: float) -> float:
        return 2 * math.sqrt(scale) * A_norm


def _product(left: Vector, right: Vector) -> Reading:
    scale = length(left) * length(right)
    return Reading(overlap(left, right), scale, 2 * scale)


def already_pure(vector: Vector, power: float) -> Vector:
    """The ``cool`` of a pure state, or of β = 0."""
    return vector
