"""Which wells are too narrow for a quantum state to reach their bottom, and what a grid needs to see them.

A wave cos(πx/2L) on |x| < L has the momenta ±πħ/2L, and its mean energy, at the best L, bounds the lowest
level from above (Rayleigh and Ritz). For a delta well it finds only 4/π² of the binding energy. With 0.6 ħ in
place of ħ it errs to the other side there, as it does for an oscillator and a box, so that no well with a
level is passed over.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from separatrix.numerics.arrays import Array

_LENGTHS = 2.0 ** np.arange(-240, 240, 0.25)  # beyond any units
_SHARES = 2.0 ** -np.arange(0, 30, 0.25)  # of L, at which the wave's density is summed
_DENSITY = _SHARES * np.cos(math.pi / 2 * _SHARES) ** 2
_CAUTION = 0.6
_NARROW = 4.0  # times the zero-point energy of the widest well


class NarrowWells(NamedTuple):
    """For each minimum, on the last axis. All is zero but for wells far narrower than the widest."""

    #: The zero-point energy lies between that of the stiffest freedom, with caution, and the sum over all.
    least: Array
    most: Array
    #: For each freedom, the momentum up to which a grid must reach to have a point in the well.
    momenta: Array


@np.errstate(all="ignore")
def narrow_wells(energy: Callable[[Array], Array], minima: Array, hbar: float) -> NarrowWells:
    """``minima[coordinate, minimum]`` has all positions before all momenta. At ħ = 0 no well is narrow."""
    freedoms = len(minima) // 2

    def rise(point: Array, axis: int, distances: Array) -> Array:
        offsets = np.multiply.outer(np.eye(len(point))[axis], np.outer([-1, 1], distances))
        return energy(point[:, None, None] + offsets).mean(axis=0) - energy(point[:, None])

    least, most, momenta = np.zeros((3, freedoms, minima.shape[1]))
    for entry in np.ndindex(least.shape) if hbar and minima.shape[1] > 1 else ():
        freedom, point = entry[0], minima[:, entry[1]]
        walls = rise(point, freedom, _LENGTHS)
        potential = np.convolve(walls, _DENSITY / _DENSITY.sum())[: len(walls)]
        for bound, action in ((least, _CAUTION * hbar), (most, hbar)):
            kinetic = rise(point, freedoms + freedom, math.pi * action / (2 * _LENGTHS))
            bound[entry] = np.fmax(np.fmin.reduce(kinetic + potential), 0)
        if least[entry]:
            momenta[entry] = hbar / _LENGTHS[(walls > least[entry] / 2).argmax()]
    stiffest = least.max(axis=0)
    is_narrow = stiffest > _NARROW * stiffest.min(initial=math.inf)
    return NarrowWells(stiffest * is_narrow, most.sum(axis=0) * is_narrow, momenta * is_narrow)
