"""The trace over all states of a torus."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import separatrix as sx


@pytest.mark.parametrize("size", [1280, 250])
def test_the_cat_map_has_its_closed_form(size):
    # The map takes the wave exp(ip) to exp(i(a·q + b·p)), and two waves commute up to the phase ħ·a.
    model, kicks = sx.KickedMap("p^2/2", "-q^2/2", angles=["q", "p"]), [1, 4, 7]
    turns = np.array([np.linalg.matrix_power([[2, 1], [1, 1]], kick)[1, 0] for kick in kicks]) / size
    result = sx.quantum_otoc(model, sx.ThermalState(0, 2 * math.pi / size), kicks)
    assert "trace over all states" in result.attrs["method"]
    assert result.log_otoc.values == pytest.approx(np.log(np.sin(math.pi * turns) ** 2), abs=1e-9)


def test_a_driven_flow_between_its_steps_against_its_dense_propagator():
    size, times = 16, [0, 0.37, 1.5]
    hbar, n = 2 * math.pi / size, np.arange(size)
    fourier = np.exp(-1j * hbar * np.outer(n, n)) / math.sqrt(size)

    def in_position(values):
        return fourier * values @ fourier.conj().T

    def slope(t, flat):
        energy = np.diag(np.cos(hbar * n + 0.2)) + in_position(np.cos(hbar * n + math.sin(2 * t)))
        return (-1j / hbar * energy @ flat.reshape(size, size)).ravel()

    start = np.eye(size, dtype=complex).ravel()
    solved = solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-11).y.T
    A, B = in_position(1 + np.sin(hbar * n)), np.diag(np.cos(hbar * n))
    moved = [U.conj().T @ A @ U for U in solved.reshape(-1, size, size)]
    problem = sx.Flow("cos(p + 0.2) + cos(q + sin(2t))", angles=["q", "p"]), sx.ThermalState(0, hbar), times
    otoc = sx.quantum_otoc(*problem, "1 + sin(q)", "cos(p)").log_otoc.values
    assert otoc == pytest.approx([np.log(np.sum(abs(X @ B - B @ X) ** 2) / size) for X in moved], abs=1e-5)
    four = sx.four_point(*problem, "1 + sin(q)", "cos(p)", regularised=True).four_point.values
    assert four == pytest.approx([np.trace(X @ B @ X @ B).real / size for X in moved], abs=1e-5)
    mean = sx.quantum_expectation(*problem, "1 + sin(q)")
    assert mean.expectation.values == pytest.approx(1) and mean.variance.values == pytest.approx(1 / 2)
