"""Eigenstates and energy shells."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, special

import separatrix as sx
from separatrix.quantum.levels import blocks, lowest
from separatrix.quantum.levels.spectrum import Spectrum
from separatrix.quantum.spaces.flat import FlatSpace
from tests.references import cases

WELLS, OSCILLATOR = sx.Flow("p^2/2 - q^2/2 + q^4/4"), sx.Flow("p^2/2 + q^2/2")
PENDULUM = sx.Flow("p^2/2 + cos(q)", angles=["q"])


def energy(model, *arguments, **options):
    A = model.hamiltonian if isinstance(model, sx.MatrixModel) else None
    return sx.quantum_expectation(model, sx.Eigenstate(*arguments, **options), [0], A).energy


@pytest.mark.parametrize("case", cases("more_freedoms")[2:], ids=["eigenstate", "shell", "squeezed packet"])
def test_reference_values_in_a_double_well(case):
    state = getattr(sx, case["state"][0])(**case["state"][1])
    result = sx.quantum_otoc(WELLS, state, case["times"], case["A"], case["B"])
    assert result.log_otoc.values == pytest.approx(case["log_otoc"], abs=1e-5)


@pytest.mark.parametrize("n", [0, 7, 200])
@pytest.mark.parametrize(
    ("mass", "omega", "hbar"), [(1, 1, 0.3), (1.4e-25, 2e5, 1.05e-34)], ids=["plain", "SI"]
)
def test_an_oscillator_s_levels(n, mass, omega, hbar):
    model = sx.Flow("p^2/(2 m) + m w^2 q^2/2", {"m": mass, "w": omega})
    result = sx.quantum_expectation(model, sx.Eigenstate(n, hbar), [0, 1 / omega], "q")
    assert result.energy / (hbar * omega) == pytest.approx(n + 0.5, abs=1e-10)
    assert result.variance.values * mass * omega / hbar == pytest.approx(n + 0.5, abs=1e-9)


def test_a_morse_well_has_only_so_many_levels():
    model, hbar = sx.Flow("p^2/2 + (1 - exp(-q))^2/2"), 0.1
    for n in (0, 7):
        assert energy(model, n, hbar) == pytest.approx(
            hbar * (n + 0.5) - (hbar * (n + 0.5)) ** 2 / 2, abs=1e-10
        )
    with pytest.raises(sx.InputError, match="not bound"):
        energy(model, 10, hbar)


def test_a_pendulum_s_levels_are_mathieu_s():
    hbar = 0.25
    depth = 4 / hbar**2  # with q − π as the angle, which swaps the parities of the odd orders and none here
    assert energy(PENDULUM, 0, hbar) == pytest.approx(hbar**2 / 8 * special.mathieu_a(0, depth), abs=1e-10)
    odd = energy(PENDULUM, 19, hbar, sector="parity = -1")
    assert odd == pytest.approx(hbar**2 / 8 * special.mathieu_b(40, depth), abs=1e-10)
    with pytest.raises(sx.InputError, match=r"degenerate.*n=19, sector='parity = -1'"):
        energy(PENDULUM, 40, hbar)


@pytest.mark.parametrize("n", range(4))
def test_pairs_that_rounding_cannot_split_have_the_parity_of_their_number(n):
    hbar = 2**-8  # the splitting is about 1e-106
    result = sx.wigner(WELLS, sx.Eigenstate(n, hbar), [0], window=[(-1e-3, 1e-3)] * 2, points=3)
    assert result.density.values[0, 1, 1] * math.pi * hbar == pytest.approx((-1) ** n, abs=1e-9)
    assert result.energy == pytest.approx(-1 / 4 + math.sqrt(2) * hbar * (n // 2 + 0.5), abs=3 * hbar**2)
    assert energy(WELLS, n // 2, hbar, sector=f"parity = {(-1) ** n}") == pytest.approx(
        result.energy, abs=1e-12
    )


def test_a_tilt_far_above_the_splitting_puts_each_level_in_one_well():
    tilted = sx.Flow("p^2/2 - q^2/2 + q^4/4 + f q", {"f": 1e-6})
    means = [
        sx.quantum_expectation(tilted, sx.Eigenstate(n, 2**-6), [0], "q").expectation.item() for n in (0, 1)
    ]
    assert means == pytest.approx([-1, 1], abs=0.02)


def test_the_levels_of_a_far_well_are_counted():
    model = sx.Flow("p^2/2 + q^2 (q - 20)^2/800 + q/1000")  # two oscillators with ω = 1, 0.02 apart in energy
    means = [
        sx.quantum_expectation(model, sx.Eigenstate(n, 0.5), [0], "q").expectation.item() for n in range(4)
    ]
    assert means == pytest.approx([0, 20, 0, 20], abs=0.2)


@pytest.mark.parametrize("low", [-9, -9.03, -9.06])
def test_what_a_kink_does_to_an_energy_is_measured(low):
    """The ground state of V = |q| lies at 2^(−1/3) times the first zero of Ai′."""
    model = sx.Flow("p^2/2 + sqrt(q^2 + 1e-30)")
    space = FlatSpace.spanning(model, hbar=1, positions=(low, 9), momenta=(-20, 20))
    level = lowest.LowestLevels(Spectrum(space), sx.Eigenstate(0), 1).level(sx.Eigenstate(0))
    missed = abs(level.energy + special.ai_zeros(1)[1][0] / 2 ** (1 / 3))
    assert 1e-6 < missed < level.error < 0.02  # the gap is about 1


def test_the_husimi_function_of_a_number_state():
    result = sx.husimi(OSCILLATOR, sx.Eigenstate(3, 0.5), [0, 1])
    area = result.q**2 + result.p**2
    assert abs(result.density - area**3 * np.exp(-area) / 6 / math.pi).max() < 1e-7
    assert result.norm.values == pytest.approx(1, abs=1e-6)


def test_the_wigner_function_of_a_level_in_si_units():
    model, hbar = sx.Flow("p^2/(2 m) + m w^2 q^2/2", {"m": 1.4e-25, "w": 2e5}), 1.05e-34
    result = sx.wigner(model, sx.Eigenstate(1, hbar), [0])
    assert result.norm.item() == pytest.approx(1, abs=1e-6)
    assert result.density.min().item() * math.pi * hbar == pytest.approx(-1, abs=0.01)


def test_the_echo_of_a_ground_state_that_is_pushed():
    times, state = np.array([0.5, 2, 1000]), sx.Eigenstate(0, 0.5)
    for count in (2, 3):  # by steps, and by levels
        result = sx.loschmidt_echo(OSCILLATOR, state, times[:count], sx.Flow("p^2/2 + q^2/2 + q/2"))
        assert result.echo.values == pytest.approx(np.exp(-(np.sin(times[:count] / 2) ** 2)), abs=1e-5)
    assert sx.survival_probability(OSCILLATOR, state, times).survival.values == pytest.approx(1, abs=1e-9)


def test_a_sweep_diagonalises_once(monkeypatch, tmp_path):
    sizes, solve = [], blocks.eigenstates
    monkeypatch.setattr(blocks, "eigenstates", lambda matrix: sizes.append(len(matrix)) or solve(matrix))
    looped = [sx.quantum_otoc(WELLS, sx.Eigenstate(n, 0.033), [1, 50], "q", "p") for n in range(0, 60, 7)]
    assert len(sizes) == 2  # one block for each parity
    (tmp_path / "study.toml").write_text(
        '[model]\nname = "Flow"\nhamiltonian = "p^2/2 - q^2/2 + q^4/4"\n'
        '[state]\nname = "Eigenstate"\nn = [0, 7, 56]\nhbar = 0.034\n'
        '[[measure]]\nname = "quantum_otoc"\ntimes = [1, 50]\nA = "q"\n'
    )
    swept = sx.run_study(tmp_path / "study.toml", tmp_path / "out").results["quantum_otoc"]
    assert len(sizes) == 4
    assert swept.point_energy.values == pytest.approx(
        [looped[at].energy for at in (0, 1, 8)], rel=0.2, abs=0.01
    )


def test_two_freedoms(monkeypatch):
    monkeypatch.setattr(lowest, "_DIAGONALISING_PREFERRED", 0)  # so that the levels come from the filter
    hbar = 0.5
    model = sx.Flow("(p1^2 + p2^2 + q1^2 + q2^2)/2 + 0.28 q1 q2")
    slow, fast = math.sqrt(0.72), math.sqrt(1.28)
    levels = sorted(slow * (a + 0.5) + fast * (b + 0.5) for a in range(5) for b in range(5))
    assert [energy(model, n, hbar) / hbar for n in range(8)] == pytest.approx(levels[:8], abs=1e-9)
    result = sx.quantum_otoc(model, sx.Eigenstate(4, hbar), [1.5], "q1", "p2")
    exact = hbar * (math.cos(1.5 * slow) - math.cos(1.5 * fast)) / 2
    assert result.log_otoc.item() == pytest.approx(2 * math.log(exact), abs=1e-5)


def lmg_matrices(j):
    m = np.arange(-j, j + 1.0)
    x = np.diag(np.sqrt((j - m[:-1]) * (j + m[:-1] + 1)) / 2, 1)
    return np.diag(m), x + x.T


def test_a_spin_s_doublets_are_chosen_by_their_sector():
    model, (z, x) = sx.LMG(40, 1, -2), lmg_matrices(40)
    with pytest.raises(sx.InputError, match=r"degenerate.*parity = "):
        energy(model, 0)
    H, times = z - x @ x / 40, [0.5, 3]
    levels, states = linalg.eigh(H[1::2, 1::2])
    start = np.zeros(81)
    start[1::2] = states[:, 2]
    moved = [linalg.expm(1j * H * time) @ x @ linalg.expm(-1j * H * time) for time in times]
    exact = [2 * math.log(linalg.norm((each @ z - z @ each) @ start)) for each in moved]
    result = sx.quantum_otoc(model, sx.Eigenstate(2, sector="parity = -1"), times, "Jx", "Jz")
    assert result.energy == pytest.approx(levels[2], abs=1e-11)
    assert result.log_otoc.values == pytest.approx(exact, abs=1e-8)


def test_a_mode_s_cutoff_is_found():
    displaced = sx.OperatorModel("a† a + 6 (a + a†)", modes=["a"])  # the levels are n − 36
    level = sx.quantum_expectation(displaced, sx.Eigenstate(3), [0], "a† a")
    assert (level.energy, level.expectation.item(), level.variance.item()) == pytest.approx((-33, 39, 252))
    for model, centre in ((displaced, 200), (sx.OperatorModel("-a† a", modes=["a"]), -200)):
        shell = sx.quantum_expectation(model, sx.EnergyShell(centre, 3), [0], "a† a")
        assert shell.expectation.item() == pytest.approx(272 if model is displaced else 200)
    with pytest.raises(sx.InputError, match="no lower bound"):
        energy(model, 0)


def test_a_mode_s_second_well_beyond_the_first_cutoff_is_found():
    model = sx.OperatorModel("a† a (a† a - 400)^2/160000 - a† a/100", modes=["a"])
    n = np.arange(1000)
    assert energy(model, 0) == pytest.approx((n * (n - 400) ** 2 / 160000 - n / 100).min())


def test_a_sector_of_a_conserved_number_is_finite():
    """The Jaynes–Cummings doublet with N quanta is split by ±g√N."""
    model = sx.OperatorModel("a† a + Jz + 0.01 (a (Jx + i Jy) + h.c.)", spins={"J": 0.5}, modes=["a"])
    assert energy(model, 1, sector="Jz + n = 99.5") == pytest.approx(99.5 + 0.1)
    with pytest.raises(sx.InputError, match="below 2"):
        energy(model, 2, sector="Jz + n = 99.5")


def heisenberg(sites):
    """A ring of spins ½, with its total Sz and its total S²."""
    paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
    spins = [
        [np.kron(np.kron(np.eye(2**site), each), np.eye(2 ** (sites - site - 1))) for each in paulis]
        for site in range(sites)
    ]
    total = np.sum(spins, axis=0)
    H = sum(a @ b for site in range(sites) for a, b in zip(spins[site], spins[site - 1], strict=True))
    return sx.MatrixModel(H), total[2], sum(each @ each for each in total)


def test_a_multiplet_of_a_matrix_is_split_by_the_symmetries_given():
    model, Sz, S2 = heisenberg(4)
    assert energy(model, 0) == pytest.approx(-2)
    with pytest.raises(sx.InputError, match=r"degenerate.*at least 3.*Give symmetries"):
        energy(model, 1)
    with pytest.raises(sx.InputError, match="n=1, sector='Sz = 0'"):
        energy(model, 1, symmetries={"Sz": Sz})
    state = sx.Eigenstate(0, sector="S2 = 2, Sz = -1", symmetries={"Sz": Sz, "S2": S2})
    result = sx.quantum_expectation(model, state, [0], Sz)
    assert (result.energy, result.expectation.item()) == pytest.approx((-1, -1))
    assert result.variance_converged.all()
    assert result.variance < 1e-25
    assert {state} == {pickle.loads(pickle.dumps(state))}


@pytest.mark.parametrize("regularised", [False, True])
@pytest.mark.parametrize("method", [None, sx.RandomVectors(16, tolerance=0.3)], ids=["exact", "sampled"])
def test_a_shell_of_a_matrix(method, regularised):
    H, A, B = np.random.default_rng(0).standard_normal((3, 120, 240)).view(complex)
    H, state, time = (H + H.conj().T) / 8, sx.EnergyShell(1, 0.3), 0.7
    deviation = (H - np.eye(120)) / 0.3
    root = linalg.expm(-deviation @ deviation / 4)
    root /= linalg.norm(root)
    moved = linalg.expm(1j * H * time) @ A @ linalg.expm(-1j * H * time)
    C = moved @ B - B @ moved
    exact = np.trace(root @ C.conj().T @ root @ C if regularised else root @ root @ C.conj().T @ C).real
    result = sx.quantum_otoc(sx.MatrixModel(H), state, [time], A, B, regularised=regularised, method=method)
    assert abs(result.log_otoc - math.log(exact)) < 4 * result.log_otoc_error
    assert method or result.log_otoc_error < 1e-8


@pytest.mark.parametrize("method", [None, sx.RandomVectors(64, tolerance=0.2)], ids=["exact", "sampled"])
def test_a_shell_of_an_oscillator_has_its_own_mean_and_width(method):
    state = sx.EnergyShell(energy=3, width=0.2, hbar=0.05)
    result = sx.quantum_expectation(OSCILLATOR, state, [0, 5], "p^2/2 + q^2/2", method=method)
    assert (abs(result.expectation - 3) < 4 * result.expectation_error).all()
    assert (abs(result.variance - 0.04) < 4 * result.variance_error).all()
    assert result.variance_converged.all()


def test_a_narrow_shell_is_an_eigenstate():
    level = sx.four_point(WELLS, sx.Eigenstate(30, 2**-5), [1, 20], "q", "q")
    shell = sx.four_point(WELLS, sx.EnergyShell(level.energy, 1e-4, 2**-5), [1, 20], "q", "q")
    assert shell.four_point.values == pytest.approx(level.four_point.values, abs=1e-6)


@given(st.dictionaries(st.sampled_from(["parity", "half turn of q", "Rz"]), st.integers(-3, 3), min_size=1))
def test_a_sector_reads_the_same_however_it_is_spaced(values):
    tight, loose = (
        sx.Eigenstate(
            0, sector=",".join(f"{gap}{name}{gap}={gap}{value:+}" for name, value in values.items())
        )
        for gap in ("", "  ")
    )
    assert tight == loose
    assert tight.conditions == values


Z, X = np.diag([1, -1]), np.array([[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sx.Eigenstate(-1), "whole number of at least 0"),
        (lambda: sx.Eigenstate(0, sector="odd"), "as in 'parity = -1'"),
        (lambda: sx.Eigenstate(0, sector="parity = odd"), "sector's parity"),
        (lambda: sx.Eigenstate(0, sector="Z = 1", symmetries={"X": X}), "not among the symmetries"),
        (lambda: sx.EnergyShell(0, 0), "width must be positive"),
        (lambda: energy(sx.KickedRotor(1), 0), "conserves no energy"),
        (lambda: energy(sx.Flow("p^2/2 - q^2/2"), 0), "minimum"),
        (lambda: energy(sx.Flow("p^2/2"), 0), "well|minimum"),
        (lambda: energy(OSCILLATOR, 0, sector="parity = 2"), "no sector parity = 2. It has parity = 1"),
        (lambda: energy(OSCILLATOR, 0, symmetries={"Z": Z}), "for a MatrixModel"),
        (lambda: energy(sx.MatrixModel(Z), 2), "below 2"),
        (lambda: energy(sx.MatrixModel(Z), 0, 0.5), "hbar = 1"),
        (lambda: energy(sx.MatrixModel(Z), 0, sector="Z = 1"), "needs symmetries"),
        (lambda: energy(sx.MatrixModel(Z), 0, symmetries={"X": X}), "X does not commute"),
        (lambda: sx.quantum_otoc(OSCILLATOR, sx.EnergyShell(1, 0.01), [1]), "holds no level.*(0.5|1.5)"),
        (
            lambda: sx.quantum_otoc(
                sx.MatrixModel(sparse.diags_array([1.0, 2])), sx.EnergyShell(9, 0.1), [1], X, X
            ),
            "no level",
        ),
        (lambda: sx.husimi(OSCILLATOR, sx.EnergyShell(1, 1), [0]), "pure state"),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises(sx.InputError, match=message):
        call()


def test_a_symmetry_that_holds_only_nearly_counts_as_error():
    """The pair is split by 1e-9·X, and 3e-10·Z turns it."""
    one = np.eye(2)
    model = sx.MatrixModel(np.kron(Z, one) + np.kron(one, 1e-9 * X + 3e-10 * Z))
    with pytest.warns(sx.ConvergenceWarning):
        result = sx.quantum_expectation(
            model, sx.Eigenstate(0, symmetries={"P": np.kron(one, X)}), [0], np.kron(one, Z)
        )
    assert abs(result.expectation + 0.3 / math.hypot(1, 0.3)) < result.expectation_error


@pytest.mark.parametrize("state", [sx.Eigenstate(0, 0.1), sx.EnergyShell(0.05, 0.005, 0.03)])
def test_a_state_that_tunnels_out_is_refused_before_its_box_grows(state, monkeypatch):
    sizes, solve = [], blocks.eigenstates
    monkeypatch.setattr(blocks, "eigenstates", lambda matrix: sizes.append(len(matrix)) or solve(matrix))
    with pytest.raises(sx.InputError, match="tunnel out"):
        sx.quantum_expectation(sx.Flow("p^2/2 + q^2/2 - q^3/3"), state, [0], "q")
    assert len(sizes) <= 2
