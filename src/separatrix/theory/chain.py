"""The mapping: the regions joined into an orbit and its stability, with no equation integrated."""

from typing import Any

import numpy as np
import xarray

from separatrix.classical.starts import check_starts, per_orbit
from separatrix.errors import InputError, warn_unconverged
from separatrix.models.arguments import Start, Times
from separatrix.models.catalog import DrivenPendulum
from separatrix.models.checks import check_times
from separatrix.numerics.arrays import Array
from separatrix.runtime.memory import require_memory
from separatrix.runtime.results import labelled
from separatrix.theory import formulas
from separatrix.theory.kinks import refined
from separatrix.theory.scaled import Scaled, Variant, check_variant, crossover_position, scaled

MAX_DURATION = 1e5  # in units of 1/λs
_FARTHEST = 1.0  # in λs²: a start whose energy is further from the separatrix is refused
_NEAR = 0.05  # in λs²: one that is further gets a warning
_BYTES_A_TIME = 600.0  # for each orbit and output time
_BYTES_A_TAU = 20.0  # for each orbit and unit of λs·t, for its list of passages


def mapping(
    model: DrivenPendulum,
    start: Start,
    times: Times,
    variant: Variant = "refined",
    *,
    crossover: float | None = None,
) -> xarray.Dataset:
    """An orbit near the separatrix and its stability, from formulas, with no equation integrated.

    The theory needs κ ≪ q_c ≪ 1 and ω ≫ λs, and warns outside that.

    Args:
        model: The driven pendulum.
        start: (q, p) near the separatrix, or a list of such points.
        times: The output times, in increasing order.
        variant: ``"published"`` chains the paper's formulas from a start with |q| ≤ q_c. ``"refined"`` is
            consistent to first order in κ and carries the Melnikov kick; there q_c only names the regions.
        crossover: q_c, the position at which the linear region ends. By default √κ.

    Returns:
        ``state`` (q and p), ``log_trace`` (ln|Tr M|) and ``region`` (``"linear"`` or ``"homoclinic"``), along
        ``time``, and along ``orbit`` for many starts.

    Example:
        >>> import separatrix as sx
        >>> sx.theory.mapping(sx.DrivenPendulum(1, 0.01, 100), [0.001, 0.002], [1, 8]).region.values.tolist()
        ['linear', 'homoclinic']
    """
    check_variant(variant)
    pendulum, points, times = scaled(model), check_starts(model, start), check_times(model, times)
    position, taus = crossover_position(pendulum, crossover), model.lambda_s * times
    if taus[-1] > MAX_DURATION:
        raise InputError(f"times may reach λs·t = {MAX_DURATION:g}, not {taus[-1]:g}.")
    q, p = np.atleast_2d(points).T / [[1], [model.lambda_s]]
    needed = len(q) * (_BYTES_A_TIME * len(times) + _BYTES_A_TAU * taus[-1])
    require_memory(needed, "The mapping", "Take fewer starts or times.")
    turns = 2 * np.pi * np.round(q / (2 * np.pi))
    if (distance := abs(formulas.energy_offset(pendulum, q, p, 0.0)).max()) > _FARTHEST:
        raise InputError(f"start must lie near the separatrix, but its energy differs by {distance:.3g} λs².")
    if variant == "published" and abs(q - turns).max() > position:
        raise InputError(f"The published mapping starts in the linear region, |q| ≤ {position:.3g}.")
    with np.errstate(all="ignore"):
        if variant == "refined":
            q, p, log_trace = refined(pendulum, q - turns, p, taus)
        else:
            q, p, log_trace = _published(pendulum, q - turns, p, taus, position)
    if distance > _NEAR or np.isnan(q).any():
        warn_unconverged(
            f"An orbit strays too far from the separatrix for the {variant} mapping. Use trajectory."
        )
    is_linear = abs(2 * np.sin(q / 2)) < 2 * np.sin(position / 2)
    variables = {
        "state": (("time", "coordinate"), np.stack([q + turns[:, None], p * model.lambda_s], axis=-1)),
        "log_trace": (("time",), log_trace),
        "region": (("time",), np.where(is_linear, "linear", "homoclinic")),
    }
    coordinates = {"time": times, "coordinate": ["q", "p"]}
    provenance = {"model": model, "variant": variant, "crossover": position}
    return labelled("theory.mapping", per_orbit(points, variables), coordinates, **provenance)


def _published(pendulum: Scaled, q: Array, p: Array, times: Array, crossover: float) -> tuple[Array, ...]:
    """q, p and ln|Tr M| as ``[orbit, time]``, from the paper's linear and homoclinic regions in turn.

    Inside a homoclinic region, where the paper gives no matrix, its solution is differentiated.
    """
    results = np.full((3, len(q), len(times)), np.nan)
    now, turns, scale = np.zeros((3, len(q)))
    total = np.tile(np.eye(2), (len(q), 1, 1))  # the stability matrix so far is exp(scale) times this

    def fill(end: Array, solution: Any) -> None:
        """Record the results at the times from ``now`` to ``end``, which one region's ``solution`` gives."""
        orbit, time = np.nonzero((times >= now[:, None]) & (times < end[:, None]))
        position, momentum, stability = solution(q[orbit], p[orbit], now[orbit], times[time])
        trace = np.einsum("nij,nji->n", stability, total[orbit])
        results[:, orbit, time] = position + turns[orbit], momentum, np.log(abs(trace)) + scale[orbit]

    def linear(q: Array, p: Array, start: Array, time: Array) -> tuple[Array, Array, Array]:
        stability = formulas.linear_matrix(pendulum, start, time)
        position, momentum = np.einsum("nij,jn->in", stability, [q, p])
        return position, momentum, stability

    def homoclinic(*entry: Array) -> tuple[Array, Array, Array]:
        return *formulas.homoclinic_state(pendulum, *entry), formulas.homoclinic_derivative(pendulum, *entry)

    while (now <= times[-1]).any():
        end = now + np.maximum(formulas.linear_duration(pendulum, q, p, now, crossover), 0)
        fill(end, linear)
        q, p, stability = linear(q, p, now, end)
        now, total = end, stability @ total
        end = now + formulas.homoclinic_duration(crossover)
        fill(end, homoclinic)
        turn = 2 * np.pi * np.sign(q)
        q, p = formulas.homoclinic_state(pendulum, q, p, now, end)
        total = formulas.passage_matrix(pendulum, now, end, "published") @ total
        size = abs(total).max(axis=(1, 2))
        q, turns, now = q - turn, turns + turn, end
        total, scale = total / size[:, None, None], scale + np.log(size)
    return tuple(results)
