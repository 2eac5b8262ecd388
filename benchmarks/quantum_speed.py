"""Quantum OTOCs beside a SciPy split-step loop, QuTiP and a dense Floquet matrix."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.special

import separatrix as sx
from benchmarks.classical_speed import peak_seconds_per_operation
from benchmarks.harness import Comparison, Measurement, race
from separatrix.quantum.propagators.waves import KickedWaves
from separatrix.quantum.spaces.flat import FlatSpace
from separatrix.quantum.spaces.grid import Grid
from separatrix.quantum.system import Stop

ROTOR, HBAR, KICKS = sx.KickedRotor(K=0.6), 2.0**-14, range(1, 37)


def _ours(*problem: object, threads: int = 1, **options: float) -> np.ndarray:
    with sx.threads(threads):
        return sx.quantum_otoc(*problem, **options).log_otoc.values


def _forward_and_back(
    evolve: Callable, A: np.ndarray, B: np.ndarray, psi: np.ndarray, times: list
) -> np.ndarray:
    """The peers' OTOC for diagonal A and B: ψ and Bψ go forward once, and back from each time."""
    pair, reached, logs = np.stack([psi, B * psi]) / np.linalg.norm(psi), 0, []
    for time in times:
        pair, reached = evolve(pair, reached, time), time
        back = evolve(A * pair, time, 0)
        logs.append(2 * math.log(np.linalg.norm(back[1] - B * back[0])))
    return np.array(logs)


def _packet(state: sx.CoherentState, n: np.ndarray) -> np.ndarray:
    return np.exp(-((state.hbar * n - state.p) ** 2) / (2 * state.hbar) - 1j * n * state.q)


def _scipy_rotor(state: sx.CoherentState, size: int = 2**16) -> np.ndarray:
    n = np.fft.fftfreq(size, 1 / size)
    kick = np.exp(-1j * ROTOR.K * np.cos(2 * np.pi * np.arange(size) / size) / HBAR)
    drift = np.exp(-0.5j * HBAR * n**2)
    unkick, undrift = kick.conj(), drift.conj()

    def in_position(pair: np.ndarray, factor: np.ndarray) -> np.ndarray:
        pair = scipy.fft.ifft(pair, overwrite_x=True)
        pair *= factor
        return scipy.fft.fft(pair, overwrite_x=True)

    def evolve(pair: np.ndarray, start: int, end: int) -> np.ndarray:
        for _ in range(start, end):
            pair = in_position(pair, kick)
            pair *= drift
        for _ in range(end, start):
            pair *= undrift
            pair = in_position(pair, unkick)
        return pair

    return _forward_and_back(evolve, HBAR * n, HBAR * n, _packet(state, n), list(KICKS))


def rotor() -> list[Comparison]:
    rows = []
    for place, q, p in [("from the origin", 0, 0), ("off centre", 0.05, 0.02)]:
        state = sx.CoherentState(q, p, HBAR)
        (ours, values), (peer, others) = race(
            partial(_ours, ROTOR, state, KICKS), partial(_scipy_rotor, state)
        )
        job, accuracy = f"rotor quantum OTOC, ħ = 2⁻¹⁴, 36 kicks, {place}", _difference(values, others)
        rows.append(Comparison(job, "SciPy split-step loop", ours, peer, accuracy))
    return rows


def _difference(values: np.ndarray, others: np.ndarray) -> str:
    return f"difference {abs(values - others).max():.0e}"


def _qutip_pendulum(
    model: sx.DrivenPendulum, state: sx.CoherentState, times: list, reach: float, rtol: float
) -> np.ndarray:
    import qutip

    hbar = state.hbar
    n = np.arange(-round(reach / hbar), round(reach / hbar) + 1)
    cosine = qutip.qdiags([np.full(len(n) - 1, 0.5)] * 2, [-1, 1]) / hbar
    static = qutip.qdiags(hbar * n**2 / 2 - model.lambda_s**2 / hbar, 0) + model.lambda_s**2 * cosine
    drive = model.kappa * model.omega * model.lambda_s
    options = {
        "method": "dop853",
        "rtol": rtol,
        "atol": rtol * 1e-2,
        "nsteps": 10**8,
        "normalize_output": False,
    }

    def evolve(pair: np.ndarray, start: float, end: float) -> np.ndarray:
        sign = math.copysign(1, end - start)
        terms = [sign * static]
        if drive:
            terms.append(
                [sign * drive * cosine, lambda t: math.cos(model.omega * (start + sign * t) + model.phi)]
            )
        span = [0, abs(end - start)]
        return np.array(
            [
                qutip.sesolve(terms, qutip.Qobj(v), span, options=options).final_state.full()[:, 0]
                for v in pair
            ]
        )

    return _forward_and_back(evolve, hbar * n, hbar * n, _packet(state, n), times)


