import math

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import separatrix as sx

PENDULUM = sx.DrivenPendulum(lambda_s=1), sx.CoherentState(q=0, p=0, hbar=2**-24), np.arange(1, 81) / 4


def test_the_pendulums_otoc_crosses_from_twice_the_exponent_to_once():
    assert sx.growth_regimes(sx.classical_otoc(*PENDULUM)).rate.values == pytest.approx([2, 1], rel=0.05)


def test_the_pendulums_trace_crosses_from_the_exponent_to_half():
    assert sx.growth_regimes(sx.stability_trace(*PENDULUM)).rate.values == pytest.approx([1, 0.5], rel=0.05)


@pytest.mark.parametrize(("count", "memory"), [(40, 0.0), (200, 0.9)])
def test_a_noisy_exponential_is_one_regime(count, memory):
    times = np.linspace(0, 20, count)
    noises = (
        lfilter([1], [1, -memory], np.random.default_rng(seed).normal(0, 0.3, count)) for seed in range(40)
    )
    fits = [sx.growth_regimes((times, 0.7 * times + noise)) for noise in noises]
    assert np.mean([fit.sizes["regime"] == 1 for fit in fits]) >= 0.95
    assert np.mean([abs(fit.rate[0] - 0.7) < 2 * fit.rate_error[0] for fit in fits]) >= 0.9


def test_oscillation_saturation_and_uneven_times():
    times = np.sort(np.random.default_rng(0).uniform(0, 40, 200))
    regimes = sx.growth_regimes((times, np.minimum(times, 15) + np.sin(3 * times)))
    assert regimes.rate.values == pytest.approx([1, 0], abs=0.1)
    assert abs(regimes.end[0] - 15) < 2 * regimes.end_error[0] < 5


@settings(max_examples=10)
@given(st.floats(1e-6, 1e6), st.floats(-1e4, 1e4), st.floats(8, 22))
def test_units_and_offsets_do_not_matter(unit, offset, crossover):
    times = np.arange(31.0)
    regimes = sx.growth_regimes((unit * times, offset + np.minimum(2 * times, times / 2 + 1.5 * crossover)))
    assert regimes.rate.values * unit == pytest.approx([2, 0.5])
    assert regimes.end.values / unit == pytest.approx([crossover, 30], rel=1e-4)


def test_unconverged_and_infinite_points_are_left_out_unless_asked():
    times = np.arange(40.0)
    values = np.where(times, np.minimum(times, 20), -np.inf)
    result = xarray.Dataset(
        {"log_otoc": ("time", values), "converged": ("time", times < 20)}, {"time": times}
    )
    assert sx.growth_regimes(result).end.values.tolist() == [19]
    assert sx.growth_regimes(result, include_unconverged=True).rate.values == pytest.approx([1, 0], abs=1e-9)
    with pytest.raises(sx.InputError, match="include_unconverged"):
        sx.growth_regimes(result.isel(time=slice(18, None)))


def test_rates_of_a_saddle():
    orbit = sx.trajectory(sx.KickedRotor(K=8), [0, 0], [1, 2, 500, 501, 502])
    assert sx.trace_exponent(orbit).rate.values == pytest.approx(math.acosh(5))
    assert sx.local_rate(orbit, window=2).rate.values[3:] == pytest.approx(math.acosh(5))


def test_curves_that_never_part_or_never_meet():
    line = ([0, 1, 2], [0, 1, 2])
    assert sx.parting_time(line, line) == math.inf
    with pytest.raises(sx.InputError, match="never agree"):
        sx.parting_time(line, ([0, 1, 2], [5, 6, 7]))
