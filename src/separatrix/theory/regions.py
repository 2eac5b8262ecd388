"""The linear and the homoclinic region, each on its own."""

from typing import Any

import numpy as np
import xarray

from separatrix.classical.starts import check_starts
from separatrix.errors import InputError
from separatrix.formulas.reading import read_number
from separatrix.models.arguments import Start, Times
from separatrix.models.catalog import DrivenPendulum
from separatrix.models.checks import check_times
from separatrix.numerics.arrays import Array
from separatrix.runtime.results import labelled
from separatrix.theory import formulas
from separatrix.theory.scaled import Variant, check_variant, crossover_position, scaled


def linear_region(
    model: DrivenPendulum,
    start: Start,
    times: Times,
    *,
    start_time: float = 0.0,
    crossover: float | None = None,
) -> xarray.Dataset:
    """The motion near the saddle, to first order in κ and in the distance from it.

    Args:
        model: The driven pendulum.
        start: (q, p), with |q| ≤ q_c.
        times: The output times, in increasing order.
        start_time: The time at which the orbit is at ``start``.
        crossover: q_c, the position at which the linear region ends. By default √κ.

    Returns:
        ``state`` (q and p) and the matrix ``stability`` along ``time``, and the ``duration`` until |q| = q_c.

    Example:
        >>> import separatrix as sx
        >>> pendulum = sx.DrivenPendulum(lambda_s=1, kappa=0.01, omega=100)
        >>> round(sx.theory.linear_region(pendulum, [0.001, 0.001], [1]).duration.item(), 1)  # ln(0.1/0.001)
        4.6
    """
    pendulum, q, p, entry, taus = _arguments(model, start, times, start_time)
    position = crossover_position(pendulum, crossover)
    if abs(q) > position:
        raise InputError(f"start must lie in the linear region, |q| ≤ {position:.3g}.")
    stability = formulas.linear_matrix(pendulum, entry, taus)
    with np.errstate(divide="ignore"):
        duration = formulas.linear_duration(pendulum, q, p, entry, position) / model.lambda_s
    return _result("linear_region", model, times, stability @ [q, p], stability, {"duration": duration})


def homoclinic_region(
    model: DrivenPendulum,
    start: Start,
    times: Times,
    variant: Variant = "refined",
    *,
    start_time: float = 0.0,
) -> xarray.Dataset:
    """The passage from one saddle to the next, either way, rotating or librating.

    Args:
        model: The driven pendulum.
        start: (±q_c, p), moving away from the saddle.
        times: The output times, in increasing order.
        variant: Whether ``passage_matrix`` is the paper's, or is refined to first order in κ.
        start_time: The time at which the orbit is at ``start``.

    Returns:
        Along ``time``: ``state``, the separatrix plus the paper's deviation; ``stability``, its derivative;
        and the ``separatrix`` itself. Also ``energy_offset`` δE, the ``duration``, and the ``passage_matrix``
        of the whole region for the paper's reference point p = λs q.

    Example:
        >>> import separatrix as sx
        >>> pendulum = sx.DrivenPendulum(lambda_s=1, kappa=0.01, omega=100)
        >>> round(sx.theory.homoclinic_region(pendulum, [0.1, 0.1], [1]).duration.item(), 1)  # 2 ln(4/0.1)
        7.4
    """
    check_variant(variant)
    pendulum, q, p, entry, taus = _arguments(model, start, times, start_time)
    if q * p <= 0:
        raise InputError("start must be moving away from the saddle: q and p need the same sign.")
    duration = formulas.homoclinic_duration(crossover_position(pendulum, abs(q)))
    state = np.transpose(formulas.homoclinic_state(pendulum, q, p, entry, taus))
    passage = formulas.passage_matrix(pendulum, entry, entry + duration, variant)
    units = np.array([1, model.lambda_s])
    more = {
        "separatrix": ("time", 4 * np.arctan(np.tan(q / 4) * np.exp(taus - entry))),
        "energy_offset": formulas.energy_offset(pendulum, q, p, entry) * model.lambda_s**2,
        "duration": duration / model.lambda_s,
        "passage_matrix": (("row", "column"), passage * units[:, None] / units),
    }
    stability = formulas.homoclinic_derivative(pendulum, q, p, entry, taus)
    return _result("homoclinic_region", model, times, state, stability, more).assign_attrs(variant=variant)


def _arguments(model: DrivenPendulum, start: Start, times: Times, start_time: float) -> tuple[Any, ...]:
    """Check the arguments, and return the pendulum, q, p, the start time and the times in scaled units."""
    pendulum, point = scaled(model), check_starts(model, start)
    if point.ndim != 1:
        raise InputError("start must be one point. mapping takes many.")
    entry = model.lambda_s * read_number(start_time, "start_time")
    return pendulum, point[0], point[1] / model.lambda_s, entry, model.lambda_s * check_times(model, times)


def _result(
    call: str, model: DrivenPendulum, times: Times, state: Array, stability: Array, more: dict
) -> xarray.Dataset:
    """Label a region's scaled ``state`` and ``stability`` in the model's units, beside ``more`` variables."""
    units, names = np.array([1, model.lambda_s]), ["q", "p"]
    variables = {
        "state": (("time", "coordinate"), state * units),
        "stability": (("time", "row", "column"), stability * units[:, None] / units),
    }
    coordinates = {"time": check_times(model, times), "coordinate": names, "row": names, "column": names}
    return labelled(f"theory.{call}", variables | more, coordinates, model=model)
