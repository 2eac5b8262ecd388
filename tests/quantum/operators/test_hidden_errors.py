"""Errors that a check at one time, or beside the largest term, would not see."""

from functools import reduce

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import separatrix as sx

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


def propagators(hamiltonian, times):
    size = len(hamiltonian(0.0))
    start = np.eye(size, dtype=complex).ravel()

    def slope(t, flat):
        return (-1j * hamiltonian(t) @ flat.reshape(size, size)).ravel()

    solved = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-16, max_step=0.005)
    return solved.y.T.reshape(-1, size, size)


@pytest.mark.parametrize("cutoffs", [20, 28])
def test_no_term_steps_over_the_edge_of_a_given_cutoff(cutoffs):
    model = sx.OperatorModel("n + 0.05 a†^2 a^2 + 0.002 (a^4 + h.c.)", modes=["a"])
    n = np.arange(200)
    fourth = np.linalg.matrix_power(np.diag(np.sqrt(n[1:]), 1), 4)
    exact = np.linalg.eigvalsh(np.diag(n + 0.05 * n * (n - 1)) + 0.002 * (fourth + fourth.T))
    found = np.sort(sx.quantum_spectrum(model, cutoffs=cutoffs).energy)
    assert found == pytest.approx(exact[: len(found)], abs=1e-7)


def test_a_weak_tilt_breaks_the_reflection_of_a_large_dimer():
    text = "-(a†^2 a^2 + b†^2 b^2)/2 - 1e-3 (a† b + h.c.) + tilt a† a"
    level, tilted = (
        sx.quantum_spectrum(sx.OperatorModel(text, {"tilt": tilt}, modes=["a", "b"], particles=600))
        for tilt in (0, 1e-7)
    )
    assert set(level.sector.values) == {"reflection = 1", "reflection = -1"}
    assert np.diff(np.sort(tilted.energy))[0] == pytest.approx(600e-7, rel=1e-4)


def test_a_floquet_state_that_visits_the_cutoff_within_the_period_is_left_out():
    model = sx.OperatorModel("n + 2 sin(t/4) (a + a†)", modes=["a"], period="8 pi")
    with pytest.raises(sx.InputError, match="Every level reaches a cutoff"):
        sx.quantum_spectrum(model, cutoffs=14, tolerance=1e-4)
    found = sx.quantum_spectrum(model, cutoffs=26, tolerance=1e-4).energy.values
    assert found == pytest.approx((-2 / (1 - 1 / 16) + 1 / 8) % (1 / 4) - 1 / 8, abs=1e-4)


def test_the_trace_of_a_small_commutator_in_a_driven_chain_is_within_its_error():
    x, z = (
        [reduce(np.kron, [m if k == i else np.eye(2) for k in range(4)]) for i in range(4)] for m in (X, Z)
    )
    bonds, field, times = sum(z[i] @ z[i + 1] for i in range(3)), sum(x), [0.3, 0.6, 1.5]
    moved = [U.conj().T @ z[0] @ U for U in propagators(lambda t: bonds + np.sin(3 * t) * field, times)]
    exact = [2 * np.log(np.linalg.norm(A @ z[3] - z[3] @ A) / 4) for A in moved]
    model = sx.MatrixModel(bonds, drives=[(field, "sin(3 t)")])
    result = sx.quantum_otoc(model, sx.ThermalState(beta=0), times, A=z[0], B=z[3])
    assert result.converged.all()
    assert (abs(result.log_otoc - exact) <= result.log_otoc_error).all()


def test_a_drive_that_starts_as_a_root_meets_a_tight_tolerance():
    times, model = [0.01, 2.0], sx.MatrixModel(Z, drives=[(X, "sqrt(t)")])
    # With t = s² the equation is smooth.
    steps = propagators(lambda s: 2 * s * (Z + s * X), np.sqrt(times))
    result = sx.survival_probability(model, [1, 0], times, tolerance=1e-8)
    assert result.converged.all()
    assert (abs(result.survival - abs(steps[:, 0, 0]) ** 2) <= result.survival_error).all()


def test_a_floquet_state_that_visits_the_end_of_a_grid_within_the_period_is_left_out():
    model = sx.Flow("p^2/2 + q^2/2 + 3 sin(t/3) q", period="6 pi")
    with pytest.raises(sx.InputError, match="Every level reaches an end"):
        sx.quantum_spectrum(model, 1, positions=(-5, 5), momenta=(-6, 6), tolerance=1e-3)
