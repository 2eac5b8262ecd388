import math

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import separatrix as sx

ORDERS = np.geomspace(0.02, 2, 25)


def spectrum(exponents, orders=ORDERS, error=0.0, converged=True):
    columns = {"exponent": exponents, "error": error + 0 * orders, "converged": (orders > -9) & converged}
    return xarray.Dataset({name: ("k", values) for name, values in columns.items()}, {"k": orders})


@settings(max_examples=20)
@given(
    st.floats(0, 2), st.floats(0.1, 1), st.integers(10, 10**9), st.floats(1, 1000), st.sampled_from([1, 2])
)
def test_gaussian_stretching_is_the_random_energy_model(mean, variance, samples, time, power):
    result = sx.typical_rate(spectrum(mean * ORDERS + variance * ORDERS**2 / 2), samples, [time], power)
    order = min(math.sqrt(2 * math.log(samples) / (variance * time)), power)
    assert result.order.item() == pytest.approx(order, rel=0.01)
    assert result.rate.item() == pytest.approx(power * (mean + variance * order / 2), rel=0.01)


def test_a_coin_has_cramers_large_deviation_function():
    # Stretching by 1 or by e with equal chances.
    result = sx.large_deviations(spectrum(np.log((1 + np.exp(ORDERS)) / 2)))
    share = 1 / (1 + np.exp(-ORDERS))
    assert result.exponent.values == pytest.approx(share, abs=3e-3)
    entropy = share * np.log(2 * share) + (1 - share) * np.log(2 - 2 * share)
    assert result.rarity.values == pytest.approx(entropy, abs=6e-3)


def test_the_error_of_the_exponents_is_carried_over():
    result = sx.typical_rate(spectrum(ORDERS + ORDERS**2, error=0.01), 1000, [0, 1e-3])
    assert result.rate.values == pytest.approx(6)
    assert result.rate_error.values == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("exponents", "time", "message"),
    [
        (spectrum(ORDERS + ORDERS**2), 1e9, "outside the orders"),
        (spectrum(ORDERS + ORDERS**2).isel(k=slice(20)), 1, "outside the orders"),
        (spectrum(ORDERS + ORDERS**2, converged=ORDERS > 0.5), 100, "where L.k. has not converged"),
    ],
)
def test_a_prediction_that_the_exponents_do_not_support_says_so(exponents, time, message):
    with pytest.warns(sx.ConvergenceWarning, match=message):
        assert not sx.typical_rate(exponents, 1000, [time]).converged.item()


@pytest.mark.parametrize(
    ("exponents", "message"), [([1, 2], "one result"), (spectrum(ORDERS).isel(k=[0]), "at least 3")]
)
def test_bad_exponents_are_refused(exponents, message):
    with pytest.raises(sx.InputError, match=message):
        sx.typical_rate(exponents, 1000, [1])
