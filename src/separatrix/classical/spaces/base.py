"""What the classical engine asks of a phase space.

The *coordinates* are those that the user sees, such as φ and z of a spin. A *state* holds the *variables* in
which the motion is computed, such as the three components of that spin. On a flat space the two are the same.
The *frames* at a state are orthonormal tangent vectors, one for each free coordinate.

Arrays hold one member in each place of their last axis: states are ``[variable, member]`` and tangent vectors
``[column, variable, member]``.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy

from separatrix.classical.spaces.hamiltonian import Hamiltonian
from separatrix.classical.spaces.sections import Section
from separatrix.classical.spaces.symbols import Symbols, Update
from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Composition, Splitting


class Stages(NamedTuple):
    """A step as exactly solved parts: each stage of ``weights`` applies all the ``updates`` in turn."""

    updates: tuple[Update, ...]
    constants: Mapping[sympy.Symbol, float]
    weights: Splitting


class Sphere(NamedTuple):
    """Variables that lie on a sphere: the three of a spin, or all q and then all p of a condensate."""

    rows: tuple[int, ...]
    radius: float


class PhaseSpace(ABC):
    """A geometry, and the motion of one model on it. ``table`` says which serves which model."""

    model: Model
    variables: Symbols
    #: The variables that are angles, and so may lose whole turns.
    angle_rows: tuple[int, ...]
    #: The variables whose changes are measured in radians.
    arc_rows: tuple[int, ...]
    #: The number of ``free_coordinates``, twice that of the degrees of freedom.
    size: int
    #: The name of the frames in which ``trace`` is taken, for a result's attributes.
    trace_chart: str
    #: (low, high) of each coordinate, if any has ends.
    whole: Array | None = None
    #: The groups of variables that lie on spheres. All other variables are flat.
    spheres: tuple[Sphere, ...] = ()
    #: What lengths are, where there is no ``hamiltonian``.
    metric_name = "arcs on the unit sphere"

    @property
    def free_coordinates(self) -> tuple[str, ...]:
        """The model's coordinates, but for the two that a fixed number of bosons determines."""
        return self.model.coordinates

    @property
    def gauge(self) -> dict[str, Any]:
        """For a condensate, the attributes that say how its common phase is fixed, and its Σ (q² + p²)."""
        return {}

    @property
    def hamiltonian(self) -> Hamiltonian | None:
        """H in canonical coordinates, which sets the scales. A space that has none is measured in arcs."""
        return None

    @property
    def flow(self) -> Hamiltonian:
        """The Hamiltonian of motion that is continuous in time."""
        raise InputError("This needs a model that moves continuously in time, such as a Flow.")

    @property
    def charted(self) -> Hamiltonian:
        """The Hamiltonian of ``flow`` as a function of the ``free_coordinates``."""
        return self.flow

    @abstractmethod
    def splitting(self, tolerance: float) -> Splitting | Composition | None:
        """The cheapest method of ``stages`` or ``sections``, or None to integrate ``flow``."""

    def stages(self, method: Splitting) -> Stages:
        """The exact updates of one step, for a space whose ``splitting`` is a ``Splitting``."""
        raise NotImplementedError

    @property
    def sections(self) -> tuple[Section, ...]:
        """The parts of one step, for a space whose ``splitting`` is a ``Composition``."""
        raise NotImplementedError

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

    def spread(self, centre: Array, shifts: Array) -> Array:
        """Points of the coherent state at ``centre``, from Gaussian tangent vectors."""
        return self.move(centre, shifts)

    def completed(self, points: Array) -> Array:
        """Public coordinates from the ``free_coordinates``."""
        return points

    def aligned(self, states: Array, like: Array, vectors: Array) -> Array:
        """Turn ``vectors[..., variable, member]`` by the common phase that brings ``states`` to ``like``'s.

        Only a condensate has such a phase.
        """
        return vectors

    def chemical_potential(self, states: Array, time: float = 0.0) -> Array:
        """The rate at which the common phase of a space with a ``gauge`` falls."""
        raise NotImplementedError

    def section_plane(self, coordinate: int, value: float) -> tuple[sympy.Expr, sympy.Expr] | None:
        """State the plane on which ``coordinate`` equals ``value`` by two formulas of the variables.

        The first rises through zero there. It may have other zeros, so the plane is only where the second is
        positive. None if the coordinates are the variables.
        """
        return None

    def framed_for(self, state: Any) -> "PhaseSpace":
        """The space, with other ``frames`` and ``trace`` if its own are singular at this state's centre."""
        return self

    def centre(self, state: Any) -> Array:
        """The public coordinates of a coherent state."""
        return np.array(state.centre)

    @abstractmethod
    def hbar(self, state: Any) -> float:
        """ħ in a state that lives on this space."""

    @abstractmethod
    def deviations(self, state: Any) -> Array:
        """The standard deviation of the state's Wigner function along each of ``frames``."""

    @abstractmethod
    def function(self, observable: sympy.Expr) -> sympy.Expr:
        """An observable of the model in terms of ``variables``."""

    def parts(self, observable: sympy.Expr) -> tuple[sympy.Expr, ...]:
        """The real part of an observable's ``function``, and its imaginary part if it is not Hermitian."""
        return (self.function(observable),)

    @abstractmethod
    def hamiltonian_field(self, function: sympy.Expr) -> tuple[sympy.Expr, ...]:
        """The vector X with {A, function} = X·∇A."""

    @abstractmethod
    def trace(self) -> sympy.Expr:
        """Tr M in terms of ``variables`` and the ``tangent_symbols`` of evolved ``frames``."""
