"""Two freedoms, and the trace over a whole torus, beside loops over SciPy's FFT."""

import math
from functools import partial

import numpy as np
import scipy.fft

import separatrix as sx
from benchmarks.harness import Comparison, race

ROTORS = sx.KickedMap(
    "(p1^2 + p2^2)/2",
    "K1 cos(q1) + K2 cos(q2) + b cos(q1 + q2)",
    {"K1": 0.6, "K2": 1.1, "b": 0.2},
    angles=["q1", "q2", "p1", "p2"],
)
CENTRE, KICKS = ([0.05, 0.1], [0.02, -0.03]), 15  # off the origin, where parity would halve our work


def coupled_rotors(size: int, kicks: int = KICKS) -> np.ndarray:
    state = sx.CoherentState(*CENTRE, 2 * math.pi / size)
    return sx.quantum_otoc(ROTORS, state, range(1, kicks + 1), "sin(p1)", "sin(p2)").log_otoc.values


def _scipy_rotors(size: int) -> np.ndarray:
    """ψ and Bψ go forward once, and back from each kick, as ours do."""
    hbar, n, values = 2 * math.pi / size, np.fft.fftfreq(size, 1 / size), ROTORS.parameters
    x, y = hbar * n[:, None], hbar * n
    kick = np.exp(
        -1j / hbar * (values["K1"] * np.cos(x) + values["K2"] * np.cos(y) + values["b"] * np.cos(x + y))
    )
    drift = np.outer(*[np.exp(-0.5j * hbar * n**2)] * 2)
    unkick, undrift, A, B = kick.conj(), drift.conj(), np.sin(x), np.sin(y)

    def kicked(wave: np.ndarray, factor: np.ndarray) -> np.ndarray:
        wave = scipy.fft.ifft2(wave, overwrite_x=True)
        wave *= factor
        return scipy.fft.fft2(wave, overwrite_x=True)

    def returned(wave: np.ndarray, kicks: int) -> np.ndarray:
        for _ in range(kicks):
            wave *= undrift
            wave = kicked(wave, unkick)
        return wave

    psi = np.outer(*(np.exp(-((y - p) ** 2) / (2 * hbar) - 1j * n * q) for q, p in zip(*CENTRE, strict=True)))
    psi /= np.linalg.norm(psi)
    pair, logs = [psi, B * psi], []
    for count in range(1, KICKS + 1):
        pair = [kicked(wave, kick) for wave in pair]
        for wave in pair:
            wave *= drift
        first, second = (returned(A * wave, count) for wave in pair)
        logs.append(2 * math.log(np.linalg.norm(second - B * first)))
    return np.array(logs)


def _exact_trace(K: float, size: int, kicks: int) -> np.ndarray:
    problem = sx.KickedRotor(K, torus=True), sx.ThermalState(0, 2 * math.pi / size), range(1, kicks + 1)
    return sx.quantum_otoc(*problem).log_otoc.values


def _scipy_trace(K: float, size: int, kicks: int) -> np.ndarray:
    """A ← U†AU on the matrix of A = B = sin p, with both sides in each transform."""
    hbar, n = 2 * math.pi / size, np.fft.fftfreq(size, 1 / size)
    kick, drift = np.exp(-1j * K * np.cos(hbar * n) / hbar), np.exp(-0.5j * hbar * n**2)
    kick, drift, sine = np.outer(kick.conj(), kick), np.outer(drift.conj(), drift), np.sin(hbar * n)
    matrix, gaps, logs = np.diag(sine + 0j), np.subtract.outer(sine, sine), []
    for _ in range(kicks):
        matrix *= drift
        matrix = scipy.fft.ifft2(matrix, overwrite_x=True)  # the kick is even, so one sign serves both sides
        matrix *= kick
        matrix = scipy.fft.fft2(matrix, overwrite_x=True)
        commutator = gaps * matrix
        logs.append(math.log(np.vdot(commutator, commutator).real / size))
    return np.array(logs)


def _raced(job: str, peer: str, ours: partial, theirs: partial, repeats: int) -> list[Comparison]:
    with sx.threads(1):
        (seconds, values), (peer_seconds, others) = race(ours, theirs, repeats=repeats)
    return [Comparison(job, peer, seconds, peer_seconds, f"difference {abs(values - others).max():.0e}")]


def two_rotors() -> list[Comparison]:
    job = "two coupled rotors, quantum OTOC, 1024² states, 15 kicks"
    return _raced(job, "SciPy fft2 loop", partial(coupled_rotors, 1024), partial(_scipy_rotors, 1024), 2)


def exact_trace() -> list[Comparison]:
    ours, theirs = (partial(function, 2.0, 512, 20) for function in (_exact_trace, _scipy_trace))
    return _raced(
        "exact trace on a torus, N = 512, 20 kicks", "SciPy FFT loop on the matrix", ours, theirs, 7
    )


BENCHMARKS = [two_rotors, exact_trace]
