"""Alignment indices, which tell chaotic from regular orbits sooner than an exponent does.

On a chaotic orbit all tangent vectors turn towards the most unstable direction, so the volume that they span
at unit length falls exponentially: GALIₖ = ‖v₁ ∧ … ∧ vₖ‖ / (‖v₁‖ ⋯ ‖vₖ‖) (Skokos, Bountis and Antonopoulos,
2007).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from separatrix.classical.engine.units import Width
from separatrix.classical.indicators.stretching import plan_stretching
from separatrix.classical.spaces.table import phase_space
from separatrix.classical.starts import check_starts, per_orbit, report_escapes
from separatrix.models.arguments import Start, Times
from separatrix.models.base import Model, whole_number
from separatrix.models.checks import check_times
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray


def gali(
    model: Model, start: Start, times: Times, k: int = 2, *, tolerance: float = 1e-9, width: Width = None
) -> xarray.Dataset:
    """The generalised alignment index: the volume that k unit tangent vectors span.

    Its logarithm falls linearly on a chaotic orbit, at the rate (λ₁ − λ₂) + … + (λ₁ − λₖ), and at most
    logarithmically on a regular one. The volume comes from an orthonormalised copy of the vectors, so it has
    no floor at 1e-16.

    Args:
        model: Any model but a ``MatrixModel``.
        start: All positions and then all momenta, which for a spin are phi and z; or a coherent state, for
            its centre. A list of starts adds the dimension ``orbit``.
        times: The output times, in increasing order. For a kicked model they are multiples of its period.
        k: The number of vectors, from 2 to the dimension of phase space.
        tolerance: The relative error allowed in a flow's steps.
        width: The metric, as in ``lyapunov``. Another one shifts the logarithm by a bounded amount.

    Returns:
        ``log_gali`` along ``time``, and the ``start``.

    Example:
        >>> import separatrix as sx
        >>> rotor = sx.KickedRotor(K=1)
        >>> curve = sx.gali(rotor, [0, 0], [10, 11]).log_gali.values
        >>> round(float(curve[1] - curve[0]), 3)  # −2 arccosh(3/2)
        -1.925
    """
    points, space = check_starts(model, start), phase_space(model)
    times, k = check_times(model, times), whole_number(k, "k", least=2, most=space.size)
    states = space.embed(np.atleast_2d(points).T)
    stretching = plan_stretching(model, states, times, k, "gali", tolerance, width)
    sums, _ = stretching.run(states, "Alignment")
    report_escapes(model, states, times[-1], sums)
    log_volume, log_lengths = sums[..., :k].sum(axis=-1), sums[..., k:].sum(axis=-1)
    variables = {
        "log_gali": (("time",), np.minimum(log_volume - log_lengths, 0)),
        "start": (("coordinate",), np.atleast_2d(points)),
    }
    coordinates = {"time": times, "coordinate": list(model.coordinates)}
    return labelled("gali", per_orbit(points, variables), coordinates, k=k, **stretching.describe())


def sali(
    model: Model, start: Start, times: Times, *, tolerance: float = 1e-9, width: Width = None
) -> xarray.Dataset:
    """The smaller alignment index, min‖u ± v‖ for two unit tangent vectors.

    With GALI₂ = sin θ it is 2 sin(θ/2).

    Args:
        model: Any model but a ``MatrixModel``.
        start: All positions and then all momenta, which for a spin are phi and z; or a coherent state, for
            its centre. A list of starts adds the dimension ``orbit``.
        times: The output times, in increasing order. For a kicked model they are multiples of its period.
        tolerance: The relative error allowed in a flow's steps.
        width: The metric, as in ``lyapunov``.

    Returns:
        ``log_sali`` along ``time``, and the ``start``.

    Example:
        >>> import separatrix as sx
        >>> rotor = sx.KickedRotor(K=1)
        >>> curve = sx.sali(rotor, [0, 0], [10, 11]).log_sali.values
        >>> round(float(curve[1] - curve[0]), 3)  # −2 arccosh(3/2)
        -1.925
    """
    result = gali(model, start, times, tolerance=tolerance, width=width).rename(log_gali="log_sali")
    # 2 sin(θ/2) = sin θ·√(2/(1 + cos θ)), which keeps its digits at small θ.
    cosine = np.sqrt(-np.expm1(2 * result["log_sali"]))
    log_sali = result["log_sali"] + (math.log(2) - np.log1p(cosine)) / 2
    return result.assign(log_sali=log_sali).assign_attrs(call="sali")
