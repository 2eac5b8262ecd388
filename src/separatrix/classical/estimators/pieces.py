"""Pieces of lines, and the integral over them that quadrature and cloning share.

Both methods write the average over a state as a sum of integrals along lines (see ``lines.py``),

    ∫ ds φ(s) w(s) y(s),

where s is the place on the line, φ the standard normal density, w a further weight, and y the quantity that
is averaged, read from the orbit that starts at s. A *piece* is an interval of s. It carries one orbit at each
node of a quadrature rule, and piece i is the members n·i to n·(i + 1) of an ensemble if the rule has n nodes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from separatrix.numerics.arrays import Array, Flags, Indices
from separatrix.runtime.jit import kernel
from separatrix.runtime.vector_math import binary_exponent, power_of_two


class Rule(NamedTuple):
    """A quadrature rule for the mean of a function over [−1, 1]."""

    places: Array
    weights: Array
    #: Weights that give zero for polynomials of low degree, so that their sum shows how rough a function is.
    null_weights: Array


NODES = 16  # of Fejér's rule: fewer force much shorter pieces; more cost more than their length gains
_CHEBYSHEV_PLACES = chebyshev.chebpts1(NODES)
#: Takes the values at the nodes of ``FEJER`` to the Chebyshev coefficients of the polynomial through them.
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_PLACES, NODES - 1))
_EVEN_MEANS = 1 / (1 - np.arange(0, NODES, 2) ** 2)  # of the Chebyshev polynomials; the odd ones have none
#: Fejér's rule, whose nodes also serve to interpolate. Its null weights give the highest coefficient.
FEJER = Rule(_CHEBYSHEV_PLACES, _EVEN_MEANS @ TO_COEFFICIENTS[::2], TO_COEFFICIENTS[-1].copy())

_KRONROD_PLACES = np.array([-1, -math.sqrt(2 / 3), -(5**-0.5), 0, 5**-0.5, math.sqrt(2 / 3), 1])
_KRONROD_WEIGHTS = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940  # degree 9
_LOBATTO_WEIGHTS = np.array([1, 0, 5, 0, 5, 0, 1]) / 12  # degree 5, on four of the same nodes
#: The Lobatto–Kronrod rule of seven nodes. Its null weights give its difference from Lobatto's of four.
KRONROD = Rule(_KRONROD_PLACES, _KRONROD_WEIGHTS, _KRONROD_WEIGHTS - _LOBATTO_WEIGHTS)


class Pieces(NamedTuple):
    """Intervals, each from ``centres − halves`` to ``centres + halves`` on the line numbered ``lines``."""

    lines: Indices
    centres: Array
    halves: Array

    def places(self, rule: Rule = FEJER) -> Array:
        """The places of the rule's nodes along the lines, as ``[piece, node]``."""
        return self.centres[:, None] + self.halves[:, None] * rule.places

    @property
    def log_measures(self) -> Array:
        """ln(length/√2π), the factor that turns a piece's mean of f·exp(−s²/2) into its integral of f·φ."""
        return np.log(self.halves * math.sqrt(2 / math.pi))

    def chosen(self, which: Flags | Indices) -> "Pieces":
        return Pieces(self.lines[which], self.centres[which], self.halves[which])

    def split(self, parts: Indices) -> "Pieces":
        """Cut piece i into ``parts[i]`` equal parts. The order along the lines is kept."""
        parents = np.repeat(np.arange(len(parts)), parts)
        ranks = np.arange(len(parents)) - (np.cumsum(parts) - parts)[parents]
        halves = (self.halves / parts)[parents]
        centres = self.centres[parents] + (2 * ranks + 1 - parts[parents]) * halves
        return Pieces(self.lines[parents], centres, halves)

    def masses(self, log_weights: Array, count: int) -> Array:
        """∫ φ w along each of ``count`` lines, from ln w at the nodes of ``FEJER``."""
        logs = log_means(log_weights - self.places() ** 2 / 2) + self.log_measures
        return np.bincount(self.lines, np.exp(logs), count).astype(float)


def log_means(logs: Array) -> Array:
    """The logarithm of a function's mean on each piece, from its logarithms at the nodes of ``FEJER``."""
    return np.log(np.einsum("pn,n->p", np.exp(logs), FEJER.weights))


class Integrals(NamedTuple):
    """What ``integrate`` finds for each piece, in the common unit exp(``log_unit``)."""

    totals: Array
    #: The size of the sum with the rule's null weights.
    errors: Array
    #: The sum of the squares of the rule's terms, for the effective sample size. Its unit is squared too.
    squares: Array
    #: The integral of the weight alone. It is meaningful only for the power 0, whose unit is one.
    masses: Array
    log_unit: float


@kernel
def integrate(
    values: Array,
    exponents: Array,
    pieces: Pieces,
    rule: Rule,
    log_weights: Array,
    power: float,
    signed: bool,
) -> Integrals:
    """Each piece's mean of y·exp(``log_weights`` − s²/2): its integral, if those include ``log_measures``.

    At each node x = ``values``·2^``exponents``, and y is |x|^``power``, or x itself if ``signed``, or ln|x|
    for the power 0. ``log_weights[piece, node]`` has a single column if it is constant on each piece.
    Both x and the weights may lie far beyond the range of a float, so each piece is first summed in a unit of
    its own.
    """
    count, nodes = len(pieces.centres), len(rule.places)
    sums, log_units, largest_unit = np.empty((4, count)), np.empty(count), -np.inf
    for piece in range(count):
        centre, top, heaviest = pieces.centres[piece], -np.inf, -1e300
        for i in range(nodes * piece, nodes * (piece + 1)):
            top = max(top, binary_exponent(values[i]) + exponents[i])
        for node in range(log_weights.shape[1]):
            heaviest = max(heaviest, log_weights[piece, node])
        total, error, squares, mass = 0.0, 0.0, 0.0, 0.0
        for node in range(nodes):
            i, offset = nodes * piece + node, pieces.halves[piece] * rule.places[node]
            y = values[i] * power_of_two(min(exponents[i] - top, 1023.0))
            if power == 2.0:
                y *= y
            elif power == 0.0:  # ln|x| is integrable at a zero, so a node that hits one is left out
                y = math.log(abs(values[i])) + math.log(2.0) * exponents[i] if values[i] != 0.0 else 0.0
            elif not signed:
                y = abs(y) if power == 1.0 else abs(y) ** power
            log_ratio = -offset * (centre + 0.5 * offset)  # of the Gaussian here to that at the centre
            if log_weights.shape[1] > 1:
                log_ratio += log_weights[piece, node] - heaviest
            # Most pieces are so short that three terms of the series are exact to rounding.
            weight = 1 + log_ratio * (1 + 0.5 * log_ratio) if abs(log_ratio) < 1e-5 else math.exp(log_ratio)
            term = rule.weights[node] * weight * y
            total, squares, mass = total + term, squares + term**2, mass + rule.weights[node] * weight
            error += rule.null_weights[node] * weight * y
        sums[0, piece], sums[1, piece], sums[2, piece], sums[3, piece] = total, abs(error), squares, mass
        log_units[piece] = power * math.log(2.0) * top + heaviest - 0.5 * centre**2
        largest_unit = max(largest_unit, log_units[piece])
    log_unit = largest_unit if power != 0.0 else 0.0
    for piece in range(count):
        factor = math.exp(log_units[piece] - log_unit)
        for row in range(4):
            sums[row, piece] *= factor * factor if row == 2 else factor
    return Integrals(sums[0], sums[1], sums[2], sums[3], log_unit)
