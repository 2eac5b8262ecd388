"""Chooses a system's grid and step, and enlarges the grid whenever a run reaches its edge."""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from separatrix.errors import InputError
from separatrix.models.base import Model, require_model
from separatrix.models.canonical import TIME, CanonicalModel, Flow
from separatrix.models.spin import SpinMap
from separatrix.models.states import CoherentState, require_coherent_state
from separatrix.numerics.drive import shortest_feature
from separatrix.quantum.forecast import forecast
from separatrix.quantum.grid import Grid, covering, space_of, torus
from separatrix.quantum.spins import SpinSystem
from separatrix.quantum.system import Array, OutgrownError, Stop, System, Vector, length, overlap
from separatrix.quantum.waves import WaveSystem, has_mirror_symmetry
from separatrix.runtime.checks import require_memory
from separatrix.runtime.parallel import thread_count
from separatrix.runtime.progress import progress

Result = TypeVar("Result")

MAX_STEPS = 1e8
_MOST_ENLARGEMENTS = 14  # beyond the forecast, each by 20 to 50%
_COMPARED_TIMES = 4


def over_times(
    model: Model,
    state: Any,
    times: Array,
    tolerance: float,
    job: Callable[[System, list[Stop]], Iterator[Result]],
    description: str,
    goes_back: bool = False,
) -> tuple[list[Result], System]:
    """The job's result at each time, and the last system used. Times that are done survive an enlargement."""
    require_model(model)
    systems = _Systems(model, state, times, tolerance)
    results: list[Result] = []
    costs = times if goes_back else np.diff(times, prepend=0)
    with progress(description, costs.sum()) as advance:
        for _ in range(_MOST_ENLARGEMENTS):
            try:
                system = systems.current()
                for result in job(system, system.locate(times[len(results) :])):
                    advance(costs[len(results)])
                    results.append(result)
                return results, system
            except OutgrownError as edges:
                systems.enlarge(*edges.args)
            system = None  # type: ignore[assignment]  # free it before the next is built
    raise InputError(
        f"The state still reaches the edge of a grid of {systems.grid.size:,} points by t = "
        f"{times[len(results)]:g}. It escapes, or the Hamiltonian or an observable is not smooth. Ask "
        "for earlier times."
    )


def walk(system: System, vector: Vector, stops: list[Stop]) -> Iterator[Vector]:
    """The vector at each stop. Partial steps branch off, so that no output time changes another."""
    reached = Stop(0)
    for stop in stops:
        vector, reached = system.evolve(vector, reached, Stop(stop.step)), Stop(stop.step)
        yield system.evolve(vector, reached, stop) if stop.remainder else vector


class _Systems:
    def __init__(self, model: Model, state: Any, times: Array, tolerance: float) -> None:
        self.model, self.state, self.times, self.tolerance = model, state, times, tolerance
        require_coherent_state(model, state)
        if isinstance(model, CanonicalModel):
            space = space_of(model)
            if space == "torus":
                self.grid = torus(state.hbar)
            expected = forecast(model, state, times[-1])
            if space != "torus":
                symmetric = has_mirror_symmetry(model, state)
                self.grid = covering(space, state.hbar, expected.positions, expected.momenta, symmetric)
            self.h = expected.step
            self.step_error: float | None = 0.0 if model.kicked else None

    def enlarge(self, low: bool, high: bool, box: bool) -> None:
        self.grid = self.grid.enlarged(low, high, box)

    def current(self) -> System:
        if isinstance(self.model, SpinMap):
            return SpinSystem(self.model)
        assert isinstance(self.model, CanonicalModel)
        _require_room(self.model, self.grid, len(self.times))
        if self.step_error is None:
            assert isinstance(self.model, Flow)
            self.h, self.step_error = _choose_step(
                self.model, self.state, self.grid, self.h, self.times[-1], self.tolerance / 10
            )
        system = WaveSystem(self.model, self.grid, self.h)
        system.step_error = self.step_error
        return system


def _require_room(model: CanonicalModel, grid: Grid, outputs: int) -> None:
    tables, workers = (4 if model.kicked else 40), min(thread_count(), outputs)
    vectors = 2 + 2 * min(4 * workers, outputs - 1) + 3 * workers
    advice = "Take a larger hbar, earlier times or fewer threads."
    require_memory(16.0 * grid.size * (tables + vectors), f"A grid of {grid.size:,} points", advice)


def _choose_step(
    model: Flow, state: CoherentState, grid: Grid, h: float, end: float, tolerance: float
) -> tuple[float, float]:
    """A step with which the state, up to a phase, is within ``tolerance``, and its measured error."""
    period = model.period if model.time_dependent else None
    if end == 0:
        return period or h, 0.0
    span = (0.0, min(period or end, end))
    h = min(h, shortest_feature(model.energy, model.variables, TIME, model.parameter_values, *span))
    times, previous = end * np.arange(1, _COMPARED_TIMES + 1) / _COMPARED_TIMES, math.inf

    def states(step: float) -> list[Vector]:
        system = WaveSystem(model, grid, step)
        return list(walk(system, system.vector(state), system.locate(times)))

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
        error = max(distances) / ((longer / h) ** 6 - 1)
        if error <= tolerance or 1e-8 > error > previous / 2:  # or rounding has taken over
            return h, error
        h, previous = h * max(0.4, 0.9 * (tolerance / error) ** (1 / 6)), error
