import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import separatrix as sx

OSCILLATOR = sx.Flow("p^2/2 + (q - 3)^2/2")
CAT = sx.KickedMap("p^2/2", "-q^2/2", angles=["q", "p"])
MANY = sx.RandomVectors(64, tolerance=0.5)


def within_errors(result, name, expected):
    error = result[f"{name}_error"].values
    return (abs(result[name].values - expected) <= 4 * error + 1e-9).all()


@pytest.mark.parametrize("method", [None, MANY])
def test_the_cat_map_has_its_closed_form(method):
    state = sx.ThermalState(0, hbar=2 * math.pi / 64)
    result = sx.quantum_otoc(CAT, state, range(6), "sin(q)", "sin(p)", method=method)
    expected = np.log(np.sin(np.pi * np.array([1, 2, 5, 13, 34, 89]) / 64) ** 2)
    assert within_errors(result, "log_otoc", expected)
    assert result.log_otoc_error.max() < (0.05 if method else 1e-10)


@pytest.mark.parametrize(("beta", "hbar"), [(1, 0.5), (30, 1), (0.7, 0.2)])
@pytest.mark.parametrize("regularised", [False, True])
def test_the_oscillator_has_its_closed_form(beta, hbar, regularised):
    # [x(t)², p] = 2iħ cos t·x(t), so C is 4ħ² cos² t times a thermal ⟨x²⟩.
    times, state = np.array([0, 1, 2.5]), sx.ThermalState(beta, hbar)
    variance = hbar / 2 / (np.sinh if regularised else np.tanh)(beta * hbar / 2)
    result = sx.quantum_otoc(OSCILLATOR, state, times, "(q - 3)^2", "p", regularised=regularised)
    assert result.log_otoc.values == pytest.approx(
        np.log(4 * (hbar * np.cos(times)) ** 2 * variance), abs=1e-7
    )


@pytest.mark.parametrize("regularised", [False, True])
def test_random_vectors_on_the_line(regularised):
    # [cos kx(t), p] = −iħk cos t·sin kx(t). Its large recoil ħk puts the regularised curve 1.0 lower.
    state, k = sx.ThermalState(1, 0.4), 7
    result = sx.quantum_otoc(
        OSCILLATOR, state, [1], "cos(7 (q - 3))", "p", regularised=regularised, method=MANY
    )
    plain = 0.2 * k**2 / math.tanh(0.2)
    shared = 0.2 * k**2 / math.sinh(0.2) if regularised else plain
    expected = (0.4 * k * math.cos(1)) ** 2 * math.exp(-plain) * math.sinh(shared)
    assert within_errors(result, "log_otoc", math.log(expected))
    assert result.log_otoc_error.item() < 0.06


def test_random_vectors_on_the_line_have_the_right_temperature():
    result = sx.quantum_expectation(OSCILLATOR, sx.ThermalState(0.5, 0.4), [0], "(q - 3)^2", method=MANY)
    assert within_errors(result, "expectation", 0.2 / math.tanh(0.1))
    assert result.expectation_error.item() < 0.15


@pytest.mark.parametrize("call", [sx.quantum_otoc, sx.four_point, sx.quantum_expectation])
@pytest.mark.parametrize("method", [None, MANY])
def test_random_vectors_answer_to_the_tolerance_of_the_call(call, method):
    problem = sx.KickedRotor(2, torus=True), sx.ThermalState(0, 2 * math.pi / 4608), [3], "sin(q)"
    assert call(*problem, method=method).converged.item()
    with pytest.warns(sx.ConvergenceWarning, match="tolerance 1e-08.*root of their number.*ExactTrace"):
        result = call(*problem, method=method, tolerance=1e-8)
    assert not result.converged.item()
    assert result.attrs["tolerance"] == 1e-8


