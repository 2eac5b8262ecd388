"""Classical OTOCs of a Bose-Hubbard trimer and of the Dicke model, beside heyoka's batch mode."""

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import separatrix as sx
from benchmarks import mean_field
from benchmarks.harness import Comparison, race
from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.estimators.integrand import Integrand, Moment
from separatrix.classical.estimators.sampling import chunk_count, chunk_states

MEMBERS, CHECKED, TIMES = 2**14, 480, np.arange(1.0, 11)
METHOD = sx.MonteCarlo(MEMBERS)
TRIMER, DICKE = sx.BoseHubbard(sites=3, N=1000, U=0.004, J=1), sx.Dicke(j=500, omega=1, omega0=1, gamma=1)


def _heyoka_ends(equations: list[tuple], order: int, batch: int, compact: bool = False) -> Callable:
    """States and then one tangent vector, as ``[time, row, member]``."""
    import heyoka as hy

    grid = np.repeat(np.append(0, TIMES)[:, None], batch, axis=1)
    solver = hy.taylor_adaptive_batch(
        hy.var_ode_sys(equations, [equations[0][0]]),
        np.zeros((len(equations), batch)),
        tol=math.exp(2.5 - 2 * order),  # its tolerance chooses the order, and the order the steps
        compact_mode=compact,
    )

    def run(starts: np.ndarray) -> np.ndarray:
        ends, state = np.empty((len(TIMES), *starts.shape)), solver.state
        for first in range(0, starts.shape[1], batch):
            solver.set_time(0.0)
            state[:] = starts[:, first : first + batch]
            ends[..., first : first + batch] = solver.propagate_grid(grid)[1][1:]
        return ends

    return run


def _row(name: str, model: sx.OperatorModel, state: object) -> list[Comparison]:
    """heyoka gets its fastest batch size and order, from the one nearest to us in accuracy upwards."""
    import heyoka as hy

    equations = mean_field.equations(model)

    def bracket(rows: np.ndarray) -> np.ndarray:
        return mean_field.bracket(model, *np.split(rows, 2))

    def our_curve() -> np.ndarray:
        with sx.threads(1), warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
            return sx.classical_otoc(model, state, TIMES, method=METHOD).log_otoc.values

    def error(ends: np.ndarray) -> float:
        return float(np.median(abs(bracket(ends[-1, :, :CHECKED]) / exact - 1)))

    integrand = Integrand(
        model, state, Moment.SQUARE, tuple(map(model.observable, model.default_observables))
    )
    sample = [chunk_states(integrand, METHOD, chunk) for chunk in range(chunk_count(METHOD))]
    states, tangents = integrand.members(np.hstack(sample))
    starts, size = np.vstack([states, tangents[0] * integrand.unit]), hy.recommended_simd_size()
    checked = starts[:, :CHECKED]
    exact = bracket(_heyoka_ends(equations, 20, size, compact=True)(checked)[-1])
    schedule = integrand.schedule(TIMES[-1], METHOD.step_tolerance)
    moved, vectors, exponents = Ensemble(schedule, states[:, :CHECKED], checked[None, len(states) :]).record(
        TIMES[-1:]
    )
    our_error = error(np.hstack([moved, vectors[:, 0] * 2**exponents]))
    errors = {order: error(_heyoka_ends(equations, order, size, True)(checked)) for order in range(6, 12)}
    nearest = min(errors, key=lambda order: abs(math.log(errors[order] / our_error)))
    peers = [_heyoka_ends(equations, nearest + more, factor * size) for more in range(3) for factor in (2, 4)]
    trials = [seconds for seconds, _ in race(*(partial(peer, starts[:, : MEMBERS // 8]) for peer in peers))]
    (ours, curve), (seconds, ends) = race(our_curve, partial(peers[np.argmin(trials)], starts))
    gap = abs(curve - np.log((bracket(ends.swapaxes(0, 1)) ** 2).mean(axis=1))).max()
    accuracy = f"median error of a member {our_error:.0e}, {error(ends):.0e}; the curves differ by {gap:.0e}"
    job = f"{name}, classical OTOC, 2¹⁴ members to t = 10"
    return [Comparison(job, "heyoka, batch mode", ours, seconds, accuracy)]


def classical_trimer() -> list[Comparison]:
    return _row("three-site `BoseHubbard`", TRIMER, sx.Condensate([1, -1, 0.5j]))


def classical_dicke() -> list[Comparison]:
    state = sx.ProductState(J=sx.SpinCoherentState(z=-0.5, phi=1), a=0.3j * DICKE.j**0.5)
    return _row("`Dicke`", DICKE, state)


BENCHMARKS = [classical_trimer, classical_dicke]
