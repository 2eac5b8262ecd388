"""The canonical ensemble, and where in phase space it lies."""

import math
from dataclasses import dataclass

import numpy as np

from separatrix.errors import InputError
from separatrix.models.base import Model, positive_number, settle, settle_numbers
from separatrix.models.canonical import TIME, CanonicalModel, Flow
from separatrix.numerics.evaluate import evaluate

Range = tuple[float, float]

#: βE above the minimum, beyond which the Boltzmann weight is lost in rounding.
NEGLIGIBLE = 40.0
_DISTANCES = np.geomspace(1e-12, 1e12, 4001)


@dataclass(frozen=True)
class ThermalState:
    """ρ ∝ exp(−βH). With β = 0 it is the uniform mixture, which a kicked torus or spin has too.

    >>> ThermalState(beta="1/4")
    ThermalState(beta=0.25, hbar=1.0)
    """

    beta: float
    hbar: float = 1.0

    def __post_init__(self) -> None:
        settle_numbers(self, "beta")
        settle(self, hbar=positive_number(self.hbar, "hbar"))
        if self.beta < 0:
            raise InputError(f"beta must not be negative, but is {self.beta:g}.")


def conserves_energy(model: Model) -> bool:
    return not (model.kicked or (isinstance(model, Flow) and model.time_dependent))


def require_ensemble(model: Model, state: ThermalState) -> None:
    """Refuse a thermal state that this model does not have."""
    if state.beta and not conserves_energy(model):
        raise InputError(
            "A kicked or driven model conserves no energy, so its only ThermalState is beta = 0, on a torus "
            "or a sphere."
        )
    if isinstance(model, CanonicalModel):
        thermal_ranges(model, state.beta)
    elif state.hbar != 1:
        raise InputError(f"A {type(model).__name__} has hbar = 1, but the state has {state.hbar:g}.")


def thermal_ranges(model: CanonicalModel, beta: float, depth: float = NEGLIGIBLE) -> tuple[Range, Range]:
    """The ranges of q and of p in which β times the energy is within ``depth`` of its minimum."""
    if model.freedoms != 1 or model.kinetic_energy is None:
        raise InputError("A ThermalState needs H = T(p) + V(q) in one degree of freedom, or a MatrixModel.")
    return _held_range(model, 0, beta, depth), _held_range(model, 1, beta, depth)


def energy_along(model: CanonicalModel, axis: int, points: np.ndarray) -> np.ndarray:
    """V at these positions (axis 0), or T at these momenta (axis 1)."""
    energy = (model.potential_energy, model.kinetic_energy)[axis]
    return evaluate(energy, {**model.parameter_values, TIME: 0.0, model.variables[axis]: points})


def _held_range(model: CanonicalModel, axis: int, beta: float, depth: float) -> Range:
    name = model.coordinates[axis]
    if name in model.angles:
        return -math.pi, math.pi
    near = energy_along(model, axis, np.arange(-100, 101) / 10)
    if np.isnan(near).any() or np.isneginf(near).any():
        raise InputError(f"A ThermalState needs an energy that is defined for every {name}, with a minimum.")
    if not _confines(model, axis, beta):
        raise InputError(
            f"The thermal state has no finite partition function: {name} is unbounded, and at beta = "
            f"{beta:g} the energy does not confine it. Make {name} an angle, or take a confining energy "
            "and a positive beta."
        )
    points = np.concatenate([-_DISTANCES[::-1], _DISTANCES])
    for _ in range(3):  # each pass looks closer, as a narrow well far from the origin needs
        values = energy_along(model, axis, points)
        with np.errstate(all="ignore"):
            held = np.flatnonzero(beta * (values - np.nanmin(values)) <= depth)
        low, high = points[max(held[0] - 1, 0)], points[min(held[-1] + 1, len(points) - 1)]
        points = np.linspace(low, high, len(_DISTANCES))
    return float(low), float(high)


def _confines(model: CanonicalModel, axis: int, beta: float) -> bool:
    """Whether far out, on both sides, exp(−βE) falls faster than 1/distance."""
    far = np.outer([-1, 1], np.geomspace(1, 1e12, 200))
    with np.errstate(all="ignore"):
        heights = beta * energy_along(model, axis, far)
        rises = np.diff(heights)[:, -50:] > math.log(far[0, 1] / far[0, 0])
    # A steep energy overflows on the way, to +∞ or through ∞ − ∞ to NaN.
    overflows = np.isposinf(heights).any(axis=1) & ~np.isneginf(heights).any(axis=1)
    return bool((rises.all(axis=1) | overflows).all())
