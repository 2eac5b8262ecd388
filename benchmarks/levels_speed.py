"""Static models in an eigenbasis, beside the diagonalisations that one would write by hand."""

from functools import partial

import numpy as np
from scipy import linalg

import separatrix as sx
from benchmarks.harness import Comparison, race

HBAR, SPIN = 2**-11, 2000
# Picked for this job: the narrowest windows with which the peer is as accurate as we are.
MOMENTA, ENERGIES = 4400, (1 - 20 * HBAR, 1 + 20 * HBAR)


def _commutators(frequencies: np.ndarray, A: np.ndarray, start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """ln C for B = A, all in the eigenbasis. All the times share each product, and that is a real one."""

    def times_A(columns: np.ndarray) -> np.ndarray:
        return (A @ columns.view(float)).view(complex)

    phases = np.exp(-1j * np.outer(frequencies - np.median(frequencies), times))
    first, second = (phases.conj() * times_A(phases * each[:, None]) for each in (start, A @ start))
    return 2 * np.log(np.linalg.norm(second - times_A(first), axis=0))


def _pendulum_in_a_window(times: np.ndarray, energies: tuple[float, float] = ENERGIES) -> np.ndarray:
    p = HBAR * np.arange(-MOMENTA, MOMENTA + 1)
    levels, states = linalg.eigh_tridiagonal(
        p**2 / 2, np.full(2 * MOMENTA, 0.5), select="v", select_range=energies
    )
    packet = np.exp(-(p**2) / (2 * HBAR))
    return _commutators(
        levels / HBAR, states.T @ (p[:, None] * states), packet @ states / linalg.norm(packet), times
    )


def _pendulum(times: np.ndarray) -> tuple[np.ndarray, float]:
    result = sx.quantum_otoc(sx.DrivenPendulum(1), sx.CoherentState(0, 0, HBAR), times)
    return result.log_otoc.values, result.log_otoc_error.max().item()


def pendulum_levels() -> list[Comparison]:
    rows = []
    for end, written in ((200, "200"), (1e6, "10⁶")):
        times = end * np.arange(1, 101) / 100
        (seconds, (ours, error)), (peer_seconds, peer) = race(
            partial(_pendulum, times), partial(_pendulum_in_a_window, times)
        )
        wide = _pendulum_in_a_window(times, (1 - 40 * HBAR, 1 + 40 * HBAR))
        accuracy = f"from a window twice as wide {abs(ours - wide).max():.0e}, {abs(peer - wide).max():.0e}"
        rows.append(
            Comparison(
                f"undriven pendulum, quantum, ħ = 2⁻¹¹, 100 times to t = {written}",
                "SciPy's tridiagonal eigenvectors in a window picked for the job",
                seconds,
                peer_seconds,
                f"{accuracy}; our stated error {error:.0e}",
            )
        )
    return rows


def _lmg_dense(times: np.ndarray) -> np.ndarray:
    m = np.arange(-SPIN, SPIN + 1.0)
    x = np.sqrt((SPIN - m[:-1]) * (SPIN + m[:-1] + 1)) / 2
    two_up = np.diag(x[1:] * x[:-1], 2)
    x_squared = np.diag(np.append(x, 0) ** 2 + np.append(0, x) ** 2) + two_up + two_up.T
    levels, states = np.linalg.eigh(np.diag(m) - x_squared / SPIN)
    # Counted from the state's own Jz, which changes no commutator and spares it the cancellation.
    return _commutators(levels, states.T @ ((m + SPIN)[:, None] * states), states[0].copy(), times)


def _lmg(times: np.ndarray) -> np.ndarray:
    return sx.quantum_otoc(
        sx.LMG(SPIN, 1, -2), sx.SpinCoherentState(-1, 0), times, "Jz", "Jz"
    ).log_otoc.values


def lmg_levels() -> list[Comparison]:
    times = np.arange(1, 101) / 5
    ((seconds, ours),) = race(partial(_lmg, times))
    ((peer_seconds, peer),) = race(partial(_lmg_dense, times), repeats=1)
    job = f"LMG on its saddle, j = {SPIN}, 100 times to t = 20"
    return [
        Comparison(
            job, "dense diagonalisation", seconds, peer_seconds, f"difference {abs(ours - peer).max():.0e}"
        )
    ]


BENCHMARKS = [pendulum_levels, lmg_levels]
