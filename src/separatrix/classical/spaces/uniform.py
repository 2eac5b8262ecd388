"""The measure that Hamilton's equations preserve, on any product of lines, rings and spheres."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its parts on first use, which keeps them out of every start-up

from separatrix.classical.spaces.base import PhaseSpace, Round
from separatrix.numerics.arrays import Array, Flags

_LINE, _ANGLE, _SHARE = range(3)
_LONGEST_ARC = 0.5  # radians for each standard deviation along a line, so that none winds many times
_FARTHEST_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates in which that measure is uniform. Each is a real number, an angle, or a share from 0 to 1.

    The flat variables come first, as they are. A spin has its azimuth and (1 + z)/2. A condensate has a phase
    and a share for each mode but the last, and the shares are those of breaking a stick into the populations.
    A share near one may be given less one, so that it keeps its digits.
    """

    space: PhaseSpace

    @cached_property
    def flat_rows(self) -> list[int]:
        curved = {row for sphere in self.space.spheres for row in sphere.rows}
        return [row for row in range(len(self.space.variables)) if row not in curved]

    @cached_property
    def _kinds(self) -> Array:
        kinds = [_ANGLE if row in self.space.angle_rows else _LINE for row in self.flat_rows]
        return np.array(kinds + [_ANGLE, _SHARE] * sum(map(_freedoms, self.space.spheres)))

    @property
    def bounded(self) -> Flags:
        return self._kinds != _LINE

    @property
    def angles(self) -> Flags:
        return self._kinds == _ANGLE

    @property
    def names(self) -> list[str]:
        names = (str(self.space.variables[row]) for row in self.flat_rows)
        flat = [name if name.isidentifier() else "the amplitude of a mode" for name in names]
        return flat + ["an angle"] * (len(self._kinds) - len(flat))

    def states(self, coordinates: Array) -> Array:
        """``[variable, ...]`` from ``[coordinate, ...]``."""
        if not self.space.spheres:
            return coordinates
        states, first = np.empty((len(self.space.variables), *coordinates.shape[1:])), len(self.flat_rows)
        states[self.flat_rows] = coordinates[:first]
        for sphere in self.space.spheres:
            own, first = coordinates[first : first + 2 * _freedoms(sphere)], first + 2 * _freedoms(sphere)
            place = _spin if len(sphere.rows) == 3 else _condensate
            states[list(sphere.rows)] = sphere.radius * place(own[::2], own[1::2])
        return states

    def unfolded(self, turns: Array) -> Array:
        """Coordinates from the same with a polar angle for each share, so that a search meets no edge."""
        coordinates = turns.copy()
        coordinates[self._kinds == _SHARE] = np.sin(turns[self._kinds == _SHARE] / 2) ** 2
        return coordinates

    def from_normals(self, normals: Array, centres: Array, scales: Array) -> Array:
        """Coordinates that are uniform where they are bounded, and else Gaussian, about these ``centres``."""
        coordinates = np.empty_like(normals)
        for row, kind in enumerate(self._kinds):
            if kind == _LINE:
                coordinates[row] = centres[row] + scales[row] * normals[row]
            elif kind == _ANGLE:
                coordinates[row] = centres[row] + math.pi * (2 * scipy.special.ndtr(normals[row]) - 1)
            else:
                coordinates[row] = np.copysign(scipy.special.ndtr(-abs(normals[row])), -normals[row])
        return coordinates

    def to_normals(self, coordinates: Array, centres: Array, scales: Array) -> Array:
        """The inverse, for ``[coordinate, member]`` with shares that are not negative."""
        offsets = coordinates - centres[:, None]
        shares = np.where(self.angles[:, None], (offsets / (2 * math.pi) + 0.5) % 1, coordinates)
        bounded = scipy.special.ndtri(shares.clip(_FARTHEST_SHARE, 1 - _FARTHEST_SHARE))
        return np.where(self.bounded[:, None], bounded, offsets / scales[:, None])

    def extents(self, states: Array) -> Array:
        """The standard deviation of each variable: on a ring that of chords, and on a sphere one for all."""
        extents = states.std(axis=1)
        for row in self.space.angle_rows:
            extents[row] = np.exp(1j * states[row]).std()
        for sphere in self.space.spheres:
            own = states[list(sphere.rows)]
            if len(own) == 3:
                squares = own.var(axis=1).sum()
            else:  # a common phase is no distance
                amplitudes = own[: len(own) // 2] + 1j * own[len(own) // 2 :]
                density = np.einsum("im,jm->ij", amplitudes, amplitudes.conj()) / own.shape[1]
                squares = sphere.radius**2 - np.linalg.eigvalsh(density)[-1]
            extents[list(sphere.rows)] = math.sqrt(squares / (2 * _freedoms(sphere)))
        return extents

    def headings(self, states: Array, lengths: Array, generator: np.random.Generator) -> Array:
        """A random velocity at each state, isotropic in units of the ``lengths`` of the variables."""
        headings, lengths = generator.standard_normal(states.shape), lengths.copy()
        for row in self.space.angle_rows:
            lengths[row] = min(lengths[row], _LONGEST_ARC)
        for sphere in self.space.spheres:
            rows = list(sphere.rows)
            headings[rows] -= states[rows] * (states[rows] * headings[rows]).sum(axis=0) / sphere.radius**2
            lengths[rows] = np.minimum(lengths[rows], _LONGEST_ARC * sphere.radius)
        return lengths[:, None] * headings / np.linalg.norm(headings, axis=0)

    def along(self, states: Array, headings: Array, distances: Array) -> Array:
        """``[variable, line, place]`` on straight lines and great circles, which preserve the measure."""
        moved = states[..., None] + headings[..., None] * distances
        for sphere in self.space.spheres:
            rows = list(sphere.rows)
            rates = np.linalg.norm(headings[rows], axis=0)[:, None] / sphere.radius
            moved[rows] = states[rows, :, None] * np.cos(rates * distances)
            moved[rows] += headings[rows, :, None] * (np.sin(rates * distances) / rates)
        return moved


def _freedoms(sphere: Round) -> int:
    return (len(sphere.rows) - 1) // 2


def _spin(angles: Array, shares: Array) -> Array:
    across, height = 2 * np.sqrt(abs(shares) * (1 - abs(shares))), 2 * shares - np.copysign(1, shares)
    return np.concatenate([across * np.cos(angles), across * np.sin(angles), height])


def _condensate(angles: Array, shares: Array) -> Array:
    others = np.arange(len(shares), 0, -1).reshape(-1, *[1] * (shares.ndim - 1))
    left = np.cumprod((shares + np.signbit(shares)) ** (1 / others), axis=0)
    sizes = np.sqrt(abs(np.diff(left, axis=0, prepend=1)))
    return np.concatenate([sizes * np.cos(angles), np.sqrt(left[-1:]), sizes * np.sin(angles), 0 * left[:1]])
