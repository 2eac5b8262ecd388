"""The variance of ``classical_expectation``."""

import math

import numpy as np
import pytest

import separatrix as sx

OSCILLATOR, TIMES = sx.Flow("p^2/2 + q^2/2"), np.array([0, 0.7, 2])


@pytest.mark.parametrize("hbar", [0.1, 1e-18], ids=["wide", "far below the mean"])
def test_a_squeezed_packet_breathes(hbar):
    result = sx.classical_expectation(OSCILLATOR, sx.CoherentState(1, 0, hbar, width=2), TIMES, "q")
    exact = hbar / 2 * (4 * np.cos(TIMES) ** 2 + np.sin(TIMES) ** 2 / 4)
    assert result.variance_converged.all()
    assert (abs(result.variance - exact) < 4 * result.variance_error).all()
    gaussian = math.sqrt(2 / sx.MonteCarlo().samples)
    assert result.variance_error.values / exact == pytest.approx(gaussian, rel=0.1)


def test_the_error_is_the_scatter_between_seeds():
    state = sx.CoherentState(0, 0, 1)
    runs = [
        sx.classical_expectation(OSCILLATOR, state, [0], "q^2", method=sx.MonteCarlo(8000, seed))
        for seed in range(40)
    ]
    pulls = [((run.variance - 0.5) / run.variance_error).item() for run in runs]  # Var q² = 2σ⁴
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.3


def test_a_constant_has_no_variance_and_no_warning():
    top, state = sx.KickedTop(10, 3), sx.SpinCoherentState(0.3, 1)
    result = sx.classical_expectation(top, state, [0, 5], "Jx^2 + Jy^2 + Jz^2", method=sx.MonteCarlo(2000))
    assert result.variance_converged.all()
    assert (result.variance <= result.variance_error).all()
    assert (result.variance_error < 1e-20).all()


def test_a_spread_that_the_steps_distort_near_a_separatrix_says_so():
    wells, state = sx.Flow("p^2/2 - q^2/2 + q^4/4"), sx.CoherentState(1e-6, 0, 1e-20)
    with pytest.warns(sx.ConvergenceWarning, match="variance.*though the mean has"):
        result = sx.classical_expectation(
            wells, state, [30, 100, 300], "q", method=sx.MonteCarlo(2048, step_tolerance=1e-2)
        )
    assert result.converged.all()
    assert not result.variance_converged.any()
