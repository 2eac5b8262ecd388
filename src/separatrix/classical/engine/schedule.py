"""The steps that a run takes. Output times do not move them: they get partial steps of their own."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from separatrix.classical.engine.equations import Integrator, is_exact
from separatrix.classical.engine.layout import NO_CYCLE
from separatrix.classical.engine.stepping import CYCLE, FIRST_STEP, ORIGIN, START_TIME, STEP_SIZE
from separatrix.models.base import Model
from separatrix.models.checks import kick_counts
from separatrix.numerics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Schedule:
    """The steps of a run: each row of ``table`` is a ``Segment`` of equal steps. The last one has no end.

    A row's ``CYCLE`` is the number of steps in a period of the drive, or ``NO_CYCLE``. After each cycle the
    drive's clock goes back to the time ``ORIGIN``. A kicked model's step is its period, and it has no clock.
    If its flows must be integrated, ``ORIGIN`` holds instead the number of steps that each takes.
    """

    model: Model
    integrator: Integrator
    table: Array
    #: Whether angles lose their whole turns every few steps. On a torus they may else outgrow their digits.
    wrapping: bool = False
    #: From this time on, rounding decides how the orbits of a state leave a saddle to which they return.
    resolved_until: float = math.inf

    @property
    def exact(self) -> bool:
        """Whether the steps are the periods of a map, and so have no error but rounding."""
        return is_exact(self.model, self.integrator)

    def locate(self, times: Array) -> tuple[Indices, Array]:
        """For each time, the number of whole steps before it and the time that is left over."""
        if self.model.kicked:
            return kick_counts(self.model, times - self.table[0, START_TIME]), np.zeros(len(times))
        rows = self.table[np.maximum(np.searchsorted(self.table[:, START_TIME], times, "right") - 1, 0)]
        elapsed, h = times - rows[:, START_TIME], rows[:, STEP_SIZE]
        rounding = 4 * np.spacing(abs(times))
        whole = np.floor((elapsed + rounding) / h)
        left = elapsed - whole * h
        return (rows[:, FIRST_STEP] + whole).astype(np.int64), np.where(left > rounding, left, 0.0)

    def time_of(self, steps: Any) -> Any:
        """When the steps with these numbers start."""
        rows = self.table[np.searchsorted(self.table[:, FIRST_STEP], steps, "right") - 1]
        return rows[..., START_TIME] + (steps - rows[..., FIRST_STEP]) * rows[..., STEP_SIZE]

    @property
    def first_step(self) -> float:
        """The length of the first step."""
        return float(self.table[0, STEP_SIZE])

    def halved(self) -> "Schedule":
        """The schedule with each step cut in two, to measure its error. An exact map stays as it is."""
        if self.exact:
            return self
        table = self.table.copy()
        if self.model.kicked:
            table[:, ORIGIN] *= 2
            return replace(self, table=table)
        table[:, FIRST_STEP] *= 2
        table[:, STEP_SIZE] /= 2
        table[:, CYCLE] = np.minimum(2 * table[:, CYCLE], NO_CYCLE)
        return replace(self, table=table)

    def describe(self) -> str:
        """The integrator and its shortest step, for the attribute ``method`` of a result."""
        if self.exact:
            return self.integrator.name
        if self.model.kicked:
            return f"{self.integrator.name}, {self.table[-1, ORIGIN]:.0f} steps a period"
        return f"{self.integrator.name}, step {self.table[:, STEP_SIZE].min():.3g}"
