"""How heavy the tail of a sample is, which its effective size cannot tell."""

import math

import numpy as np

from separatrix.numerics.arrays import Array


def tail_index(maxima: Array) -> Array:
    """The Pareto index k of a tail P(y > u) ∝ u^(−1/k), from the maxima of equal groups (last axis).

    It is the shape of the extreme-value distribution, by the probability-weighted moments of Hosking,
    Wallis and Wood, Technometrics 27, 251 (1985). Above 1/2 it reads low, and never passes 1.
    """
    count = maxima.shape[-1]
    if count < 3:
        return np.full(maxima.shape[:-1], np.nan)
    ordered = np.sort(maxima, axis=-1)
    ordered -= ordered[..., :1]
    rank = np.arange(count)
    b0 = ordered.mean(axis=-1)
    b1 = (ordered * (rank / (count - 1))).mean(axis=-1)
    b2 = (ordered * (rank * (rank - 1) / ((count - 1) * (count - 2)))).mean(axis=-1)
    with np.errstate(all="ignore"):
        c = (2 * b1 - b0) / (3 * b2 - b0) - math.log(2) / math.log(3)
    return np.where(b0 == 0, -np.inf, -(7.8590 * c + 2.9554 * c**2))
