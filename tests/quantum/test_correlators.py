import math

import numpy as np
import pytest
from scipy.special import ive

import separatrix as sx

TIMES = np.array([0, 0.4, 1.7])
OSCILLATOR, STATE = sx.Flow("p^2/2 + q^2/2"), sx.CoherentState(0.6, -0.3, 0.1)


def test_the_four_point_function_of_the_oscillator():
    # With x = q(t), Wick gives ⟨x p x p⟩ = ⟨xp⟩² + ⟨x²⟩⟨p²⟩ + ⟨xp⟩⟨px⟩ in the vacuum.
    pair = 0.05 * (1j * np.cos(TIMES) + np.sin(TIMES))
    result = sx.four_point(OSCILLATOR, sx.CoherentState(0, 0, 0.1), TIMES, "q", "p")
    expected = pair**2 + 0.05**2 + abs(pair) ** 2
    assert (result.four_point + 1j * result.four_point_imag).values == pytest.approx(expected, abs=1e-7)


def test_the_survival_probability_of_the_oscillator():
    expected = np.exp(-0.45 / 0.1 * (1 - np.cos(TIMES)))
    assert sx.survival_probability(OSCILLATOR, STATE, TIMES).survival.values == pytest.approx(
        expected, abs=1e-5
    )


def test_the_echo_of_a_displaced_oscillator_needs_a_box_for_both():
    times = np.array([0.05, 3, 6.2])
    result = sx.loschmidt_echo(OSCILLATOR, STATE, times, sx.Flow("p^2/2 + (q - 3)^2/2"))
    assert result.echo.values == pytest.approx(np.exp(-9 / 0.1 * (1 - np.cos(times))), abs=1e-5)


def test_the_echo_after_one_kick_is_a_bessel_sum():
    # ⟨exp(−i·a·cos q)⟩ = Σ (−i)ⁿ Jₙ(a)·exp(−ħn²/4) for a packet at the origin.
    n, hbar, a = np.arange(-60, 61), 0.1, 0.3 / 0.1
    expected = abs(np.sum(ive(n, -1j * a) * np.exp(-hbar * n**2 / 4))) ** 2
    result = sx.loschmidt_echo(sx.KickedRotor(1), sx.CoherentState(0, 0, hbar), [1], sx.KickedRotor(1.3))
    assert result.echo.item() == pytest.approx(expected, abs=1e-12)


def test_the_echo_between_two_rotations():
    top, faster = sx.KickedTop(10, 0, 0.5), sx.KickedTop(10, 0, 0.6)
    result = sx.loschmidt_echo(top, sx.SpinCoherentState(1, 0), [3], faster)
    assert result.echo.item() == pytest.approx(math.cos(0.15) ** 40)


def test_truncated_wigner_is_exact_for_a_quadratic_hamiltonian():
    expected = (0.6 * np.cos(TIMES) - 0.3 * np.sin(TIMES)) ** 2 + 0.05
    quantum = sx.quantum_expectation(OSCILLATOR, STATE, TIMES, "q^2")
    classical = sx.classical_expectation(OSCILLATOR, STATE, TIMES, "q^2")
    assert quantum.expectation.values == pytest.approx(expected, abs=1e-6)
    assert (abs(classical.expectation - expected) < 4 * classical.expectation_error).all()
    variance = 4 * (expected - 0.05) * 0.05 + 2 * 0.05**2
    assert classical.expectation_error.values == pytest.approx(np.sqrt(variance / 2**16), rel=0.03)


@pytest.mark.parametrize(
    "problem",
    [
        (sx.KickedRotor(1.2), sx.CoherentState(0.3, 0.1, 2**-11), [0, 2, 5], "sin(q) + p"),
        (sx.DrivenPendulum(1, 0.3, 3), sx.CoherentState(0.3, 0.1, 2**-9), [0.5, 3], "sin(q) + p"),
        (sx.KickedDimer(2000, 0.002, 1, 0.2), sx.SpinCoherentState(0.2, 2.5), [0.2, 1], "z + Jy/j"),
    ],
    ids=["rotor", "pendulum", "dimer"],
)
def test_the_quantum_mean_follows_the_truncated_wigner_one_at_first(problem):
    quantum, classical = sx.quantum_expectation(*problem), sx.classical_expectation(*problem)
    assert quantum.expectation.values == pytest.approx(classical.expectation.values, abs=3e-3)


def test_a_mean_carried_by_a_few_orbits_says_so():
    with pytest.warns(sx.ConvergenceWarning, match="a few orbits carry the mean"):
        result = sx.classical_expectation(sx.Flow("p^2/2"), sx.CoherentState(0, 0, 0.01), [0, 40], "exp(q)")
    assert result.converged.values.tolist() == [True, False]


def test_an_echo_needs_one_space():
    with pytest.raises(sx.InputError, match="perturbed acts on a ring, but model on a line"):
        sx.loschmidt_echo(OSCILLATOR, STATE, [1], sx.KickedRotor(1))


def test_no_step_jumps_over_a_short_pulse():
    pulsed = sx.Flow("p^2/2 + q^2/2 + q exp(-((t - 1.3)/w)^2)/(w sqrt(pi))", {"w": 0.01})
    result = sx.quantum_expectation(pulsed, sx.CoherentState(0, 0, 0.1), [3], "q")
    assert result.expectation.item() == pytest.approx(-math.exp(-(0.01**2) / 4) * math.sin(1.7), abs=1e-5)


@pytest.mark.parametrize(
    ("model", "state", "A"),
    [
        (sx.DrivenPendulum(1, 0.3, 3), STATE, "sin(q)"),
        (sx.MatrixModel([[1, 2j], [-2j, 0]]), [1, 1], [[0, 1], [1, 0]]),
    ],
    ids=["flow", "matrix"],
)
def test_many_output_times_do_not_change_the_last(model, state, A):
    many = sx.four_point(model, state, np.linspace(0, 2.345, 18), A, A)
    assert many.four_point[-1].item() == pytest.approx(
        sx.four_point(model, state, [2.345], A, A).four_point.item(), abs=1e-12
    )
