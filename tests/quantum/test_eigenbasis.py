"""Static models in an eigenbasis: when it is taken, and whether its errors are honest."""

import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special

import separatrix as sx
from separatrix.quantum import resolution
from separatrix.quantum.correlators import commutator
from separatrix.quantum.levels import energy_window
from separatrix.quantum.levels.blocks import BandBlock
from separatrix.quantum.levels.sectors import Sector, split

PENDULUM, HBAR = sx.DrivenPendulum(1), 2**-7


def takes_levels(result):
    return result.attrs["method"].startswith("eigenbasis")


def assert_honest(result, truth, slack=0.0):
    missed, error = abs(result.log_otoc.values - truth), result.log_otoc_error.values
    assert (missed <= error + slack).all(), (missed, error)


def exact_otoc(H, A, B, start, times):
    """Rayleigh quotients in long doubles give energies whose phases hold far beyond those under test."""
    states = linalg.eigh(H.astype(complex if np.iscomplexobj(H) else float))[1]
    images = sparse.csr_array(H) @ states.astype(H.dtype)
    energies = ((states.conj() * images).sum(axis=0) / (abs(states.astype(H.dtype)) ** 2).sum(axis=0)).real
    A, B, start = states.conj().T @ A @ states, states.conj().T @ B @ states, states.conj().T @ start
    truth = []
    for time in times:
        phases = np.exp(1j * energies * time).astype(complex)
        moved = phases[:, None] * A * phases.conj()
        truth.append(linalg.norm(moved @ (B @ start) - B @ (moved @ start)) / linalg.norm(start))
    return 2 * np.log(truth)


def ring(harmonics, centre, reach=330):
    """H/ħ for V = Σ Re(c·exp(ikq)), with p and a packet."""
    n = np.arange(-reach, reach + 1)
    H = np.diag(np.longdouble(HBAR) * n**2 / 2)
    for order, size in harmonics.items():
        H = H + (size * np.eye(len(n), k=-order) + np.conj(size) * np.eye(len(n), k=order)) / 2 / HBAR
    return H, np.diag(HBAR * n), np.exp(-((HBAR * n - centre[1]) ** 2) / 2 / HBAR - 1j * n * centre[0])


@pytest.mark.parametrize(
    ("potential", "harmonics", "centre"),
    [
        ("cos(q)", {1: 1}, (0, 0)),
        ("cos(q)/2 + sin(2 q)/4", {1: 0.5, 2: -0.25j}, (1, 0.5)),
    ],
    ids=["tridiagonal halves", "a complex band"],
)
def test_a_ring_to_far_times(potential, harmonics, centre):
    times, (H, p, packet) = [0.5, 7, 300, 1e4, 1e5], ring(harmonics, centre)
    result = sx.quantum_otoc(
        sx.Flow(f"p^2/2 + {potential}", angles=["q"]), sx.CoherentState(*centre, HBAR), times
    )
    assert takes_levels(result)
    assert_honest(result, exact_otoc(H, p, p, packet, times), slack=1e-11)


def test_a_time_beyond_the_digits_of_the_energies_says_so():
    with pytest.warns(sx.ConvergenceWarning, match="rounding"):
        result = sx.quantum_otoc(PENDULUM, sx.CoherentState(0, 0, HBAR), [1e3, 1e12])
    assert result.converged.values.tolist() == [True, False]


def test_an_oscillator_after_a_million_turns():
    times, state = np.array([1, 1e3, 6e6]), sx.CoherentState(1, 0.5, 0.1, width=1.3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sx.ConvergenceWarning)
        result = sx.quantum_otoc(sx.Flow("p^2/2 + q^2/2"), state, times, "q", "p")
    assert takes_levels(result)
    assert result.converged[:2].all()
    assert_honest(result, 2 * np.log(abs(0.1 * np.cos(times))))


def test_every_function_agrees_with_the_steps(monkeypatch):
    model, state, times = sx.Flow("p^2/2 - q^2/2 + q^4/4"), sx.CoherentState(0.3, 0.1, 0.05), [0, 3, 40]
    other = sx.Flow("p^2/2 - q^2/2 + q^4/4 + q/100")
    calls = {
        "four_point": lambda: sx.four_point(model, state, times, "q", "q p"),
        "variance": lambda: sx.quantum_expectation(model, state, times, "p"),
        "survival": lambda: sx.survival_probability(model, state, times),
        "echo": lambda: sx.loschmidt_echo(model, state, times, other),
        "density": lambda: sx.husimi(model, state, times, window=[(-2, 2), (-1, 1)], points=21),
    }
    for name, call in calls.items():
        monkeypatch.setattr(resolution, "stepping_seconds", lambda *_: 0.0)
        stepped = call()
        monkeypatch.setattr(resolution, "stepping_seconds", lambda *_: 30.0)
        levels = call()
        assert takes_levels(levels)
        assert not takes_levels(stepped)
        assert abs(levels[name] - stepped[name]).max() < 1e-5 * abs(stepped[name]).max()


@pytest.mark.parametrize(
    ("model", "hbar", "times"),
    [(PENDULUM, 2**-14, [0.5, 1]), (sx.Flow("p^2/2"), 1, [30]), (sx.Flow("p^2/2 - q^2/2"), 1, [1, 3])],
    ids=["short", "free", "unstable"],
)
def test_steps_serve_short_jobs_and_open_systems(model, hbar, times):
    assert not takes_levels(sx.quantum_otoc(model, sx.CoherentState(0, 0, hbar), times, "cos(q)", "p"))


