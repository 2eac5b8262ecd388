"""The table of states, and how each is drawn and written."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.random_problems import classical, quantum
from benchmarks.random_problems.freedoms import uniform
from benchmarks.random_problems.hamiltonians import Model
from benchmarks.random_problems.spins_and_bosons import Bosons, Levels, Spin
from benchmarks.random_problems.writing import call, number


@dataclass(frozen=True)
class State:
    """One of ``packets``, ``level`` and ``log_weight`` is given."""

    text: str
    packets: list[tuple] | None = None  # for each freedom, the numbers of its coherent state
    level: int | None = None
    log_weight: Callable[[np.ndarray], np.ndarray] | None = None  # of each energy


def _hbar(model: Model) -> float | None:
    return model.hbar * model.units.action if model.freedoms[0].stated_as == "Flow" else None


def _packet(random, model, is_classical, squeezed=False) -> State:
    """A coherent state, spin coherent state, product state, condensate or vector, as the geometry has."""
    packets = [freedom.draw_packet(random, squeezed) for freedom in model.freedoms]
    first, units = model.freedoms[0], model.units
    if isinstance(first, Levels):
        return State(str(packets[0][0]), packets)
    if isinstance(first, Bosons):
        return State(call("Condensate", str(packets[0][0])), packets)
    if first.stated_as == "Flow":
        scaled = np.array(packets) * [units.length, units.momentum, math.sqrt(units.length / units.momentum)]
        q, p, width = ([number(x) for x in row] if len(row) > 1 else number(row[0]) for row in scaled.T)
        return State(call("CoherentState", f"q={q}", f"p={p}", hbar=_hbar(model), width=width), packets)
    parts = {
        freedom.name: "sx.SpinCoherentState(phi={}, z={})".format(*numbers)
        if isinstance(freedom, Spin)
        else str(numbers[0])
        for freedom, numbers in zip(model.freedoms, packets, strict=True)
    }
    return State(parts["J"] if list(parts) == ["J"] else call("ProductState", **parts), packets)


def _squeezed(random, model, is_classical) -> State:
    return _packet(random, model, is_classical, squeezed=True)


def _eigenstate(random, model, is_classical) -> State:
    level = int(random.integers(min(5, math.prod(freedom.size for freedom in model.freedoms))))
    return State(call("Eigenstate", str(level), hbar=_hbar(model)), level=level)


def _energies(model: Model, is_classical: bool) -> tuple[float, float]:
    """The lowest energy, and a range above it that the reference can cover."""
    return (classical if is_classical else quantum).low_energies(model)


def _thermal(random, model, is_classical) -> State:
    beta = float(f"{uniform(random, 2, 6) / _energies(model, is_classical)[1]:.3g}")
    text = call("ThermalState", str(number(beta / model.units.energy)), hbar=_hbar(model))
    return State(text, log_weight=lambda energy: -beta * energy)


def _uniform(random, model, is_classical) -> State:
    return State(call("ThermalState", "0", hbar=_hbar(model)), log_weight=np.zeros_like)


def _shell(random, model, is_classical) -> State:
    lowest, span = _energies(model, is_classical)
    centre, width = (
        round(lowest + uniform(random, 0.4, 1) * span, 3),
        uniform(random, 0.15 * span, 0.3 * span),
    )
    numbers = (str(number(each * model.units.energy)) for each in (centre, width))
    text = call("EnergyShell", *numbers, hbar=_hbar(model))
    return State(text, log_weight=lambda energy: -(((energy - centre) / width) ** 2) / 2)


@dataclass(frozen=True)
class StateKind:
    draw: Callable[..., State]
    exists_in: Callable[[Model], bool]


STATES = {
    "packet": StateKind(_packet, lambda model: True),
    "squeezed": StateKind(_squeezed, lambda model: model.freedoms[0].stated_as == "Flow"),
    "eigenstate": StateKind(_eigenstate, lambda model: model.is_static),
    "thermal": StateKind(_thermal, lambda model: model.is_static and model.confining),
    "shell": StateKind(_shell, lambda model: model.is_static and model.confining),
    "uniform": StateKind(_uniform, lambda model: model.is_finite),
}
