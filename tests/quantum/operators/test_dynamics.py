"""Spins and bosons in time, against reference values, closed forms and QuTiP's operators."""

import math
import pickle

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import separatrix as sx
from separatrix.quantum.propagators.matrices import DrivenMatrices, KickedMatrices
from separatrix.quantum.spaces.operators.basis import NumberBasis
from separatrix.quantum.spaces.operators.product import ProductSpace
from separatrix.quantum.system import Stop
from separatrix.runtime.parallel import use_cluster
from tests.references import cases

REFERENCE = cases("operator_models")
VACUUM, TILTED = sx.ProductState(a=0), sx.SpinCoherentState(z=0.3, phi=1.1)
INVERTED = sx.OperatorModel("p^2/2 - q^2/2", modes=["a"])


def built(entry):
    name, arguments = entry
    inner = {key: built(value) for key, value in arguments.items() if key in "JS" and isinstance(value, list)}
    return getattr(sx, name)(**arguments | inner)


def spin(j):
    return [qutip.jmat(j, axis).full() for axis in "xyz"]


def tilted(j):
    return qutip.spin_coherent(j, math.acos(TILTED.z), TILTED.phi).full().ravel()


def log_otoc(U, A, B, psi):
    moved = U.conj().T @ A @ U
    return 2 * math.log(np.linalg.norm((moved @ B - B @ moved) @ psi))


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: f"{case['model'][0]}, {case['A']}")
def test_default_settings_meet_the_reference(case):
    result = sx.quantum_otoc(built(case["model"]), built(case["state"]), case["times"], case["A"], case["B"])
    assert result.log_otoc.values == pytest.approx(case["log_otoc"], abs=1e-5)
    assert result.converged.all()


@pytest.fixture(scope="module")
def cavity():
    """A spin in a lossless Kerr cavity, with complex couplings; and the same from QuTiP's operators."""
    text = "n + 0.1 a†^2 a^2 + {} Jz + 0.2 (Jx Jy + Jy Jx) + (0.3 i a† J_- + 0.2 a† Jx + h.c.)"
    x, y, z = (np.kron(each, np.eye(40)) for each in spin(1.5))
    a = np.kron(np.eye(4), qutip.destroy(40).full())
    coupling = 0.3j * a.T @ (x - 1j * y) + 0.2 * a.T @ x
    H = a.T @ a + 0.1 * a.T @ a.T @ a @ a + 0.2 * (x @ y + y @ x) + coupling + coupling.conj().T
    models = [sx.OperatorModel(text.format(h), spins={"J": 1.5}, modes=["a"]) for h in (0.7, 0.9)]
    return models, [H + 0.7 * z, H + 0.9 * z], a, x @ z + a.T @ y


def test_every_correlator_agrees_with_qutip_for_observables_that_are_not_hermitian(cavity):
    (model, other), (H, perturbed), A, B = cavity
    psi = np.kron(tilted(1.5), qutip.coherent(40, 0.8 - 0.5j, method="analytic").full().ravel())
    times, names = [0, 0.4, 3.0], {"A": "a", "B": "Jx Jz + a† Jy"}
    problem = model, sx.ProductState(J=TILTED, a="0.8-0.5j"), times
    otoc, four = sx.quantum_otoc(*problem, **names), sx.four_point(*problem, **names)
    mean, echo = sx.quantum_expectation(*problem, "a"), sx.loschmidt_echo(*problem, other)
    for at, time in enumerate(times):
        U = expm(-1j * H * time)
        moved = U.conj().T @ A @ U
        pairs = [
            (otoc.log_otoc, log_otoc(U, A, B, psi)),
            (four.four_point + 1j * four.four_point_imag, np.vdot(B @ moved @ psi, moved @ B @ psi)),
            (mean.expectation + 1j * mean.expectation_imag, np.vdot(psi, moved @ psi)),
            (echo.echo, abs(np.vdot(expm(-1j * perturbed * time) @ psi, U @ psi)) ** 2),
        ]
        for found, expected in pairs:
            assert found[at].item() == pytest.approx(expected, abs=1e-9)


