"""What a factor of the phase space of spins and bosons provides: one spin, or all the modes together.

A factor has two descriptions. Its *coordinates* are the public ones, (φ, z) or (q, p), and a *point* is a set
of their values. Its *variables* are Cartesian, so that a pole or an empty mode is nothing special, and a
*state* is a set of their values. The motion is computed in the variables.

The variables of all factors are scaled by one ``action`` S: a mode has (q, p)/√S, and a spin lies on a sphere
of radius √(j/S). A coherent state is then round in the Euclidean metric, and nothing depends on j or N but
its width.

An array that holds positions and momenta has a first axis of length two, called ``side``: 0 for the positions
and 1 for the momenta.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy

from separatrix.classical.spaces.symbols import Symbols
from separatrix.numerics.arrays import Array
from separatrix.numerics.evaluate import evaluate

#: Stands in for a radius of zero, which has no direction. Its square does not underflow.
LEAST_RADIUS = 1e-150


class Action(NamedTuple):
    """A length or a number of bosons, as a formula in the model's parameters and as its value."""

    formula: sympy.Expr
    value: float

    @classmethod
    def of(cls, formula: sympy.Expr, parameters: Mapping[sympy.Symbol, float]) -> "Action":
        return cls(sympy.S(formula), float(evaluate(formula, parameters)))


class Factor(ABC):
    """One factor of a ``ProductSpace``. Its methods take and give only its own rows of each array."""

    variables: Symbols
    #: The model's own components, in terms of ``variables``.
    meanings: dict[sympy.Symbol, sympy.Expr]
    #: The number of public positions, and how many of them are free.
    pairs: int
    freedoms: int
    #: The radius of the sphere on which the variables lie, if they do.
    radius: float = math.inf

    @property
    @abstractmethod
    def whole(self) -> Array:
        """(low, high) of each position and of each momentum."""

    @abstractmethod
    def embed(self, points: Array) -> Array:
        """The states at ``points[side, pair, ...]``."""

    @abstractmethod
    def chart(self, states: Array) -> Array:
        """The points ``[side, pair, ...]`` of these states, which inverts ``embed``."""

    @abstractmethod
    def frames(self, states: Array) -> Array:
        """Orthonormal tangent vectors ``[side, freedom, variable, ...]``, in conjugate pairs."""

    @abstractmethod
    def changes(self, states: Array, vectors: Array) -> Array:
        """The rates ``[side, freedom, column]`` at which the free coordinates change along tangent vectors.

        The vectors are given as ``vectors[column, variable, ...]``.
        """

    @abstractmethod
    def move(self, states: Array, shifts: Array) -> Array:
        """Displace the states by the tangent vectors ``shifts``, without leaving the factor."""

    def spread(self, centre: Array, shifts: Array) -> Array:
        """Points of the coherent state at ``centre``, from Gaussian tangent vectors."""
        return self.move(centre, shifts)

    def framed_for(self, centre: Array) -> "Factor":
        """This factor, or one whose ``frames`` and ``trace`` are smooth at ``centre`` if its own are not."""
        return self

    @abstractmethod
    def field(self, gradient: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        """The Hamiltonian vector field of a function with this gradient."""

    @abstractmethod
    def trace(self, positions: Sequence[Symbols], momenta: Sequence[Symbols]) -> sympy.Expr:
        """This factor's share of Tr M: each evolved tangent vector's component along its own frame vector.

        ``positions`` and ``momenta`` are the tangent vectors that started as the two sides of ``frames``. The
        frames onto which they are projected are those at the present state.
        """

    @abstractmethod
    def in_chart(self, positions: Symbols, momenta: Symbols) -> dict[sympy.Symbol, sympy.Expr]:
        """The model's own components, in terms of the free coordinates."""

    @abstractmethod
    def section_plane(self, side: int, pair: int, value: float) -> tuple[sympy.Expr, sympy.Expr]:
        """A formula that rises through zero as a coordinate passes ``value``, where a second is > 0."""
