"""The pieces of lines on which an equilibrium has weight, short enough for a polynomial to follow it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from separatrix.classical.estimators.pieces import HIGHEST, PLACES, RULE
from separatrix.classical.spaces.equilibrium import Equilibrium
from separatrix.numerics.arrays import Array, Flags, Indices

#: States ``[variable, piece, node]``, from the line of each piece and the places ``[piece, node]`` on it.
Course = Callable[[Indices, Array], Array]

_STEEPEST = 30.0  # the range of the weight's logarithm on a piece
_STEEPEST_AT_RIM = 0.5  # the same where a well's rim cuts a piece, which is then dropped whole
_MOST_HALVINGS = 40


class Chords(NamedTuple):
    """Pieces, each from ``centres − halves`` to ``centres + halves`` along one of the ``lines``."""

    lines: Indices
    centres: Array
    halves: Array

    @property
    def places(self) -> Array:
        return self.centres[:, None] + self.halves[:, None] * PLACES

    def chosen(self, which: Flags | Indices) -> "Chords":
        return Chords(self.lines[which], self.centres[which], self.halves[which])

    def halved(self, which: Flags) -> "Chords":
        """With these pieces cut in two, in place."""
        parent = np.repeat(np.arange(len(which)), 1 + which)
        side = np.where(np.diff(parent, prepend=-1), -1, 1) * which[parent]
        halves = self.halves[parent] / (1 + which[parent])
        return Chords(self.lines[parent], self.centres[parent] + side * halves, halves)

    def masses(self, log_weights: Array, count: int) -> Array:
        """The integral along each of ``count`` lines of these weights times the standard normal density."""
        terms = np.exp(log_weights - self.places**2 / 2) / np.sqrt(2 * np.pi)
        return np.bincount(self.lines, 2 * self.halves * np.einsum("pn,n->p", terms, RULE), count).astype(
            float
        )


@np.errstate(all="ignore")
def held_chords(state: Equilibrium, course: Course, chords: Chords, roughest: float) -> Chords:
    """The search goes by the energy, which is smooth however thin the weight is. The order is kept.

    ``roughest`` bounds the highest Chebyshev coefficient of the weight on a piece, over its greatest value.
    """
    if state.profile is None:
        return chords
    held = []
    for _ in range(_MOST_HALVINGS):
        states = course(chords.lines, chords.places)
        energies = state.energies(states)
        logs, uncut = state.log_weights(states, energies), state.profile.log_weights(energies)
        whole, steepness = np.isfinite(logs).all(axis=1), np.ptp(uncut, axis=1)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        smooth = (steepness <= _STEEPEST) & (abs(np.einsum("pn,n->p", weights, HIGHEST)) <= roughest)
        matters = (_lowest(energies) <= state.profile.support[1]) & (
            -_lowest(-energies) >= state.profile.support[0]
        )
        held.append(chords.chosen(matters & whole & smooth))
        chords = chords.chosen(matters & np.where(whole, ~smooth, ~(steepness <= _STEEPEST_AT_RIM)))
        if not len(chords.lines):
            break
        chords = chords.halved(np.ones(len(chords.lines), dtype=bool))
    found = Chords(*map(np.concatenate, zip(*held, strict=True)))
    return found.chosen(np.lexsort((found.centres, found.lines)))


def log_means(log_weights: Array) -> Array:
    """The logarithm of each piece's mean weight, from those at its nodes."""
    return np.log(np.einsum("pn,n->p", np.exp(log_weights), RULE))


def _lowest(values: Array) -> Array:
    """A lower bound on each piece: the least value at a node, less the larger step to its neighbours."""
    values = np.where(np.isnan(values), np.inf, values)
    least = values.argmin(axis=1)[:, None]
    around = np.take_along_axis(values, (least + np.arange(-1, 2)).clip(0, len(PLACES) - 1), axis=1)
    return 2 * around[:, 1] - np.where(np.isfinite(around), around, -np.inf).max(axis=1)
