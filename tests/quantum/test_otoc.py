import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import separatrix as sx
from separatrix.quantum import states
from separatrix.quantum.fft.fourier import fast_size
from separatrix.quantum.propagators.spins import SpinSystem
from separatrix.quantum.propagators.waves import WaveSystem
from separatrix.quantum.spaces.flat import FlatSpace
from separatrix.quantum.spaces.forecast import Forecast
from separatrix.quantum.spaces.grid import Grid
from separatrix.quantum.spaces.operators.sphere import SpinSpace
from separatrix.quantum.system import Stop
from tests.references import cases

REFERENCE = cases("quantum_otoc")
PENDULUM = sx.DrivenPendulum(1, 0.3, 3, 0.4)


def built(named):
    return getattr(sx, named[0])(**named[1])


def dense_log_otoc(propagator, A, B, vector):
    evolved = propagator.conj().T @ A @ propagator
    return 2 * math.log(np.linalg.norm((evolved @ B - B @ evolved) @ vector) / np.linalg.norm(vector))


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["model"][0])
def test_reference_values(case):
    result = sx.quantum_otoc(built(case["model"]), built(case["state"]), case["times"], case["A"], case["B"])
    assert result.log_otoc.values == pytest.approx(case["log_otoc"], abs=1e-5)


@pytest.mark.parametrize("centre", [(0, 0), (0.7, -0.4)])
@pytest.mark.parametrize(("sign", "function"), [(1, np.cos), (-1, np.cosh)])
def test_both_oscillators_on_the_line(sign, function, centre):
    model, times = sx.Flow("p^2/2 + 2 s q^2", {"s": sign}), np.array([0, 0.3, 1.1])
    result = sx.quantum_otoc(model, sx.CoherentState(*centre, 0.1), times, "q", "p")
    assert result.log_otoc.values == pytest.approx(np.log((0.1 * function(2 * times)) ** 2), abs=1e-5)


@pytest.mark.parametrize("size", [50, 64])
def test_a_map_with_no_symmetry_on_the_torus_matches_dense_matrices(size):
    hbar, n = 2 * math.pi / size, np.arange(size)
    angle = hbar * n
    to_momentum = np.exp(-1j * np.outer(n, angle)) / math.sqrt(size)
    in_position = lambda values: to_momentum * values @ to_momentum.conj().T  # noqa: E731
    step = np.exp(-0.5j * (np.cos(angle) + np.sin(2 * angle)) / hbar)[:, None] * in_position(
        np.exp(-1j * np.cos(angle + 0.3) / hbar)
    )
    images = n + size * np.arange(-2, 3)[:, None]
    vector = np.exp(-((hbar * images - 2) ** 2) / (2 * hbar) - 1j * images).sum(axis=0)
    A, B = in_position(np.sin(angle)) + np.diag(np.cos(angle)), np.diag(np.sin(angle))
    model = sx.KickedMap("cos(p) + sin(2p)", "cos(q + 0.3)", angles=["q", "p"], period=0.5)
    result = sx.quantum_otoc(model, sx.CoherentState(1, 2, hbar), [2.5], "sin(q) + cos(p)", "sin(p)")
    assert result.log_otoc.item() == pytest.approx(
        dense_log_otoc(np.linalg.matrix_power(step, 5), A, B, vector)
    )


@pytest.mark.parametrize("z", [0.3, 1, -1])
def test_the_kicked_top_matches_dense_matrices(z):
    j = 7.5
    m = np.arange(-j, j + 1)
    raising = np.diag(np.sqrt(j * (j + 1) - m[:-1] * (m[:-1] + 1)), -1)
    x, y = (raising + raising.T) / 2, (raising - raising.T) / 2j
    step = expm(-3j * np.diag(m**2) / (2 * j)) @ expm(-1.1j * y)
    vector = np.exp(-2j * m) * expm(-1j * math.acos(z) * y)[:, -1]
    result = sx.quantum_otoc(sx.KickedTop(j, 3, 1.1), sx.SpinCoherentState(z, 2), [4], "Jy + Jz^2", "Jx - Jy")
    expected = dense_log_otoc(np.linalg.matrix_power(step, 4), y + np.diag(m**2), x - y, vector)
    assert result.log_otoc.item() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("system", "times"),
    [
        (lambda h: (sx.KickedRotor(0.6), sx.CoherentState(0.3, 0.1, h)), [3, 5]),
        (lambda h: (PENDULUM, sx.CoherentState(0.3, 0.1, h)), [1, 2.5]),
        (lambda h: (sx.KickedDimer(1 / h, 4 * h, 1, 0.2), sx.SpinCoherentState(0.2, 2.5)), [0.4, 0.8]),
    ],
    ids=["rotor", "pendulum", "dimer"],
)
def test_the_gap_to_the_classical_curve_shrinks_with_hbar(system, times):
    def gap(hbar):
        quantum = sx.quantum_otoc(*system(hbar), times, tolerance=1e-7)
        classical = sx.classical_otoc(*system(hbar), times, method=sx.Quadrature(tolerance=1e-5))
        return abs(quantum.log_otoc - classical.log_otoc).max().item()

    assert gap(2**-10) < gap(2**-6) / 8 < 0.02


