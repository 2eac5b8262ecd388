"""The parallel lines of a quadrature, in the standard normal coordinates of a distribution of one freedom."""

from dataclasses import dataclass

import numpy as np

from separatrix.classical.estimators.chords import Chords, held_chords
from separatrix.classical.estimators.integrand import REACH
from separatrix.classical.spaces.distributions import Distribution
from separatrix.numerics.arrays import Array

_ROUGHEST = 1e-7  # the weights are normalised on these pieces, so their rule must be good to any tolerance


@dataclass(frozen=True, eq=False)
class Sheaf:
    distribution: Distribution
    along: Array
    #: The logarithm of the mean of the distribution's weights, if it has any.
    log_mass: float = 0.0

    def normals(self, offsets: Array, places: Array) -> Array:
        """``[coordinate, piece, node]``, from the offset of each piece's line and ``places[piece, node]``."""
        (x, y), across = self.along, offsets[:, None]
        return np.array([x * places - y * across, y * places + x * across])

    def chords(self, offsets: Array) -> Chords:
        """The first pieces of the lines at these offsets, as far as the distribution has weight on them."""
        lines, lows = np.meshgrid(np.arange(len(offsets)), np.arange(-REACH, REACH), indexing="ij")
        chords = Chords(lines.ravel(), lows.ravel() + 0.5, np.full(lows.size, 0.5))
        if (state := self.distribution.weighted) is None:
            return chords
        return held_chords(
            state, lambda line, at: state.points(self.normals(offsets[line], at)), chords, _ROUGHEST
        )

    def log_weights(self, offsets: Array, places: Array) -> Array:
        state, normals = self.distribution.weighted, self.normals(offsets, places)
        assert state is not None
        return state.log_weights(state.points(normals)) + state.log_volumes(normals) - self.log_mass

    def masses(self, offsets: Array, chords: Chords) -> Array:
        """The integral of the weights along each line."""
        if self.distribution.weighted is None:
            return np.ones(len(offsets))
        return chords.masses(self.log_weights(offsets[chords.lines], chords.places), len(offsets))
