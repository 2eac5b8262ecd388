"""Turns a seed into a problem with its answer."""

from dataclasses import dataclass

import numpy as np

from benchmarks.random_problems.answers import Spectrum, Values
from benchmarks.random_problems.calls import CALLS
from benchmarks.random_problems.freedoms import pick
from benchmarks.random_problems.hamiltonians import Unsettled
from benchmarks.random_problems.models import EVOLUTIONS, GEOMETRIES, Needs, draw_model
from benchmarks.random_problems.states import STATES

#: A line has the most kinds of potential, and half of the states exist only in a static model.
OFTEN = {"geometries": ["line", "line", "ring"], "evolutions": ["static", "static"]}
TRIES = 3  # of one kind of problem, before the reference gives that kind up


@dataclass(frozen=True)
class Problem:
    kind: tuple[str, str, str | None, str]  # geometry, evolution, state and call
    text: str  # to be pasted after `import numpy as np, separatrix as sx`
    answer: list[Values] | Spectrum
    redrawn: int  # how many the reference could not settle before this one


def draw_problem(seed: int) -> Problem:
    """Only the reference can have a problem redrawn. The library plays no part here."""
    random, redrawn = np.random.default_rng(seed), 0
    shares = np.array([call.share for call in CALLS.values()])
    name = list(CALLS)[random.choice(len(CALLS), p=shares / shares.sum())]
    call = CALLS[name]
    while True:
        geometry = pick(random, [*GEOMETRIES, *OFTEN["geometries"]])
        evolution, state = pick(random, [*EVOLUTIONS, *OFTEN["evolutions"]]), pick(random, call.states)
        is_bound = state in (None, "eigenstate")
        needs = Needs(
            classical=call.is_classical,
            kicked=evolution == "kicked",
            floquet=not call.is_classical and state is None and evolution != "static",
            low_levels=not call.is_classical and is_bound,
            allows_open=is_bound,
        )
        for _ in range(TRIES):
            model = draw_model(random, geometry, evolution, needs)
            if not call.serves(model, state) or (state and not STATES[state].exists_in(model)):
                break
            try:
                with np.errstate(all="ignore"):  # what overflows does not settle
                    drawn = state and STATES[state].draw(random, model, call.is_classical)
                    return Problem(
                        (geometry, evolution, state, name), *call.draw(random, model, drawn), redrawn
                    )
            except Unsettled:
                redrawn += 1
