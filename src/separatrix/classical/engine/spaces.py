"""Phase spaces as the kernels see them: flat canonical coordinates, or a unit vector for a spin.

Arrays hold one member in each place of their last axis: states are ``[variable, member]`` and tangent
vectors ``[column, variable, member]``.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import sympy

from separatrix.classical.engine.codegen import Symbols, tangent_symbols
from separatrix.errors import InputError
from separatrix.models.base import Model, require_model
from separatrix.models.canonical import CanonicalModel
from separatrix.models.spin import SPIN, SPIN_COMPONENTS, SpinMap
from separatrix.numerics.arrays import Array


class PhaseSpace(ABC):
    variables: Symbols
    angle_rows: tuple[int, ...]
    #: The variables whose changes are measured in radians.
    arc_rows: tuple[int, ...]
    #: The number of public coordinates, twice that of the degrees of freedom.
    size: int
    #: The frames in which ``trace`` is taken.
    trace_chart: str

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
    def hbar(self, state: Any) -> float: ...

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

    def packet(self, state: Any, normals: Array) -> Array:
        """Points of the state's Wigner function, from standard normal numbers ``[coordinate, member]``."""
        centre = self.embed(np.array(state.centre)[:, None])
        frame = self.deviations(state)[:, None] * self.frames(centre)[:, :, 0]
        return self.move(centre, np.einsum("cv,cm->vm", frame, normals))


class FlatSpace(PhaseSpace):
    def __init__(self, model: CanonicalModel) -> None:
        self.variables, self.size = model.variables, len(model.variables)
        self.angle_rows = self.arc_rows = tuple(map(model.coordinates.index, model.angle_names))
        self.trace_chart = f"({', '.join(model.coordinates)})"

    def embed(self, points: Array) -> Array:
        return points

    def chart(self, states: Array) -> Array:
        return states

    def frames(self, states: Array) -> Array:
        return np.broadcast_to(np.eye(self.size)[:, :, None], (self.size, *states.shape))

    def stability(self, starts: Array, states: Array, tangents: Array) -> Array:
        return tangents.swapaxes(0, 1)

    def move(self, states: Array, shifts: Array) -> Array:
        return states + shifts

    def hbar(self, state: Any) -> float:
        return float(state.hbar)

    def deviations(self, state: Any) -> Array:
        return np.array(state.deviations)

    def function(self, observable: sympy.Expr) -> sympy.Expr:
        return observable

    def hamiltonian_field(self, function: sympy.Expr) -> tuple[sympy.Expr, ...]:
        gradient = [function.diff(variable) for variable in self.variables]
        half = self.size // 2
        return (*gradient[half:], *(-slope for slope in gradient[:half]))

    def trace(self) -> sympy.Expr:
        return sympy.Add(*(column[row] for row, column in enumerate(tangent_symbols(self.size, self.size))))


class Sphere(PhaseSpace):
    variables = tuple(sympy.Symbol(f"spin {axis}", real=True) for axis in "xyz")
    angle_rows, arc_rows = (), (0, 1, 2)
    size = 2
    trace_chart = "unit vectors along (phi, z)"

    def __init__(self, model: SpinMap) -> None:
        self.spin = model.spin

    def embed(self, points: Array) -> Array:
        phi, z = points
        if (abs(z) > 1).any():
            raise InputError(f"A spin's point is (phi, z) with z from -1 to 1, not {z[abs(z) > 1][0]:g}.")
        # A pole keeps a trace of phi, which fixes its frame.
        radius = np.maximum(np.sqrt((1 - z) * (1 + z)), 1e-150)
        return np.stack([radius * np.cos(phi), radius * np.sin(phi), z])

    def chart(self, states: Array) -> Array:
        return np.stack([np.arctan2(states[1], states[0]), np.clip(states[2], -1, 1)])

    def frames(self, states: Array) -> Array:
        phi = np.arctan2(states[1], states[0])
        east = np.stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)])
        return np.stack([east, np.cross(states, east, axis=0)])

    def stability(self, starts: Array, states: Array, tangents: Array) -> Array:
        """At a pole, where (φ, z) is singular, unit vectors stand in for the chart's."""

        def lengths(at: Array) -> Array:
            radius = np.hypot(at[0], at[1])
            radius = np.where(radius < 1e-15, 1.0, radius)
            return np.stack([radius, 1 / radius])

        in_frames = np.einsum("rv...,cv...->rc...", self.frames(states), tangents)
        return in_frames * lengths(starts) / lengths(states)[:, None]

    def move(self, states: Array, shifts: Array) -> Array:
        angle = np.sqrt(np.einsum("vm,vm->m", shifts, shifts))
        return states * np.cos(angle) + shifts * np.sinc(angle / np.pi)

    def hbar(self, state: Any) -> float:
        return 1.0

    def deviations(self, state: Any) -> Array:
        return np.full(2, 1 / math.sqrt(2 * self.spin))

    def function(self, observable: sympy.Expr) -> sympy.Expr:
        return observable.xreplace(
            {J: SPIN * s for J, s in zip(SPIN_COMPONENTS, self.variables, strict=True)}
        )

    def hamiltonian_field(self, function: sympy.Expr) -> tuple[sympy.Expr, ...]:
        gradient = sympy.Matrix([function.diff(variable) for variable in self.variables])
        return tuple(gradient.cross(sympy.Matrix(self.variables)) / SPIN)

    def trace(self) -> sympy.Expr:
        x, y, _ = self.variables
        east, north = tangent_symbols(3, 2)
        return (x * east[1] - y * east[0] + north[2]) / sympy.sqrt(x**2 + y**2)


def phase_space(model: Model) -> PhaseSpace:
    require_model(model)
    if isinstance(model, CanonicalModel):
        return FlatSpace(model)
    if isinstance(model, SpinMap):
        return Sphere(model)
    raise InputError(f"A {type(model).__name__} has no classical phase space: use the quantum functions.")
