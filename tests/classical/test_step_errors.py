"""The orbits of a narrow packet share the errors of their steps, and the error bar must hold those."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import separatrix as sx

OSCILLATOR, DRIVEN = sx.Flow("p^2/2 + q^2/2"), sx.Flow("p^2/2 - (1 + 0.3 cos(t)) cos(q)", angles=["q"])
METHODS = [sx.MonteCarlo(2000), sx.Quadrature(), sx.Typical(256)]


def central_log_otoc(times, hbar):
    """ln C of a packet so narrow that it is one chaotic orbit: ħ²(∂p(t)/∂q)²."""

    def slope(t, y):
        q, p, dq, dp = y
        strength = 1 + 0.3 * np.cos(t)
        return p, -strength * np.sin(q), dp, -strength * np.cos(q) * dq

    orbit = solve_ivp(slope, (0, times[-1]), [2.5, 0.3, 1, 0], "DOP853", times, rtol=1e-13, atol=1e-13)
    return 2 * np.log(hbar * abs(orbit.y[3]))


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_error_covers_the_drift_of_an_oscillator(method):
    times, state = np.array([100.0, 1000.0]), sx.CoherentState(2, 0.3, 1e-8)
    result = sx.classical_otoc(OSCILLATOR, state, times, "p", "p", method=method)
    assert (abs(result.log_otoc - 2 * np.log(1e-8 * abs(np.sin(times)))) <= result.log_otoc_error).all()
    assert result.log_otoc_error.max() < 1e-3


def test_so_does_that_of_its_mean():
    times, state = np.array([100.0, 1000.0]), sx.CoherentState(2, 0, 1e-14)
    result = sx.classical_expectation(OSCILLATOR, state, times, "q", method=sx.MonteCarlo(2000))
    assert (abs(result.expectation - 2 * np.cos(times)) <= result.expectation_error).all()
    assert result.converged.all()


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_chaotic_orbit_that_the_steps_have_lost_says_so(method):
    times, state = [20.0, 60.0], sx.CoherentState(2.5, 0.3, 1e-22)
    with pytest.warns(sx.ConvergenceWarning, match="t = 60.*Lower step_tolerance"):
        result = sx.classical_otoc(DRIVEN, state, times, "p", "p", method=method)
    assert result.converged.values.tolist() == [True, False]
    assert (abs(result.log_otoc - central_log_otoc(times, 1e-22)) <= result.log_otoc_error).all()


def test_the_advice_helps():
    method, state = sx.MonteCarlo(2000, step_tolerance=1e-11), sx.CoherentState(2.5, 0.3, 1e-22)
    result = sx.classical_otoc(DRIVEN, state, [60], "p", "p", method=method)
    assert result.converged.all()
    assert result.log_otoc.values == pytest.approx(central_log_otoc([60], 1e-22), abs=1e-3)


def test_a_packet_that_was_moved_by_its_width_is_flagged_after_it_has_spread():
    state = sx.CoherentState(2.5, 0.3, 1e-14)
    with pytest.warns(sx.ConvergenceWarning, match="Lower step_tolerance"):
        result = sx.classical_otoc(DRIVEN, state, [60], "p", "p", method=sx.MonteCarlo(2000))
    assert not result.converged.any()


def test_the_steps_add_nothing_to_the_error_of_a_wide_packet_that_has_mixed():
    state, method = sx.CoherentState(2.5, 0.3, 0.01), sx.MonteCarlo(4000)
    result = sx.classical_expectation(DRIVEN, state, [100, 200], "p", method=method)
    assert result.expectation_error.values == pytest.approx(np.sqrt(result.variance.values / 4000), rel=0.01)
