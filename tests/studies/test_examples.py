"""The studies in examples/, against plain NumPy and SciPy."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import separatrix as sx
from separatrix.cli.main import main


def wigner_nodes(hbar, count=80):
    """q, p and weights of a Gauss–Hermite rule for the packet at the origin."""
    nodes, weights = np.polynomial.hermite.hermgauss(count)
    q, p = np.meshgrid(np.sqrt(hbar) * nodes, np.sqrt(hbar) * nodes)
    return q.ravel(), p.ravel(), np.outer(weights, weights).ravel() / np.pi


def packet(hbar, size):
    """Momenta, and the amplitudes in them of the packet at the origin."""
    p = hbar * np.fft.fftfreq(size, 1 / size)
    return p, np.exp(-(p**2) / (2 * hbar)) / np.linalg.norm(np.exp(-(p**2) / (2 * hbar)))


def flow(force, stiffness, q, p, end):
    """q, p and the trace of the stability matrix at the time `end`."""

    def slope(t, y):
        q, p, a, b, c, d = y.reshape(6, -1)
        return np.ravel([p, force(t, q), c, d, stiffness(t, q) * a, stiffness(t, q) * b])

    start = np.ravel(np.broadcast_arrays(q, p, 1.0, 0.0, 0.0, 1.0))
    q, p, a, _, _, d = (
        solve_ivp(slope, (0, end), start, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1].reshape(6, -1)
    )
    return q, p, a + d


def rotor_sweep(load):
    hbar, kicks = 2**-10, 4
    momenta, state = packet(hbar, 2**14)
    for K in (0.6, 1.0, 2.0):
        q, p, weights = wigner_nodes(hbar)
        dq, dp = 1.0, 0.0
        for _ in range(kicks):
            p, dp = p + K * np.sin(q), dp + K * np.cos(q) * dq
            q, dq = q + p, dq + dp
        classical = load("classical_otoc").sel(K=K)
        found = classical.sel(time=kicks)
        assert abs(found.log_otoc - np.log(hbar**2 * weights @ dp**2)) < 2e-3 + 4 * found.log_otoc_error

        kick = np.exp(-1j * K * np.cos(np.linspace(0, 2 * np.pi, len(state), endpoint=False)) / hbar)
        pair = np.array([state, momenta * state])
        for _ in range(kicks):
            pair = np.exp(-0.5j * momenta**2 / hbar) * np.fft.fft(kick * np.fft.ifft(pair))
        pair *= momenta
        for _ in range(kicks):
            pair = np.fft.fft(np.fft.ifft(np.exp(0.5j * momenta**2 / hbar) * pair) / kick)
        expected = 2 * np.log(np.linalg.norm(pair[1] - momenta * pair[0]))
        assert float(load("quantum_otoc").log_otoc.sel(K=K, time=kicks)) == pytest.approx(expected, abs=1e-5)

        rates = load("growth_regimes").rate.sel(K=K).dropna("regime")  # each point gets its own curve
        np.testing.assert_allclose(rates, sx.growth_regimes(classical).rate)


def own_hamiltonian(load):
    hbar, g, end = 2**-4, 0.1, 2.0
    momenta, state = packet(hbar, 256)
    p, up = np.diag(momenta), np.roll(np.eye(256), 1, axis=0)  # up is exp(iq)
    evolution = expm(-1j * end / hbar * (p @ p + up + up.T + g * (up @ up + up.T @ up.T)) / 2)
    A, B = evolution.conj().T @ p @ evolution, (up - up.T) / 2j
    otoc = load("quantum_otoc").log_otoc
    expected = 2 * np.log(np.linalg.norm((A @ B - B @ A) @ state))
    assert float(otoc.sel(hbar=hbar, time=end)) == pytest.approx(expected, abs=1e-5)
    # [p, sin q] = −iħ cos q
    np.testing.assert_allclose(
        otoc.sel(time=0), np.log(otoc.hbar**2 * (1 + np.exp(-otoc.hbar)) / 2), atol=1e-5
    )

    for hbar in (2**-4, 2**-6, 2**-8):
        q, p, weights = wigner_nodes(hbar, 40)
        force, stiffness = (
            lambda t, q: np.sin(q) + 2 * g * np.sin(2 * q),
            lambda t, q: np.cos(q) + 4 * g * np.cos(2 * q),
        )
        expected = np.log(weights @ flow(force, stiffness, q, p, end)[2] ** 2) / 2
        found = load("stability_trace").sel(hbar=hbar, time=end)
        assert abs(found.log_trace - expected) < 4 * found.log_trace_error < 0.05


def pendulum_exponents(load):
    for kappa in (0.2, 0.3, 0.4, 0.5):
        period = 2 * np.pi * kappa

        def force(t, q, kappa=kappa):
            return (1 + np.cos(t / kappa)) * np.sin(q)

        q, p, trace = flow(
            force, lambda t, q: force(t, np.pi / 2 + q), [0, 0.01, 2, 0], [0, 0, 0, 1.5], period
        )
        exponent = float(load("fixed_point").exponent.sel(kappa=kappa))
        assert exponent == pytest.approx(np.arccosh(trace[0] / 2) / period, abs=1e-6)
        expected = np.transpose([(q + np.pi) % (2 * np.pi) - np.pi, p])[1:]
        np.testing.assert_allclose(load("section").points.sel(kappa=kappa)[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize(
    "example", sorted((Path(__file__).parents[2] / "examples").glob("*.toml")), ids=lambda path: path.stem
)
def test_an_example_gives_the_right_numbers(example, tmp_path):
    assert main(["run", str(example), "--out", str(tmp_path)]) == 0
    globals()[example.stem](lambda label: sx.load(tmp_path / f"{label}.nc"))