@pytest.mark.parametrize("kinetic", ["p^2/2", "sqrt(1 + p^2)"])
def test_the_split_operator_method_has_order_six(kinetic):
    model = sx.Flow(f"{kinetic} + cos(q)(1 + 0.9 cos(3t + 0.4))", angles=["q"])
    grid = Grid("ring", 0.25, 128, -64)
    start, p = grid.packet(sx.CoherentState(0.5, 0.3, 0.25)), 0.25 * np.arange(-64, 64)
    energy = p**2 / 2 if kinetic == "p^2/2" else np.sqrt(1 + p**2)

    def schroedinger(t, psi):
        return -4j * (
            energy * psi + (1 + 0.9 * math.cos(3 * t + 0.4)) * (np.roll(psi, 1) + np.roll(psi, -1)) / 2
        )

    exact = solve_ivp(schroedinger, (0, 2), start, "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]
    counts = [10, 15, 22]
    errors = [
        np.linalg.norm(WaveSystem(FlatSpace(model, grid), 2 / n).evolve(start, Stop(0), Stop(n)) - exact)
        for n in counts
    ]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(6, rel=0.15)


@settings(max_examples=15)
@given(st.integers(2, 3000), st.integers(0, 5), st.floats(0, 0.09))
def test_evolution_is_unitary_and_goes_back_exactly(size, steps, remainder):
    harper = sx.Flow("cos(p) + cos(q + sin(t))", angles=["q", "p"])
    systems = [
        (
            WaveSystem(FlatSpace(harper, Grid("torus", 2 * math.pi / points, points, 0)), 0.1),
            Stop(steps, remainder),
        )
        for points in (size, fast_size(size))
    ]
    for system, stop in [
        *systems,
        (SpinSystem(SpinSpace(sx.KickedDimer(size, 4 / size, 1, 0.2))), Stop(steps)),
    ]:
        vector = np.exp(1j * np.arange(system.size) ** 2.1)
        moved = system.evolve(vector, Stop(0), stop)
        assert np.linalg.norm(moved) == pytest.approx(np.linalg.norm(vector), rel=1e-11)
        assert abs(system.evolve(moved, stop, Stop(0)) - vector).max() < 1e-10


def test_a_grid_that_starts_too_small_is_enlarged(monkeypatch):
    monkeypatch.setattr(states, "forecast", lambda *_: Forecast([(0, 1), (-1.5, 1.5)], 1.0))
    case = REFERENCE[2]
    result = sx.quantum_otoc(built(case["model"]), built(case["state"]), case["times"], case["A"], case["B"])
    assert result.log_otoc.values == pytest.approx(case["log_otoc"], abs=1e-5)


def test_large_phases_keep_their_accuracy():
    hbar = 2.0**-22  # after one kick [p(1), p] = iħK cos q exactly
    result = sx.quantum_otoc(sx.KickedRotor(0.6), sx.CoherentState(0, 0, hbar), [0, 1])
    expected = math.log((0.6 * hbar) ** 2 * (1 + math.exp(-hbar)) / 2)
    assert result.log_otoc.values == pytest.approx([-math.inf, expected], abs=1e-8)


def test_large_phases_need_no_long_double(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    # To leading order in ħ, a packet on the saddle has C = (ħ·∂p(t)/∂q)² of the linearised map.
    hbar, kicks = 2.0**-20, range(1, 5)
    slopes = [np.linalg.matrix_power([[1.6, 1], [0.6, 1]], kick)[1, 0] for kick in kicks]
    result = sx.quantum_otoc(sx.KickedRotor(0.6), sx.CoherentState(0, 0, hbar), kicks, tolerance=1e-7)
    assert result.log_otoc.values == pytest.approx(2 * np.log(hbar * np.array(slopes)), abs=1e-4)
    assert result.converged.all()

    spin = SpinSystem(SpinSpace(sx.KickedTop(100_000, 777.7, 1e-3)))
    with mpmath.workdps(40):
        phases = [
            mpmath.expj(-mpmath.mpf(777.7) * m**2 / 200_000) for m in spin.space.labels()[::997].tolist()
        ]
    assert abs(spin.twist[::997] - np.array(phases, dtype=complex)).max() < 2e-15


def test_a_commutator_lost_in_rounding_says_so():
    with pytest.warns(sx.ConvergenceWarning, match="rounding"):
        result = sx.quantum_otoc(sx.KickedRotor(1e-16), sx.CoherentState(1, 0.3, 0.01), [2])
    assert not result.converged.item()


@pytest.mark.parametrize(
    ("model", "hbar", "A", "message"),
    [
        (sx.KickedRotor(0.6), 2**-40, "p", r"grid of [\d,]+ points needs .* GB"),
        (sx.KickedRotor(0.6), 0.1, "cos(p + q)", "Weyl order"),
        (sx.KickedRotor(0.6), 0.1, "q", "single-valued"),
        (sx.KickedRotor(0.6, torus=True), 0.1, None, r"2\*pi/62"),
        (sx.KickedRotor(0.6, torus=True), "2pi/63", None, "does not repeat"),
        (sx.KickedRotor(0.6), 1e-34, "p", "At hbar = 1e-34 .* too many for any grid"),
        (sx.Flow("p^2/2 + (q - 1)^2/2"), 1e-34, "p", "At hbar = 1e-34 a range of 2.* too many for any grid"),
        (sx.Flow("p^2/2 - q^4"), 0.1, "p", "escapes to infinity by t ="),
        (sx.Flow("p^2/2 + sqrt(1 - q)"), 0.1, "p", "not finite for every q"),
        (sx.Flow("x^2 + cos(k)", coordinates=["x", "k"], angles=["k"]), 0.1, "x", "k as an angle only if x"),
        (sx.Flow("q^2 cos(p)"), 0.1, "p", "ordering.* polynomial in p"),
    ],
)
def test_refusals_name_their_cause(model, hbar, A, message):
    with pytest.raises(sx.InputError, match=message):
        sx.quantum_otoc(model, sx.CoherentState(0, 0, hbar), [30], A=A)
