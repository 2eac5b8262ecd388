"""Energies whose largest values lie far above the levels: steep walls, high powers and generous boxes."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import separatrix as sx


def shot_level(potential, wall, parity, low, high):
    """The level of p² + V between low and high, from integrating inwards and matching the parity at 0."""

    def mismatch(energy):
        def slope(q, y):
            return [y[1], (potential(q) - energy) * y[0]]

        end = solve_ivp(slope, (wall, 0), [0, -1e-20], "DOP853", rtol=1e-12, atol=1e-40).y[:, -1]
        return end[1 if parity == 1 else 0] / np.hypot(*end)

    return brentq(mismatch, low, high, xtol=1e-11)


def mode(levels):
    """n, q and p among so many number states."""
    a = np.diag(np.sqrt(np.arange(1.0, levels)), 1)
    return a.T @ a, (a + a.T) / np.sqrt(2), 1j * (a.T - a) / np.sqrt(2)


def log_otoc(H, weights, A, B, time):
    """ln C in the mixture of eigenstates that has these weights, as a function of the energies."""
    energies, vectors = np.linalg.eigh(H)
    A, B = (vectors.conj().T @ each @ vectors for each in (A, B))
    phases = np.exp(1j * energies * time)
    moved = phases[:, None] * A * phases.conj()
    return np.log(np.average((abs(moved @ B - B @ moved) ** 2).sum(axis=0), weights=weights(energies)))


@pytest.mark.parametrize(("power", "momentum", "wall"), [(60, 600, 0.63), (200, 1500, 0.545)])
def test_a_generous_box_gives_the_levels_between_steep_walls(power, momentum, wall):
    model = sx.Flow(f"p^2 + (2 q)^{power}")
    lowest = sx.quantum_spectrum(model, 1, positions=(-1, 1), momenta=(-momentum, momentum)).sortby("energy")
    for n, (low, high) in enumerate([(5, 12), (25, 45), (60, 90)]):
        exact = shot_level(lambda q: (2 * q) ** power, wall, (-1) ** n, low, high)
        assert abs(lowest.energy[n] - exact) <= lowest.energy_error[n] + 1e-9 < 1e-6
        assert lowest.converged[n]


def test_an_eigenstate_between_steep_walls_is_not_degenerate():
    result = sx.quantum_otoc(sx.Flow("p^2 + (2 q)^200"), sx.Eigenstate(1), [0, 0.1], "q", "p")
    assert result.energy == pytest.approx(shot_level(lambda q: (2 * q) ** 200, 0.545, -1, 25, 45), abs=1e-6)
    assert result.log_otoc[0] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("box", [(-14, 14), (-15, 15), (-60, 15)])
def test_morse_levels_in_any_box(box):
    model = sx.Flow("p^2/2 + 50 (1 - exp(-q))^2")
    levels, n = sx.quantum_spectrum(model, 1, positions=box, momenta=(-40, 40)), np.arange(8) + 0.5
    assert np.all(abs(levels.energy[:8] - (10 * n - n**2 / 2)) <= levels.energy_error[:8])
    assert levels.energy_error[:8].max() < 1e-5


def test_a_well_high_above_the_lowest_keeps_its_levels():
    """The cap starts from the highest well, so a Wannier–Stark ladder stays evenly spaced to its top."""
    model = sx.Flow("p^2/2 + 2000 q - 2500 sin(q)")
    levels = sx.quantum_spectrum(model, 1, positions=(-40, 40), momenta=(-45, 45))
    curvature = np.sqrt(2500**2 - 2000**2)
    bottom = 2000 * np.arccos(0.8) - 2500 * 0.6 + np.sqrt(curvature) / 2
    for well in range(-4, 5):
        assert abs(levels.energy - (bottom + 4000 * np.pi * well)).min() < 0.5  # of a spacing of 39


def test_both_energies_may_be_steep():
    model = sx.Flow("cosh(p) + cosh(q)")
    wide, snug = (sx.quantum_spectrum(model, 1, positions=(-x, x), momenta=(-x, x)) for x in (38, 12))
    assert wide.sortby("energy").energy[:10].values == pytest.approx(np.sort(snug.energy)[:10], abs=1e-8)


def test_levels_that_rounding_spoils_say_so():
    with pytest.warns(sx.ConvergenceWarning, match="Narrow one that reaches far higher energies"):
        wide = sx.quantum_spectrum(sx.Flow("cosh(p) + cosh(q)"), 1, positions=(-50, 50), momenta=(-50, 50))
    assert not wide.converged[0]


def test_the_error_of_a_level_covers_a_sharp_step():
    depth = "500 (2 + tanh(100 (q - 0.5)) - tanh(100 (q + 0.5)))"
    levels = sx.quantum_spectrum(sx.Flow(f"p^2 + {depth}"), 1, positions=(-2, 2), momenta=(-500, 500))
    exact = shot_level(
        lambda q: 500 * (2 + np.tanh(100 * (q - 0.5)) - np.tanh(100 * (q + 0.5))), 1.2, 1, 5, 12
    )
    assert abs(levels.energy[0] - exact) <= levels.energy_error[0] < 1e-4


def test_a_refusal_names_the_range_that_is_too_narrow():
    with pytest.raises(sx.InputError, match="Widen positions"):
        sx.quantum_spectrum(sx.Flow("p^2 + q^2"), 1, positions=(-2, 2), momenta=(-50, 50))


def test_a_weak_term_breaks_the_parity_of_a_steep_hamiltonian():
    n, q, _ = mode(300)
    exact = np.linalg.eigvalsh((n + 0.01 * q + 0.1 * np.linalg.matrix_power(q, 6))[:200, :200])
    model = sx.OperatorModel("n + 0.01 q + 0.1 q^6", modes=["a"])
    levels = sx.quantum_spectrum(model, cutoffs=1500)
    assert set(levels.sector.values) == {"all"}
    assert levels.energy[:5].values == pytest.approx(exact[:5], abs=1e-7)


@pytest.mark.parametrize(
    ("formula", "state", "matrix"),
    [
        ("n + 0.1 q^4", sx.Eigenstate(0), lambda n, q, p: n + 0.1 * q @ q @ q @ q),
        ("n + 0.1 q^4", sx.ThermalState(1), lambda n, q, p: n + 0.1 * q @ q @ q @ q),
        ("n + 0.37 p^4", sx.ThermalState(1), lambda n, q, p: n + 0.37 * p @ p @ p @ p),
        ("p^2/2 - q^2/2 + q^4/4", sx.Eigenstate(0), lambda n, q, p: (p @ p - q @ q + q @ q @ q @ q / 2) / 2),
    ],
)
def test_powers_of_one_quadrature_confine_a_mode(formula, state, matrix):
    n, q, p = mode(210)
    H, q, p = (each[:200, :200] for each in (matrix(n, q, p), q, p))
    is_thermal = isinstance(state, sx.ThermalState)
    expected = log_otoc(H, lambda E: np.exp(-E) if is_thermal else E.min() == E, q, p, 1)
    result = sx.quantum_otoc(sx.OperatorModel(formula, modes=["a"]), state, [1], "q", "p")
    assert result.log_otoc.item() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("strength", "power"), [(0.05, 4), (0.005, 6)])
def test_a_valley_between_two_modes_is_no_well(strength, power):
    n, q, _ = mode(36)
    one = np.eye(36)
    H = np.kron(n, one) + 1.3 * np.kron(one, n)
    H += strength * np.linalg.matrix_power(np.kron(q, one) - np.kron(one, q), power)
    model = sx.OperatorModel(f"n1 + 1.3 n2 + {strength} (q1 - q2)^{power}", modes=["a1", "a2"])
    assert sx.quantum_spectrum(model).energy.min() == pytest.approx(np.linalg.eigvalsh(H)[0], abs=1e-7)


@pytest.mark.parametrize("state", [sx.Eigenstate(0), sx.ThermalState(1)])
def test_a_mass_that_depends_on_the_angle_makes_no_level_at_the_edge(state):
    p, cosine = np.diag(np.arange(-30.0, 31)), (np.eye(61, k=1) + np.eye(61, k=-1)) / 2
    H = p @ p / 2 + 0.2 * (p @ p @ cosine + 2 * p @ cosine @ p + cosine @ p @ p) / 8 - cosine
    is_thermal = isinstance(state, sx.ThermalState)
    expected = log_otoc(H, lambda E: np.exp(-E) if is_thermal else E.min() == E, p, p, 1)
    result = sx.quantum_otoc(sx.Flow("(1 + 0.2 cos(q)) p^2/2 - cos(q)", angles=["q"]), state, [1], "p", "p")
    assert result.log_otoc.item() == pytest.approx(expected, abs=1e-5)


def test_complex_couplings_in_a_thermal_state():
    n, q, p = (np.kron(np.eye(3), each) for each in mode(40))
    up = np.kron(np.sqrt(2) * np.eye(3, k=-1), np.eye(40))
    x, y, z = (up + up.T) / 2, (up - up.T) / 2j, np.kron(np.diag([-1, 0, 1]), np.eye(40))
    coupling = (0.3 * np.exp(1j) * x + 0.2 * y) @ (q + 1j * p) / np.sqrt(2)
    expected = log_otoc(n + coupling + coupling.conj().T, lambda E: np.exp(-2 * E), z, q, 1)
    model = sx.OperatorModel("n + (0.3 exp(i) Jx a + 0.2 Jy a + h.c.)", spins={"J": 1}, modes=["a"])
    assert sx.quantum_otoc(model, sx.ThermalState(2), [1], "Jz", "q").log_otoc.item() == pytest.approx(
        expected
    )


def test_degenerate_states_do_not_depend_on_rounding():
    """Two matrices that differ by rounding stand for two thread counts."""
    generator = np.random.default_rng(1)
    turn = np.linalg.qr(generator.standard_normal((40, 40)))[0]
    H = turn * np.repeat(np.arange(20.0), [3, 1] * 10) @ turn.T
    noise = 1e-15 * generator.standard_normal((40, 40))
    one, other = (sx.quantum_spectrum(sx.MatrixModel(M + M.T), states=True) for M in (H, H + noise))
    assert one.degenerate.values.tolist() == [True, True, True, False] * 10
    assert one.state.values == pytest.approx(other.state.values, abs=1e-9)
    assert one.participation.values == pytest.approx(other.participation.values)
    assert np.allclose(one.state.values @ (H + H.T), (one.energy * one.state).values, atol=1e-11)


def test_degenerate_floquet_states_at_the_edge_of_the_zone_stay_together():
    levels = sx.quantum_spectrum(sx.OperatorModel("pi Jz^2", spins={"J": 6}, kick="2 pi Jx"))
    assert sorted(set(levels.energy.values.round(9))) == pytest.approx([-np.pi, 0])


def test_a_term_that_mixes_q_with_p_makes_no_false_level_under_the_cap():
    """A gauge transformation leaves a Morse potential with 50 − 0.045 before exp(−2q)."""
    model = sx.Flow("p^2/2 + 50 (1 - exp(-q))^2 + 0.3 p exp(-q)")
    levels, n = sx.quantum_spectrum(model, 1, positions=(-14, 14), momenta=(-40, 40)), np.arange(4)
    exact = 50 - (100 / np.sqrt(2 * 49.955) - n - 0.5) ** 2 / 2
    assert levels.energy[:4].values == pytest.approx(exact, abs=1e-6)
    assert levels["rank"][:4].values.tolist() == n.tolist()


def test_the_ground_state_of_a_steep_mode_is_not_degenerate():
    n, q, p = mode(130)
    H, q, p = (each[:120, :120] for each in (n + 0.01 * np.linalg.matrix_power(q, 8), q, p))
    with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        result = sx.quantum_otoc(
            sx.OperatorModel("n + 0.01 q^8", modes=["a"]), sx.Eigenstate(0), [1], "q", "p"
        )
    assert abs(result.log_otoc - log_otoc(H, lambda E: E.min() == E, q, p, 1)) < result.log_otoc_error < 1e-4


def test_a_thin_rational_barrier_does_not_fall_between_the_points():
    model = sx.Flow("p^2/2 + q^2/2 + 5/(1 + (100 (q - 0.25))^8)")
    with pytest.raises(sx.InputError, match="Widen momenta"):
        sx.quantum_spectrum(model, 1, positions=(-10, 10), momenta=(-10, 10))


@pytest.mark.parametrize("length", [1e-10, 1e10])
@pytest.mark.parametrize("is_named", [False, True])
def test_steep_walls_in_any_unit_of_length(length, is_named):
    a = "a" if is_named else f"{length:g}"
    model = sx.Flow(f"({a} p)^2 + (2 q/{a})^60", parameters={"a": length} if is_named else {})
    levels = sx.quantum_spectrum(model, 1, positions=(-length, length), momenta=(-600 / length, 600 / length))
    assert levels.energy.min() == pytest.approx(shot_level(lambda q: (2 * q) ** 60, 0.63, 1, 5, 12), abs=1e-6)
    orbit = sx.trajectory(model, [0, 1 / length], [0.4]).state[0] * [1 / length, length]
    plain = solve_ivp(
        lambda t, y: [2 * y[1], -120 * (2 * y[0]) ** 59], (0, 0.4), [0, 1], rtol=1e-11, max_step=1e-3
    )
    assert orbit.values == pytest.approx(plain.y[:, -1], abs=1e-5)
