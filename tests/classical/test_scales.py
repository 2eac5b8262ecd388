"""Models whose own scales are not quite of order one."""

import math
import warnings

import numpy as np
import pytest

import separatrix as sx


@pytest.mark.parametrize("rate", [0.1, 0.5, 1, 50])
def test_the_manifolds_of_a_pendulum_run_along_its_whole_separatrix(rate):
    q, p = sx.manifolds(sx.DrivenPendulum(rate), [0.1, 0]).points.values.reshape(-1, 2).T
    assert np.nanmax(abs(q)) > 5
    assert np.nanmax(abs(abs(p) - 2 * rate * abs(np.sin(q / 2)))) < 1e-6 * rate


def test_a_length_without_a_width_is_euclidean():
    branch = sx.manifolds(sx.DrivenPendulum(2000), [0.1, 0], length=3).points.values[0, 0]
    assert np.nansum(np.linalg.norm(np.diff(branch, axis=0), axis=1)) == pytest.approx(3, abs=0.02)


def test_the_manifolds_of_a_linear_saddle_have_the_default_length():
    points = sx.manifolds(sx.Flow("p^2/2 - q^2/2"), [0.1, 0.3]).points.values
    assert np.nanmax(np.linalg.norm(points, axis=-1)) == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize("K", [0.01, 100])
def test_a_rotors_portrait_shows_one_cell(K):
    window = sx.phase_portrait(sx.KickedRotor(K), orbits=1, count=5).window.values
    assert window == pytest.approx(np.array([[-math.pi, math.pi]] * 2))


@pytest.mark.parametrize("centre", [15, 60, 3e12])
def test_a_narrow_well_far_from_the_origin_has_its_shell(centre):
    width = max(1, centre / 60)
    model = sx.Flow("p^2/2 - exp(-((q - c)/w)^2)", {"c": centre, "w": width})
    root = centre - width * math.sqrt(math.log(2))
    assert sx.energy_shell(model, -0.5, [[0, 0]], "q")[0, 0] == pytest.approx(root)


@pytest.mark.parametrize(("rate", "start"), [(1, 1e-6), (0.5, 1e-9)])
def test_wolfs_algorithm_finds_no_chaos_beside_an_integrable_separatrix(rate, start):
    with pytest.warns(sx.ConvergenceWarning):
        result = sx.lyapunov(sx.DrivenPendulum(rate), [start, 0], 1000, algorithm="wolf")
    assert not result.converged.item()


def test_wolfs_algorithm_starts_from_anywhere():
    with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        result = sx.lyapunov(sx.KickedRotor(0.3), [1e-12, 0], 1000, algorithm="wolf")
    assert 0 < result.exponents.item() < math.acosh(1.15)
