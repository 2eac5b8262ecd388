"""The variance of ``quantum_expectation``."""

import math

import numpy as np
import pytest

import separatrix as sx

OSCILLATOR, TIMES = sx.Flow("p^2/2 + q^2/2"), np.array([0, 0.7, 2])
X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


def assert_honest(result, exact):
    assert result.variance_converged.all()
    assert (abs(result.variance - exact) <= result.variance_error).all()


def test_a_squeezed_packet_breathes():
    result = sx.quantum_expectation(OSCILLATOR, sx.CoherentState(1, 0, 0.1, width=2), TIMES, "q")
    assert_honest(result, 0.05 * (4 * np.cos(TIMES) ** 2 + np.sin(TIMES) ** 2 / 4))


def test_a_mean_of_a_billion_deviations_costs_no_digits():
    result = sx.quantum_expectation(sx.MatrixModel(X), [1, 0], TIMES[1:], Z + 1e9 * np.eye(2))
    assert_honest(result, np.sin(2 * TIMES[1:]) ** 2)


def test_an_operator_that_is_not_hermitian():
    result = sx.quantum_expectation(sx.MatrixModel(Z), [1, 1], TIMES, [[0, 1], [0, 0]])
    assert_honest(result, 1 / 4)


def test_an_eigenstate_of_the_observable_has_none():
    top = sx.quantum_expectation(sx.KickedTop(20, 3), sx.SpinCoherentState(1, 0), [0], "Jz")
    level = sx.quantum_expectation(OSCILLATOR, sx.Eigenstate(5), [0], "p^2/2 + q^2/2")
    assert_honest(top, 0)
    assert_honest(level, 0)


@pytest.mark.parametrize("method", [None, sx.RandomVectors(64, tolerance=0.2)], ids=["exact", "sampled"])
def test_a_thermal_oscillator(method):
    result = sx.quantum_expectation(OSCILLATOR, sx.ThermalState(0.5, 0.4), TIMES, "q + 100", method=method)
    assert result.variance_converged.all()
    assert (abs(result.variance - 0.2 / math.tanh(0.1)) < 4 * result.variance_error).all()


def test_all_the_states_of_a_kicked_torus():
    torus, state = sx.KickedRotor(1, torus=True), sx.ThermalState(0, "2*pi/64")
    assert sx.quantum_expectation(torus, state, [3], "cos(p)^2").variance.item() == pytest.approx(1 / 8)


def test_long_tails_get_shorter_steps_and_no_warning():
    """A Gaussian has Var q⁶ = (10395 − 225)·σ¹²."""
    result = sx.quantum_expectation(OSCILLATOR, sx.CoherentState(0, 0, 2, width=1.2), [math.pi], "q^6")
    assert_honest(result, 10170 * 1.2**12)


def test_a_spread_that_rounding_hides_says_so():
    model, A = sx.MatrixModel(X), 1e8 * np.eye(2) + 10 * Z
    with pytest.warns(sx.ConvergenceWarning, match="variance.*though the mean meets it"):
        result = sx.quantum_expectation(model, [1, 0], [0.7], A, tolerance=1e-12)
    assert result.converged.all()
    assert not result.variance_converged.any()
