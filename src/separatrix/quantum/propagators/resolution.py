"""Chooses the grid and the steps for a state, and enlarges the grid whenever a run reaches its edge."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import sympy

from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.models.canonical import TIME, CanonicalModel, Flow
from separatrix.models.matrix import MatrixModel
from separatrix.models.spin import SpinMap
from separatrix.models.states import require_state
from separatrix.models.thermal import NEGLIGIBLE, ThermalState
from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.drive import shortest_feature
from separatrix.quantum.propagators.forecast import forecast, thermal_forecast
from separatrix.quantum.propagators.matrices import MatrixSystem
from separatrix.quantum.propagators.spins import SpinSystem
from separatrix.quantum.propagators.waves import WaveSystem, has_mirror_symmetry
from separatrix.quantum.spaces.grid import SIZE_ADVICE, covering, space_of, torus
from separatrix.quantum.system import Meter, OutgrownError, System, length, overlap, random_phases
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import thread_count
from separatrix.runtime.progress import progress

Result = TypeVar("Result")

MAX_STEPS = 1e8
_MOST_ENLARGEMENTS = 14  # beyond the forecast, each by 20 to 50%
_COMPARED_TIMES = 4
# A packet at the bottom of a well stands still whatever the step. The part of it that B excites does not.
_EXCITED = 0.5
_ORDER = 6  # of the splittings


class Resolution:
    """One Hilbert space for all the ``models``. A thermal state's holds βE up to ``depth``."""

    def __init__(
        self,
        models: Sequence[Model],
        state: Any,
        times: Array,
        tolerance: float,
        depth: float = NEGLIGIBLE,
        observables: Sequence[sympy.Expr] = (),
        kept: int = 0,
    ) -> None:
        self.models, self.state, self.times, self.tolerance = models, state, times, tolerance
        # Only for the estimate of memory: the job's operators, and the vectors that it keeps throughout.
        self.observables, self.kept = observables, kept
        #: For each model on a grid, its step and, once that has been measured, the step's error.
        self.steps: dict[Model, tuple[float, float | None]] = {}
        require_state(models[0], state)
        on_grid = [model for model in models if isinstance(model, CanonicalModel)]
        if not on_grid:
            return
        space, thermal = {space_of(model) for model in on_grid}.pop(), isinstance(state, ThermalState)
        if space == "torus":
            self.grid, *_ = [torus(model, state.hbar) for model in on_grid]
        expected = [
            thermal_forecast(model, state, depth) if thermal else forecast(model, state, times[-1])
            for model in on_grid
        ]
        if space != "torus":
            ends = np.array([each[:2] for each in expected])
            positions, momenta = zip(
                ends.min(axis=(0, 2)).tolist(), ends.max(axis=(0, 2)).tolist(), strict=True
            )
            symmetric = not thermal and all(has_mirror_symmetry(model, state) for model in on_grid)
            self.grid = covering(space, state.hbar, positions, momenta, symmetric)
        for model, each in zip(on_grid, expected, strict=True):
            self.steps[model] = each.step, 0.0 if model.kicked else None

    def run(self, work: Callable[..., Result]) -> Result:
        """``work(system, ...)``, with a system for each model, again and again until the grid holds it."""
        for _ in range(_MOST_ENLARGEMENTS):
            try:
                return work(*map(self.system, self.models))
            except OutgrownError as edges:
                self.grid = self.grid.enlarged(*edges.args)
        raise InputError(
            f"The state still reaches the edge of a grid of {self.grid.size:,} points before t = "
            f"{self.times[-1]:g}. It escapes, or the Hamiltonian or an observable is not smooth. Ask "
            "for earlier times."
        )

    def system(self, model: Model, evolves: bool = True) -> System:
        """Unless it ``evolves``, no work goes into its step."""
        if not isinstance(model, CanonicalModel):
            return finite_system(model)
        self._require_room(model)
        h, error = self.steps[model]
        if error is None and evolves:
            assert isinstance(model, Flow)
            build = partial(WaveSystem, model, self.grid)
            h, error = self.steps[model] = choose_step(
                model, build, self._probe, h, self.times[-1], self.tolerance / 10
            )
        system = WaveSystem(model, self.grid, h)
        system.step_error = error or 0.0
        return system

    def halve_steps(self) -> None:
        """After a run, which has measured the steps' errors."""
        self.steps = {model: (h / 2, (error or 0.0) / 2**_ORDER) for model, (h, error) in self.steps.items()}

    def _require_room(self, model: CanonicalModel) -> None:
        size, outputs = self.grid.size, len(self.times)
        tables, workers = (5 if model.kicked else 40), min(thread_count(), outputs)
        vectors = self.kept + 2 + 2 * min(4 * workers, outputs - 1) + 3 * workers
        # A function of position has a table of its own, and needs copies to act on.
        vectors += (2 + workers) * sum(observable.has(model.variables[0]) for observable in self.observables)
        advice = f"{SIZE_ADVICE}{' Fewer threads need less.' * (workers > 1)}"
        require_memory(16.0 * size * (tables + vectors), f"A grid of {size:,} points", advice)

    def _probe(self, system: System) -> Vector:
        if not isinstance(self.state, ThermalState):
            return self.grid.packet(self.state, _EXCITED)
        vector = random_phases(system.size, 0)
        return system.series().cooled(vector, self.state.beta / 2)[0] if self.state.beta else vector


def finite_system(model: Model) -> System:
    """The system of a model that needs no grid."""
    if isinstance(model, SpinMap):
        return SpinSystem(model)
    assert isinstance(model, MatrixModel)
    return MatrixSystem(model)


def choose_step(
    model: Flow,
    build: Callable[[float], System],
    probe: Callable[[System], Vector],
    h: float,
    end: float,
    tolerance: float,
) -> tuple[float, float]:
    """A step with which the ``probe``, up to a phase, is within ``tolerance``, and its measured error."""
    period = model.period if model.time_dependent else None
    if end == 0:
        return period or h, 0.0
    span = (0.0, min(period or end, end))
    h = min(h, shortest_feature(model.energy, model.variables, TIME, model.parameter_values, *span))
    times, previous = end * np.arange(1, _COMPARED_TIMES + 1) / _COMPARED_TIMES, math.inf

    def states(step: float) -> list[Vector]:
        system = build(step)
        start = probe(system)
        with progress("choosing the step", end) as advance:
            system.meter = Meter(advance)
            return list(system.walk(start, system.locate(times)))

    while True:
        if end / h > MAX_STEPS:
            raise InputError(
                f"Reaching t = {end:g} takes more than {MAX_STEPS:g} steps. Ask for earlier times."
            )
        h, longer = min(h, end / 2), min(1.5 * h, 0.75 * end)
        if period is not None:
            count = max(2, math.ceil(period / h))
            h, longer = period / count, period / int(count / 1.4)
        distances = [
            length(fine - coarse * np.exp(1j * np.angle(overlap(coarse, fine))))
            for fine, coarse in zip(states(h), states(longer), strict=True)
        ]
        error = max(distances) / ((longer / h) ** _ORDER - 1)
        if error <= tolerance or 1e-8 > error > previous / 2:  # or rounding has taken over
            return h, error
        h, previous = h * max(0.4, 0.9 * (tolerance / error) ** (1 / _ORDER)), error
