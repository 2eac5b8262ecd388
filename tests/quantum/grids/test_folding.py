"""Observables that are too rapid, too sharp or too steep for the grid that the state needs."""

import math

import numpy as np
import pytest
from scipy import special

import separatrix as sx

OSCILLATOR, GROUND = sx.Flow("p^2/2 + q^2/2"), sx.CoherentState(0, 0, 1)
LORENTZIAN = 2 * math.sqrt(math.pi) * special.erfcx(0.5)


@pytest.mark.parametrize(
    ("A", "exact"), [("cos(20 q)", 0), ("1/(q^2 + 1/4)", LORENTZIAN), ("1/(p^2 + 1/4)", LORENTZIAN)]
)
def test_a_mean_gets_the_grid_that_its_observable_needs(A, exact):
    result = sx.quantum_expectation(OSCILLATOR, GROUND, [0, 1], A)
    assert result.variance_converged.all()
    assert (abs(result.expectation - exact) <= result.expectation_error + 1e-14).all()


@pytest.mark.parametrize("observables", [("cos(20 q)", "p"), ("p", "cos(20 q)")])
def test_a_jump_over_the_edges_is_seen_even_at_the_start(observables):
    result = sx.quantum_otoc(OSCILLATOR, GROUND, [0, 1], *observables)
    assert result.log_otoc.values == pytest.approx(np.log(200 * np.cos([0, 1]) ** 2), abs=1e-8)


def test_a_cusp_says_that_it_is_not_resolved():
    with pytest.warns(sx.ConvergenceWarning, match="smoother"):
        result = sx.quantum_expectation(OSCILLATOR, GROUND, [0], "(q^2 + 1e-30)^(1/8)")
    assert abs(result.expectation - special.gamma(5 / 8) / math.sqrt(math.pi)) < result.expectation_error


def test_rounding_that_an_exponential_magnifies_does_not_pass_for_a_value():
    with pytest.warns(sx.ConvergenceWarning):
        result = sx.quantum_expectation(OSCILLATOR, sx.Eigenstate(0), [0], "exp(5 q)")
    assert not result.converged.any()
    assert not result.variance_converged.any()


def test_a_detector_that_the_state_has_not_reached_gives_no_warning():
    result = sx.quantum_expectation(OSCILLATOR, GROUND, [1], "exp(-(q - 9)^2)")
    assert result.expectation.item() == pytest.approx(0, abs=1e-15)
