"""The Melnikov function of any flow with one degree of freedom."""

import numpy as np
import xarray

from separatrix.classical.spaces.table import phase_space
from separatrix.classical.structures.periodic import fixed_point, local_units
from separatrix.errors import InputError, warn_unconverged
from separatrix.models.arguments import Start, Times
from separatrix.models.canonical import Flow
from separatrix.models.checks import check_times
from separatrix.numerics.arrays import Array
from separatrix.runtime.results import labelled

_OFFSET = 1e-5  # of the linear range: nearer to the saddle, the orbit's own error would decide how it returns
_TIMED_AT = 30  # offsets out, the passage is timed: at its very end the orbit's error shifts the time
_NODES = 2**14  # several hundred for each 1/λs, so that a fast drive is resolved
_TAIL = _NODES // 16  # left out at each end, to see whether the ends matter
_LONGEST = 100  # in 1/λs: four times what a separatrix takes from that offset
_RESOLVED = 0.01  # the largest error, over the function's height


def melnikov(model: Flow, unperturbed: Flow, guess: Start, times: Times, *, side: int = 1) -> xarray.Dataset:
    """The Melnikov function ∫{H₀, H} dt along a separatrix of H₀, by the time of mid-passage.

    A simple zero means that the stable and the unstable manifold cross.

    Args:
        model: The flow H, of one degree of freedom.
        unperturbed: The flow H₀, which has no drive.
        guess: A point near a saddle of H₀.
        times: The times of mid-passage.
        side: 1 if the separatrix leaves the saddle towards larger q, and −1 if towards smaller.

    Returns:
        ``energy_change``, its ``error`` (against half the nodes and shorter tails) and ``converged``, along
        ``time``.

    Example:
        >>> import separatrix as sx
        >>> driven, free = sx.DrivenPendulum(1, 0.01, 2), sx.DrivenPendulum(1)
        >>> found = sx.theory.melnikov(driven, free, [0, 0], "pi/4")
        >>> round(abs(found.energy_change.item()), 4)  # the amplitude
        0.0435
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
    centre, rate = saddle["point"].values, saddle["exponent"].item()
    units = local_units(unperturbed, centre[:, None])
    unit = units.size / units.weights[:, 0]

    def scaled_velocity(time: float, place: Array) -> Array:
        """The velocity of the unperturbed flow, in the saddle's own units of length and time."""
        return phase_space(unperturbed).flow.velocities(place * unit) / (unit * rate)

    roots, vectors = np.linalg.eig(units.in_metric(saddle["monodromy"].values))
    direction = vectors[:, roots.real.argmax()].real
    start = centre / unit + _OFFSET * side * np.copysign(1, direction[0]) * direction
    first_speed = np.hypot(*scaled_velocity(0, start))

    def arrived(time: float, place: Array) -> float:
        """The speed less the first speed, which falls through zero when the orbit is at a saddle again."""
        return float(np.hypot(*scaled_velocity(0, place)) - first_speed)

    def passing(time: float, place: Array) -> float:
        """The speed less ``_TIMED_AT`` times the first, which is zero on leaving and on arriving."""
        return arrived(time, place) - (_TIMED_AT - 1) * first_speed

    arrived.__dict__.update(terminal=True, direction=-1)
    options = {"events": [arrived, passing], "dense_output": True, "rtol": 1e-13, "atol": 1e-15}
    orbit = solve_ivp(scaled_velocity, (0, _LONGEST), start, "DOP853", **options)
    if orbit.status != 1:
        raise InputError("This branch of the saddle never reaches a saddle again, so it is no separatrix.")
    middle = (orbit.t_events[1][0] + orbit.t_events[1][-1]) / 2
    lags = (np.linspace(0, orbit.t[-1], _NODES + 1) - middle) / rate
    states, h = orbit.sol(rate * (lags - lags[0])) * unit[:, None], lags[1] - lags[0]
    along, sums = phase_space(unperturbed).flow.velocities(states), []
    for time in times:
        pushed = phase_space(model).flow.velocities(states, time + lags)
        power = along[0] * pushed[1] - along[1] * pushed[0]
        sums.append(h * np.array([power.sum(), 2 * power[::2].sum(), power[_TAIL:-_TAIL].sum()]))
    change, coarse, shorter = np.transpose(sums)
    # The error of the sum, against half the nodes, and that of the tails, against shorter ones.
    error = abs(change - coarse) + abs(change - shorter)
    if not (converged := error <= _RESOLVED * abs(change).max()).all():
        warn_unconverged("The Melnikov function is too small to resolve, or the drive too fast: see 'error'.")
    variables = {"energy_change": change, "error": error, "converged": converged}
    return labelled(
        "theory.melnikov", variables, {"time": times}, model=model, unperturbed=unperturbed, side=side
    )
