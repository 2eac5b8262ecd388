"""Rejection under a fitted envelope."""

from dataclasses import replace

import numpy as np
import pytest

from separatrix.numerics.envelope import fit_envelope
from separatrix.numerics.mixture import Mixture


def laplace(points):
    return -abs(points).sum(axis=0)


@pytest.fixture(scope="module")
def envelope():
    return fit_envelope(laplace, Mixture.around([3 + np.random.default_rng(0).standard_normal((3, 100))]))


@pytest.mark.parametrize(("lowering", "power"), [(0, 1), (2, 1), (0, 0.3)])
def test_neither_a_low_bound_nor_a_power_below_one_changes_the_distribution(envelope, lowering, power):
    lowered, generator = replace(envelope, log_bound=envelope.log_bound - lowering), np.random.default_rng(1)
    samples = [lowered.sample(laplace, generator, 2000, power) for _ in range(16)]
    means = [np.average(-laplace(points), weights=np.exp(log_weights)) for points, log_weights in samples]
    assert abs(np.mean(means) - 3) < 3.5 * np.std(means, ddof=1) / 4


def test_a_good_fit_repeats_no_point(envelope):
    points, _ = envelope.sample(laplace, np.random.default_rng(2), 20_000)
    assert len(np.unique(points[0])) == 20_000