def test_a_thermal_state_chooses_its_cutoff(cavity):
    (model, _), (H, _), A, B = cavity
    root = expm(-0.8 * H / 2)
    root /= np.linalg.norm(root)
    expected = log_otoc(expm(-2j * H), A, B, root)
    problem = model, sx.ThermalState(0.8), [2], "a", "Jx Jz + a† Jy"
    assert sx.quantum_otoc(*problem).log_otoc.item() == pytest.approx(expected, abs=1e-7)
    sampled = sx.quantum_otoc(*problem, method=sx.RandomVectors(64, tolerance=0.2))
    assert abs(sampled.log_otoc.item() - expected) < 4 * sampled.log_otoc_error.item()


def test_a_cold_squeezed_mode_needs_more_levels_than_its_classical_energy_tells():
    model, omega = sx.OperatorModel("p^2/2 + 0.01 q^2/2", modes=["a"]), 0.1
    mean = sx.quantum_expectation(model, sx.ThermalState(300), [0], "q^2")
    assert mean.expectation.item() == pytest.approx(1 / (2 * omega * math.tanh(150 * omega)), rel=1e-7)


@pytest.mark.parametrize("state", [sx.ThermalState(20), sx.Eigenstate(0)])
def test_a_deeper_well_far_beyond_the_first_cutoff_is_found(state):
    model = sx.OperatorModel("n (n - 300)^2/300 - n/10", modes=["a"])
    assert sx.quantum_expectation(model, state, [0], "n").expectation.item() == pytest.approx(300, abs=1e-4)


def test_the_papers_dimer_in_its_two_modes_is_the_kicked_dimer():
    model = sx.OperatorModel(
        "U (n1 (n1 - 1) + n2 (n2 - 1))/2",
        {"U": 0.04, "J": 1, "tau": 0.2},
        modes=["a1", "a2"],
        particles=100,
        kick="-J tau (a1† a2 + h.c.)",
        period="tau",
    )
    for problem in [
        (sx.SpinCoherentState(0, math.pi), 0.2 * np.arange(30)),
        (TILTED, [0, 1], "Jx^2", "Jy Jz"),
    ]:
        ours, named = (sx.quantum_otoc(each, *problem) for each in (model, sx.KickedDimer(100, 0.04, 1, 0.2)))
        assert ours.log_otoc.values == pytest.approx(named.log_otoc.values, abs=1e-9)


def test_any_polynomial_on_the_kicked_top():
    (x, y, z), model = spin(6), sx.KickedTop(6, 3, 1.2)
    U = np.linalg.matrix_power(expm(-0.25j * z @ z) @ expm(-1.2j * y), 3)
    result = sx.quantum_otoc(model, TILTED, [3], "Jx^2 + cos(Jz)", "Jx Jy Jz")
    expected = log_otoc(U, x @ x + np.diag(np.cos(z.diagonal())), x @ y @ z, tilted(6))
    assert result.log_otoc.item() == pytest.approx(expected, abs=1e-10)
    assert sx.quantum_otoc(model, TILTED, [0], "Jx^2", "Jx").log_otoc.item() == -math.inf
    with pytest.raises(sx.InputError, match="no quantum operator"):
        sx.quantum_otoc(model, TILTED, [1], "sin(Jx)")


@pytest.mark.parametrize("z", [-1, 0.4, 1])
def test_a_large_spin_turns_rigidly_within_its_moving_window(z):
    j, kicks = 2000, np.arange(0, 70, 9)
    mean = sx.quantum_expectation(sx.KickedTop(j, 0, 0.1), sx.SpinCoherentState(z, 0), kicks, "Jz")
    assert mean.expectation.values == pytest.approx(j * np.cos(math.acos(z) + 0.1 * kicks), abs=1e-7)


def test_a_spin_beside_bosons_of_fixed_number():
    text = "Jz (n1 - n3) + 0.3 n2^2 + 0.7 Jx + (i a1† a2 + a2†^2 a3 a1 + h.c.)"
    model = sx.OperatorModel(text, spins={"J": 1}, modes=["a1", "a2", "a3"], particles=3)
    x, _, z = (np.kron(each, np.eye(64)) for each in spin(1))
    a, b, c = (
        np.kron(np.eye(3 * 4**k), np.kron(qutip.destroy(4).full(), np.eye(4 ** (2 - k)))) for k in range(3)
    )
    hops = 1j * a.T @ b + b.T @ b.T @ c @ a
    H = z @ (a.T @ a - c.T @ c) + 0.3 * b.T @ b @ b.T @ b + 0.7 * x + hops + hops.conj().T
    psi = np.linalg.matrix_power(a.T - 2j * b.T + 0.5 * c.T, 3) @ np.kron(tilted(1), np.eye(64)[0])
    state = sx.ProductState(J=TILTED, bosons=sx.Condensate([1, -2j, 0.5]))
    expected = log_otoc(expm(-1.3j * H), a.T @ c, x, psi / np.linalg.norm(psi))
    assert sx.quantum_otoc(model, state, [1.3], "a1† a3", "Jx").log_otoc.item() == pytest.approx(
        expected, abs=1e-10
    )


