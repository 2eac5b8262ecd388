"""The factors of a phase space of spins and bosons: a spin, free modes, and modes with a fixed number.

Their variables are Cartesian, so a pole or an empty mode is an ordinary point. They are scaled by one
``action`` S for all factors: a mode has (q, p)/√S, and a spin lies on a sphere of radius √(j/S). A coherent
state is then round in the Euclidean metric, and nothing depends on j or N but its width.

What comes in positions and momenta has a first axis of two.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from separatrix.classical.spaces.symbols import Symbols
from separatrix.errors import InputError
from separatrix.formulas.operators.sites import Mode, Spin
from separatrix.numerics.arrays import Array
from separatrix.numerics.evaluate import evaluate

_LEAST_RADIUS = 1e-150  # its square does not underflow
_AT_POLE = 1e-15  # a smaller distance from the axis is rounding
_FLAT_CAP = 1e-8  # nearer to the axis z is ±1 to rounding
_EMPTY = 1e-10  # a mode with a smaller share of the amplitude has no phase that a search could find


class Action(NamedTuple):
    """A length or a number of bosons, as a formula in the model's parameters and as its value."""

    formula: sympy.Expr
    value: float

    @classmethod
    def of(cls, formula: sympy.Expr, parameters: Mapping[sympy.Symbol, float]) -> "Action":
        return cls(sympy.S(formula), float(evaluate(formula, parameters)))


class Factor(ABC):
    variables: Symbols
    #: The model's own components, in terms of ``variables``.
    meanings: dict[sympy.Symbol, sympy.Expr]
    #: The number of public positions, and how many of them are free.
    pairs: int
    freedoms: int
    #: That of the sphere on which the variables lie, if they do.
    radius: float = math.inf

    @property
    @abstractmethod
    def whole(self) -> Array:
        """(low, high) of each position and of each momentum."""

    @abstractmethod
    def embed(self, points: Array) -> Array: ...

    @abstractmethod
    def chart(self, states: Array) -> Array: ...

    @abstractmethod
    def frames(self, states: Array) -> Array:
        """Orthonormal tangent vectors ``[2, freedom, variable, ...]``, in conjugate pairs."""

    @abstractmethod
    def changes(self, states: Array, vectors: Array) -> Array:
        """Of the free coordinates along ``vectors[column, variable, ...]``, as ``[2, freedom, column]``."""

    @abstractmethod
    def move(self, states: Array, shifts: Array) -> Array: ...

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
        """The sum of the products of these tangent vectors with the ``frames`` that they started as."""

    @abstractmethod
    def in_chart(self, positions: Symbols, momenta: Symbols) -> dict[sympy.Symbol, sympy.Expr]:
        """The model's own components, in terms of the free coordinates."""

    @abstractmethod
    def level(self, side: int, pair: int, value: float) -> tuple[sympy.Expr, sympy.Expr]:
        """As ``PhaseSpace.level``, for the position or the momentum of a pair."""


