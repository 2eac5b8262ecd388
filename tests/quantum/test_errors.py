"""A pure state's ``log_otoc_error`` against the true error."""

import math
import warnings

import mpmath
import numpy as np
import pytest
from scipy import linalg, sparse, special

import separatrix as sx
from separatrix.models.kinds import Evolution


def computed(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sx.ConvergenceWarning)
        return sx.quantum_otoc(*arguments, **options)


def assert_honest(result, truth, slack=0.0):
    """``slack`` is the truth's own error. An error of order one only says that nothing is known."""
    error, missed = result.log_otoc_error.values, abs(result.log_otoc.values - truth)
    assert (missed <= error + slack)[error < 0.5].all(), (missed, error)


@pytest.mark.parametrize("centre", [(0, 0), (1, 0.5)])
@pytest.mark.parametrize("tolerance", [1e-5, 1e-8])
@pytest.mark.parametrize(
    "times", [[0.01, 0.3, 1.58, 1.5 * math.pi + 1e-4, 7], [50, 199.5]], ids=["zeros", "long"]
)
def test_the_oscillator_near_the_zeros_of_its_commutator_and_after_many_turns(times, tolerance, centre):
    state = sx.CoherentState(*centre, 0.1)
    result = sx.quantum_otoc(sx.Flow("p^2/2 + q^2/2"), state, times, "q", "p", tolerance=tolerance)
    assert_honest(result, 2 * np.log(abs(0.1 * np.cos(times))))


@pytest.mark.parametrize(
    ("model", "potential", "box", "size", "state"),
    [
        (sx.DrivenPendulum(1), np.cos, 2 * math.pi, 64, sx.CoherentState(3, 0, 1)),
        (sx.DrivenPendulum(1), np.cos, 2 * math.pi, 256, sx.CoherentState(0, 0, 2**-5)),
        (sx.DrivenDoubleWell(), lambda q: q**4 / 4 - q**2 / 2, 7, 400, sx.CoherentState(1, 0, 2**-5)),
    ],
    ids=["ring", "saddle", "line"],
)
def test_flows_against_diagonalisation(model, potential, box, size, state):
    hbar, times = state.hbar, [0.01, 0.1, 0.5, 1.6, 3, 4.7, 10, 20]
    q, p = (np.arange(size) - size // 2) * box / size, 2 * np.pi * hbar * np.fft.fftfreq(size, box / size)
    energies, basis = linalg.eigh(linalg.circulant(np.fft.ifft(p**2 / 2).real) + np.diag(potential(q)))
    P = basis.T @ linalg.circulant(np.fft.ifft(p)) @ basis
    packet = basis.T @ sum(np.exp(-((q - state.q + turn * box) ** 2) / (2 * hbar)) for turn in range(-2, 3))
    truth = []
    for phases in np.exp(1j * np.outer(times, energies) / hbar):
        moved = phases[:, None] * P * phases.conj()
        truth.append(np.linalg.norm(moved @ (P @ packet) - P @ (moved @ packet)) / np.linalg.norm(packet))
    assert_honest(sx.quantum_otoc(model, state, times), 2 * np.log(truth), slack=2e-11)


@pytest.mark.parametrize("hbar", [1, 2**-6, 2**-16])
@pytest.mark.parametrize("K", [0.6, 1e-4, 1e-7, 1e-10])
def test_one_kick_on_a_ring_as_it_sinks_into_rounding(K, hbar):
    # [p(1), p] = iħK cos q, and a packet at q has ⟨cos 2q⟩ = exp(−ħ)·cos 2q, up to its images round the ring.
    result = computed(sx.KickedRotor(K), sx.CoherentState(0.4, 1, hbar, 0.5), [1])
    assert_honest(result, math.log((K * hbar) ** 2 * (1 + math.exp(-hbar / 4) * math.cos(0.8)) / 2), 1e-14)


@pytest.mark.parametrize(("centre", "hbar"), [((0, 0), 1), ((3, -2), 0.1)])
def test_a_linear_map_on_the_line(centre, hbar):
    model, kicks = sx.KickedMap("p^2/2", "K q^2/2", {"K": 0.75}), [1, 5, 11, 300, 30000]
    with mpmath.workdps(40):
        step = mpmath.matrix([[0.25, 1], [-0.75, 1]])
        truth = [float(2 * mpmath.log(abs(hbar * (step**kick)[0, 0]))) for kick in kicks]
    assert_honest(computed(model, sx.CoherentState(*centre, hbar), kicks, "q", "p"), truth, 1e-14)


@pytest.mark.parametrize("j", [2, 40, 1500])
@pytest.mark.parametrize("angle", [1.1, math.pi / 3 + 1e-6, 1e-9])
def test_a_turning_spin(j, angle):
    # Without a twist [Jz(t), Jz] = ±i·sin(angle·t)·Jy.
    z, phi, kicks = 0.3, 2, [1, 3, 12]
    along_y = (1 - z**2) * math.sin(phi) ** 2
    with mpmath.workdps(40):
        sines = np.array([float(mpmath.sin(mpmath.mpf(angle) * kick)) for kick in kicks])
    truth = np.log(sines**2 * (j**2 * along_y + j / 2 * (1 - along_y)))
    assert_honest(computed(sx.KickedTop(j, 0, angle), sx.SpinCoherentState(z, phi), kicks), truth, 1e-14)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_small_matrix_against_forty_digits(seed, offset):
    H, A, B = np.random.default_rng(seed).standard_normal((3, 4, 8)).view(complex)
    H, times = H + H.conj().T + offset * np.eye(4), [1e-12, 1e-6, 1, 3000]
    B = A @ A if seed else B  # commutes with A, up to rounding
    with mpmath.workdps(40):
        (energies, basis), a, b = mpmath.eighe(mpmath.matrix(H)), mpmath.matrix(A), mpmath.matrix(B)
        truth = []
        for time in times:
            U = basis * mpmath.diag([mpmath.expj(-energy * time) for energy in energies]) * basis.H
            truth.append(float(2 * mpmath.log(mpmath.norm((U.H * a * U * b - b * U.H * a * U)[:, 0]))))
    assert_honest(computed(sx.MatrixModel(H), [1, 0, 0, 0], times, A, B), truth)


def test_a_chain_ahead_of_its_front():
    size, distance, times = 401, 60, np.array([2, 10, 16, 20, 25, 40])
    start, end = np.eye(size)[[200, 200 + distance]]
    chain = sx.MatrixModel(sparse.eye_array(size, k=1) + sparse.eye_array(size, k=-1))
    result = computed(chain, start, times, sparse.diags_array(end), sparse.diags_array(start))
    arrived = special.jv(distance, 2 * times) ** 2
    assert_honest(result, np.log(arrived * (1 - arrived)), 1e-13)
    assert result.converged.values[[0, -1]].tolist() == [False, True]


def test_a_kind_of_model_that_has_no_space_is_refused_by_name():
    class StillTop(sx.KickedTop):
        evolution = Evolution.STATIC

    with pytest.raises(sx.InputError, match="no space for a static model on a sphere"):
        sx.quantum_spectrum(StillTop(3, 1))
    with pytest.raises(sx.InputError, match=r"static model on a plane × plane.* up to 3 degrees of freedom"):
        sx.quantum_otoc(sx.Flow("p1 p2 + q3 q4"), sx.CoherentState([0] * 4, [0] * 4, 0.1), [1])