def pendulum() -> list[Comparison]:
    """QuTiP gets the same momenta as our grid. The times are short, since it needs minutes beyond them."""
    cases = [
        ("ħ = 2⁻¹¹, undriven, to t = 2", sx.DrivenPendulum(1), 2.0**-11, [1.0, 2.0]),
        ("ħ = 2⁻⁸, driven, to t = 0.8", sx.DrivenPendulum(math.sqrt(6), 0.245, 10, 0.4), 2.0**-8, [0.4, 0.8]),
    ]
    rows = []
    for label, model, hbar, times in cases:
        state = sx.CoherentState(0, 0, hbar)
        reference = sx.quantum_otoc(model, state, times, tolerance=1e-8)
        exact, points = reference.log_otoc.values, int(reference.attrs["method"].split(" of ")[1].split()[0])
        ((ours, values),) = race(partial(_ours, model, state, times))
        for rtol in 10.0 ** -np.arange(6, 11):
            run = partial(_qutip_pendulum, model, state, times, hbar * points / 2, rtol)
            ((peer, others),) = race(run, repeats=1)
            if abs(others - exact).max() <= 1e-5:
                break
        accuracy = _difference(values, others)
        rows.append(Comparison(f"pendulum quantum OTOC, {label}", "QuTiP sesolve", ours, peer, accuracy))
    return rows


def _dense_dimer(model: sx.KickedDimer, kicks: int) -> np.ndarray:
    N, n1 = model.N, np.arange(model.N + 1)
    levels, modes = scipy.linalg.eigh_tridiagonal(np.zeros(N + 1), np.sqrt(n1[1:] * (N - n1[:-1])))
    angles = model.J * model.tau * levels
    floquet = modes * np.cos(angles) @ modes.T + 1j * (modes * np.sin(angles) @ modes.T)
    floquet *= np.exp(-1j * model.tau * model.U * (n1 - N / 2) ** 2)[:, None]
    weights = -scipy.special.gammaln(n1 + 1) - scipy.special.gammaln(N - n1 + 1)

    def evolve(pair: np.ndarray, start: int, end: int) -> np.ndarray:
        for _ in range(start, end):
            pair = np.array([floquet @ vector for vector in pair])
        for _ in range(end, start):
            pair = np.array([vector.conj() @ floquet for vector in pair]).conj()
        return pair

    psi = np.exp((weights - weights.max()) / 2) * (-1.0) ** n1 + 0j
    return _forward_and_back(evolve, n1 - N / 2, N / 2 - n1, psi, list(range(1, kicks + 1)))


def dimer() -> list[Comparison]:
    model, state = sx.KickedDimer(N=3000, U=0.025, J=1, tau=0.05), sx.SpinCoherentState(0, math.pi)
    ((ours, values),) = race(partial(_ours, model, state, 0.05 * np.arange(1, 31)))
    ((peer, others),) = race(partial(_dense_dimer, model, 30), repeats=1)
    job = "dimer quantum OTOC, N = 3000, 30 kicks"
    return [Comparison(job, "dense Floquet matrix", ours, peer, _difference(values, others))]


def two_cores() -> list[Comparison]:
    run = partial(_ours, ROTOR, sx.CoherentState(0.05, 0.02, HBAR), KICKS)
    (two, values), (one, same) = race(partial(run, threads=2), run, repeats=5)
    return [
        Comparison("rotor quantum OTOC on two cores", "itself on one", two, one, _difference(values, same), 2)
    ]


def kernel_against_peak() -> list[Measurement]:
    size, steps = 2**16, 200
    system = KickedWaves(FlatSpace(ROTOR, Grid("torus", 2 * math.pi / size, size, 0)), 1.0)
    ((seconds, _),) = race(partial(system.evolve, np.ones(size, dtype=complex), Stop(0), Stop(steps)))
    # A radix-4 pass takes 7 operations a point when a multiply-add counts once, and a phase product 4.
    operations = size * steps * (2 * 7 * math.log(size, 4) + 2 * 4)
    share = operations * peak_seconds_per_operation() / seconds
    result = f"{1e3 * seconds / steps:.2f} ms a kick on 2¹⁶ points: {share:.0%} of the same multiply-add rate"
    return [Measurement("split-operator kernel", result)]


BENCHMARKS = [rotor, pendulum, dimer, two_cores, kernel_against_peak]