class SpinFactor(Factor):
    pairs = freedoms = 1

    def __init__(self, site: Spin, length: float, action: Action) -> None:
        self.site, self.action, self.radius = site, action, math.sqrt(length / action.value)
        self.variables = tuple(sympy.Symbol(f"spin {site.index} {axis}", real=True) for axis in "xyz")
        self._radius = sympy.sqrt(site.length / action.formula)
        self.meanings = {
            component: site.length / self._radius * variable
            for component, variable in zip(site.components, self.variables, strict=True)
        }

    @property
    def whole(self) -> Array:
        return np.array([[[0, 2 * np.pi]], [[-1, 1]]])

    def embed(self, points: Array) -> Array:
        (phi,), (z,) = points
        if (abs(z) > 1).any():
            raise InputError(f"A spin's point is (phi, z) with z from -1 to 1, not {z[abs(z) > 1][0]:g}.")
        # A pole keeps a trace of phi, which fixes its frame.
        distance = np.maximum(np.sqrt((1 - z) * (1 + z)), _LEAST_RADIUS)
        return self.radius * np.stack([distance * np.cos(phi), distance * np.sin(phi), z])

    def chart(self, states: Array) -> Array:
        x, y, z = states / self.radius
        height = np.where(x * x + y * y < _FLAT_CAP**2, np.sign(z), np.clip(z, -1, 1))
        return np.stack([np.arctan2(y, x), height])[:, None]

    def frames(self, states: Array) -> Array:
        phi = np.arctan2(states[1], states[0])
        east = np.stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)])
        return np.stack([east, np.cross(states / self.radius, east, axis=0)])[:, None]

    def changes(self, states: Array, vectors: Array) -> Array:
        """At a pole, where (φ, z) is singular, unit vectors stand in for the chart's."""
        distance = np.hypot(states[0], states[1]) / self.radius
        distance = np.where(distance < _AT_POLE, 1.0, distance)
        east, north = np.einsum("rv...,cv...->rc...", self.frames(states)[:, 0], vectors) / self.radius
        return np.stack([east / distance, north * distance])[:, None]

    def move(self, states: Array, shifts: Array) -> Array:
        angle = np.sqrt(np.einsum("vm,vm->m", shifts, shifts)) / self.radius
        return states * np.cos(angle) + shifts * np.sinc(angle / np.pi)

    def framed_for(self, centre: Array) -> Factor:
        height = self.chart(centre).item(1)
        return _PolarCap(self, round(height)) if abs(height) == 1 else self

    def field(self, gradient: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        turned = sympy.Matrix(gradient).cross(sympy.Matrix(self.variables))
        return [entry / (self._radius * self.action.formula) for entry in turned]

    def trace(self, positions: Sequence[Symbols], momenta: Sequence[Symbols]) -> sympy.Expr:
        (x, y, _), (east,), (north,) = self.variables, positions, momenta
        return (x * east[1] - y * east[0] + self._radius * north[2]) / sympy.sqrt(x**2 + y**2)

    def in_chart(self, positions: Symbols, momenta: Symbols) -> dict[sympy.Symbol, sympy.Expr]:
        (phi,), (z,) = positions, momenta
        distance = sympy.sqrt(1 - z**2)
        direction = distance * sympy.cos(phi), distance * sympy.sin(phi), z
        return {J: self.site.length * s for J, s in zip(self.site.components, direction, strict=True)}

    def level(self, side: int, pair: int, value: float) -> tuple[sympy.Expr, sympy.Expr]:
        x, y, z = self.variables
        if side:
            return z - value * self._radius, sympy.S.One
        return y * math.cos(value) - x * math.sin(value), x * math.cos(value) + y * math.sin(value)


class _PolarCap(SpinFactor):
    """Its frames are the x and y axes, carried along the meridian from the ``pole`` z = ±1."""

    def __init__(self, spin: SpinFactor, pole: int) -> None:
        vars(self).update(vars(spin))
        self.pole = pole

    def frames(self, states: Array) -> Array:
        halfway = states / self.radius
        halfway[2] += self.pole
        axes = np.eye(3)[:2].reshape(2, 3, *[1] * (states.ndim - 1))
        return (axes - halfway[:2, None] * halfway / np.maximum(self.pole * halfway[2], _AT_POLE))[:, None]

    def trace(self, positions: Sequence[Symbols], momenta: Sequence[Symbols]) -> sympy.Expr:
        (x, y, z), (along_x,), (along_y,) = self.variables, positions, momenta
        return along_x[0] + along_y[1] - (x * along_x[2] + y * along_y[2]) / (z + self.pole * self._radius)


class Modes(Factor):
    """All the positions, then all the momenta."""

    def __init__(self, sites: Sequence[Mode], action: Action) -> None:
        self.action, self.unit = action, math.sqrt(action.value)
        self.pairs = self.freedoms = len(sites)
        self.variables = tuple(
            sympy.Symbol(f"mode {site.index} {letter}", real=True) for letter in "qp" for site in sites
        )
        self._components = [site.components[side] for side in (0, 1) for site in sites]
        self.meanings = {
            component: sympy.sqrt(action.formula) * variable
            for component, variable in zip(self._components, self.variables, strict=True)
        }

    @property
    def whole(self) -> Array:
        return np.tile([-self.radius * self.unit, self.radius * self.unit], (2, self.pairs, 1))

    def embed(self, points: Array) -> Array:
        return np.concatenate(list(points)) / self.unit

    def chart(self, states: Array) -> Array:
        return np.stack(np.split(states, 2)) * self.unit

    def frames(self, states: Array) -> Array:
        axes = np.eye(len(states)).reshape(2, self.pairs, len(states), *[1] * (states.ndim - 1))
        return np.broadcast_to(axes, (2, self.pairs, *states.shape))

    def changes(self, states: Array, vectors: Array) -> Array:
        return np.stack(np.split(vectors.swapaxes(0, 1), 2)) * self.unit

    def move(self, states: Array, shifts: Array) -> Array:
        return states + shifts

    def field(self, gradient: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        turned = [*gradient[self.pairs :], *(-slope for slope in gradient[: self.pairs])]
        return [entry / self.action.formula for entry in turned]

    def trace(self, positions: Sequence[Symbols], momenta: Sequence[Symbols]) -> sympy.Expr:
        return sympy.Add(*(column[row] for row, column in enumerate([*positions, *momenta])))

    def in_chart(self, positions: Symbols, momenta: Symbols) -> dict[sympy.Symbol, sympy.Expr]:
        return dict(zip(self._components, (*positions, *momenta), strict=True))

    def level(self, side: int, pair: int, value: float) -> tuple[sympy.Expr, sympy.Expr]:
        return self.meanings[self._components[side * self.pairs + pair]] - value, sympy.S.One


class SharedModes(Modes):
    """M modes that share N bosons. Their symbols have Σ (q² + p²) = 2N + M, and no common phase.

    The variables keep such a phase, which nothing can observe. Tangent vectors are at right angles to it, and
    the chart takes it out: the first mode is real and positive, and the others are canonical coordinates.
    """

    def __init__(self, sites: Sequence[Mode], squares: Action, action: Action) -> None:
        super().__init__(sites, action)
        self.freedoms, self.squares = self.pairs - 1, squares
        self.radius = math.sqrt(squares.value / action.value)
        #: The rows as ``frames`` and ``trace`` take them, which may have two modes swapped.
        self._order = np.arange(2 * self.pairs)

    def framed_for(self, centre: Array) -> Factor:
        sizes = abs(_complex(centre[:, 0]))
        if sizes[0] > _EMPTY * self.radius:
            return self
        swapped, fullest = copy.copy(self), int(sizes.argmax())
        swapped._order = self._order.copy()
        swapped._order.reshape(2, -1)[:, [0, fullest]] = self._order.reshape(2, -1)[:, [fullest, 0]]
        return swapped

    def embed(self, points: Array) -> Array:
        states = np.concatenate(list(points))
        if not (largest := abs(states).max(axis=0)).all():
            raise InputError(
                "A point of a model with a fixed number of bosons is scaled to that number, so its q and p "
                "must not all be zero."
            )
        return self._on_sphere(states / largest)

    def chart(self, states: Array) -> Array:
        amplitudes = _complex(states)
        first = (abs(amplitudes) > _EMPTY * self.radius).argmax(axis=0)[None]
        leading = np.take_along_axis(amplitudes, first, axis=0)
        amplitudes = amplitudes * _phase(leading).conj()
        np.put_along_axis(amplitudes, first, abs(leading), axis=0)
        return np.stack([amplitudes.real, amplitudes.imag]) * self.unit

    def frames(self, states: Array) -> Array:
        """The other modes' axes, carried along the great circle from the first mode to the state."""
        amplitudes = _complex(states[self._order]) / self.radius
        phase = _phase(amplitudes[0])
        halfway = amplitudes * phase.conj()
        halfway[0] += 1
        axes = np.eye(self.pairs)[1:].reshape(self.freedoms, self.pairs, *[1] * phase.ndim)
        vectors = phase * (axes - halfway[1:, None].conj() * halfway / halfway[0])
        frames = np.stack([np.hstack([turned.real, turned.imag]) for turned in (vectors, 1j * vectors)])
        return frames[:, :, self._order]

    def changes(self, states: Array, vectors: Array) -> Array:
        """Where the first mode is empty the chart is singular, and the ``frames`` stand in for it."""
        amplitudes, shifts = _complex(states)[:, None], _complex(vectors.swapaxes(0, 1))
        phase, size = _phase(amplitudes[0]).conj(), abs(amplitudes[0])
        amplitudes, shifts, empty = amplitudes[1:] * phase, shifts * phase, size <= _EMPTY * self.radius
        in_chart = 1j * shifts[0].imag / np.where(empty, 1.0, size)
        changed = shifts[1:] - amplitudes * np.where(empty, shifts[0] / self.radius, in_chart)
        return np.stack([changed.real, changed.imag]) * self.unit

    def move(self, states: Array, shifts: Array) -> Array:
        return self._on_sphere(states + shifts)

    def spread(self, centre: Array, shifts: Array) -> Array:
        """The orbital holds N + 1/2 and each other mode its vacuum's 1/2, whatever the number of modes."""
        return self._on_sphere(centre * math.sqrt(1 - self.freedoms / self.squares.value) + shifts)

    def aligned(self, states: Array, like: Array, vectors: Array) -> Array:
        """``vectors[..., variable, member]`` at ``states``, once those have the common phase of ``like``."""
        phase = _phase((_complex(states).conj() * _complex(like)).sum(axis=0))
        turned = np.moveaxis(_complex(np.moveaxis(vectors, -2, 0)), 0, -2) * phase
        return np.concatenate([turned.real, turned.imag], axis=-2)

    def trace(self, positions: Sequence[Symbols], momenta: Sequence[Symbols]) -> sympy.Expr:
        count, variables = self.pairs, [self.variables[row] for row in self._order]
        x, y, size = self._first_mode()
        radius = sympy.sqrt(self.squares.formula / self.action.formula)
        terms = []
        for mode, pair in enumerate(zip(positions, momenta, strict=True), 1):
            q, p = self._turned(variables[mode], variables[count + mode], x, y)
            for side, tangent in enumerate(pair):
                column = [tangent[row] for row in self._order]
                u, v = self._turned(column[0], column[count], x, y)
                shared = (q * u - p * v, q * v + p * u)[side] / (radius + size)
                terms.append(self._turned(column[mode], column[count + mode], x, y)[side] - shared)
        return sympy.Add(*terms)

    def in_chart(self, positions: Symbols, momenta: Symbols) -> dict[sympy.Symbol, sympy.Expr]:
        first = sympy.sqrt(self.squares.formula - sympy.Add(*(z**2 for z in (*positions, *momenta))))
        return super().in_chart((first, *positions), (sympy.S.Zero, *momenta))

    def level(self, side: int, pair: int, value: float) -> tuple[sympy.Expr, sympy.Expr]:
        """Times the first mode's amplitude, so that it stays smooth where that mode is nearly empty."""
        if (side, pair) == (1, 0):
            raise InputError(
                f"At a fixed number the common phase is taken out, so {self._components[self.pairs]} "
                "is always 0. Choose another coordinate."
            )
        variables, root = self.variables, sympy.sqrt(self.action.formula)
        q, p = variables[0], variables[self.pairs]
        turned = self._turned(variables[pair], variables[self.pairs + pair], q, p)[side]
        return root * turned - value * self._first_mode()[2], sympy.S.One

    def _first_mode(self) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr]:
        """The cosine and the sine of its phase, and its size."""
        q, p = self.variables[self._order[0]] + _LEAST_RADIUS, self.variables[self._order[self.pairs]]
        size = sympy.sqrt(q**2 + p**2)
        return q / size, p / size, size

    @staticmethod
    def _turned(q: sympy.Expr, p: sympy.Expr, x: sympy.Expr, y: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """(q + ip)(x − iy)."""
        return q * x + p * y, p * x - q * y

    def _on_sphere(self, states: Array) -> Array:
        return states * (self.radius / np.sqrt(np.einsum("v...,v...->...", states, states)))


def _complex(states: Array) -> Any:
    positions, momenta = np.split(states, 2)
    return positions + 1j * momenta


def _phase(amplitudes: Any) -> Any:
    """exp(i·arg), and 1 for zero."""
    size = abs(amplitudes)
    return np.where(size == 0, 1, amplitudes / np.where(size > 0, size, 1))
