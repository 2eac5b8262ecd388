"""How small the crossover position q_c may be."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from separatrix.classical.structures.section import orbit_points
from separatrix.errors import warn_unconverged
from separatrix.models.catalog import DrivenPendulum
from separatrix.models.checks import TIGHTEST
from separatrix.runtime.results import labelled
from separatrix.theory.scaled import scaled

if TYPE_CHECKING:
    import xarray

_RESOLVED = 1e-6  # its square is an energy a thousand times above rounding
_OFFSET = 1e-9  # of the start from the saddle, where the manifold is straight to rounding
_DURATION = 42  # in 1/λs: long enough to go out from that offset, and to come as near to the next saddle
_STEP = 0.01  # in 1/λs, so that the distance from a saddle changes by 1% in a step


def melnikov_amplitude(model: DrivenPendulum) -> float:
    """2πκω³/(λs sinh(πω/2λs)). A passage through q = ±π at the time t adds it times sin(ωt + φ) to H.

    Args:
        model: The driven pendulum.

    Returns:
        The amplitude, as an energy.

    Example:
        >>> import separatrix as sx
        >>> round(sx.theory.melnikov_amplitude(sx.DrivenPendulum(lambda_s=1, kappa=0.01, omega=2)), 4)
        0.0435
    """
    return scaled(model).kick * model.lambda_s**2


def crossover_bounds(model: DrivenPendulum) -> xarray.Dataset:
    """The lower bounds on the crossover position q_c, of the paper's Figure 2.

    The numerical one is how near an orbit on the unstable manifold comes to the next saddle before its
    momentum and the homoclinic one, at the same position, differ by half their sum.

    Args:
        model: The driven pendulum.

    Returns:
        ``melnikov``, ``linearisation`` (κ), ``numerical`` and ``converged``. Below 1e-6 rounding decides the
        numerical bound, so it is NaN and ``converged`` is false.

    Example:
        >>> import separatrix as sx
        >>> sx.theory.crossover_bounds(sx.DrivenPendulum(1, 0.01, 5)).linearisation.item()
        0.01
    """
    pendulum = scaled(model)
    taus = np.arange(0, _DURATION, _STEP)
    start = _OFFSET * np.array([[1], [model.lambda_s * (1 + pendulum.drive(0))]])
    q, p = orbit_points(model, start, taus / model.lambda_s, TIGHTEST, wrapping=False)[0].T
    homoclinic = model.lambda_s * (2 * np.sin(q / 2) + pendulum.drive(taus) * np.sin(q))
    parted = (np.maximum.accumulate(q) > np.pi) & (abs(p - homoclinic) > 0.5 * (abs(p) + abs(homoclinic)))
    numerical = abs(2 * np.pi - q[parted][0]) if parted.any() else 0.0
    if not (resolved := bool(numerical > _RESOLVED)):
        warn_unconverged(
            f"The numerical bound is below {_RESOLVED:g}, which double precision does not resolve."
        )
    variables = {
        "melnikov": math.exp(pendulum.log_kick / 2) / 2**0.25,
        "linearisation": abs(pendulum.kappa),
        "numerical": numerical if resolved else math.nan,
        "converged": resolved,
    }
    return labelled("theory.crossover_bounds", variables, {}, model=model)
