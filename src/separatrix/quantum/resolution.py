"""Builds a job's systems: chooses their steps, and enlarges the space whenever a run reaches its edge."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self, TypeVar

from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.models.kinds import Evolution
from separatrix.models.states import require_state
from separatrix.models.thermal import NEGLIGIBLE
from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.kinds import kind_of
from separatrix.quantum.propagators.steps import ORDER, choose_step
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.states import Prepared
from separatrix.quantum.system import Load, OutgrownError, System

Result = TypeVar("Result")

_MOST_ENLARGEMENTS = 14  # beyond the forecast, each by 20 to 50%
_STEP_SHARE = 10  # the step may use one part in so many of the tolerance, since results amplify its error


class Resolution:
    """Spaces in one basis, with steps that take the ``probe`` to the time ``end`` within ``tolerance``."""

    def __init__(
        self,
        spaces: Sequence[Space[Any]],
        probe: Callable[[System], Vector],
        end: float,
        tolerance: float,
        load: Load,
        watched: bool = True,
    ) -> None:
        self.spaces, self.probe, self.end, self.tolerance = spaces, probe, end, tolerance
        self.load, self.watched = load, watched
        #: For each model its step and, once that has been measured, the step's error.
        self.steps: dict[Model, tuple[float, float | None]] = {
            space.model: (space.first_step, None) for space in spaces
        }

    @classmethod
    def holding(
        cls,
        models: Sequence[Model],
        state: Prepared,
        times: Array,
        tolerance: float,
        depth: float = NEGLIGIBLE,
        observables: Sequence[Any] = (),
        kept: int = 0,
    ) -> Self:
        """For a state under all the ``models``. A thermal state's space holds βE up to ``depth``."""
        require_state(models[0], state.given)
        spaces = kind_of(models[0]).space.holding(models, state, times[-1], depth)
        return cls(spaces, state.probe, times[-1], tolerance, Load(len(times), observables, kept))

    def run(self, work: Callable[..., Result]) -> Result:
        """``work(system, ...)``, with a system for each model, again and again until the space holds it."""
        for _ in range(_MOST_ENLARGEMENTS):
            try:
                return work(*map(self.system, range(len(self.spaces))))
            except OutgrownError as edges:
                self.spaces = [space.enlarged(*edges.args) for space in self.spaces]
        raise InputError(
            f"The state still reaches the edge of a grid of {self.spaces[0].size:,} points before t = "
            f"{self.end:g}. It escapes, or the Hamiltonian or an observable is not smooth. Ask "
            "for earlier times."
        )

    def system(self, index: int = 0, evolves: bool = True) -> System:
        """That of one of the models. Unless it ``evolves``, no work goes into its step."""
        space = self.spaces[index]
        model, propagator = space.model, kind_of(space.model).system
        propagator.require_room(space, self.load)
        build, (h, error) = partial(propagator, space, watched=self.watched), self.steps[model]
        if error is None and evolves and propagator.has_step_error:
            period = model.strobe_period if model.evolution is Evolution.DRIVEN else None
            if self.end:
                h = min(h, propagator.longest_step(model, min(period or self.end, self.end)))
                h, error = choose_step(build, self.probe, h, period, self.end, self.tolerance / _STEP_SHARE)
            else:
                h, error = period or h, 0.0
            self.steps[model] = h, error
        system = build(h)
        system.step_error = error or 0.0
        return system

    def halve_steps(self) -> None:
        """After a run, which has measured the steps' errors."""
        self.steps = {model: (h / 2, (error or 0.0) / 2**ORDER) for model, (h, error) in self.steps.items()}
