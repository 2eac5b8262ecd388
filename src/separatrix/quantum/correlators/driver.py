"""What the quantum functions of time share: running a job over the output times, and labelling its result."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from separatrix.errors import InputError, warn_unconverged
from separatrix.models.base import Model
from separatrix.models.kinds import Evolution
from separatrix.numerics.arrays import Array
from separatrix.quantum.levels.choice import EvolutionTask
from separatrix.quantum.propagators.grids import threads_for
from separatrix.quantum.resolution import Resolution
from separatrix.quantum.states import Prepared
from separatrix.quantum.system import ABSORBED, Meter, System
from separatrix.runtime.progress import progress
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

Result = TypeVar("Result")

ROUNDING_ADVICE = "the value is too close to the rounding errors of its terms. See its error"
_STEP_ADVICE = "the steps converge too slowly, as under a drive that is not smooth, or "
LEAK_ADVICE = "part of the state leaks out of its well and is lost. Take earlier times or a lower energy"


def over_times(
    models: Sequence[Model],
    state: Prepared,
    times: Array,
    tolerance: float,
    job: Callable[..., Iterator[Result]],
    description: str,
) -> tuple[list[Result], str]:
    """The job's result at each time for a pure state, and the method's description."""
    if state.mixed:
        raise InputError(
            f"state must be a pure state, not a mixed {type(state.given).__name__}, for the {description}."
        )
    return run_job(
        Resolution.holding(models, state, times, tolerance), times, job, description, goes_back=False
    )


def run_job(
    resolution: Resolution,
    times: Array,
    job: Callable[..., Iterator[Result]],
    description: str,
    goes_back: bool,
) -> tuple[list[Result], str]:
    """The job is given a system and its stops for each model. Times that are done survive an enlargement."""
    results: list[Result] = []

    def work(*systems: System) -> str:
        left = times[len(results) :]
        journeys = left + goes_back * np.cumsum(left)
        with threads_for(systems[0], resolution.load), progress(description, journeys[-1]) as advance:
            meter = systems[0].meter = Meter(advance)
            outcomes = job(*(part for system in systems for part in (system, system.locate(left))))
            for result, journey in zip(outcomes, journeys, strict=True):
                meter.reach(journey)
                results.append(result)
        return systems[0].describe()

    return results, resolution.run(work, EvolutionTask(times, goes_back))


def curve(
    call: str,
    model: Model,
    state: Prepared,
    times: Array,
    variables: Mapping[str, NDArray[Any]],
    advice: str,
    **provenance: Any,
) -> xarray.Dataset:
    """A result along ``time``, with a warning if its variable ``converged`` is ever false."""
    if (missed := times[~variables["converged"]]).size:
        advice = LEAK_ADVICE if ABSORBED in provenance.get("method", "") else advice
        if advice == ROUNDING_ADVICE and model.evolution is Evolution.DRIVEN:
            advice = _STEP_ADVICE + advice
        warn_unconverged(
            f"{call} misses the tolerance {provenance['tolerance']:g} at {missed.size} of {len(times)} "
            f"times, first at t = {missed[0]:g}: {advice}."
        )
    along_time = {name: ("time", values) for name, values in variables.items()}
    provenance = {"state": state.recorded(model), **state.noted, **provenance}
    return labelled(call, along_time, {"time": times}, model=model, **provenance)
