"""Mixtures of Student distributions. Their sums are taken in one order, whatever the number of threads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its parts on first use, which keeps them out of every start-up

from separatrix.numerics.arrays import Array

_HEAVY_TAILS = 4  # degrees of freedom: such tails cover those of an exponential
_PARTS = 1, 4, 24


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array
    #: The degrees of freedom of each component.
    tails: Array
    #: ``[component, coordinate]``
    centres: Array
    #: ``[component, coordinate, coordinate]``: the Cholesky factors of their scale matrices.
    factors: Array

    @staticmethod
    def around(clouds: Sequence[Array], tails: float = _HEAVY_TAILS) -> "Mixture":
        """A component for each cloud of points ``[coordinate, member]``, with its share of all the points."""
        sizes, centres = np.array([c.shape[1] for c in clouds]), np.array([c.mean(axis=1) for c in clouds])
        factors = np.linalg.cholesky(np.array([_covariance(cloud) for cloud in clouds]))
        return Mixture(sizes / sizes.sum(), np.full(len(clouds), float(tails)), centres, factors)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.append((1 - share) * self.shares, share * other.shares),
            np.append(self.tails, other.tails),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.factors, other.factors]),
        )

    @cached_property
    def _inverses(self) -> Array:
        return np.asarray(np.linalg.inv(self.factors), dtype=np.float64)

    @cached_property
    def _log_peaks(self) -> Array:
        size, log_gamma = self.centres.shape[1], scipy.special.gammaln
        norms = (
            log_gamma((self.tails + size) / 2)
            - log_gamma(self.tails / 2)
            - size / 2 * np.log(np.pi * self.tails)
        )
        return np.log(self.shares) + norms - np.log(np.einsum("kii->ki", self.factors)).sum(axis=1)

    def _log_term(self, part: int, scaled: Array) -> Array:
        squares, tails = np.einsum("cm,cm->m", scaled, scaled), self.tails[part]
        return self._log_peaks[part] - (tails + len(scaled)) / 2 * np.log(1 + squares / tails)

    def draw(self, generator: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Points, in the order of their components, and a lower bound on ``log_density`` at each."""
        points, terms = [], []
        for part, members in enumerate(generator.multinomial(count, self.shares)):
            scaled = generator.standard_normal((self.centres.shape[1], members))
            scaled *= np.sqrt(self.tails[part] / generator.chisquare(self.tails[part], members))
            points.append(self.centres[part, :, None] + np.einsum("ij,jm->im", self.factors[part], scaled))
            terms.append(self._log_term(part, scaled))
        return np.hstack(points), np.concatenate(terms)

    def log_density(self, points: Array) -> Array:
        flat = points.reshape(len(points), -1)
        terms = np.array(
            [
                self._log_term(part, np.einsum("ij,jm->im", inverse, flat - self.centres[part, :, None]))
                for part, inverse in enumerate(self._inverses)
            ]
        )
        top = terms.max(axis=0)
        return (top + np.log(np.exp(terms - top).sum(axis=0))).reshape(points.shape[1:])


def partitions(cloud: Array, most: int) -> list[list[Array]]:
    """The cloud whole, and cut into more and more parts, each time across the longest axis of the widest."""
    parts, found, most = [cloud], [[cloud]], min(most, _PARTS[-1])
    while len(parts) < most:
        index = int(np.argmax([part.var(axis=1).sum() * part.shape[1] for part in parts]))
        widest = parts[index]
        along = np.einsum("c,cm->m", np.linalg.eigh(_covariance(widest))[1][:, -1], widest)
        beyond = along > np.clip(along.mean(), *np.quantile(along, [0.25, 0.75]))
        if min(len(np.unique(along[side])) for side in (beyond, ~beyond)) <= 2 * len(cloud):
            break
        parts[index : index + 1] = widest[:, beyond], widest[:, ~beyond]
        if len(parts) in _PARTS:
            found.append(list(parts))
    return found if len(parts) in _PARTS else [*found, parts]


def _covariance(cloud: Array) -> Array:
    """With a little more on the diagonal, so that repeated points cannot make it singular."""
    centred = cloud - cloud.mean(axis=1, keepdims=True)
    matrix = np.einsum("im,jm->ij", centred, centred) / cloud.shape[1]
    return matrix + np.diag(1e-9 * matrix.diagonal() + 1e-30)
