"""Packets that can leak out of a well."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special
from scipy.sparse.linalg import expm_multiply

import separatrix as sx
from separatrix.quantum.spaces.absorbing import find_absorbing_potential


def oscillator(levels, hbar):
    lower = sparse.diags_array(np.sqrt(hbar / 2 * np.arange(1, levels)), offsets=1, format="csr")
    return lower + lower.T, 1j * (lower.T - lower)


def packet(levels, hbar, q, p):
    n, amplitude = np.arange(levels), complex(q, p) / math.sqrt(2 * hbar)
    return amplitude**n * np.exp(-special.gammaln(n + 1) / 2 - abs(amplitude) ** 2 / 2)


def henon_heiles_otoc(state, times, levels):
    """Of q1 and p1, in oscillator states."""
    (q, p), one = oscillator(levels, state.hbar), sparse.eye_array(levels)
    x, y, px, py = (sparse.kron(*pair, format="csr") for pair in [(q, one), (one, q), (p, one), (one, p)])
    rate = ((px @ px + py @ py + x @ x + y @ y) / 2 + x @ x @ y - y @ y @ y / 3) / (1j * state.hbar)
    start = np.kron(*(packet(levels, state.hbar, *centre) for centre in zip(state.q, state.p, strict=True)))
    pair = np.stack([start, px @ start], axis=1)
    returned = [expm_multiply(-time * rate, x @ expm_multiply(time * rate, pair)) for time in times]
    return [2 * math.log(linalg.norm(back[:, 1] - px @ back[:, 0])) for back in returned]


def test_a_packet_deep_in_the_well_is_followed_to_the_end():
    state, times = sx.CoherentState([0.05, 0], [0, 0.05], 0.004), [1, 2.5]
    result = sx.quantum_otoc(sx.HenonHeiles(), state, times, "q1", "p1")
    assert result.log_otoc.values == pytest.approx(henon_heiles_otoc(state, times, 22), abs=1e-5)


def test_a_leak_is_reported_from_when_it_matters():
    problem = sx.HenonHeiles(), sx.CoherentState([0, 0.2], [0.1, 0.4], 0.04), [0.5, 3.5]
    with pytest.warns(sx.ConvergenceWarning, match="first at t = 3.5: part of the state leaks"):
        result = sx.quantum_otoc(*problem, "q1", "p1")
    assert result.log_otoc[0].item() == pytest.approx(henon_heiles_otoc(problem[1], [0.5], 34)[0], abs=1e-5)
    assert result.converged.values.tolist() == [True, False]


@pytest.mark.parametrize(
    "call", [sx.quantum_otoc, sx.four_point, sx.quantum_expectation, sx.survival_probability, sx.husimi]
)
def test_every_call_reports_a_leak(call):
    with pytest.warns(sx.ConvergenceWarning, match="t = 8: part of the state leaks"):
        result = call(sx.Flow("p^2/2 + q^2/2 - q^3/3"), sx.CoherentState(0, 0.4, 0.03), [0.5, 8])
    assert result.converged.values.tolist() == [True, False]


@pytest.mark.parametrize(("length", "action", "tick"), [(1, 1, 1), (1e-9, 1e-33, 1e-12)])
def test_what_stays_in_a_cubic_well_against_a_long_box(length, action, tick):
    # There the fall levels off into a plain, from whose far end nothing returns in time.
    hbar, times, x = 0.04, np.array([3, 8, 12]), np.linspace(-2, 16, 480)
    p = 2 * np.pi * hbar * np.fft.fftfreq(len(x), x[1] - x[0])
    potential = 0.1 * np.logaddexp(10 * (x**2 / 2 - x**3 / 3), -16)
    energies, basis = linalg.eigh(linalg.circulant(np.fft.ifft(p**2 / 2).real) + np.diag(potential))
    weights = (np.exp(-((x + 0.3) ** 2) / (2 * hbar)) @ basis) ** 2
    expected = abs(np.exp(-1j / hbar * np.outer(times, energies)) @ weights / weights.sum()) ** 2

    units = {"a": length, "S": action, "tau": tick}
    model = sx.Flow("a^2 p^2/(2 S tau) + (S/tau) ((q/a)^2/2 - (q/a)^3/3)", units)
    state = sx.CoherentState(-0.3 * length, 0, hbar * action, length / math.sqrt(action))
    with pytest.warns(sx.ConvergenceWarning, match="leaks"):
        result = sx.survival_probability(model, state, times * tick)
    missed = abs(result.survival.values - expected)
    assert (
        missed < result.survival_error.values
    ).all() and missed.max() < 1e-3  # of a leak of 8%, some is reflected


@settings(max_examples=8)
@given(st.floats(-0.4, 0.4), st.floats(-0.4, 1), st.floats(1e-4, 0.05))
def test_the_well_is_found_from_anywhere_in_it(x, y, hbar):
    absorber = find_absorbing_potential(
        sx.HenonHeiles(), sx.CoherentState([x * (1 - y) / 1.4, y], [0, 0], hbar)
    )
    assert absorber.floor == pytest.approx(0, abs=1e-3) and absorber.rim == pytest.approx(1 / 6, rel=0.02)


@pytest.mark.parametrize("potential", ["q1^4 + q2^4 - q1^2 - q2", "q1^2 - q2^2", "cos(q1) - q1/10 + q2^2"])
def test_nothing_is_absorbed_where_a_grid_can_follow(potential):
    assert (
        find_absorbing_potential(
            sx.Flow(f"p1^2 + p2^2 + {potential}"), sx.CoherentState([0, 0], [0, 0], 0.01)
        )
        is None
    )


def test_a_fall_with_no_well_is_refused():
    with pytest.raises(sx.InputError, match="escapes to infinity"):
        sx.quantum_otoc(sx.Flow("p1^2 + p2^2 + q1^2 - q2^4"), sx.CoherentState([0, 0], [0, 0], 0.1), [30])
