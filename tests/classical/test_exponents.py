import math

import numpy as np
import pytest

import separatrix as sx

ORIGIN = sx.CoherentState(q=0, p=0, hbar=2**-14)


def test_uniform_stretching_gives_a_straight_spectrum():
    cat = sx.KickedMap("p^2/2", "-q^2/2", angles=["q", "p"])
    result = sx.generalised_lyapunov(cat, ORIGIN, 40, k=[-1, 0.5, 2], method=sx.Cloning(64))
    assert result.exponent.values == pytest.approx(result.k.values * math.acosh(1.5))


def test_a_strongly_kicked_rotor_stretches_like_independent_kicks():
    # Each kick stretches by |K cos q| at a random q: L(1) = ln(2K/π) and L(2) = ln(K²/2).
    K = 1000
    result = sx.generalised_lyapunov(sx.KickedRotor(K), ORIGIN, 60, k=[1, 2], method=sx.Cloning(2048))
    assert result.exponent.values == pytest.approx([math.log(2 * K / math.pi), math.log(K**2 / 2)], abs=0.01)


def test_an_exponent_that_is_zero_is_not_called_converged():
    with pytest.warns(sx.ConvergenceWarning, match="k = 2"):
        result = sx.generalised_lyapunov(sx.KickedRotor(0), ORIGIN, 100, method=sx.Cloning(64))
    assert not result.converged.item()


def test_finite_time_exponents_spread_as_the_central_limit_says():
    # ln|K cos q| has mean ln(K/2) and variance π²/12.
    state = sx.CoherentState(q=0, p=0, hbar=20)
    result = sx.finite_time_exponents(sx.KickedRotor(1000), state, [100, 400], method=sx.MonteCarlo(8000))
    assert result["mean"].values == pytest.approx(math.log(500), abs=0.01)
    assert result.deviation.values == pytest.approx(np.pi / np.sqrt(12 * result.time.values), rel=0.05)
