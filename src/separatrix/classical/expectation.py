"""Expectation values in the truncated-Wigner approximation."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import sympy

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.equations import readout
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import Integrand, Moment
from separatrix.classical.estimators.sampling import (
    CHUNK,
    LEAST_EFFECTIVE_SAMPLES,
    chunk_count,
    chunk_normals,
)
from separatrix.classical.methods import MonteCarlo
from separatrix.classical.spaces.table import phase_space
from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.arguments import ClassicalState, Observable, Times
from separatrix.models.base import Model
from separatrix.models.checks import check_times
from separatrix.models.states import require_state
from separatrix.numerics.arrays import Array
from separatrix.runtime.parallel import map_ordered
from separatrix.runtime.progress import part_of_progress, progress
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_CONSTANT = 1e-12  # a spread this far below the mean is rounding


def classical_expectation(
    model: Model,
    state: ClassicalState,
    times: Times,
    A: Observable | None = None,
    *,
    method: MonteCarlo | None = None,
) -> xarray.Dataset:
    """The truncated-Wigner value ∫ W A(t): the mean of A over orbits that start from the Wigner function.

    It is the classical counterpart of ``quantum_expectation``, and exact for a quadratic Hamiltonian.

    Args:
        model: A flow, a kicked map or a kicked spin.
        state: A coherent state, or a ``ThermalState``.
        times: The output times, in increasing order. For a kicked model they are multiples of its period.
        A: The observable, as a formula. By default that of ``classical_otoc``.
        method: The size and the seed of the sample.

    Returns:
        Along ``time``: ``expectation``, ``expectation_error`` (one standard error) and ``converged``, which
        is false where orbits escape or fewer than 100 of them carry the variance.

    Example:
        >>> from separatrix import CoherentState, Flow
        >>> oscillator, state = Flow("p^2/2 + q^2/2"), CoherentState(q=1, p=0, hbar=0.01)
        >>> round(classical_expectation(oscillator, state, [1], "q").expectation.item(), 2)  # cos t
        0.54
    """
    space, method = phase_space(model), MonteCarlo() if method is None else method
    require_state(model, state)
    if not isinstance(method, MonteCarlo):
        raise InputError(f"method must be MonteCarlo() or None for a plain mean, not {brief(method)}.")
    times, source = check_times(model, times), model.default_observables[0] if A is None else A
    integrand, function = (
        Integrand(model, state, Moment.SIGNED),
        space.function(model.observable(source, "A")),
    )
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    task = partial(_power_sums, integrand, function, schedule, times, method)
    with progress("Sampling", chunk_count(method)) as advance, np.errstate(all="ignore"):
        # Sums about the first chunk's mean keep their digits when the spread is tiny.
        guess = task(np.zeros(len(times)), 0)[0] / min(CHUNK, method.samples)
        sums = np.zeros((3, len(times)))
        for part in map_ordered(partial(task, guess), range(chunk_count(method))):
            sums += part
            advance(1)
        shift, squares, fourths = sums / method.samples
        sampling = np.sqrt(np.maximum(squares - shift**2, 0) / (method.samples - 1))
        constant = squares <= (_CONSTANT * guess) ** 2
        converged = constant | (method.samples * squares**2 / fourths >= LEAST_EFFECTIVE_SAMPLES)
    if not converged.all():
        first = converged.argmin()
        advice = "a few orbits carry the mean. Raise MonteCarlo(samples=...), or ask for earlier times"
        if np.isnan(shift[first]):
            advice = integrand.loss(times[first])
        warn_unconverged(f"classical_expectation has not converged from t = {times[first]:g}: {advice}.")
    floor = integrand.error_floor(method.step_tolerance) * abs(guess)
    variables = {
        "expectation": guess + shift,
        "expectation_error": np.hypot(sampling, floor),
        "converged": converged,
    }
    return labelled(
        "classical_expectation",
        {name: ("time", values) for name, values in variables.items()},
        {"time": times},
        model=model,
        state=state,
        method=method,
        seed=method.seed,
        A=model.observable_label(source),
    )


def _power_sums(
    integrand: Integrand,
    function: sympy.Expr,
    schedule: Schedule,
    times: Array,
    method: MonteCarlo,
    about: Array,
    chunk: int,
) -> Array:
    """The sums of the first, second and fourth powers of A − ``about``, as ``[power, time]``."""
    states = integrand.distribution.points(chunk_normals(integrand, method, chunk))
    members = Ensemble(schedule, states, np.empty((0, *states.shape)))
    formula = readout(integrand.model, function, 0)
    sums = np.empty((3, len(times)))
    steps, remainders = schedule.locate(times)
    with np.errstate(all="ignore"), part_of_progress(int(steps[-1])) as advance:
        for output, place in enumerate(zip(steps, remainders, strict=True)):
            members.advance(place[0], advance)
            offsets = members.at(*place).read(formula) - about[output]
            squares = offsets * offsets
            sums[:, output] = offsets.sum(), squares.sum(), (squares * squares).sum()
    return sums
