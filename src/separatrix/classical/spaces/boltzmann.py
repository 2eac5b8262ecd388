"""The classical thermal state of H = T(p) + V(q) in one freedom, as an image of standard normal numbers.

exp(−βT(p))·exp(−βV(q)) is a product, so each coordinate is the quantile of its own factor. All three
estimators then serve a thermal state as they serve a Gaussian one.
"""

import math
from functools import lru_cache

import numpy as np
import scipy  # loads its parts on first use, which keeps them out of every start-up

from separatrix.models.canonical import CanonicalModel
from separatrix.models.thermal import NEGLIGIBLE, bump_centres, energy_along, thermal_ranges
from separatrix.numerics.arrays import Array

_CELLS = 2**16  # the quantiles are then good to 1e-9
_SHARPEST = 1e-3  # the second difference of βE over cells that still resolve a well
_FINER = np.geomspace(1e-6, 1e3, 2**14)  # cells from the middle of a sharper one


def boltzmann_points(model: CanonicalModel, beta: float, normals: Array) -> Array:
    """The thermal state's points (q, p), as ``[coordinate, member]``, for these standard normal numbers."""
    quantiles = _quantile(model, 0, beta), _quantile(model, 1, beta)
    return np.stack([at(np.clip(x, at.x[0], at.x[-1])) for at, x in zip(quantiles, normals, strict=True)])


@lru_cache(maxsize=16)
def _quantile(model: CanonicalModel, axis: int, beta: float) -> "scipy.interpolate.PchipInterpolator":
    """The map from a standard normal number to the value of q or p that has the same probability below it.

    The Boltzmann weight is summed over cells, from whichever end is nearer, so both tails keep their digits.
    """
    edges = np.linspace(*thermal_ranges(model, beta)[axis], _CELLS + 1)
    if model.coordinates[axis] in model.angles:
        # The far tails map to where the ring is cut, and are seldom visited. So no saddle may lie there.
        edges += math.pi + (edges[energy_along(model, axis, edges).argmin()] if beta else 1.0)
    else:
        edges = _refined(model, axis, beta, edges)
    energies = beta * energy_along(model, axis, (edges[1:] + edges[:-1]) / 2)
    weights = np.exp(energies.min() - energies) * np.diff(edges)
    below, above = np.cumsum(weights)[:-1], np.cumsum(weights[::-1])[::-1][1:]
    normals = np.where(below < above, 1, -1) * scipy.special.ndtri(np.minimum(below, above) / weights.sum())
    # Under a high barrier the share below does not grow, to double precision.
    rising = np.isfinite(normals) & (normals > np.append(-np.inf, np.maximum.accumulate(normals)[:-1]))
    return scipy.interpolate.PchipInterpolator(normals[rising], edges[1:-1][rising])


@np.errstate(all="ignore")
def _refined(model: CanonicalModel, axis: int, beta: float, edges: Array) -> Array:
    """The cells' ``edges``, with finer ones added about each narrow well that holds weight."""
    cell, lowest = edges[1] - edges[0], np.nanmin(beta * energy_along(model, axis, edges))
    for centre in bump_centres(model, axis):
        left, middle, right = beta * energy_along(model, axis, centre + cell * np.arange(-1, 2))
        if middle < lowest + NEGLIGIBLE and left - 2 * middle + right > _SHARPEST:
            finer = centre + cell * np.outer([-1, 1], _FINER).ravel()
            edges = np.union1d(edges, finer.clip(edges[0], edges[-1]))
    return edges
