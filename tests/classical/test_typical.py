import math

import numpy as np
import pytest

import separatrix as sx

K, HBAR, KICKS = 0.6, 2**-14, [5, 20, 60, 120]
ROTOR, ORIGIN = sx.KickedRotor(K), sx.CoherentState(0, 0, HBAR)


def numpy_logarithms(samples, repeats):
    """ln (ħ ∂p(t)/∂q)² of each orbit, as [time, ensemble, member]."""
    q, p = np.random.default_rng(1).normal(0, math.sqrt(HBAR / 2), (2, repeats, samples))
    dq, dp, logarithms = np.ones_like(q), np.zeros_like(q), []
    for kick in range(1, KICKS[-1] + 1):
        p, dp = p + K * np.sin(q), dp + K * np.cos(q) * dq
        q, dq = q + p, dq + dp
        if kick in KICKS:
            logarithms.append(np.log((HBAR * dp) ** 2))
    return np.array(logarithms)


def test_the_typical_curve_is_that_of_a_plain_loop():
    ensembles = np.log(np.exp(numpy_logarithms(256, 400)).mean(axis=-1))
    result = sx.classical_otoc(ROTOR, ORIGIN, KICKS, method=sx.Typical(256, 400))
    assert (abs(result.log_otoc - ensembles.mean(axis=1)) < 3 * math.sqrt(2) * result.log_otoc_error).all()
    assert result.spread.values == pytest.approx(ensembles.std(axis=1), rel=0.2)
    assert result.converged.all()
    assert result.attrs["samples"] == 256


def test_the_error_is_the_scatter_over_seeds():
    runs = [sx.stability_trace(ROTOR, ORIGIN, KICKS, method=sx.Typical(64, 48, seed)) for seed in range(60)]
    scatter = np.std([run.log_trace for run in runs], axis=0, ddof=1)
    assert np.mean([run.log_trace_error for run in runs], axis=0) == pytest.approx(scatter, rel=0.3)


@pytest.mark.parametrize("method", [None, sx.Cloning(2**12), sx.Typical(1, 4000)], ids=repr)
def test_the_mean_logarithm_of_the_otoc(method):
    orbits = numpy_logarithms(40_000, 1)[:3, 0]
    average = "mean" if isinstance(method, sx.Typical) else "log"  # one orbit's mean is that orbit
    result = sx.classical_otoc(ROTOR, ORIGIN, KICKS[:3], average=average, method=method)
    error = np.hypot(result.log_otoc_error, orbits.std(axis=1) / 200)
    assert (abs(result.log_otoc - orbits.mean(axis=1)) < 3 * error).all()


def test_large_ensembles_are_summed_over_their_chunks_whatever_the_threads():
    method = sx.Typical(20_000, 8)
    with sx.threads(1):
        one = sx.classical_otoc(ROTOR, ORIGIN, [0, 5], method=method)
    assert one.sel(time=[5]).equals(sx.classical_otoc(ROTOR, ORIGIN, [5], method=method))
    assert one.log_otoc.values == pytest.approx([-np.inf, -13.888548], abs=1e-4)  # by adaptive quadrature


def test_too_few_ensembles_have_not_converged():
    with pytest.warns(sx.ConvergenceWarning, match="Raise repeats"):
        assert not sx.classical_otoc(ROTOR, ORIGIN, [40], method=sx.Typical(100, 3)).converged.item()


def test_the_prediction_meets_the_typical_rate_of_the_rotor():
    spectrum = sx.generalised_lyapunov(ROTOR, ORIGIN, 264, [0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.4, 2])
    curve = sx.classical_otoc(ROTOR, ORIGIN, [100, 200], method=sx.Typical(2**10, 256)).log_otoc.values
    predicted = sx.typical_rate(spectrum, 2**10, "100:200")
    assert predicted.rate.mean() == pytest.approx(np.diff(curve).item() / 100, rel=0.12)


def test_an_unknown_average_is_refused():
    with pytest.raises(sx.InputError, match="'mean', 'log'"):
        sx.classical_otoc(ROTOR, ORIGIN, [1], average="rms")
