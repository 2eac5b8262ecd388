"""Samples of a density that is known up to a factor, by rejection under a fitted envelope.

The envelope is a mixture of Student distributions, times a bound. How well it fits decides the share of the
proposals that is accepted, and never their distribution: where the density exceeds the envelope, a proposal
is accepted more than once, as often on average as their ratio says. The bound is the greatest such ratio if
that can be afforded, and in any case so high that repeats add at most 4% to the variance of a typical mean.
Whoever states an error must count them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from separatrix.errors import InputError
from separatrix.numerics.arrays import Array
from separatrix.numerics.descent import descend
from separatrix.numerics.mixture import Mixture, partitions

#: The logarithm of a density at points ``[coordinate, ...]``, and −∞ where there is none.
LogDensity = Callable[[Array], Array]

_TRIALS, _KEPT = 2**14, 2**12  # proposals in a round of fitting, and the points to which it fits
_MOST_ROUNDS, _FINAL_ROUNDS = 24, 2
_LEAST_EFFECTIVE, _EFFECTIVE_PER_COORDINATE = 200, 24  # with fewer that count, the weights are flattened
_FLATTENINGS = 0.7 ** np.arange(60)
_GUARD_SHARE, _WHOLE_SHARE = 0.1, 0.15
_LIGHT_TAILS = 12  # degrees of freedom of the fitted components, at least
_CLIMBERS, _CLIMB_STEPS, _AT_REST = 32, 60, 1e-3
_HEADROOM = 0.1  # on the logarithm of the greatest ratio
_GOOD_ACCEPTANCE = 0.05  # below it, repeats are allowed
_ADDED_VARIANCE, _MOST_REPEATS = 0.04, 64
_JUDGING_MEMBERS, _MOST_JUDGING_ROUNDS = 2000, 32  # effective members, on which repeats are foreseen
_LOWERINGS = np.geomspace(1, 1 / _MOST_REPEATS, 25)
_LARGEST_BATCH, _SMALLEST_SAMPLE = 2**14, 256
_NEGLIGIBLE = 100.0  # below the greatest logarithm of the density


@dataclass(frozen=True, eq=False)
class Envelope:
    mixture: Mixture
    log_bound: float
    #: The share of the proposals that is accepted.
    acceptance: float

    def sample(
        self, density: LogDensity, generator: np.random.Generator, count: int, power: float = 1.0
    ) -> tuple[Array, Array]:
        """Points of a density that is nowhere above the fitted one, and the logarithms of their weights.

        Those are equal. With a ``power`` below one the points reach further into the tails, and are weighted.
        """
        # A few points are picked from many, or one that is repeated would be picked too seldom.
        found, ratios, missing = [], [], max(count, _SMALLEST_SAMPLE)
        while missing > 0:
            batch = int(min((1.1 * missing + 10) / self.acceptance, _LARGEST_BATCH))
            points, least = self.mixture.draw(generator, batch)
            heights, uniforms = density(points) - self.log_bound, generator.random(batch)
            near = np.flatnonzero(
                heights - least > np.log(uniforms) / power
            )  # the others need no closer look
            ratio = heights[near] - self.mixture.log_density(points[:, near])
            copies = np.ceil(np.exp(power * ratio) - uniforms[near])
            if copies.max(initial=0) > 4 * _MOST_REPEATS:
                raise InputError("The state has a peak that is too narrow to be sampled in reasonable time.")
            accepted = np.repeat(np.arange(len(near)), copies.astype(np.int64))
            found.append(points[:, near[accepted]])
            ratios.append(ratio[accepted])
            missing -= len(accepted)
        picked = generator.permutation(sum(map(len, ratios)))[:count]
        return np.hstack(found)[:, picked], (1 - power) * np.concatenate(ratios)[picked]


@np.errstate(all="ignore")
def fit_envelope(density: LogDensity, guards: Mixture, witnesses: Array | None = None) -> Envelope:
    """``guards`` are the first guess, and stay as a part: they should reach wherever the density may lie.

    The bound also holds about the ``witnesses[coordinate, point]``. So a peak there that the fit has missed
    ruins the acceptance, and not the sample.
    """
    watched = guards.centres.T if witnesses is None else np.hstack([guards.centres.T, witnesses])
    generator, mixture, settled = np.random.default_rng(0), guards, 0
    for _ in range(_MOST_ROUNDS):
        points, heights, ratios = _trial(density, mixture, generator)
        if not len(ratios):
            break
        if settled == _FINAL_ROUNDS:
            return _bounded(density, mixture, np.hstack([_worst(points, ratios), watched]), generator)
        weights, flattened = _usable_weights(ratios, len(points))
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(_KEPT) + 0.5) / _KEPT)
        mixture = _refitted(points[:, chosen], heights[chosen], guards, _effective(weights))
        settled += not flattened
    return Envelope(mixture, 0.0, 0.0)


def _refitted(cloud: Array, heights: Array, guards: Mixture, effective: float) -> Mixture:
    """Of the mixtures with few and with many parts, the one under which the cloud's weights vary least."""
    whole, tails = Mixture.around([cloud]), max(_LIGHT_TAILS, 2 * len(cloud))
    fits = [
        Mixture.around(parts, tails).joined(whole, _WHOLE_SHARE).joined(guards, _GUARD_SHARE)
        for parts in partitions(cloud, int(effective / (_EFFECTIVE_PER_COORDINATE * len(cloud)) * 4))
    ]
    return min(fits, key=lambda fit: np.logaddexp.reduce(heights - fit.log_density(cloud)))


