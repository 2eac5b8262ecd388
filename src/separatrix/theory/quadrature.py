"""The Melnikov function of any flow with one degree of freedom."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from separatrix.classical.structures.periodic import fixed_point
from separatrix.errors import InputError, warn_unconverged
from separatrix.models.canonical import TIME, Flow
from separatrix.numerics.evaluate import evaluate
from separatrix.runtime.checks import check_times
from separatrix.runtime.results import labelled
from separatrix.theory.scaled import Array

if TYPE_CHECKING:
    import xarray

_OFFSET = 1e-5  # nearer to the saddle, the orbit's own error would decide how it returns
_NODES = 2**14


def melnikov(model: Flow, unperturbed: Flow, guess: Any, times: Any, *, side: int = 1) -> xarray.Dataset:
    """``energy_change`` = ∫{H₀, H} dt on the separatrix of H₀ = ``unperturbed``, by time of mid-passage.

    The separatrix leaves the saddle near ``guess`` towards larger q, or smaller with ``side=-1``. A simple
    zero means that the manifolds cross. ``error`` compares with half the nodes and with shorter tails.
    """
    from scipy.integrate import solve_ivp

    flows = (model, unperturbed)
    if not all(isinstance(flow, Flow) and flow.freedoms == 1 for flow in flows) or unperturbed.time_dependent:
        raise InputError(
            "model and unperturbed must be flows of one degree of freedom, the second with no drive."
        )
    times, saddle = check_times(model, times), fixed_point(unperturbed, guess)
    if saddle["type"] != "hyperbolic" or side not in (1, -1):
        raise InputError("guess must be near a saddle of unperturbed, and side must be 1 or -1.")
    slopes = {flow: [flow.energy.diff(variable) for variable in flow.variables] for flow in flows}

    def velocity(flow: Flow, time: Any, state: Any) -> Array:
        at = {**flow.parameter_values, TIME: time, **dict(zip(flow.variables, state, strict=True))}
        return np.array([evaluate(slopes[flow][1], at), -evaluate(slopes[flow][0], at)])

    roots, vectors = np.linalg.eig(saddle["monodromy"].values)
    direction = vectors[:, roots.real.argmax()].real
    start = saddle["point"].values + _OFFSET * side * np.copysign(1, direction[0]) * direction

    def arrived(time: float, state: Array) -> float:
        return float(np.hypot(*velocity(unperturbed, 0, state)) - np.hypot(*velocity(unperturbed, 0, start)))

    arrived.__dict__.update(terminal=True, direction=-1)
    orbit = solve_ivp(
        lambda time, state: velocity(unperturbed, 0, state), (0, 100 / saddle["exponent"].item()), start,
        "DOP853", events=arrived, dense_output=True, rtol=1e-13, atol=1e-15,
    )  # fmt: skip
    if orbit.status != 1:
        raise InputError("This branch of the saddle never reaches a saddle again, so it is no separatrix.")
    lags = np.linspace(-0.5, 0.5, _NODES + 1) * orbit.t[-1]
    states, h = orbit.sol(lags - lags[0]), lags[1] - lags[0]
    along, sums = velocity(unperturbed, 0, states), []
    for time in times:
        pushed = velocity(model, time + lags, states)
        rate = along[0] * pushed[1] - along[1] * pushed[0]
        sums.append(h * np.array([rate.sum(), 2 * rate[::2].sum(), rate[_NODES // 16 : -_NODES // 16].sum()]))
    change, coarse, shorter = np.transpose(sums)
    error = abs(change - coarse) + abs(change - shorter)
    if not (converged := error <= 0.01 * abs(change).max()).all():
        warn_unconverged("The Melnikov function is too small to resolve, or the drive too fast: see 'error'.")
    variables = {
        "energy_change": ("time", change),
        "error": ("time", error),
        "converged": ("time", converged),
    }
    return labelled(
        "theory.melnikov", variables, {"time": times}, model=model, unperturbed=unperturbed, side=side
    )
