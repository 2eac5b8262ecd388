"""The paper's solutions in its two regions, in scaled units. All arguments broadcast."""

from typing import Any

import numpy as np

from separatrix.numerics.arrays import Array
from separatrix.theory.scaled import Scaled, matrix

_PROBE = 1e-30  # the imaginary step of a derivative, whose square is far below rounding


def linear_matrix(pendulum: Scaled, start: Any, time: Any) -> Array:
    """The stability matrix in the linear region (the paper's eq_Mlin), which also moves the state."""
    before, now = pendulum.drive(start), pendulum.drive(time)
    cosh, sinh = np.cosh(time - start), np.sinh(time - start)
    return matrix(cosh - before * sinh, sinh, sinh + (now - before) * cosh, cosh + now * sinh)


def linear_duration(pendulum: Scaled, q: Any, p: Any, start: Any, crossover: float) -> Array:
    """The time until |q| = ``crossover`` (the paper's eq:durationlinear), with the drive as at the entry."""
    speed = p - pendulum.drive(start) * q
    return np.log((crossover + np.sqrt(crossover**2 - q**2 + speed**2)) / abs(q + speed))


def homoclinic_duration(crossover: Any) -> Any:
    """The time along the separatrix from q_c to 2π − q_c, for a small q_c = ``crossover``."""
    return 2 * np.log(4 / crossover)


def energy_offset(pendulum: Scaled, q: Any, p: Any, time: Any) -> Array:
    """δE₁: the energy above the separatrix, without the part that the drive lends and takes back."""
    return p**2 / 2 - 2 * np.sin(q / 2) ** 2 - pendulum.drive(time) * p * np.sin(q)


def homoclinic_state(pendulum: Scaled, q: Any, p: Any, start: Any, time: Any) -> tuple[Array, Array]:
    """q_sep + δq (eq_epsAnalytical), and the momentum from eq:qdot, after an entry at (q, p)."""
    side, energy = np.sign(np.real(q)), energy_offset(pendulum, q, p, start)
    entry = np.log(np.tan(side * q / 4))
    tau = entry + (time - start)
    cosh = np.cosh(tau)
    deviation = (
        energy * (time - start) / 4 * (1 + energy / 16 * (2 * cosh**2 - 3))
        + energy * (np.sinh(2 * tau) - np.sinh(2 * entry)) / 8 * (1 + energy / 8 * (cosh**2 - 2))
        - energy**2 * (np.sinh(4 * tau) - np.sinh(4 * entry)) / 256
    ) / cosh
    position = side * (4 * np.arctan(np.exp(tau)) + deviation)
    speed = 2 * np.sin(position / 2)
    drive = pendulum.drive(time) * np.sin(position)
    return position, speed + drive + energy / speed - energy**2 / (2 * speed**3)


def homoclinic_derivative(pendulum: Scaled, q: Any, p: Any, start: Any, time: Any) -> Array:
    """The Jacobian of ``homoclinic_state``, by a complex step, which has no rounding error."""
    by_q = np.imag(homoclinic_state(pendulum, q + 1j * _PROBE, p, start, time)) / _PROBE
    by_p = np.imag(homoclinic_state(pendulum, q, p + 1j * _PROBE, start, time)) / _PROBE
    return matrix(by_q[0], by_p[0], by_q[1], by_p[1])


def passage_matrix(pendulum: Scaled, start: Any, end: Any, variant: str) -> Array:
    """A whole homoclinic region's matrix from (q_c, λs q_c): eq_Msep, or its first-order correction."""
    first, last = pendulum.drive(start), pendulum.drive(end)
    if variant == "published":
        return matrix(0.0, 1 - first, -1 - first, last - first)
    return matrix(-first / 2, 1 - first / 2, -1 - first / 2, last - 1.5 * first)
