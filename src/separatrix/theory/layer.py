"""The chaotic layer, from the separatrix map."""

import math

import numpy as np
import xarray

from separatrix.errors import InputError, warn_unconverged
from separatrix.models.base import positive_number, whole_number
from separatrix.models.catalog import DrivenPendulum
from separatrix.runtime.results import labelled
from separatrix.theory.scaled import scaled

_LEAST_PASSAGES = 20  # with fewer in an orbit, the exponent does not count as converged
_MOST_PASSAGES = 1e6  # more are refused, since each is one round of a loop in Python


def layer_exponent(
    model: DrivenPendulum, duration: float, *, orbits: int = 256, seed: int = 0
) -> xarray.Dataset:
    """The Lyapunov exponent λL of the chaotic layer, from the separatrix map.

    The map is w' = w + W sin θ, θ' = θ + (ω/λs) ln(32/|w'|), with W the Melnikov amplitude over λs². Energies
    are kept in units of W, so no layer is too thin.

    Args:
        model: The driven pendulum.
        duration: The time that each orbit runs. Orbits stick, so λL falls with it.
        orbits: The number of orbits, which start at the saddle with random phases of the drive.
        seed: Fixes those phases.

    Returns:
        ``exponent``, the median over the orbits; ``error``, that median's; ``scatter``, the spread of single
        orbits; ``log_width``, ln of the median largest |H − λs²| reached; and ``converged``, which needs 20
        passages.

    Example:
        >>> import separatrix as sx
        >>> layer = sx.theory.layer_exponent(sx.DrivenPendulum(1, 0.01, 5), duration=500)
        >>> 0 < layer.exponent.item() < 1  # below λs
        True
    """
    pendulum, duration = scaled(model), positive_number(duration, "duration")
    orbits, seed = whole_number(orbits, "orbits", 8, 10**6), whole_number(seed, "seed", 0)
    if not -math.inf < pendulum.log_kick < math.log(4):
        raise InputError("The separatrix map needs a drive, and a Melnikov amplitude below 4λs².")
    passage, end, omega = math.log(32) - pendulum.log_kick, model.lambda_s * duration, abs(pendulum.omega)
    if end / passage > _MOST_PASSAGES:
        raise InputError(f"duration holds {end / passage:.3g} passages; the limit is {_MOST_PASSAGES:g}.")
    phase = np.random.default_rng(seed).uniform(0, 2 * np.pi, orbits)
    # (by_energy, by_phase) is a tangent vector, and growth the logarithm of the length taken out of it.
    energy, by_energy, time, growth, reach = np.zeros((5, orbits))
    by_phase = np.ones(orbits)
    while (running := time < end).any():
        energy, by_energy = energy + np.sin(phase), by_energy + np.cos(phase) * by_phase
        wait = np.maximum(passage - np.log(abs(energy)), 1.0)
        phase, by_phase = (phase + omega * wait) % (2 * np.pi), by_phase - omega * by_energy / energy
        size = np.hypot(by_energy, by_phase)
        by_energy, by_phase = by_energy / size, by_phase / size
        time[running] += wait[running]
        growth[running] += np.log(size[running])
        reach[running] = np.maximum(reach, abs(energy))[running]
    rates = model.lambda_s * growth / time
    converged = bool(end >= _LEAST_PASSAGES * passage)
    if not converged:
        warn_unconverged(f"duration holds only {end / passage:.2g} passages of the separatrix. Raise it.")
    variables = {
        "exponent": np.median(rates),
        "error": rates.std(ddof=1) * math.sqrt(math.pi / (2 * orbits)),
        "scatter": rates.std(ddof=1),
        "log_width": math.log(np.median(reach) * model.lambda_s**2) + pendulum.log_kick,
        "converged": converged,
    }
    provenance = {"method": "separatrix map", "seed": seed, "duration": duration, "orbits": orbits}
    return labelled("theory.layer_exponent", variables, {}, model=model, **provenance)
