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


def correlated_noise(seed, count, size=1.2, memory=0.7):
    fresh = np.random.default_rng(seed).normal(0, size, count)
    fresh[1:] *= math.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], fresh)


@pytest.mark.parametrize("count", [300, 2666])
def test_growth_is_found_before_a_long_plateau(count):
    times = np.arange(1.0, count + 1)
    curves = (0.6 * np.minimum(times - 20, 0) + correlated_noise(seed, count) for seed in range(20))
    fits = [sx.growth_regimes((times, values)) for values in curves]
    assert all(fit.sizes["regime"] > 1 and 0 < fit.start[-1] < 40 for fit in fits)
    assert np.mean([abs(fit.rate[0] - 0.6) < 2 * fit.rate_error[0] < 0.8 for fit in fits]) >= 0.85


def test_a_long_plateau_alone_is_one_regime():
    fits = [sx.growth_regimes((np.arange(1, 2667), correlated_noise(seed, 2666))) for seed in range(20)]
    assert np.mean([fit.sizes["regime"] == 1 and fit.onset_power == 0 for fit in fits]) >= 0.95


def test_short_growth_is_found_between_long_plateaus():
    times = np.arange(50_000.0)
    regimes = sx.growth_regimes((times, 0.6 * np.clip(times - 20_000, 0, 20)))
    assert regimes.rate.values == pytest.approx([0, 0.6, 0], abs=1e-6)


@pytest.mark.parametrize("times", ["0:4:0.1", "0:4:0.01", "0:100:0.1"])
def test_the_dimer_starts_at_twice_the_exponent_however_it_is_sampled(times):
    otoc = sx.quantum_otoc(sx.BoseHubbard(2, 800, 4 / 800, 1), sx.Condensate([1, -1]), times)
    regimes = sx.growth_regimes(otoc)
    assert regimes.rate.values[:2] == pytest.approx([4, 2], abs=0.15)  # λs = √(2J(UN − 2J)) = 2
    assert regimes.onset_power == pytest.approx(2, abs=0.1)
    assert regimes.start[0] == pytest.approx(0.5, abs=0.1)  # 1/λs


@pytest.mark.parametrize(("step", "noise"), [(0.01, 0.1), (0.2, 0.1), (0.3, 0), (0.4, 0)])
def test_a_noisy_or_coarse_onset_is_no_regime(step, noise):
    times = np.arange(step, 10, step)
    values = 2 * np.log(np.sinh(times)) + correlated_noise(0, len(times), noise, 0)
    assert sx.growth_regimes((times, values)).rate.values == pytest.approx([2], abs=0.05)


def ising_otocs(sites, times):
    """ln⟨|[Z₁(t), Zᵣ]|²⟩ at infinite temperature, for each site r of a mixed-field Ising chain."""
    states = np.arange(2**sites)
    z = 1 - 2 * (states >> np.arange(sites)[:, None] & 1)
    flips = np.isin(states[:, None] ^ states, 2 ** np.arange(sites))
    energies, vectors = np.linalg.eigh(np.diag((z[1:] * z[:-1]).sum(0) + 0.5 * z.sum(0)) + 1.05 * flips)
    steps = ((vectors * np.exp(-1j * energies * time)) @ vectors.T for time in times)
    weights = (abs(step.conj().T @ (z[0][:, None] * step)) ** 2 for step in steps)
    return np.log([8 * ((z > 0) @ weight * (z < 0)).sum(1) / 2**sites for weight in weights]).T


def test_each_site_of_a_chain_has_its_power_law_and_its_plateau():
    times = np.arange(1, 1001) / 10
    for site, values in enumerate(ising_otocs(6, times)[1:], start=2):
        regimes = sx.growth_regimes((times, values))
        # Z₁ reaches the site after 2r − 1 commutators with H. At the last, rounding hides the first times.
        assert regimes.onset_power == pytest.approx(2 * (2 * site - 1), rel=0.15)
        assert regimes.start[0] > site / 4
        assert regimes.rate.max() < regimes.onset_power / regimes.start[0] / 2  # the power law's own slope
        assert np.interp(regimes.start[-1], times, values) > -1  # all growth precedes the plateau, at ln 2
        assert regimes.rate[-1] == pytest.approx(0, abs=0.01)


def test_a_pure_power_law_has_no_rate():
    times = np.linspace(0.1, 30, 300)
    with pytest.warns(sx.ConvergenceWarning, match="power law"):
        regimes = sx.growth_regimes((times, 4 * np.log(times)))
    assert np.isnan(regimes.rate.values).tolist() == [True]
    assert (regimes.onset_power.item(), regimes.start.item()) == pytest.approx((4, 30))


def test_rates_of_a_saddle():
    orbit = sx.trajectory(sx.KickedRotor(K=8), [0, 0], [1, 2, 500, 501, 502])
    assert sx.trace_exponent(orbit).rate.values == pytest.approx(math.acosh(5))
    assert sx.local_rate(orbit, window=2).rate.values[3:] == pytest.approx(math.acosh(5))


def test_curves_that_never_part_or_never_meet():
    line = ([0, 1, 2], [0, 1, 2])
    assert sx.parting_time(line, line) == math.inf
    with pytest.raises(sx.InputError, match="never agree"):
        sx.parting_time(line, ([0, 1, 2], [5, 6, 7]))
