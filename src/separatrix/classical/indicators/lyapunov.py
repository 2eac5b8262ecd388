"""Lyapunov exponents of single orbits, and maps of them over a grid of starts.

``stretching`` gives the logarithm Sᵢ(t) of the growth in each direction, and λᵢ = Sᵢ(t)/t. This module judges
that estimate. Its error is that of batch means: the scatter of the rates in eight equal parts of the run.
Regular motion has S ≈ ln t, which is positive too, so an exponent counts only if S still grows late in the
run.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from separatrix.classical.engine.units import Width
from separatrix.classical.indicators.stretching import plan_stretching
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import check_starts, per_orbit, report_escapes
from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.arguments import Number, Numbers, Start
from separatrix.models.base import Model, whole_number
from separatrix.models.checks import check_duration, real_array
from separatrix.numerics.arrays import Array, Flags
from separatrix.runtime.memory import require_memory
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_BATCHES = 8  # parts of the run: more would give a steadier error, but be less independent
_RUNNING = 24  # times of the running estimate beside the batches' ends, evenly spaced in their logarithm
# Growth as a power of t gains the same few e-folds in each doubling of the time. Exponential growth gains
# half of all its e-folds in the last doubling.
_LEAST_LATE_GROWTH = 3.0  # e-folds in the run's second half; t⁴ gives 2.8
_LEAST_LATE_SHARE = 1 / 3  # of all the e-folds, in the second half; with less the exponent is drifting
_LARGEST_DRIFT = 0.05  # of an exponent: less is within what sticky orbits do anyway
_SIGNIFICANT = 3  # standard errors
_RUNNING_SPAN = 1e3  # the running estimate covers the last three decades of the run


class _Estimate(NamedTuple):
    """Exponents as ``[orbit, index]``, largest first, with the variables that ``lyapunov`` describes."""

    exponents: Array
    error: Array
    resolved: Flags
    running: Array
    #: For each orbit, whether its largest exponent is resolved but differs between the halves of the run.
    drifting: Flags


def lyapunov(
    model: Model,
    start: Start,
    duration: float,
    *,
    k: int | None = None,
    algorithm: Literal["qr", "wolf"] = "qr",
    tolerance: float = 1e-9,
    width: Width = None,
) -> xarray.Dataset:
    """The Lyapunov exponents of an orbit: the rates per unit time at which its tangent vectors grow.

    Over a finite time an exponent depends on the metric, by an amount of order 1/duration. The attribute
    ``metric`` says which was used.

    A spin has two exponents. M modes with a fixed number of bosons have 2M − 2: the two zeros of that number
    and of the common phase are left out. Those of the energy, in a static model, stay.

    Args:
        model: Any model but a ``MatrixModel``.
        start: All positions and then all momenta, which for a spin are phi and z; or a coherent state, for
            its centre. A list of starts adds the dimension ``orbit``.
        duration: The length of the run.
        k: How many of the largest exponents to find. By default, all.
        algorithm: ``"qr"`` orthonormalises tangent vectors. ``"wolf"`` follows two nearby orbits, as the
            paper does, and gives the largest exponent alone; a tangent vector checks it.
        tolerance: The relative error allowed in a flow's steps.
        width: One number, or one for each freedom: a length² is Σ (δq/width)² + (δp·width)². By default
            width² is 1/mω, from the second derivatives of H along the first steps, or 1 if every such width
            lies between 1/32 and 32.

    Returns:
        Along ``index``: ``exponents``, largest first; ``error``, the standard error over eight parts of the
        run; and ``resolved``, which says that an exponent is three errors from zero and gains three e-folds
        in the run's second half, as the ln t/t of regular motion never does. ``running`` is the estimate
        against ``time``. ``converged`` says that the largest is resolved, and that the run's two halves
        agree. Also the ``start``.

    Example:
        >>> from separatrix import KickedRotor
        >>> lyapunov(KickedRotor(K=1), [0, 0], 10_000).exponents.values.round(3)  # ±arccosh(3/2)
        array([ 0.962, -0.962])
    """
    points, space = check_starts(model, start), phase_space(model)
    if algorithm not in ("qr", "wolf"):
        raise InputError(f"algorithm must be 'qr' or 'wolf', not {brief(algorithm)}.")
    most = 1 if algorithm == "wolf" else space.size
    count = most if k is None else whole_number(k, "k", most=most)
    duration = check_duration(model, duration, _BATCHES)
    edges = _on_kicks(model, np.linspace(0, duration, _BATCHES + 1))
    running_times = _on_kicks(model, np.geomspace(duration / _RUNNING_SPAN, duration, _RUNNING + 1)[:-1])
    times, states = np.union1d(edges, running_times), space.embed(np.atleast_2d(points).T)
    stretching = plan_stretching(model, states, times, count, algorithm, tolerance, width)
    sums, peaks = stretching.run(states, "Lyapunov exponents")
    report_escapes(model, states, duration, sums)

    found, spurious = _estimate(sums, peaks, times, edges), np.zeros(len(sums), dtype=bool)
    if algorithm == "wolf":
        sums, peaks = replace(stretching, algorithm="qr").run(states, "Checking with a tangent vector")
        spurious = _check_wolf(found, _estimate(sums, peaks, times, edges))
    _warn(~found.resolved[:, 0] & np.isfinite(found.exponents[:, 0]), found.drifting & ~spurious)
    resolved = found.resolved & ~spurious[:, None]
    variables = {
        "exponents": (("index",), found.exponents),
        "error": (("index",), found.error),
        "resolved": (("index",), resolved),
        "converged": ((), resolved[:, 0] & ~found.drifting),
        "running": (("time", "index"), found.running),
        "start": (("coordinate",), np.atleast_2d(points)),
    }
    coordinates = {"index": np.arange(count), "time": times[1:], "coordinate": list(model.coordinates)}
    attributes = stretching.describe() | {"method": f"{algorithm}, {stretching.schedule.describe()}"}
    return labelled("lyapunov", per_orbit(points, variables), coordinates, duration=duration, **attributes)


def _estimate(sums: Array, peaks: Array, times: Array, edges: Array) -> _Estimate:
    """Judge the ``sums`` and ``peaks`` of a ``Stretching``, in the batches between the times ``edges``."""
    mixed = np.flatnonzero((sums[:, -1, :-1] < sums[:, -1, 1:]).any(axis=1))  # not yet in order of size
    sums[mixed] = np.take_along_axis(sums[mixed], np.argsort(-sums[mixed, -1:], axis=-1), axis=-1)
    exponents = sums[:, -1] / times[-1]
    with np.errstate(invalid="ignore"):
        rates = np.diff(sums[:, np.searchsorted(times, edges)], axis=1) / np.diff(edges)[:, None]
        error = rates.std(axis=1, ddof=1) / np.sqrt(_BATCHES)
        drift = abs(rates[:, : _BATCHES // 2].mean(axis=1) - rates[:, _BATCHES // 2 :].mean(axis=1)) / 2
        middle = np.searchsorted(times, edges[_BATCHES // 2])
        late = abs(sums[:, -1] - sums[:, middle])  # the e-folds of the second half
        # A regular orbit's tangent vector also swings with each turn, so its growth is read from the peaks.
        late[:, 0] = np.minimum(late[:, 0], peaks[:, -1] - peaks[:, middle])
    resolved = (abs(exponents) > _SIGNIFICANT * error) & (late > _LEAST_LATE_GROWTH)
    resolved &= resolved[:, :1]  # none counts unless the largest does
    slowing = late < _LEAST_LATE_SHARE * abs(sums[:, -1])
    # A trend inflates the error that should reveal it. Chance puts seven rates in order once in 5040 runs.
    falling = (np.diff(rates[:, 1:], axis=1) < 0).all(axis=1)
    unequal = (drift > _LARGEST_DRIFT * abs(exponents)) & (falling | (drift > 2 * error))
    drifting = (resolved & (slowing | unequal))[:, 0]
    return _Estimate(exponents, error, resolved, sums[:, 1:] / times[1:, None], drifting)


def _check_wolf(wolf: _Estimate, tangent: _Estimate) -> Flags:
    """Mark, and warn of, each orbit whose resolved Wolf exponent a tangent vector does not confirm.

    Two orbits a finite gap apart also part where a separatrix runs between them, with no chaos. The two
    estimates may differ by their statistical errors, and by the drift that a sticky orbit shows anyway.
    """
    with np.errstate(invalid="ignore"):
        statistical = _SIGNIFICANT * np.hypot(wolf.error, tangent.error)
        allowed = statistical + _LARGEST_DRIFT * abs(tangent.exponents)
        confirmed = tangent.resolved & (abs(wolf.exponents - tangent.exponents) <= allowed)
    spurious = (wolf.resolved & ~confirmed)[:, 0]
    if spurious.any():
        warn_unconverged(
            f"Wolf's exponent is not that of a tangent vector for {spurious.sum()} of {len(spurious)} "
            "orbits: its two are too far apart for so thin a layer, or there is none. Use algorithm='qr'."
        )
    return spurious


def exponent_map(
    model: Model,
    grid: Mapping[str, Number | Sequence[Number] | Numbers],
    duration: float,
    *,
    tolerance: float = 1e-6,
    width: Width = None,
) -> xarray.Dataset:
    """The largest finite-time exponent over a grid of starts, for a picture of where the chaos is.

    A regular orbit reads about ln(duration)/duration, not zero. At a fixed number of bosons each start is
    scaled to that number, so the grid gives the amplitudes' ratios.

    Args:
        model: Any model but a ``MatrixModel``.
        grid: A number or a list for each coordinate, as in ``{"q": qs, "p": ps}``.
        duration: The time that each orbit runs.
        tolerance: The relative error allowed in a flow's steps.
        width: The metric, as in ``lyapunov``.

    Returns:
        ``exponent``, with a dimension for each list of ``grid``.

    Example:
        >>> import separatrix as sx
        >>> rotor = sx.KickedRotor(K=1)
        >>> saddle, island = sx.exponent_map(rotor, {"q": [0, 3], "p": 0}, 1000).exponent.values.tolist()
        >>> round(saddle, 2), abs(island) < 0.01
        (0.96, True)
    """
    space = phase_space(model)
    names = [model.coordinate_name(name) for name in grid] if isinstance(grid, Mapping) else []
    if sorted(names) != sorted(model.coordinates):
        raise InputError(f"grid must give a number or a list for each of {', '.join(model.coordinates)}.")
    given = dict(zip(names, grid.values(), strict=True))
    axes = {name: real_array(given[name], name) for name in model.coordinates}
    if any(values.ndim > 1 or not values.size for values in axes.values()):
        raise InputError("Each entry of grid must be a number or a list of numbers.")
    varied = {name: values for name, values in axes.items() if values.ndim}
    require_memory(40.0 * space.size * math.prod(map(len, varied.values())), "The grid", "Thin it out.")
    duration = check_duration(model, duration, 1)
    states = space.embed(np.reshape(np.meshgrid(*axes.values(), indexing="ij"), (len(axes), -1)))
    stretching = plan_stretching(model, states, np.array([duration]), 1, "qr", tolerance, width)
    sums, _ = stretching.run(states, "Exponent map")
    report_escapes(model, states, duration, sums)
    exponent = (sums / duration).reshape([len(values) for values in varied.values()])
    variables = {"exponent": (tuple(varied), exponent)}
    return labelled("exponent_map", variables, axes, duration=duration, **stretching.describe())


def _on_kicks(model: Model, times: Array) -> Array:
    """The times, rounded to whole periods if the model is kicked."""
    period = model.strobe_period
    return np.round(times / period) * period if model.kicked and period else times


def _warn(unresolved: Flags, drifting: Flags) -> None:
    """Give one warning for the orbits whose largest exponent is unresolved or drifting, if there are any."""
    not_resolved = "is not resolved from zero (regular motion, or too short a run)"
    findings = []
    for flags, finding in [(unresolved, not_resolved), (drifting, "is still drifting")]:
        if flags.any():
            findings += [f"{finding} for {flags.sum()} of {len(flags)} orbits" if len(flags) > 1 else finding]
    if findings:
        warn_unconverged(f"The largest exponent {' and '.join(findings)}. See 'running', or raise duration.")
