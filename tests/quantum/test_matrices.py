import pickle

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import expm

import separatrix as sx
from separatrix.quantum.propagators.matrices import MatrixSystem
from separatrix.quantum.spaces.levels import LevelSpace

TIMES = [0, 0.05, 0.7, 3.1]


def gaussian(seed, *shape):
    generator = np.random.default_rng(seed)
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


def hermitian(seed, size):
    matrix = gaussian(seed, size, size)
    return matrix + matrix.conj().T


@pytest.mark.parametrize("size", [2, 7, 150])
def test_every_correlator_matches_dense_exponentials(size):
    H, other = hermitian(0, size) + 40 * np.eye(size), hermitian(0, size) + 0.02 * hermitian(1, size)
    A, B, state = gaussian(2, size, size), gaussian(3, size, size), gaussian(4, size)
    psi, problem = state / np.linalg.norm(state), (sx.MatrixModel(H), state, TIMES)
    otoc, four = sx.quantum_otoc(*problem, A, B), sx.four_point(*problem, A, B)
    mean, survival = sx.quantum_expectation(*problem, A), sx.survival_probability(*problem)
    echo = sx.loschmidt_echo(*problem, sx.MatrixModel(other))
    for at, time in enumerate(TIMES):
        U = expm(-1j * H * time)
        moved = U.conj().T @ A @ U
        pairs = [
            (otoc.log_otoc, 2 * np.log(np.linalg.norm((moved @ B - B @ moved) @ psi))),
            (four.four_point + 1j * four.four_point_imag, np.vdot(B @ moved @ psi, moved @ B @ psi)),
            (mean.expectation + 1j * mean.expectation_imag, np.vdot(psi, moved @ psi)),
            (survival.survival, abs(np.vdot(psi, U @ psi)) ** 2),
            (echo.echo, abs(np.vdot(expm(-1j * other * time) @ psi, U @ psi)) ** 2),
        ]
        for ours, expected in pairs:
            assert ours[at].item() == pytest.approx(expected, rel=1e-10, abs=1e-10)


def test_a_chain_matches_qutip():
    def on(site, operator):
        return qutip.expand_operator(operator, [2] * 7, site)

    x, y, z = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    H = sum(on(i, z) * on(i + 1, z) + 0.3 * on(i, x) * on(i + 1, y) for i in range(6))
    H += sum(1.05 * on(i, x) + 0.5 * on(i, z) for i in range(7))
    state = qutip.tensor([qutip.spin_coherent(0.5, 0.4 * i, 1 + i) for i in range(7)])
    A, B, options = on(0, y), on(3, qutip.sigmap()), {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**5}

    def moved(vector):
        forward = qutip.sesolve(H, vector, [0, 2.5], options=options).final_state
        return qutip.sesolve(-H, A * forward, [0, 2.5], options=options).final_state

    expected = 2 * np.log((moved(B * state) - B * moved(state)).norm())
    result = sx.quantum_otoc(sx.MatrixModel(H), state, [0, 2.5], A, B)
    assert result.log_otoc.values == pytest.approx([-np.inf, expected], abs=1e-8)


def test_each_form_of_a_matrix_is_one_model():
    H = np.array([[1, 0, 2j], [0, 0, 1], [-2j, 1, 0]])
    forms = [H.tolist(), H.T.conj(), sparse.coo_matrix(H), sparse.dia_array(H), qutip.Qobj(H)]
    models = {sx.MatrixModel(form) for form in forms}
    assert models == {pickle.loads(pickle.dumps(sx.MatrixModel(H)))} != {sx.MatrixModel(H.T)}


def test_the_model_keeps_its_own_copy():
    H = sparse.csr_array(np.array([[0.0, 1], [1, 0]]))
    model = sx.MatrixModel(H)
    H.data[:] = 5
    assert sx.survival_probability(model, [1, 0], [1]).survival.item() == pytest.approx(np.cos(1) ** 2)


@settings(max_examples=25)
@given(st.integers(1, 120), st.integers(0, 1000), st.floats(0, 1), st.floats(-1e3, 1e3))
def test_the_series_spans_the_whole_spectrum(size, seed, fill, shift):
    kept = np.triu(np.random.default_rng(seed).random((size, size)) < fill)
    H = hermitian(seed, size) * (kept | kept.T) + shift * np.eye(size)
    series = MatrixSystem(LevelSpace(sx.MatrixModel(H))).series()
    assert abs(np.linalg.eigvalsh(H) - series.centre).max() <= series.radius * (1 + 1e-9)


def test_a_long_time_is_taken_in_pieces():
    result = sx.survival_probability(sx.MatrixModel([[0, 1], [1, 0]]), [1, 0], [9000])
    assert result.survival.item() == pytest.approx(np.cos(9000) ** 2, abs=1e-10)


def test_a_commutator_that_has_not_arrived_says_so():
    hopping = sparse.diags_array([np.ones(39)] * 2, offsets=[-1, 1])
    near, far = (sparse.diags_array(np.eye(40)[site]) + sparse.eye_array(40) for site in (0, 39))
    with pytest.warns(sx.ConvergenceWarning, match="rounding"):
        result = sx.quantum_otoc(sx.MatrixModel(hopping), np.ones(40), [0.5, 25], near, far)
    assert result.converged.values.tolist() == [False, True]


X = [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sx.MatrixModel([[0, 1j], [1j, 0]]), r"not Hermitian: entry \[0, 1\]"),
        (lambda: sx.MatrixModel(np.ones((2, 3))), r"square.*\(2, 3\)"),
        (lambda: sx.MatrixModel([[0, 1], [1]]), "NumPy, SciPy sparse or QuTiP"),
        (lambda: sx.MatrixModel("p^2"), "NumPy, SciPy sparse or QuTiP"),
        (lambda: sx.MatrixModel([[np.nan]]), "finite"),
        (lambda: sx.quantum_otoc(sx.MatrixModel(X), [1, 0], [1], X, np.eye(3)), r"B has shape \(3, 3\)"),
        (lambda: sx.quantum_otoc(sx.MatrixModel(X), [1, 0, 0], [1], X, X), "vector of 2 entries"),
        (lambda: sx.quantum_otoc(sx.MatrixModel(X), [0, 0], [1], X, X), "not zero"),
        (lambda: sx.quantum_otoc(sx.MatrixModel(X), sx.CoherentState(0, 0, 1), [1], X, X), "a vector"),
        (lambda: sx.quantum_otoc(sx.MatrixModel(X), [1, 0], [1], X), "no default"),
        (
            lambda: sx.quantum_otoc(
                sx.MatrixModel(X), sx.ThermalState(0), [1e12], X, X, method=sx.RandomVectors()
            ),
            "Ask for less",
        ),
        (lambda: sx.loschmidt_echo(sx.MatrixModel(X), [1, 0], [1], sx.MatrixModel(np.eye(3))), "3 entries"),
        (lambda: sx.classical_otoc(sx.MatrixModel(X), [1, 0], [1], X, X), "phase space"),
        (lambda: sx.trajectory(sx.MatrixModel(X), [1, 0], [1]), "phase space"),
        (lambda: sx.phase_portrait(sx.MatrixModel(X)), "phase space"),
        (lambda: sx.husimi(sx.MatrixModel(X), [1, 0], [1]), "phase space"),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises(sx.InputError, match=message):
        call()
