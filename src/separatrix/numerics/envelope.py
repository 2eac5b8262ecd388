"""Samples of a density that is known up to a factor, by rejection under a fitted envelope.

The envelope is a mixture of Student distributions, times a bound. How well it fits decides the share of the
proposals that is accepted, and never their distribution: where the density exceeds the envelope, a proposal
is accepted more than once, as often on average as their ratio says. The bound is the greatest such ratio if
that can be afforded, and in any case so high that repeats add at most 4% to the variance of a typical mean.
Whoever states an error must count them.

The mixture is fitted by adaptive importance sampling: draw from it, weight each point by density/mixture, and
fit the next mixture to the weighted points. If too few points carry the weight, the weights are tempered,
which is to raise them to a power below one. A broad *defensive* mixture keeps a fixed share throughout, so
that no part of the density is ever left without proposals.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from separatrix.errors import InputError
from separatrix.numerics.arrays import Array, Indices
from separatrix.numerics.descent import descend
from separatrix.numerics.mixture import Mixture, partitions

#: The logarithm of a density at points ``[coordinate, ...]``, and −∞ where there is none.
LogDensity = Callable[[Array], Array]

# The numbers of points, rounds and steps trade the time of the fit against the acceptance that it reaches.
_TRIALS = 2**14  # proposals in one round of fitting
_RESAMPLED = 2**12  # points of equal weight that are chosen from them, to which the next mixture is fitted
_MOST_ROUNDS = 24  # after these the fit is given up, with an acceptance of zero
_FINAL_ROUNDS = 2  # the fit is done after so many rounds that needed no tempering
_LEAST_EFFECTIVE = 200  # with a smaller effective sample size, the weights are tempered
_EFFECTIVE_PER_COORDINATE = 24  # raises that least size where there are many coordinates
_TEMPERING_POWERS = 0.7 ** np.arange(60)  # are tried in turn
_DEFENSIVE_SHARE = 0.1  # of the proposals come from the defensive mixture
_BROAD_SHARE = 0.15  # of the others come from one heavy-tailed component around all points
_LIGHT_TAILS = 12  # the fewest degrees of freedom of the remaining components
_NEGLIGIBLE = 100.0  # a proposal is dropped if ln(density) is so far below the greatest

_ASCENTS = 32  # the greatest ratio density/mixture is sought from so many of the highest proposals
_ASCENT_STEPS = 60  # the most in each of those searches
_ASCENT_TOLERANCE = 1e-3  # the gain in ln(ratio) at which one ends
_HEADROOM = 0.1  # is added to the greatest ln(ratio) that was found
_GOOD_ACCEPTANCE = 0.05  # below it, the bound is lowered and points are repeated
_ADDED_VARIANCE = 0.04  # the share that repeats may add to the variance of a mean
_MOST_REPEATS = 64  # the largest factor by which the bound is lowered
_LOWERINGS = np.geomspace(1, 1 / _MOST_REPEATS, 25)  # the factors on the bound that are tried
_FORECAST_SIZE = 2000  # the effective sample size from which the repeats are foreseen
_MOST_FORECAST_ROUNDS = 32  # of proposals, to reach that size

_LARGEST_BATCH = 2**14  # proposals that are held in memory at once
_SMALLEST_SAMPLE = 256  # fewer points are picked from so many, or a repeated one would be picked too seldom


@dataclass(frozen=True, eq=False)
class Envelope:
    """exp(``log_bound``) times the density of ``mixture``, which lies above nearly all of a density."""

    mixture: Mixture
    log_bound: float
    #: The share of the proposals that is accepted.
    acceptance: float

    def sample(
        self, density: LogDensity, generator: np.random.Generator, count: int, power: float = 1.0
    ) -> tuple[Array, Array]:
        """Draw ``count`` points of a density that is nowhere above the fitted one, with their ln(weights).

        The weights are equal, unless ``power`` is below one. The chance of acceptance is then raised to that
        power, so the points reach further into the tails, and the weights make up for it.
        """
        found, ratios, missing = [], [], max(count, _SMALLEST_SAMPLE)
        while missing > 0:
            batch = int(min((1.1 * missing + 10) / self.acceptance, _LARGEST_BATCH))
            points, least = self.mixture.draw(generator, batch)
            logs, uniforms = density(points) - self.log_bound, generator.random(batch)
            # A lower bound on the mixture's density rejects most points before the full sum is needed.
            near = np.flatnonzero(logs - least > np.log(uniforms) / power)
            ratio = logs[near] - self.mixture.log_density(points[:, near])
            copies = np.ceil(np.exp(power * ratio) - uniforms[near])  # whose mean is exp(power·ratio)
            if copies.max(initial=0) > 4 * _MOST_REPEATS:
                raise InputError("The state has a peak that is too narrow to be sampled in reasonable time.")
            accepted = np.repeat(np.arange(len(near)), copies.astype(np.int64))
            found.append(points[:, near[accepted]])
            ratios.append(ratio[accepted])
            missing -= len(accepted)
        picked = generator.permutation(sum(map(len, ratios)))[:count]
        return np.hstack(found)[:, picked], (1 - power) * np.concatenate(ratios)[picked]


@np.errstate(all="ignore")
def fit_envelope(density: LogDensity, defensive: Mixture, peaks: Array | None = None) -> Envelope:
    """Fit an envelope to ``density``. If the fit fails, its acceptance is zero.

    ``defensive`` is the first guess, and stays as a part, so it should reach wherever the density may lie.
    The bound also holds about its centres and about the further ``peaks[coordinate, point]``. So a peak there
    that the fit has missed ruins the acceptance, and not the sample.
    """
    suspects = defensive.centres.T if peaks is None else np.hstack([defensive.centres.T, peaks])
    generator, mixture, settled = np.random.default_rng(0), defensive, 0
    for _ in range(_MOST_ROUNDS):
        points, logs, ratios = _proposals(density, mixture, generator)
        if not len(ratios):
            break
        if settled == _FINAL_ROUNDS:
            highest = points[:, np.argsort(ratios)[-_ASCENTS:]]
            return _bounded(density, mixture, np.hstack([highest, suspects]), generator)
        weights, tempered = _tempered_weights(ratios, len(points))
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(_RESAMPLED) + 0.5) / _RESAMPLED)
        mixture = _refitted(points[:, chosen], logs[chosen], defensive, _effective_size(weights))
        if not tempered:
            settled += 1
    return Envelope(mixture, 0.0, 0.0)


def _refitted(points: Array, logs: Array, defensive: Mixture, effective: float) -> Mixture:
    """Fit mixtures of few and of many components to ``points``, whose ln(density) is ``logs``.

    The one is returned that has the least mean of density/mixture, since its weights will vary least.
    The ``effective`` sample size limits the number of components.
    """
    broad, tails = Mixture.around([points]), max(_LIGHT_TAILS, 2 * len(points))
    fits = [
        Mixture.around(parts, tails).joined(broad, _BROAD_SHARE).joined(defensive, _DEFENSIVE_SHARE)
        for parts in partitions(points, int(effective / (_EFFECTIVE_PER_COORDINATE * len(points)) * 4))
    ]
    return min(fits, key=lambda fit: np.logaddexp.reduce(logs - fit.log_density(points)))


def _bounded(
    density: LogDensity, mixture: Mixture, starts: Array, generator: np.random.Generator
) -> Envelope:
    """Complete the envelope with its bound, which is at first the greatest ratio density/mixture.

    That ratio is sought by ascents from ``starts``. If the acceptance is then poor, the bound is lowered for
    as long as the repeats add little variance.
    """
    scales = np.linalg.norm(mixture.factors[0], axis=1)

    def negative_log_ratio(points: Array, _: Indices) -> Array:
        return mixture.log_density(points) - density(points)

    _, lows = descend(negative_log_ratio, starts, scales, _ASCENT_TOLERANCE, _ASCENT_STEPS)
    bound, ratios = float(-np.nanmin(lows)) + _HEADROOM, np.empty(0)
    for rounds in range(1, _MOST_FORECAST_ROUNDS + 1):
        ratios = np.append(ratios, np.exp(_proposals(density, mixture, generator)[2] - bound))
        acceptance = float(ratios.sum()) / (rounds * _TRIALS)
        if acceptance >= _GOOD_ACCEPTANCE or _effective_size(ratios) >= _FORECAST_SIZE:
            break
    lowering = 1.0
    for lower in _LOWERINGS[1:]:
        means = ratios[ratios > lower] / lower
        # A point with n copies adds n(n − 1) covariances to the variance of a sum. This is their mean.
        pairs = (np.floor(means) * (2 * means - np.floor(means) - 1)).sum()
        if acceptance / lowering >= _GOOD_ACCEPTANCE or pairs > _ADDED_VARIANCE * ratios.sum() / lower:
            break
        lowering = lower
    return Envelope(mixture, bound + math.log(lowering), acceptance / lowering)


def _proposals(density: LogDensity, mixture: Mixture, generator: np.random.Generator) -> tuple[Array, ...]:
    """Draw from ``mixture``. Return the points that have any density, ln(density) and ln(density/mixture)."""
    points = mixture.draw(generator, _TRIALS)[0]
    logs = density(points)
    # The best eighth stays however low it is, to lead a poor mixture towards the density.
    floor = min(logs.max() - _NEGLIGIBLE, np.sort(logs)[-_TRIALS // 8])
    kept = np.isfinite(logs) & (logs >= floor)
    return points[:, kept], logs[kept], logs[kept] - mixture.log_density(points[:, kept])


def _effective_size(weights: Array) -> float:
    """The effective sample size (Σw)²/Σw²: the number of equal weights that would be as good."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def _tempered_weights(log_ratios: Array, size: int) -> tuple[Array, bool]:
    """Normalised importance weights of points with ``size`` coordinates, and whether they were tempered."""
    least = min(max(_LEAST_EFFECTIVE, _EFFECTIVE_PER_COORDINATE * size), len(log_ratios) / 2)
    for power in _TEMPERING_POWERS:
        weights = np.exp(power * (log_ratios - log_ratios.max()))
        if _effective_size(weights) >= least:
            break
    return weights / weights.sum(), bool(power < 1)
