"""Classical ensembles beside a scalar Numba loop, a JAX scan and heyoka's batch mode."""

import math
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

import separatrix as sx
from benchmarks.harness import Comparison, Measurement, in_new_process, race
from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.planner import plan

K, HBAR, MEMBERS, KICKS = 0.6, 2.0**-14, 2**20, 100
PENDULUM, DURATION, ORBITS = sx.DrivenPendulum(math.sqrt(6), 0.245, 10, 0.4), 6.0, 2**16
# One kick with its tangent vector: 24 for the sine and cosine, 5 for the map. A multiply-add counts once.
OPERATIONS_PER_KICK = 29


def our_rotor() -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        state, method = sx.CoherentState(0, 0, HBAR), sx.MonteCarlo(MEMBERS)
        return sx.classical_otoc(sx.KickedRotor(K), state, range(1, KICKS + 1), method=method).log_otoc.values


@numba.njit(fastmath=True)
def _scalar_loop(starts: np.ndarray) -> np.ndarray:
    sums = np.zeros(KICKS)
    for member in range(starts.shape[1]):
        q, p, dq, dp = starts[0, member], starts[1, member], 1.0, 0.0
        for kick in range(KICKS):
            dp += K * math.cos(q) * dq
            p += K * math.sin(q)
            q += p
            dq += dp
            sums[kick] += dp * dp
    return sums / starts.shape[1]


def _peer_rotor(mean_squares: Callable[[np.ndarray], Any]) -> np.ndarray:
    starts = np.random.default_rng(0).normal(0, math.sqrt(HBAR / 2), (2, MEMBERS))
    return np.log(HBAR**2 * np.asarray(mean_squares(starts)))


def _jax_on_one_core() -> tuple[float, list[float]]:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def kick(carry: tuple, _: None) -> tuple[tuple, Any]:
        q, p, dq, dp = carry
        p, dp = p + K * jnp.sin(q), dp + K * jnp.cos(q) * dq
        return (q + p, p, dq + dp, dp), jnp.mean(dp * dp)

    @jax.jit
    def scan(starts: Any) -> Any:
        return jax.lax.scan(kick, (*starts, jnp.ones(MEMBERS), jnp.zeros(MEMBERS)), length=KICKS)[1]

    ((seconds, values),) = race(partial(_peer_rotor, scan), repeats=2)
    return seconds, values.tolist()


def rotor() -> list[Comparison]:
    with sx.threads(1):
        (ours, values), (scalar, scalar_values) = race(our_rotor, partial(_peer_rotor, _scalar_loop))
    (scan, scan_values), _, _ = in_new_process(_jax_on_one_core)
    exact = sx.classical_otoc(sx.KickedRotor(K), sx.CoherentState(0, 0, HBAR), [10], method=sx.Quadrature())
    miss = lambda curve: abs(curve[9] - exact.log_otoc.item())  # noqa: E731
    job = "rotor classical OTOC, 2²⁰ members, 100 kicks"
    return [
        Comparison(
            job, peer, ours, seconds, f"sampling error at kick 10: {miss(values):.0e}, {miss(curve):.0e}"
        )
        for peer, seconds, curve in [
            ("scalar Numba loop", scalar, scalar_values),
            ("JAX scan", scan, scan_values),
        ]
    ]


def _heyoka_pendulum(tolerance: float, batch: int, **options: Any) -> Callable[[np.ndarray], np.ndarray]:
    import heyoka as hy

    q, p = hy.make_vars("q", "p")
    strength = PENDULUM.lambda_s**2 + PENDULUM.kappa * PENDULUM.omega * PENDULUM.lambda_s * hy.cos(
        PENDULUM.omega * hy.time + PENDULUM.phi
    )
    system = hy.var_ode_sys([(q, p), (p, strength * hy.sin(q))], hy.var_args.vars)
    solver = hy.taylor_adaptive_batch(system, np.zeros((2, batch)), tol=tolerance, **options)
    identity = np.eye(2).reshape(4, 1)

    def run(starts: np.ndarray) -> np.ndarray:
        ends, state = np.empty((6, len(starts))), solver.state
        for first in range(0, len(starts), batch):
            solver.set_time(0.0)
            state[:2], state[2:] = starts[first : first + batch].T, identity
            solver.propagate_until(DURATION)
            ends[:, first : first + batch] = state
        return ends[2:].T.reshape(-1, 2, 2)

    return run