@given(st.lists(st.integers(2, 4), max_size=2), st.integers(2, 6), st.integers(1, 7))
def test_each_sharing_of_the_bosons_has_one_place(spins, modes, bosons):
    basis = NumberBasis(tuple(spins), (bosons + 1,) * modes, bosons)
    assert basis.size == math.prod(spins) * math.comb(bosons + modes - 1, bosons)
    assert basis.numbers.min() == 0 and (basis.numbers[len(spins) :].sum(axis=0) == bosons).all()
    assert (basis.index(basis.numbers) == np.arange(basis.size)).all()


def test_a_cutoff_follows_an_inverted_oscillator():
    result = sx.quantum_otoc(INVERTED, VACUUM, [1, 2], "q", "p")
    assert result.log_otoc.values == pytest.approx(2 * np.log(np.cosh([1, 2])), abs=1e-9)


def test_a_tiny_early_commutator_converges_with_higher_cutoffs():
    # [q(t), Jz] = −i t²/2·g·ω·Jy to leading order, where g = 2γ/√j couples q to Jx.
    j, state = 20, sx.ProductState(J=sx.SpinCoherentState(1, 0), a=0)
    result = sx.quantum_otoc(sx.Dicke(j, 1, 1, 1), state, [0, 1e-3], "q", "Jz")
    expected = math.log((1e-6 / math.sqrt(j)) ** 2 * j / 2)
    assert result.log_otoc.values == pytest.approx([-math.inf, expected], abs=1e-5)


def test_weight_that_goes_far_out_and_returns_between_two_times_is_seen():
    # The packet circles about α = 8 and is back at t = 2π. It passes n = 256, eight times the first cutoff.
    model = sx.OperatorModel("(a† - 8) (a - 8)", modes=["a"])
    assert sx.survival_probability(model, VACUUM, [2 * math.pi]).survival.item() == pytest.approx(1, abs=1e-9)


def test_the_backward_run_is_watched_too():
    # The vacuum stands still under a Kerr term with this drive, but what A makes of it does not.
    model = sx.OperatorModel("0.02 a†^2 a^2 + 0.15 (a†^2 a + h.c.)", modes=["a"])
    a = qutip.destroy(500).full().real
    energies, states = np.linalg.eigh(0.02 * a.T @ a.T @ a @ a + 0.15 * (a.T @ a.T @ a + a.T @ a @ a))
    expected = log_otoc(states * np.exp(-20j * energies) @ states.T, a + a.T, a.T @ a, np.eye(500)[0])
    assert sx.quantum_otoc(model, VACUUM, [20], "a + a†", "n").log_otoc.item() == pytest.approx(
        expected, abs=1e-7
    )


def test_an_observable_cannot_jump_over_the_edge():
    model, state = sx.OperatorModel("n_a + n_b + n_c", modes="a b c"), sx.ProductState(a=0, b=0, c=0)
    result = sx.quantum_expectation(model, state, [1], "a†^9 + a^9")
    assert result.variance.item() == pytest.approx(math.factorial(9))


def test_a_forced_oscillator_meets_its_closed_form():
    model, times = sx.OperatorModel("n + 2 cos(t) (a + a†)", modes=["a"]), np.array([0, 0.3, 7])
    mean = sx.quantum_expectation(model, VACUUM, times, "a")
    expected = -1j * (times * np.exp(-1j * times) + np.sin(times))
    assert (
        abs(mean.expectation + 1j * mean.expectation_imag - expected) <= mean.expectation_error + 1e-12
    ).all()


def test_a_kicked_mode_meets_its_closed_form():
    model, kicks = sx.OperatorModel("0.2 n", modes=["a"], kick="1.5 (a + a†)"), np.arange(6)
    mean, turn = sx.quantum_expectation(model, VACUUM, kicks, "a"), np.exp(-0.2j)
    expected = -1.5j * turn * (1 - turn**kicks) / (1 - turn)
    assert (mean.expectation + 1j * mean.expectation_imag).values == pytest.approx(expected, abs=1e-9)