@pytest.mark.parametrize("method", [None, MANY])
@pytest.mark.parametrize("beta", [0, 0.3])
@pytest.mark.parametrize("regularised", [False, True])
def test_a_complex_matrix_matches_dense_exponentials(regularised, beta, method):
    H, A, B = np.random.default_rng(1).standard_normal((3, 60, 120)).view(complex) / 4
    H, A, B, times = H + H.conj().T, A + np.eye(60), B + 2 * np.eye(60), [0.1, 1.3]
    problem, options = (sx.MatrixModel(H), sx.ThermalState(beta), times), {"method": method}
    rho = expm(-beta * H) / np.trace(expm(-beta * H))
    y = expm(-beta * H / 4) / np.trace(expm(-beta * H)) ** 0.25
    otoc, four = [], []
    for time in times:
        moved = expm(1j * H * time) @ A @ expm(-1j * H * time)
        C = moved @ B - B @ moved
        first, second = (y @ y, y @ y) if regularised else (rho, np.eye(60))
        otoc.append(np.log(np.trace(first @ C.conj().T @ second @ C).real))
        first, rest = (y, y) if regularised else (rho, np.eye(60))
        four.append(np.trace(first @ moved.conj().T @ rest @ B.conj().T @ rest @ moved @ rest @ B))
    mean = sx.quantum_expectation(*problem, A, **options)
    assert within_errors(mean, "expectation", np.trace(rho @ A).real)
    options["regularised"] = regularised
    assert within_errors(sx.quantum_otoc(*problem, A, B, **options), "log_otoc", otoc)
    result = sx.four_point(*problem, A, B, **options)
    assert (
        abs(result.four_point + 1j * result.four_point_imag - four) < 4 * result.four_point_error + 1e-9
    ).all()
    assert result.four_point_error.max() < (0.05 if method else 1e-12) * np.abs(four).max()


def test_the_error_of_random_vectors_covers_the_truth():
    problem = sx.KickedTop(20, 3), sx.ThermalState(0), [2, 3], "Jz", "Jx"
    exact = sx.quantum_otoc(*problem).log_otoc
    runs = [sx.quantum_otoc(*problem, method=sx.RandomVectors(16, seed, tolerance=0.5)) for seed in range(60)]
    assert np.std([(run.log_otoc - exact) / run.log_otoc_error for run in runs]) == pytest.approx(1, abs=0.25)


def test_a_seed_fixes_the_result():
    problem = sx.KickedRotor(2, torus=True), sx.ThermalState(0, 2 * math.pi / 4608)
    with sx.threads(1):
        alone = sx.quantum_otoc(*problem, [3])
    assert "RandomVectors" in alone.attrs["method"]
    assert sx.quantum_otoc(*problem, [1, 3]).log_otoc[1] == alone.log_otoc[0]


@pytest.mark.parametrize("beta", [60, 100, 5000])
@pytest.mark.parametrize("call", [sx.quantum_otoc, sx.four_point])
def test_a_regularised_value_below_rounding_says_so(call, beta):
    x, z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
    other = x if call is sx.quantum_otoc else z  # so that only terms in exp(−β) are left
    with pytest.warns(sx.ConvergenceWarning, match="rounding"):
        result = call(sx.MatrixModel(x), sx.ThermalState(beta), [1], z, other, regularised=True)
    assert not result.converged.item()


def test_too_few_occupied_states_say_so():
    with pytest.warns(sx.ConvergenceWarning, match="ExactTrace"):
        result = sx.quantum_otoc(
            OSCILLATOR, sx.ThermalState(1), [1], "q^2", "p^2", method=sx.RandomVectors(8)
        )
    assert not result.converged.item()


def test_a_driven_torus_at_infinite_temperature_by_both_methods():
    harper = sx.Flow("cos(p) + cos(q + sin(t))", angles=["q", "p"])
    problem = harper, sx.ThermalState(0, 2 * math.pi / 30), [0, 0.7, 1.9], "sin(p)", "cos(p)"
    exact, sampled = sx.quantum_otoc(*problem), sx.quantum_otoc(*problem, method=MANY)
    assert exact.log_otoc[0] == sampled.log_otoc[0] == -np.inf
    assert within_errors(sampled.isel(time=[1, 2]), "log_otoc", exact.log_otoc.values[1:])