def _our_pendulum(starts: np.ndarray, **options: float) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        return sx.trajectory(PENDULUM, starts, [DURATION], **options).stability.values[:, 0]


def pendulum() -> list[Comparison]:
    """Each gets the loosest setting whose median error meets the target; heyoka its best batch size."""
    import heyoka as hy

    starts = np.random.default_rng(0).normal(0, 2**-4.5, (ORBITS, 2))
    checked = 2048
    exact = _heyoka_pendulum(np.finfo(float).eps, hy.recommended_simd_size())(starts[:checked])

    def error(matrices: np.ndarray) -> float:
        return np.median(abs(matrices[:checked] - exact).max(axis=(1, 2)) / abs(exact).max(axis=(1, 2)))

    def loosest(build: Callable[[float], Callable], target: float, members: int) -> float:
        tolerances = 10.0 ** -np.arange(2, 14.1, 0.5)
        return next(
            tolerance for tolerance in tolerances if error(build(tolerance)(starts[:members])) <= target
        )

    rows = []
    with sx.threads(1):
        default_error = error(_our_pendulum(starts))
        for label, target in [("default settings", None), ("error 1e-7", 1e-7), ("error 1e-11", 1e-11)]:
            options = {}
            if target is not None:
                options["tolerance"] = loosest(
                    lambda tol: partial(_our_pendulum, tolerance=tol), target, ORBITS
                )
            size = hy.recommended_simd_size()
            tolerance = loosest(partial(_heyoka_pendulum, batch=size), target or default_error, checked)
            peers = [partial(_heyoka_pendulum(tolerance, factor * size), starts) for factor in (1, 2, 4)]
            (ours, matrices), *others = race(partial(_our_pendulum, starts, **options), *peers, repeats=2)
            seconds, peer_matrices = min(others, key=lambda timed: timed[0])
            job = f"driven pendulum, 2¹⁶ stability matrices at t = 6, {label}"
            accuracy = f"median error {error(matrices):.0e}, {error(peer_matrices):.0e}"
            rows.append(Comparison(job, "heyoka, batch mode", ours, seconds, accuracy))
    return rows


def two_cores() -> list[Comparison]:
    def on(count: int) -> np.ndarray:
        with sx.threads(count):
            return our_rotor()

    (two, values), (one, same) = race(partial(on, 2), partial(on, 1), repeats=5)
    accuracy = f"difference {abs(values - same).max():.0e}"
    return [Comparison("rotor classical OTOC on two cores", "itself on one", two, one, accuracy, threads=2)]


@numba.njit(fastmath={"contract"})
def _multiply_adds(values: np.ndarray, rounds: int) -> None:
    for _ in range(rounds):
        for i in range(len(values)):
            x = values[i]
            a, b, c, d = x * 0.1 + 0.1, x * 0.2 + 0.1, x * 0.3 + 0.1, x * 0.4 + 0.1
            for _ in range(6):
                a, b, c, d = a * x + 0.1, b * x + 0.1, c * x + 0.1, d * x + 0.1
            values[i] = (a * b + c) * d + 0.1  # 30 in all


def peak_seconds_per_operation() -> float:
    ((seconds, _),) = race(lambda: _multiply_adds(np.full(2400, 0.1), 20_000))
    return seconds / (30 * 2400 * 20_000)


def kernel_against_peak() -> list[Measurement]:
    count, kicks = 2400, 20_000
    states, tangents = np.random.default_rng(0).normal(size=(2, count)), np.ones((1, 2, count))
    schedule = plan(sx.KickedRotor(K), states, tangents, kicks, 1e-6)
    with sx.threads(1):
        ((ours, _),) = race(lambda: Ensemble(schedule, states, tangents).advance(kicks))
    ours, peak = ours / (count * kicks), peak_seconds_per_operation()
    result = (
        f"{1e9 * ours:.1f} ns a kick with its tangent: {OPERATIONS_PER_KICK * peak / ours:.0%} of the "
        f"{1e-9 / peak:.1f}·10⁹ multiply-adds a second that a core does at best"
    )
    return [Measurement("rotor ensemble kernel", result)]


BENCHMARKS = [rotor, pendulum, two_cores, kernel_against_peak]