def test_a_window_that_was_chosen_too_narrow_is_widened(monkeypatch):
    monkeypatch.setattr(
        energy_window.EnergyWindow, "hold_images", lambda self, starts, _: self.hold(starts[:1])
    )
    times, (H, p, packet) = [2, 1e4], ring({1: 1}, (2, 0))
    cosine = (np.eye(len(H), k=30) + np.eye(len(H), k=-30)) / 2
    result = sx.quantum_otoc(PENDULUM, sx.CoherentState(2, 0, HBAR), times, "cos(30 q)", "p")
    assert takes_levels(result)
    assert_honest(result, exact_otoc(H, cosine, p, packet, times), slack=1e-11)


def test_a_packet_tunnels_to_a_well_that_no_orbit_reaches():
    """The other well is outside the first grid. The packet is nearly a sum of the lowest two levels."""
    model, hbar = sx.Flow("p^2/2 - q^2/2 + q^4/4"), 0.04
    even, odd = (sx.quantum_expectation(model, sx.Eigenstate(n, hbar), [0]).energy for n in (0, 1))
    state, half_period = sx.CoherentState(0.98, 0, hbar, width=2**-0.25), math.pi * hbar / (odd - even)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sx.ConvergenceWarning)
        result = sx.quantum_expectation(model, state, [half_period], "q")
    assert half_period > 1e8
    assert result.expectation.item() == pytest.approx(-0.98, abs=0.05)


def test_steps_take_over_where_a_commutator_is_too_small_for_levels():
    size, distance, times = 401, 30, np.array([5, 6, *range(20, 70)])
    start, end = np.eye(size)[[200, 200 + distance]]
    chain = sx.MatrixModel(sparse.eye_array(size, k=1) + sparse.eye_array(size, k=-1))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resolution, "stepping_seconds", lambda *_: 30.0)
        result = sx.quantum_otoc(chain, start, times[1:], sparse.diags_array(end), sparse.diags_array(start))
    arrived = special.jv(distance, 2 * times[1:]) ** 2
    assert "at 1 times, Chebyshev" in result.attrs["method"]
    assert_honest(result, np.log(arrived * (1 - arrived)), 1e-13)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_a_full_matrix_with_observables_that_are_not_hermitian(offset):
    H, A, B = np.random.default_rng(1).standard_normal((3, 30, 60)).view(complex)
    H, times = H + H.conj().T + offset * np.eye(30), [1e-3, 1, 1e4]
    result = sx.quantum_otoc(sx.MatrixModel(H), A[0], times, A, B)
    assert takes_levels(result)
    assert_honest(result, exact_otoc(H.astype(np.clongdouble), A, B, A[0], times))


def test_the_result_does_not_depend_on_threads_and_a_system_can_be_sent(monkeypatch):
    def run(count):
        with sx.threads(count):
            return sx.quantum_otoc(PENDULUM, sx.CoherentState(0.1, 0, HBAR), [10, 100, 1000])

    alone = run(1)
    monkeypatch.setattr(
        commutator, "map_on_grid", lambda task, items, *_: map(pickle.loads(pickle.dumps(task)), items)
    )
    sent = run(1)
    monkeypatch.undo()
    assert takes_levels(alone)
    assert alone.identical(sent)
    assert alone.identical(run(2))


@settings(max_examples=12)
@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 4), st.booleans())
def test_the_levels_of_a_band_even_if_all_are_degenerate(seed, width, copies, is_complex):
    generator = np.random.default_rng(seed)
    piece = generator.standard_normal((20, 20)) + (
        1j * generator.standard_normal((20, 20)) if is_complex else 0
    )
    piece = np.triu(np.tril(piece + piece.conj().T, width), -width)
    matrix = sparse.csr_array(sparse.block_diag([piece] * copies))
    matrix.eliminate_zeros()
    block = BandBlock(Sector({}, sparse.eye_array(20 * copies, format="csr")), matrix, width)
    lower = block.levels(3, 10)
    upper = block.levels(10, 19, lower.vectors)
    vectors, exact = np.hstack([lower.vectors, upper.vectors]), np.linalg.eigvalsh(matrix.toarray())
    assert np.append(lower.energies, upper.energies) == pytest.approx(exact[3:19], abs=1e-13)
    assert abs(vectors.conj().T @ vectors - np.eye(16)).max() < 1e-13
    assert abs(matrix @ vectors - vectors * exact[3:19]).max() < 1e-12
    assert block.count_below(exact[-1] + 1e-9) == 20 * copies


def test_a_translation_splits_a_ring_of_spins_into_momenta():
    states = np.arange(64)
    shift = sparse.eye_array(64, format="csr")[(states << 1 | states >> 5) & 63]
    count = sparse.diags_array(np.bitwise_count(states).astype(float), format="csr")
    sectors = split((shift + shift.T + count).dot, 64, {"N": count, "T": shift})
    basis = sparse.hstack([sector.basis for sector in sectors]).toarray()
    assert basis.conj().T @ basis == pytest.approx(np.eye(64))
    for values, columns, _ in sectors:
        assert abs(shift @ columns - values["T"] * columns).max() < 1e-14
    necklaces = sum(columns.shape[1] for values, columns, _ in sectors if values["T"] == 1)
    assert necklaces == 14