def test_a_short_weak_pulse_on_a_strong_wave_is_not_jumped_over():
    model = sx.OperatorModel("(20 cos(t) + 5 exp(-(t - 0.7371)^2/0.002^2)) Jx", spins={"J": 2})
    mean = sx.quantum_expectation(model, sx.SpinCoherentState(1, 0), [1], "Jz")
    angle = 20 * math.sin(1) + 0.01 * math.sqrt(math.pi)
    assert mean.expectation.item() == pytest.approx(2 * math.cos(angle), abs=1e-5)


def test_a_weak_drive_far_below_resonance_is_within_its_error():
    # A step that spans many precessions has a small error here, but one that does not follow the order.
    model, (x, _, z) = sx.OperatorModel("50 Jz + Jz^2 + 0.05 cos(t) Jx", spins={"J": 2}), spin(2)
    times, gaps = [0.05, 0.7, 2, 4], np.subtract.outer(*[(50 * z + z @ z).diagonal()] * 2)

    def slope(t, U):  # in the interaction picture, which leaves Jz as it is
        return (-0.05j * math.cos(t) * (x * np.exp(1j * gaps * t)) @ U.reshape(5, 5)).ravel()

    exact = solve_ivp(slope, (0, 4), np.eye(5).ravel() + 0j, "DOP853", times, rtol=1e-12, atol=1e-14).y.T
    result = sx.quantum_otoc(model, sx.SpinCoherentState(1, 0), times)
    expected = [log_otoc(U.reshape(5, 5), z, z, np.eye(5)[0]) for U in exact]
    assert (abs(result.log_otoc - expected) <= result.log_otoc_error + 1e-8).all()


DRIVEN = sx.OperatorModel("H(t) = 0.4 Jz^2 + cos(2 t) Jx + t Jy", spins={"J": 2})


