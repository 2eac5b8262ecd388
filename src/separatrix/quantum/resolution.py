"""Builds a job's systems: takes an eigenbasis or chooses steps, and enlarges the space as needed."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.models.kinds import Evolution
from separatrix.models.states import require_state
from separatrix.models.thermal import NEGLIGIBLE
from separatrix.numerics.arrays import Array, Flags, Vector
from separatrix.quantum.kinds import kind_of
from separatrix.quantum.levels.choice import (
    PATIENCE,
    EvolutionTask,
    budget_for,
    run_in_eigenbasis,
    stepping_seconds,
)
from separatrix.quantum.levels.energy_window import Budget, EnergyWindow, TooCostlyError
from separatrix.quantum.levels.spectrum import Basis
from separatrix.quantum.propagators.steps import ORDER, choose_step
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.states import Prepared
from separatrix.quantum.system import Load, OutgrownError, System

Result = TypeVar("Result")

MOST_ENLARGEMENTS = 14  # beyond the forecast, each by 20 to 50%
_MOST_DEARER = 100  # than the levels of the first basis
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
        self.basis, self.probe, self.end, self.tolerance = Basis(spaces), probe, end, tolerance
        self.load, self.watched = load, watched
        self.state: Prepared | None = None
        self.edge_tolerance = tolerance
        #: For each model its step and, once that has been measured, the step's error.
        self.steps: dict[Model, tuple[float, float | None]] = {
            space.model: (space.first_step, None) for space in spaces
        }
        self.may_take_levels = all(space.model.evolution is Evolution.STATIC for space in spaces)
        self.took_levels = False
        self._wasted = 0.0  # seconds, on levels that were given up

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
        basis = state.basis(kind_of(models[0]).space, models, times[-1], depth)
        for _ in range(MOST_ENLARGEMENTS):
            if jumped := [edge for space in basis.spaces for edge in space.edges_jumped_by(observables)]:
                basis = basis.enlarged(jumped)
        resolution = cls(basis.spaces, state.probe, times[-1], tolerance, Load(len(times), observables, kept))
        resolution.basis, resolution.state = basis, state
        return resolution

    @property
    def spaces(self) -> Sequence[Space[Any]]:
        return self.basis.spaces

    def run(self, work: Callable[..., Result], journey: EvolutionTask | None = None) -> Result:
        """``work(system, ...)``, with a system for each model, again and again until the space holds it.

        A pure state's ``journey`` lets a static model take an eigenbasis, if that is the cheaper.
        """
        work = partial(self._with_state_error, work)
        for _ in range(MOST_ENLARGEMENTS):
            if journey is not None and self.may_take_levels:
                with suppress(TooCostlyError):
                    return self._in_eigenbasis(work, journey)
            try:
                return work(*map(self.system, range(len(self.spaces))))
            except OutgrownError as edges:
                self.basis = self.basis.enlarged(edges.args)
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
        build, (h, error) = partial(self._built, propagator, space), self.steps[model]
        if error is None and evolves and propagator.has_step_error:
            period = model.strobe_period if model.evolution is Evolution.DRIVEN else None
            if self.end:
                h = min(h, propagator.longest_step(model, min(period or self.end, self.end)))
                # The state is that of the first model.
                probe = (lambda _: self.probe(self.system(evolves=False))) if index else self.probe
                allowed = self.tolerance / _STEP_SHARE
                h, error = choose_step(build, probe, h, period, self.end, allowed, propagator.follows_order)
            else:
                h, error = period or h, 0.0
            self.steps[model] = h, error
        system = build(h)
        system.step_error = error or 0.0
        return system

    def halve_steps(self) -> None:
        """After a run, which has measured the steps' errors."""
        self.may_take_levels = False
        for model, (h, error) in self.steps.items():
            self.steps[model] = (
                h / 2,
                (error or 0.0) / 2**ORDER if kind_of(model).system.follows_order else None,
            )

    def halve_steps_to_compare(self) -> None:
        """For a caller who takes the error from the change of the result. The steps then report none."""
        self.steps = {model: (h / 2, 0.0) for model, (h, _) in self.steps.items()}

    def worth_stepping(self, times: Array, missed: Flags) -> Flags:
        """The earliest of the ``missed`` times, as many as steps reach and come back from in a short wait."""
        if not times[missed].any():
            return np.zeros_like(missed)
        shares = np.cumsum(times * missed) / times[missed].sum()
        return missed & (
            shares * self._stepping_seconds(EvolutionTask(times[missed], goes_back=True)) <= PATIENCE
        )

    def _built(self, propagator: type[System], space: Space[Any], h: float) -> System:
        system = propagator(space, h, self.watched)
        system.edge_tolerance = self.edge_tolerance
        return system

    def _with_state_error(self, work: Callable[..., Result], *systems: System) -> Result:
        if self.state is not None:
            systems[0].step_error += self.state.error(systems[0].space)
        return work(*systems)

    def _stepping_seconds(self, journey: EvolutionTask) -> float:
        if self.state is not None and self.spaces[0].has_mirror:
            journey = journey._replace(is_mirrored=self.state.is_even(self.spaces[0].model))
        return sum(
            stepping_seconds(spectrum, kind_of(spectrum.space.model).system, journey)
            for spectrum in self.basis.spectra
        )

    def _in_eigenbasis(self, work: Callable[..., Result], journey: EvolutionTask) -> Result:
        """Levels fill all that their energy allows, so they may need a wider space than the steps would."""
        assert self.state is not None
        for space in self.spaces:
            kind_of(space.model).system.require_room(space, self.load)
        if not self.end or any(space.absorbs or space.runs_away for space in self.spaces):
            raise TooCostlyError
        basis, stepping, first_cost = self.basis, self._stepping_seconds(journey), 0.0

        def suffices(window: EnergyWindow) -> bool:
            accurate = stepping > PATIENCE or window.noise(self.end) <= self.tolerance / _STEP_SHARE
            self.took_levels |= accurate
            return accurate

        reached: tuple[Hashable, ...] = ()
        for _ in range(MOST_ENLARGEMENTS):
            budget = Budget()
            try:
                basis = basis.enlarged(reached) if reached else basis
                budget = budget_for(basis, stepping, journey, self._wasted)
                if first_cost:  # levels that keep reaching an edge are not settling
                    budget.seconds = min(budget.seconds, max(PATIENCE, _MOST_DEARER * first_cost))
                    budget.grace = min(budget.grace, budget.seconds)
                job = self.state.vector, self.load.observables
                return run_in_eigenbasis(work, basis, *job, self.tolerance, suffices, budget)
            except OutgrownError as edges:
                reached, first_cost = edges.args, first_cost or budget.spent
            except InputError:
                if not reached:
                    raise
                break  # such as a potential that is undefined where no orbit goes
            finally:
                self._wasted += max(budget.spent - basis.paid, 0.0)
        raise TooCostlyError
