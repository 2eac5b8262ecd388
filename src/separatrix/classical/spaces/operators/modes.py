"""Bosonic modes as a factor of phase space: free, or with a fixed total number of bosons.

Free modes are planes, with a = (q + ip)/√2. A fixed number puts their amplitudes on a sphere, and makes their
common phase unobservable. What is left is complex projective space, with one degree of freedom fewer.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from separatrix.classical.spaces.operators.factors import LEAST_RADIUS, Action, Factor
from separatrix.classical.spaces.symbols import Symbols
from separatrix.errors import InputError
from separatrix.formulas.operators.sites import Mode
from separatrix.numerics.arrays import Array

_EMPTY = 1e-10  # a mode with a smaller share of the amplitude has no phase that a search could find


class Modes(Factor):
    """Modes with any number of bosons. The variables are all their positions, and then all their momenta."""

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

    def section_plane(self, side: int, pair: int, value: float) -> tuple[sympy.Expr, sympy.Expr]:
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
        """The frames refer to the first mode's phase. If that mode is empty, use the fullest one's."""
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
        """Turn the common phase until the first mode that is not empty is real and positive."""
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
        """Give δq and δp of all modes but the first. If that is empty, the ``frames`` replace the chart."""
        amplitudes, shifts = _complex(states)[:, None], _complex(vectors.swapaxes(0, 1))
        phase, size = _phase(amplitudes[0]).conj(), abs(amplitudes[0])
        amplitudes, shifts, empty = amplitudes[1:] * phase, shifts * phase, size <= _EMPTY * self.radius
        # A shift turns the first mode's phase, and the chart undoes that by turning all the others back.
        in_chart = 1j * shifts[0].imag / np.where(empty, 1.0, size)
        changed = shifts[1:] - amplitudes * np.where(empty, shifts[0] / self.radius, in_chart)
        return np.stack([changed.real, changed.imag]) * self.unit

    def move(self, states: Array, shifts: Array) -> Array:
        return self._on_sphere(states + shifts)

    def spread(self, centre: Array, shifts: Array) -> Array:
        """Sample a condensate: its orbital holds N + 1/2 bosons, and each other one its vacuum's 1/2."""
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
                # The part of the frame vector that lies in the first mode, as in ``frames``.
                shared = (q * u - p * v, q * v + p * u)[side] / (radius + size)
                terms.append(self._turned(column[mode], column[count + mode], x, y)[side] - shared)
        return sympy.Add(*terms)

    def in_chart(self, positions: Symbols, momenta: Symbols) -> dict[sympy.Symbol, sympy.Expr]:
        first = sympy.sqrt(self.squares.formula - sympy.Add(*(z**2 for z in (*positions, *momenta))))
        return super().in_chart((first, *positions), (sympy.S.Zero, *momenta))

    def section_plane(self, side: int, pair: int, value: float) -> tuple[sympy.Expr, sympy.Expr]:
        """Give (coordinate − value) times the first mode's size, which is smooth where that mode is empty."""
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
        """The cosine and the sine of the first mode's phase, and the modulus of its amplitude."""
        q, p = self.variables[self._order[0]] + LEAST_RADIUS, self.variables[self._order[self.pairs]]
        size = sympy.sqrt(q**2 + p**2)
        return q / size, p / size, size

    @staticmethod
    def _turned(q: sympy.Expr, p: sympy.Expr, x: sympy.Expr, y: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """The real and imaginary parts of (q + ip)(x − iy), which takes the phase of x + iy out of q + ip."""
        return q * x + p * y, p * x - q * y

    def _on_sphere(self, states: Array) -> Array:
        return states * (self.radius / np.sqrt(np.einsum("v...,v...->...", states, states)))


def _complex(states: Array) -> Any:
    """The amplitudes q + ip, from rows that hold all positions and then all momenta."""
    positions, momenta = np.split(states, 2)
    return positions + 1j * momenta


def _phase(amplitudes: Any) -> Any:
    """exp(i·arg), and 1 for zero."""
    size = abs(amplitudes)
    return np.where(size == 0, 1, amplitudes / np.where(size > 0, size, 1))
