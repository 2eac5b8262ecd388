"""Classical OTOCs of flows beside heyoka's batch mode, and the wait for a long formula to compile."""

import math
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import separatrix as sx
from benchmarks.harness import Comparison, Measurement, in_new_process, race
from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.estimators.integrand import Integrand, Moment

MEMBERS, CHECKED, TIMES, HBAR = 2**14, 480, np.arange(1.0, 11), 1e-3
METHOD = sx.MonteCarlo(MEMBERS)

DOUBLE_PENDULUM = "(p1^2 + 2 p2^2 - 2 p1 p2 cos(q1 - q2))/(2 (1 + sin(q1 - q2)^2)) - 2 cos(q1) - cos(q2)"
TRIMER = "U ((q1^2 + p1^2)^2 + (q2^2 + p2^2)^2 + (q3^2 + p3^2)^2)/8 - J (q1 q2 + p1 p2 + q2 q3 + p2 p3)"
TODA = "(p1^2 + p2^2)/2 + (exp(2 q2 + 2 sqrt(3) q1) + exp(2 q2 - 2 sqrt(3) q1) + exp(-4 q2))/24"


def _heyoka_brackets(model: sx.Flow, order: int, batch: int, compact: bool = False) -> Callable:
    """{p1(t), p1} as ``[time, member]``, from the one tangent vector that it needs."""
    import heyoka as hy

    variables = [hy.from_sympy(variable) for variable in model.variables]
    energy = hy.from_sympy(model.energy.subs(model.parameter_values).evalf(17))
    equations = hy.hamiltonian(energy, variables[: model.freedoms], variables[model.freedoms :])
    size, grid = len(variables), np.repeat(np.append(0, TIMES)[:, None], batch, axis=1)
    solver = hy.taylor_adaptive_batch(
        hy.var_ode_sys(equations, variables[:1]),
        np.zeros((size, batch)),
        tol=math.exp(2.5 - 2 * order),  # its tolerance chooses the order, and the order the steps
        compact_mode=compact,
    )
    tangent = np.eye(size)[:, :1]

    def run(starts: np.ndarray) -> np.ndarray:
        brackets, state = np.empty((len(TIMES), starts.shape[1])), solver.state
        for first in range(0, starts.shape[1], batch):
            solver.set_time(0.0)
            state[:size], state[size:] = starts[:, first : first + batch], tangent
            brackets[:, first : first + batch] = solver.propagate_grid(grid)[1][1:, size + model.freedoms]
        return brackets

    return run


def _our_curve(model: sx.Flow, state: sx.CoherentState) -> np.ndarray:
    with sx.threads(1), warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        return sx.classical_otoc(model, state, TIMES, A="p1", B="p1", method=METHOD).log_otoc.values


def _row(job: str, model: sx.Flow, q: list[float], p: list[float]) -> list[Comparison]:
    """heyoka gets the lowest order whose members are as accurate as ours, and its best batch size."""
    import heyoka as hy

    state, size = sx.CoherentState(q, p, HBAR), hy.recommended_simd_size()
    integrand = Integrand(model, state, Moment.SQUARE, (model.momenta[0], model.momenta[0]))
    starts, tangents = integrand.members(integrand.distribution.draw(np.random.default_rng(0), MEMBERS))
    checked = starts[:, :CHECKED]
    exact = _heyoka_brackets(model, 20, size, compact=True)(checked)[-1]

    def error(brackets: np.ndarray) -> float:
        return float(np.median(abs(brackets[:CHECKED] / exact - 1)))

    schedule = integrand.schedule(TIMES[-1], METHOD.step_tolerance)
    _, moved, exponents = Ensemble(schedule, checked, tangents[..., :CHECKED]).record(TIMES[-1:])
    our_error = error(moved[0, 0, model.freedoms] * 2 ** exponents[0] * integrand.unit)
    order = next(
        order
        for order in range(5, 20)
        if error(_heyoka_brackets(model, order, size, compact=True)(checked)[-1]) <= our_error
    )
    peers = [partial(_heyoka_brackets(model, order, factor * size), starts) for factor in (1, 2, 4)]
    (ours, curve), *others = race(partial(_our_curve, model, state), *peers)
    seconds, brackets = min(others, key=lambda timed: timed[0])
    gap = abs(curve - np.log(HBAR**2 * (brackets**2).mean(axis=1))).max()
    accuracy = (
        f"median error of a member {our_error:.0e}, {error(brackets[-1]):.0e} (order {order}); "
        f"the curves of the two samples differ by {gap:.0e}"
    )
    job = f"{job}, classical OTOC, 2¹⁴ members to t = 10"
    return [Comparison(job, "heyoka, batch mode", ours, seconds, accuracy)]


def double_pendulum() -> list[Comparison]:
    return _row("double pendulum", sx.Flow(DOUBLE_PENDULUM, angles=["q1", "q2"]), [2.0, 2.5], [0.0, 0.0])


def trimer_as_flow() -> list[Comparison]:
    model = sx.Flow(TRIMER, {"U": 3.0, "J": 1.0})
    return _row("three-site Bose-Hubbard `Flow`", model, [1.1, 0.3, -0.7], [0.0, 0.4, 0.2])


def toda() -> list[Comparison]:
    return _row("Toda potential", sx.Flow(TODA), [0.1, 0.2], [0.8, 0.5])


def _first_calls(rotors: int, kicked: bool) -> list[float]:
    """The seconds to a first OTOC and then to a first spectrum, with no kernel in the cache."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        os.environ["SEPARATRIX_CACHE"] = folder
        marks, sites = [time.perf_counter()], range(1, rotors + 1)
        kinetic = " + ".join(f"p{i}^2/2" for i in sites)
        potential = " + ".join(f"K cos(q{i}) + b cos(q{i} - q{i % rotors + 1})" for i in sites)
        rest = {"K": 1.0, "b": 0.3}, [f"q{i}" for i in sites]
        model = (
            sx.KickedMap(kinetic, potential, *rest) if kicked else sx.Flow(f"{kinetic} + {potential}", *rest)
        )
        q, p = np.random.default_rng(0).normal(size=(2, rotors))
        sx.classical_otoc(model, sx.CoherentState(q, p, HBAR), [1, 2], "p1", "p1", method=sx.MonteCarlo(1024))
        marks.append(time.perf_counter())
        sx.lyapunov(model, [*q, *p], 16)
        return np.diff([*marks, time.perf_counter()]).tolist()


def compiling() -> list[Measurement]:
    rows = []
    for rotors, kicked in [(8, True), (32, True), (32, False)]:
        (otoc, spectrum), _, _ = in_new_process(_first_calls, rotors, kicked)
        job = f"a ring of {rotors} {'kicked' if kicked else 'flowing'} rotors, with an empty kernel cache"
        rows.append(Measurement(job, f"first OTOC {otoc:.1f} s, then all exponents {spectrum:.1f} s"))
    return rows


BENCHMARKS = [double_pendulum, trimer_as_flow, toda, compiling]
