"""Chooses the length of a step by comparing two (Richardson's estimate).

A method of order n leaves an error ∝ hⁿ. So if the steps h and H > h take a trial vector to states that
differ by d, the error with h is d/((H/h)ⁿ − 1). The step shrinks until that is within the tolerance.
"""

import math
from collections.abc import Callable

import numpy as np

from separatrix.errors import InputError
from separatrix.numerics.arrays import Vector
from separatrix.quantum.system import Meter, System
from separatrix.quantum.vectors import length, overlap
from separatrix.runtime.progress import progress

MAX_STEPS = 1e8  # hours on the smallest grid
ORDER = 6  # of the splittings, and of the Magnus method
_COMPARED_TIMES = 4  # since at any one the error may pass through zero
_LONGER = 1.5  # H/h: the error with H is then about ten times as large, and still follows the order
_FEWER = 1.4  # the same ratio for steps that must divide a period, before their number is rounded down
_ROUNDING_SHOWS = 1e-8  # below it, an error that stops falling is rounding and not a step far too long
_SAFETY = 0.9  # aims below the tolerance, so that the next trial is the last
_MOST_SHRINKING = 0.4  # a large error does not follow the order, and says little of the right step


def choose_step(
    build: Callable[[float], System],
    probe: Callable[[System], Vector],
    h: float,
    period: float | None,
    end: float,
    tolerance: float,
    follows_order: bool = True,
) -> tuple[float, float]:
    """Find a step that takes the ``probe`` to ``end`` within ``tolerance``, up to a phase, and its error.

    The step is at most ``h``, and divides the drive's ``period`` if there is one. Unless the error
    ``follows_order``, the whole difference from the longer step counts.
    """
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
        h, longer = min(h, end / 2), min(_LONGER * h, _LONGER * end / 2)
        if period is not None:
            count = max(2, math.ceil(period / h))
            h, longer = period / count, period / int(count / _FEWER)
        distances = [
            length(fine - coarse * np.exp(1j * np.angle(overlap(coarse, fine))))
            for fine, coarse in zip(states(h), states(longer), strict=True)
        ]
        error = max(distances) / ((longer / h) ** ORDER - 1 if follows_order else 1)
        if error <= tolerance or _ROUNDING_SHOWS > error > previous / 2:  # or rounding has taken over
            return h, error
        h, previous = h * max(_MOST_SHRINKING, _SAFETY * (tolerance / error) ** (1 / ORDER)), error
