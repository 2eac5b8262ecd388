"""The canonical ensemble, and where it exists."""

import math
from dataclasses import dataclass

import numpy as np

from separatrix.errors import InputError
from separatrix.models.base import Model, positive_number, settle, settle_numbers
from separatrix.models.canonical import TIME, CanonicalModel, Flow
from separatrix.numerics.evaluate import evaluate

_NEGLIGIBLE = 40.0  # βE above the minimum
_DISTANCES = np.geomspace(1e-9, 1e9, 2001)


@dataclass(frozen=True)
class ThermalState:
    """ρ ∝ exp(−βH). With β = 0 it is the uniform mixture, which a kicked torus or spin has too."""

    beta: float
    hbar: float = 1.0

    def __post_init__(self) -> None:
        settle_numbers(self, "beta")
        settle(self, hbar=positive_number(self.hbar, "hbar"))
        if self.beta < 0:
            raise InputError(f"beta must not be negative, but is {self.beta:g}.")


def require_ensemble(model: Model, state: ThermalState) -> None:
    if state.beta and (model.kicked or (isinstance(model, Flow) and model.time_dependent)):
        raise InputError("A kicked or driven model conserves no energy, so its ThermalState needs beta = 0.")
    if not isinstance(model, CanonicalModel) and state.hbar != 1:
        raise InputError(f"A {type(model).__name__} has hbar = 1, but the state has {state.hbar:g}.")


def thermal_ranges(model: CanonicalModel, state: ThermalState) -> list[tuple[float, float]]:
    """The ranges of q and p that hold the classical Boltzmann weight."""
    require_ensemble(model, state)
    if model.freedoms != 1 or model.kinetic_energy is None:
        raise InputError("A ThermalState needs H = T(p) + V(q) in one degree of freedom, or a MatrixModel.")
    ranges = []
    points = np.concatenate([-_DISTANCES[::-1], _DISTANCES])
    for variable, energy in zip(model.variables, (model.potential_energy, model.kinetic_energy), strict=True):
        if str(variable) in model.angles:
            ranges.append((-math.pi, math.pi))
            continue
        values = evaluate(energy, {**model.parameter_values, TIME: 0.0, variable: points})
        with np.errstate(all="ignore"):
            held = np.flatnonzero(~(state.beta * (values - values.min()) > _NEGLIGIBLE))
        if held[0] == 0 or held[-1] == len(points) - 1:
            raise InputError(
                f"The thermal state has no finite partition function: {variable} is unbounded, and at "
                f"beta = {state.beta:g} the energy {energy} does not confine it."
            )
        ranges.append((float(points[held[0] - 1]), float(points[held[-1] + 1])))
    return ranges