@pytest.mark.parametrize("method", [None, sx.MonteCarlo(), sx.Cloning(2**12)])
def test_the_classical_oscillator_has_its_closed_form(method):
    result = sx.classical_otoc(OSCILLATOR, sx.ThermalState(2, 0.1), [1], "(q - 3)^2", "p", method=method)
    assert within_errors(result, "log_otoc", math.log(0.04 * math.cos(1) ** 2 / 2))


@pytest.mark.parametrize("beta", [0.5, 400])
def test_the_boltzmann_weight_of_a_tilted_double_well(beta):
    def mean(function):
        def weighted(q):
            return function(q) * math.exp(-beta * ((q * q - 1) ** 2 / 4 + q / 500))

        return quad(weighted, -6, 6, points=[-1, 1])[0]

    result = sx.classical_expectation(
        sx.Flow("p^2/2 + (q^2 - 1)^2/4 + q/500"), sx.ThermalState(beta), [0, 2], "q"
    )
    assert within_errors(result, "expectation", mean(lambda q: q) / mean(lambda q: 1))


@pytest.mark.parametrize(
    "system",
    [
        lambda n: (sx.DrivenPendulum(1), sx.ThermalState(4, 2 / n), [1, 2]),
        lambda n: (sx.KickedRotor(1.5, torus=True), sx.ThermalState(0, math.pi / (2 * n)), [1, 2]),
        lambda n: (sx.KickedTop(n, 2, 1), sx.ThermalState(0), [1, 2]),
    ],
    ids=["pendulum", "rotor", "top"],
)
def test_the_gap_to_the_classical_thermal_curve_shrinks_with_hbar(system):
    def gap(n):
        classical = sx.classical_otoc(*system(n), method=sx.Quadrature(tolerance=1e-4))
        return abs(sx.quantum_otoc(*system(n)).log_otoc - classical.log_otoc).max().item()

    assert gap(40) < gap(5) / 6 < 0.1


@pytest.mark.parametrize("call", [sx.quantum_otoc, sx.classical_otoc])
@pytest.mark.parametrize(
    ("model", "state", "message"),
    [
        (sx.Flow("p^2/2 - q^2/2"), sx.ThermalState(1), "no finite partition function: q"),
        (sx.Flow("p^2/2 + cos(q)"), sx.ThermalState(1), "no finite partition function: q"),
        (sx.Flow("p^2/2 + q^2/2 - q^3/10"), sx.ThermalState(50), "no finite partition function: q"),
        (sx.Flow("p^2/2 + (1 - exp(-q))^2"), sx.ThermalState(100), "no finite partition function: q"),
        (sx.DrivenPendulum(1), sx.ThermalState(0), "no finite partition function: p"),
        (sx.KickedRotor(1), sx.ThermalState(0), "no finite partition function: p"),
        (sx.KickedRotor(1, torus=True), sx.ThermalState(1, math.pi / 8), "conserves no energy"),
        (sx.DrivenPendulum(1, 0.1, 3), sx.ThermalState(1), "conserves no energy"),
        (sx.KickedTop(3, 1), sx.ThermalState(0, 0.1), "hbar = 1"),
        (sx.HenonHeiles(), sx.ThermalState(1), "no finite partition function: q2"),
    ],
)
def test_states_that_do_not_exist_are_refused(call, model, state, message):
    with pytest.raises(sx.InputError, match=message):
        call(model, state, [1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda state: sx.quantum_otoc(OSCILLATOR, state, [1], regularised=True), "ThermalState only"),
        (lambda state: sx.four_point(OSCILLATOR, state, [1], method=sx.ExactTrace()), "ThermalState only"),
        (lambda state: sx.quantum_otoc(OSCILLATOR, state, [1], method=sx.MonteCarlo()), "RandomVectors"),
        (lambda _: sx.survival_probability(OSCILLATOR, sx.ThermalState(1), [1]), "pure state"),
        (lambda _: sx.ThermalState(-1), "negative"),
    ],
)
def test_options_that_do_not_apply_are_refused(call, message):
    with pytest.raises(sx.InputError, match=message):
        call(sx.CoherentState(0, 0, 1))
