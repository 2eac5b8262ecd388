"""A spin as a unit vector, so that the poles are ordinary points."""

import math
from functools import cache
from typing import Any

import numpy as np
import sympy

from separatrix.classical.spaces.base import PhaseSpace, Round, Stages
from separatrix.classical.spaces.symbols import Update, tangent_symbols
from separatrix.errors import InputError
from separatrix.models.spin import SPIN, SPIN_COMPONENTS, SpinMap
from separatrix.numerics import splitting
from separatrix.numerics.arrays import Array
from separatrix.numerics.splitting import Splitting

_KICK_ANGLE, _TWIST = sympy.Symbol("kick angle", real=True), sympy.Symbol("twist angle", real=True)
_LEAST_RADIUS = 1e-150  # its square does not underflow
_AT_POLE = 1e-15  # a smaller distance from the axis is rounding


class Sphere(PhaseSpace):
    variables = tuple(sympy.Symbol(f"spin {axis}", real=True) for axis in "xyz")
    angle_rows, arc_rows = (), (0, 1, 2)
    size = 2
    spheres = (Round((0, 1, 2), 1.0),)
    trace_chart = "unit vectors along (phi, z)"
    whole = np.array([[0, 2 * np.pi], [-1, 1]])

    def __init__(self, spin: float) -> None:
        self.spin = spin

    def embed(self, points: Array) -> Array:
        phi, z = points
        if (abs(z) > 1).any():
            raise InputError(f"A spin's point is (phi, z) with z from -1 to 1, not {z[abs(z) > 1][0]:g}.")
        # A pole keeps a trace of phi, which fixes its frame.
        radius = np.maximum(np.sqrt((1 - z) * (1 + z)), _LEAST_RADIUS)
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
            radius = np.where(radius < _AT_POLE, 1.0, radius)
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


class KickedSphere(Sphere):
    def __init__(self, model: SpinMap) -> None:
        super().__init__(model.spin)
        self.model = model

    def splitting(self, tolerance: float) -> Splitting:
        return splitting.exact_map(self.model.period)

    def stages(self, method: Splitting) -> Stages:
        """One stage, forwards or backwards."""
        model, sense = self.model, round(sum(method.drifts))
        angles = {_KICK_ANGLE: sense * model.kick_angle, _TWIST: sense * model.twist}
        return Stages(_spin_updates(model.kick_axis, sense), angles, splitting.exact_map(model.period))


@cache
def _spin_updates(axis: str, sense: int) -> tuple[Update, ...]:
    def rotation(about: int, angle: sympy.Expr) -> Update:
        moved = list(Sphere.variables)
        a, b = (about + 1) % 3, (about + 2) % 3
        cosine, sine = sympy.cos(angle), sympy.sin(angle)
        moved[a], moved[b] = cosine * moved[a] - sine * moved[b], sine * moved[a] + cosine * moved[b]
        return tuple(moved)

    # One Newton step back to unit length. Its Jacobian keeps the tangent vectors on the sphere too.
    shrink = (3 - sum(component**2 for component in Sphere.variables)) / 2
    normalise = tuple(sympy.Mul(shrink, component) for component in Sphere.variables)
    turns = rotation("xyz".index(axis), _KICK_ANGLE), rotation(2, _TWIST * Sphere.variables[2])
    return *turns[::sense], normalise
