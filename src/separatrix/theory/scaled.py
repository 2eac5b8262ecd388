"""The driven pendulum in units of its saddle: time λs·t, momentum p/λs and energy H/λs²."""

import math
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.base import positive_number
from separatrix.models.catalog import DrivenPendulum
from separatrix.numerics.arrays import Array

Variant = Literal["refined", "published"]

_MUCH = 3  # the least ratio that counts as ≪
_UNDRIVEN_CROSSOVER = 0.1  # where √κ would be zero: sin q is still linear to 0.2%


class Scaled(NamedTuple):
    """The drive's strength κ, its frequency in units of λs, and its phase."""

    kappa: float
    omega: float
    phi: float

    def drive(self, time: Any) -> Any:
        """κ sin(ωt + φ), which the paper calls κ₁ and κ₂ at a region's two ends."""
        return self.kappa * np.sin(self.omega * time + self.phi)

    @property
    def log_kick(self) -> float:
        """ln|W|, where W sin(ωt + φ) is the energy gained by passing q = π at the time t."""
        if self.kappa == 0:
            return -math.inf
        size = abs(self.omega)
        prefactor = 4 * math.pi * abs(self.kappa) * size**3 / -math.expm1(-math.pi * size)
        return math.log(prefactor) - math.pi * size / 2

    @property
    def kick(self) -> float:
        """The Melnikov amplitude W, with the sign of κ."""
        return math.copysign(math.exp(self.log_kick), self.kappa)


def scaled(model: DrivenPendulum) -> Scaled:
    if not isinstance(model, DrivenPendulum):
        raise InputError(
            f"model must be a DrivenPendulum, not {brief(model)}. "
            "secular_pendulum and rotor_pendulum give the one that describes a resonance."
        )
    return Scaled(model.kappa, model.omega / model.lambda_s, model.phi)


def crossover_position(pendulum: Scaled, crossover: float | None) -> float:
    """q_c, by default √κ, with a warning outside κ ≪ q_c ≪ 1."""
    kappa = abs(pendulum.kappa)
    default = math.sqrt(kappa) or _UNDRIVEN_CROSSOVER
    position = default if crossover is None else positive_number(crossover, "crossover")
    if not _MUCH * kappa <= position <= 1 / _MUCH or (kappa and abs(pendulum.omega) < _MUCH):
        warn_unconverged(
            f"The theory needs κ ≪ q_c ≪ 1 and ω ≫ λs, each by a factor of three, but κ = {kappa:.3g}, "
            f"q_c = {position:.3g} and ω/λs = {pendulum.omega:.3g}. Check the result against trajectory."
        )
    return position


def check_variant(variant: object) -> None:
    if variant not in get_args(Variant):
        raise InputError(f"variant must be 'refined' or 'published', not {brief(variant)}.")


def matrix(a: Any, b: Any, c: Any, d: Any) -> Array:
    """[[a, b], [c, d]] in the last two axes."""
    entries = np.stack(np.broadcast_arrays(a, b, c, d), axis=-1)
    return entries.reshape(*entries.shape[:-1], 2, 2)