def _bounded(
    density: LogDensity, mixture: Mixture, starts: Array, generator: np.random.Generator
) -> Envelope:
    """The greatest ratio is climbed to from ``starts``. The bound may lie below it."""
    scales = np.linalg.norm(mixture.factors[0], axis=1)
    _, lows = descend(
        lambda at, _: mixture.log_density(at) - density(at), starts, scales, _AT_REST, _CLIMB_STEPS
    )
    bound, ratios = float(-np.nanmin(lows)) + _HEADROOM, np.empty(0)
    for rounds in range(1, _MOST_JUDGING_ROUNDS + 1):
        ratios = np.append(ratios, np.exp(_trial(density, mixture, generator)[2] - bound))
        acceptance = float(ratios.sum()) / (rounds * _TRIALS)
        if acceptance >= _GOOD_ACCEPTANCE or _effective(ratios) >= _JUDGING_MEMBERS:
            break
    lowering = 1.0
    for lower in _LOWERINGS[1:]:
        means = ratios[ratios > lower] / lower
        pairs = (
            np.floor(means) * (2 * means - np.floor(means) - 1)
        ).sum()  # the mean of n(n − 1), for n copies
        if acceptance / lowering >= _GOOD_ACCEPTANCE or pairs > _ADDED_VARIANCE * ratios.sum() / lower:
            break
        lowering = lower
    return Envelope(mixture, bound + math.log(lowering), acceptance / lowering)


def _trial(
    density: LogDensity, mixture: Mixture, generator: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The proposals that have any density, its logarithm, and that of its ratio to the mixture's."""
    points = mixture.draw(generator, _TRIALS)[0]
    heights = density(points)
    # The best eighth stays however low it is, to lead a poor mixture towards the density.
    kept = np.isfinite(heights) & (
        heights >= min(heights.max() - _NEGLIGIBLE, np.sort(heights)[-_TRIALS // 8])
    )
    return points[:, kept], heights[kept], heights[kept] - mixture.log_density(points[:, kept])


def _worst(points: Array, ratios: Array) -> Array:
    return points[:, np.argsort(ratios)[-_CLIMBERS:]]


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def _usable_weights(log_ratios: Array, size: int) -> tuple[Array, bool]:
    """Importance weights, raised to a power below one if too few would count; and whether they were."""
    least = min(max(_LEAST_EFFECTIVE, _EFFECTIVE_PER_COORDINATE * size), len(log_ratios) / 2)
    for power in _FLATTENINGS:
        weights = np.exp(power * (log_ratios - log_ratios.max()))
        if _effective(weights) >= least:
            break
    return weights / weights.sum(), bool(power < 1)