def test_the_driven_propagator_has_order_six():
    x, y, z = (each[::-1, ::-1] for each in spin(2))
    start = np.exp(1j * np.arange(5) ** 2)

    def slope(t, v):
        return -1j * (0.4 * z @ z + math.cos(2 * t) * x + t * y) @ v

    exact = solve_ivp(slope, (0, 2), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    counts = np.array([8, 16, 32])
    ends = [DrivenMatrices(ProductSpace(DRIVEN), 2 / n).evolve(start, Stop(0), Stop(n)) for n in counts]
    errors = np.linalg.norm(ends - exact, axis=1)
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(6, abs=0.2)


@settings(max_examples=10)
@given(st.integers(0, 5), st.floats(0, 0.4))
def test_going_back_is_the_exact_inverse(steps, remainder):
    kicked = sx.OperatorModel("Jz^2 + Jy", spins={"J": 2}, kick="Jx^2 + Jy")
    for system, stop in [
        (DrivenMatrices(ProductSpace(DRIVEN), 0.5), Stop(steps, remainder)),
        (KickedMatrices(ProductSpace(kicked)), Stop(steps)),
    ]:
        start = np.exp(1j * np.arange(5) ** 2)
        assert abs(system.evolve(system.evolve(start, Stop(0), stop), stop, Stop(0)) - start).max() < 1e-13


def test_results_do_not_depend_on_the_unit_of_energy():
    results = [
        sx.quantum_otoc(
            sx.OperatorModel("w (n + 0.1 n^2 + cos(w t) (a + a†))", {"w": unit}, modes=["a"]),
            VACUUM,
            [2 / unit],
        ).log_otoc.item()
        for unit in (1, 1e9, 1e-9)
    ]
    assert results == pytest.approx([results[0]] * 3, abs=1e-9)


@pytest.mark.parametrize("drive", [{}, {"kick": "Jx"}, {"hamiltonian": "n + Jz + cos(t) q Jx"}])
def test_work_for_a_cluster_survives_pickling(drive):
    model = sx.OperatorModel(**{"hamiltonian": "n + Jz + q Jx"} | drive, spins={"J": 1}, modes=["a"])
    problem = model, sx.ProductState(J=TILTED, a=0.5), [1, 2]

    def elsewhere(function, items):
        remote = pickle.loads(pickle.dumps(function))
        return (pickle.loads(pickle.dumps(remote(item))) for item in items)

    with use_cluster(elsewhere):
        sent = sx.quantum_otoc(*problem)
    assert sent.equals(sx.quantum_otoc(*problem))


def test_a_driven_or_kicked_matrix_is_the_same_as_its_formula():
    x, y, z = (qutip.jmat(2, axis) for axis in "xyz")
    pairs = [
        (sx.MatrixModel(0.4 * z * z, drives=[(x, "cos(2 t)"), (y, "t")]), DRIVEN),
        (
            sx.MatrixModel(z * z, kick=y, period=0.5),
            sx.OperatorModel("Jz^2", spins={"J": 2}, kick="Jy", period=0.5),
        ),
    ]
    for matrix, formula in pairs:
        assert pickle.loads(pickle.dumps(matrix)) == matrix != sx.MatrixModel(matrix.hamiltonian)
        for states in [(tilted(2), TILTED), (sx.ThermalState(0),) * 2]:
            given = sx.quantum_otoc(matrix, states[0], [0.5, 2], z, x)
            typed = sx.quantum_otoc(formula, states[1], [0.5, 2], "Jz", "Jx")
            assert given.log_otoc.values == pytest.approx(typed.log_otoc.values, abs=1e-5)


class QuspinHamiltonian:
    """What is read of one. QuSpin itself is too large for the tests to install."""

    def __init__(self, dynamic):
        self.dynamic = dynamic

    def tocsr(self):
        return qutip.sigmax().to("csr").data_as("csr_matrix")


def test_constant_operators_of_other_libraries_are_taken_as_they_are():
    expected = sx.MatrixModel([[0, 1], [1, 0]])
    assert sx.MatrixModel(QuspinHamiltonian({})) == sx.MatrixModel(qutip.QobjEvo(qutip.sigmax())) == expected


X, Z = qutip.sigmax(), qutip.sigmaz()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sx.MatrixModel(qutip.QobjEvo([Z, [X, lambda t: t]])), "depends on time.*drives="),
        (lambda: sx.MatrixModel([Z, [X, "cos(t)"]]), "depends on time"),
        (lambda: sx.MatrixModel(QuspinHamiltonian({math.cos: X})), "depends on time"),
        (lambda: sx.MatrixModel(Z, drives=[(X, math.cos)]), "formula in t.*short pulses"),
        (lambda: sx.MatrixModel(Z, drives=(X, "t")), "list of pairs"),
        (lambda: sx.MatrixModel(Z, drives=[(qutip.sigmap(), "t")]), r"drives\[0\] is not Hermitian"),
        (lambda: sx.MatrixModel(Z, kick=np.eye(3)), r"kick has shape \(3, 3\)"),
        (lambda: sx.MatrixModel(Z, drives=[(X, "t")], kick=X), "cannot have drives"),
        (lambda: sx.MatrixModel(Z, drives=[(X, "cos(t)")], period=3), "does not repeat"),
        (lambda: sx.MatrixModel(Z, period=3), "has neither"),
        (
            lambda: sx.survival_probability(sx.MatrixModel(Z, drives=[(X, "sqrt(1 - t)")]), [1, 0], [2]),
            "not finite",
        ),
        (
            lambda: sx.quantum_otoc(sx.BoseHubbard(8, 100, 1, 1), sx.Condensate([1] * 8), [1]),
            "26,075,972,546 states needs .* classical functions still run",
        ),
        (
            lambda: sx.quantum_otoc(INVERTED, sx.ProductState(a=1e9), [1]),
            r"about 1\.\de\+18 states, with the cutoffs",
        ),
        (lambda: sx.quantum_otoc(INVERTED, VACUUM, [8]), "cutoff of the mode a does not settle"),
        (
            lambda: sx.quantum_otoc(sx.OperatorModel("p^2 + q^2 - q^3", modes=["a"]), VACUUM, [50]),
            "does not settle.*no lower bound",
        ),
        (lambda: sx.quantum_otoc(INVERTED, sx.ThermalState(1), [1]), "No cutoff settles.*no lower bound"),
        (
            lambda: sx.quantum_otoc(sx.OperatorModel("n - 1e-4 n^2", modes=["a"]), sx.Eigenstate(0), [1]),
            "No cutoff settles.*no lower bound",
        ),
        (
            lambda: sx.loschmidt_echo(INVERTED, VACUUM, [1], sx.LMG(2, 1, 1)),
            "a spin J of length 2.*the mode a",
        ),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises(sx.InputError, match=message):
        call()
