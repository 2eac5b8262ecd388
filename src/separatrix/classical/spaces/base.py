"""What the classical engine asks of a phase space.

Arrays hold one member in each place of their last axis: states are ``[variable, member]`` and tangent
vectors ``[column, variable, member]``.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy

from separatrix.classical.spaces.hamiltonian import Hamiltonian
from separatrix.classical.spaces.symbols import Symbols, Update
from separatrix.errors import InputError
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Splitting


class Stages(NamedTuple):
    """A step as exactly solved parts: each stage of ``weights`` applies all the ``updates`` in turn."""

    updates: tuple[Update, ...]
    constants: Mapping[sympy.Symbol, float]
    weights: Splitting


class Round(NamedTuple):
    """Variables that lie on a sphere: the three of a spin, or all q and then all p of a condensate."""

    rows: tuple[int, ...]
    radius: float


class PhaseSpace(ABC):
    """A geometry, and the motion of one model on it. ``table`` says which serves which model."""

    variables: Symbols
    angle_rows: tuple[int, ...]
    #: The variables whose changes are measured in radians.
    arc_rows: tuple[int, ...]
    #: The number of public coordinates, twice that of the degrees of freedom.
    size: int
    #: The frames in which ``trace`` is taken.
    trace_chart: str
    #: (low, high) of each coordinate where the whole space makes a picture, as a sphere does.
    whole: Array | None = None
    #: The other variables are flat.
    spheres: tuple[Round, ...] = ()

    @property
    def hamiltonian(self) -> Hamiltonian | None:
        """H in canonical coordinates, which sets the scales. A space that has none is measured in arcs."""
        return None

    @property
    def flow(self) -> Hamiltonian:
        """The Hamiltonian of motion that is continuous in time."""
        raise InputError("This needs a model that moves continuously in time, such as a Flow.")

    @abstractmethod
    def splitting(self, tolerance: float) -> Splitting | None:
        """The cheapest composition of exact parts for ``tolerance``, or None to integrate ``flow``."""

    @abstractmethod
    def stages(self, method: Splitting) -> Stages: ...

    def energy(self, states: Array) -> Array:
        """H at ``states[variable, ...]``, for a static model."""
        return self.flow.values_at([self.flow.energy], states)[0]

    @abstractmethod
    def embed(self, points: Array) -> Array:
        """States from public coordinates."""

    @abstractmethod
    def chart(self, states: Array) -> Array:
        """Public coordinates from states."""

    @abstractmethod
    def frames(self, states: Array) -> Array:
        """Orthonormal tangent vectors along the public coordinates."""

    @abstractmethod
    def stability(self, starts: Array, states: Array, tangents: Array) -> Array:
        """∂(coordinates)/∂(initial coordinates) as ``[row, column, member]``, from evolved ``frames``."""

    @abstractmethod
    def move(self, states: Array, shifts: Array) -> Array:
        """The states displaced along the tangent vectors ``shifts``."""

    @abstractmethod
    def hbar(self, state: Any) -> float:
        """ħ in a state that lives on this space."""

    @abstractmethod
    def deviations(self, state: Any) -> Array:
        """The standard deviation of the state's Wigner function along each of ``frames``."""

    @abstractmethod
    def function(self, observable: sympy.Expr) -> sympy.Expr:
        """An observable of the model in terms of ``variables``."""

    @abstractmethod
    def hamiltonian_field(self, function: sympy.Expr) -> tuple[sympy.Expr, ...]:
        """The vector X with {A, function} = X·∇A."""

    @abstractmethod
    def trace(self) -> sympy.Expr:
        """Tr M in terms of ``variables`` and the ``tangent_symbols`` of evolved ``frames``."""
