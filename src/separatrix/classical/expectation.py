"""Expectation values in the truncated-Wigner approximation."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy

from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.equations import readout
from separatrix.classical.engine.returns import UNRESOLVED_RETURN
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.estimators.integrand import Integrand, Moment
from separatrix.classical.estimators.sampling import (
    LEAST_EFFECTIVE_SAMPLES,
    chunk_count,
    chunk_states,
)
from separatrix.classical.methods import MonteCarlo
from separatrix.classical.spaces.table import phase_space
from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.arguments import ClassicalState, Observable, Times
from separatrix.models.base import Model
from separatrix.models.checks import TIGHTEST, check_times
from separatrix.models.states import require_state
from separatrix.numerics.arrays import Array
from separatrix.runtime.parallel import map_ordered
from separatrix.runtime.progress import part_of_progress, progress
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_CONSTANT = 1e-12  # a spread this far below the mean is rounding
_ROUNDING = 1e-15  # of each reading
_FINER = 1e-2  # of the step tolerance, in the run that shows what the steps add to a variance
_LARGEST_BIAS = 0.1  # of a variance: as much as sampling may leave
_VANISHING = 10  # errors of an orbit
_POWERS = np.array([1, 2, 3, 4, 8])
_TWIN_POWERS = np.arange(5)[:, None]
_TINY = 1e-300


class _Sums(NamedTuple):
    """Of the ``_POWERS`` of some numbers, as ``[power, time]``, in ``units`` that keep them within range."""

    members: int
    units: Array
    sums: Array
    #: The same, of the powers from 0 to 4, over the pairs of members that are copies.
    twins: Array

    def joined(self, other: _Sums) -> _Sums:
        units = np.maximum(self.units, other.units)
        parts = (each.sums * (each.units / units) ** _POWERS[:, None] for each in (self, other))
        twins = (each.twins * (each.units / units) ** _TWIN_POWERS for each in (self, other))
        return _Sums(self.members + other.members, units, np.add(*parts), np.add(*twins))

    def moment(self, power: int) -> Array:
        return self.sums[power - 1] / self.members * self.units**power

    @property
    def variance(self) -> Array:
        return np.maximum(self.moment(2) - self.moment(1) ** 2, 0) * (self.members / (self.members - 1))

    @property
    def mean_error(self) -> Array:
        first, (pairs, paired, squares) = self.sums[0] / self.members, 2 * self.twins[:3] / self.members
        shared = np.maximum(squares - 2 * first * paired + first**2 * pairs, 0)
        return np.sqrt((self.variance + self.units**2 * shared) / self.members)

    @property
    def variance_error(self) -> Array:
        """From the fourth moment. A few members may carry that, so its own error is added to it."""
        first, second, third, fourth, eighth = self.sums / self.members
        central = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
        spread = central - (second - first**2) ** 2 + 2 * np.sqrt(eighth / self.members)
        offset = 2 * first**2 - second  # a member adds x² − 2·first·x + offset to the variance's error
        squared = offset**2, -4 * first * offset, 4 * first**2 + 2 * offset, -4 * first, 1
        spread += 2 * sum(map(np.multiply, squared, self.twins)) / self.members
        return self.units**2 * np.sqrt(np.maximum(spread, 0) / self.members)

    @property
    def carrying_variance(self) -> Array:
        """The effective number of members that do."""
        return self.sums[1] ** 2 / (self.sums[3] + 2 * self.twins[4])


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
        model: Any model but a ``MatrixModel``.
        state: A coherent state, a ``ThermalState`` or an ``EnergyShell``.
        times: The output times, in increasing order. For a kicked model they are multiples of its period.
        A: The observable, as a formula. By default that of ``classical_otoc``.
        method: The size and the seed of the sample.

    Returns:
        Along ``time``: ``expectation``, ``expectation_error`` (one standard error) and ``converged``, which
        is false where orbits escape or fewer than 100 of them carry the variance. ``variance`` is
        ⟨A²⟩ − ⟨A⟩², summed about the mean so that nothing cancels, with its own ``variance_error`` and
        ``variance_converged``. The last is also false if the errors of the orbits are a tenth of it,
        unless it is zero within those errors.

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
        space.function(model.classical_observable(source, "A")),
    )
    schedule = integrand.schedule(times[-1], method.step_tolerance)
    task = partial(_power_sums, integrand, function, schedule, times, method)
    with progress("Sampling", chunk_count(method)) as advance, np.errstate(all="ignore"):
        # Sums about the first chunk's mean keep their digits when the spread is tiny.
        guess = task(np.zeros(len(times)), 0).moment(1)
        sums = first = task(guess, 0)
        advance(1)
        for part in map_ordered(partial(task, guess), range(1, chunk_count(method))):
            sums = sums.joined(part)
            advance(1)
        mean, variance, sampling = guess + sums.moment(1), sums.variance, sums.variance_error
        mean_error = sums.mean_error
        constant = sums.moment(2) <= (_CONSTANT * guess) ** 2
        converged = constant | (sums.carrying_variance >= LEAST_EFFECTIVE_SAMPLES)
        converged &= times <= schedule.resolved_until
        size, floor = np.hypot(mean, np.sqrt(variance)), integrand.error_floor(method.step_tolerance)
        bias = floor * size * (2 * np.sqrt(variance) + floor * size)
        # The orbits of a narrow packet share their errors, so where that bound would matter it is measured.
        if not schedule.exact and (doubtful := converged & ~constant & (bias > sampling / 2)).any():
            finer = integrand.schedule(times[-1], max(_FINER * method.step_tolerance, TIGHTEST))
            change = (
                _power_sums(integrand, function, finer, times, method, guess, 0).variance - first.variance
            )
            rounding = _ROUNDING * size * (2 * np.sqrt(variance) + _ROUNDING * size)
            bias = np.where(doubtful, 2 * abs(change) + rounding, bias)
        variance_error = np.hypot(sampling, bias)
        # A conserved A with one value has no variance, and the orbits show that as well as they can.
        vanishes = constant | ((variance <= variance_error) & (variance <= (_VANISHING * floor * size) ** 2))
        resolved = vanishes | (bias <= _LARGEST_BIAS * variance)
    if not converged.all():
        first_missed = converged.argmin()
        advice = "a few orbits carry the mean. Raise MonteCarlo(samples=...), or ask for earlier times"
        if np.isnan(mean[first_missed]):
            advice = integrand.loss(times[first_missed])
        elif times[first_missed] > schedule.resolved_until:
            advice = UNRESOLVED_RETURN
        warn_unconverged(
            f"classical_expectation has not converged from t = {times[first_missed]:g}: {advice}."
        )
    elif not resolved.all():
        warn_unconverged(
            f"The variance of classical_expectation has not converged from t = {times[resolved.argmin()]:g}, "
            "though the mean has: the errors of the orbits hide so small a spread. Lower "
            "MonteCarlo(step_tolerance=...)."
        )
    variables = {
        "expectation": mean,
        "expectation_error": np.hypot(mean_error, floor * abs(guess)),
        "converged": converged,
        "variance": variance,
        "variance_error": np.where(constant, np.maximum(variance_error, variance), variance_error),
        "variance_converged": converged & resolved,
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
) -> _Sums:
    """Those of A − ``about``."""
    states = chunk_states(integrand, method, chunk)
    members = Ensemble(schedule, states, np.empty((0, *states.shape)))
    formula = readout(integrand.model, function, 0)
    units, sums = np.empty(len(times)), np.empty((len(_POWERS), len(times)))
    twins, paired = integrand.distribution.twins(states), np.empty((len(_TWIN_POWERS), len(times)))
    steps, remainders = schedule.locate(times)
    with np.errstate(all="ignore"), part_of_progress(int(steps[-1])) as advance:
        for output, place in enumerate(zip(steps, remainders, strict=True)):
            members.advance(place[0], advance)
            offsets = members.at(*place).read(formula) - about[output]
            units[output] = np.ldexp(1.0, np.frexp(max(abs(offsets).max(), _TINY))[1])
            offsets /= units[output]
            squares = offsets * offsets
            fourths = squares * squares
            sums[:, output] = [
                each.sum() for each in (offsets, squares, squares * offsets, fourths, fourths**2)
            ]
            paired[:, output] = (offsets[twins] ** _TWIN_POWERS).sum(axis=1)
    return _Sums(states.shape[-1], units, sums, paired)
