"""Runs the method that the caller chose, or chooses between quadrature, cloning and sampling."""

import math

import numpy as np
from numpy.typing import NDArray

from separatrix.classical.estimators.cloning import clone
from separatrix.classical.estimators.integrand import Estimate, Integrand
from separatrix.classical.estimators.quadrature import integrate
from separatrix.classical.estimators.sampling import sample
from separatrix.classical.estimators.typical import typical
from separatrix.classical.methods import Cloning, Method, MonteCarlo, Quadrature, Typical
from separatrix.errors import InputError, brief
from separatrix.numerics.arrays import Array

DEFAULT_SEED = 0
_SAMPLING_IS_ENOUGH = 1e-3  # an error that no plot shows, and the quadrature's own tolerance
_QUADRATURE_IS_ENOUGH = 1e-2  # beyond it cloning is better
_QUADRATURE_BUDGET = 5e8  # what more would reach, cloning reaches sooner
_PATIENCE = 0.15  # of that budget, if its growth says that cloning will be needed anyway
_TRIAL_SHARE, _HOPE = 16, 1.5  # a sample so many times smaller foretells the error to within this factor
_CONTRADICTION = 3.0  # standard errors
_ROUNDING = 1e-5  # a difference between methods that their steps explain
_CLONING_NUMBERS = 2**19  # in one population: with many freedoms it has fewer members
_FEWEST_CLONES = 2**11
_SECOND_TRY = 4  # times as many numbers, which halves the scatter


def estimate(
    integrand: Integrand, times: Array, method: Method | None
) -> tuple[Estimate, NDArray[np.object_]]:
    """The estimate, and the name of the method that gave each time."""
    if method is None:
        return _converged_estimate(integrand, times)
    if isinstance(method, MonteCarlo):
        result = sample(integrand, times, method)
    elif isinstance(method, Quadrature):
        result = integrate(integrand, times, method)
    elif isinstance(method, Cloning):
        result, _ = clone(integrand, times, method)
    elif isinstance(method, Typical):
        result = typical(integrand, times, method)
    else:
        raise InputError(
            "method must be MonteCarlo(), Quadrature(), Cloning(), Typical(samples) or None, "
            f"not {brief(method)}."
        )
    return result, np.full(len(times), type(method).__name__, dtype=object)


def _converged_estimate(integrand: Integrand, times: Array) -> tuple[Estimate, NDArray[np.object_]]:
    """No sample can show a tail that lies wholly beyond it, such as a separatrix six standard deviations
    away. So even a sample that looks converged stands only if whole lines confirm it.
    """
    checks: list[tuple[Estimate, str, Array | float]] = []
    confirmed, errors = np.zeros(len(times), dtype=bool), np.full(len(times), np.inf)
    if integrand.space.size == 2:
        exact = integrate(integrand, times, Quadrature(budget=_QUADRATURE_BUDGET), _PATIENCE)
        exact.converged |= exact.error <= _QUADRATURE_IS_ENOUGH
        checks.append((exact, "Quadrature", 0.0))
        confirmed, errors = exact.converged.copy(), np.where(exact.converged, exact.error, np.inf)
    if not confirmed.all():
        count = np.flatnonzero(~confirmed)[-1] + 1
        cloned, doubt = clone(integrand, times[:count], Cloning(_population_size(integrand), DEFAULT_SEED))
        checks.append((cloned, "Cloning", doubt))
        confirmed[:count] |= cloned.converged
        errors[:count] = np.minimum(errors[:count], np.where(cloned.converged, cloned.error, np.inf))
    best, names = _useful_sample(integrand, times, errors), np.full(len(times), "MonteCarlo", dtype=object)
    for check in checks:
        _confirm(best, names, *check)
    if (pending := np.flatnonzero(best.converged & ~confirmed)).size and (size := _larger_size(integrand)):
        cloned, doubt = clone(integrand, times[: pending[-1] + 1], Cloning(size, DEFAULT_SEED + 1))
        _confirm(best, names, cloned, "Cloning", doubt)
        confirmed[: pending[-1] + 1] |= cloned.converged
    best.converged &= confirmed
    best.advice, best.symptoms = checks[-1][0].advice, checks[-1][0].value
    return best, names


def _population_size(integrand: Integrand) -> int:
    """A flow's members cost many times those of a map, and in one freedom half as many serve."""
    if integrand.space.size == 2 and not integrand.model.kicked:
        return Cloning().samples // 2
    return max(min(Cloning().samples, _CLONING_NUMBERS // len(integrand.metric)), _FEWEST_CLONES)


def _larger_size(integrand: Integrand) -> int | None:
    """For a second try, where many freedoms left the first too few lines to confirm a sample."""
    size = min(Cloning().samples, _SECOND_TRY * _CLONING_NUMBERS // len(integrand.metric))
    return size if integrand.space.size > 2 and size >= 2 * _population_size(integrand) else None


def _useful_sample(integrand: Integrand, times: Array, rival_errors: Array) -> Estimate:
    """The default sample, at the times where a small one says that it may be as good as its rivals."""
    method = MonteCarlo(seed=DEFAULT_SEED)
    small = sample(integrand, times, MonteCarlo(method.samples // _TRIAL_SHARE, DEFAULT_SEED))
    expected = small.error / math.sqrt(_TRIAL_SHARE)
    useful = ~(expected > _HOPE * np.maximum(rival_errors, _SAMPLING_IS_ENOUGH))
    useful &= small.converged | (rival_errors > _QUADRATURE_IS_ENOUGH)
    small.converged[:] = False
    if (outputs := np.flatnonzero(useful)).size:
        small.adopt(sample(integrand, times[: outputs[-1] + 1], method), outputs)
    return small


def _confirm(
    best: Estimate, names: NDArray[np.object_], other: Estimate, name: str, doubt: Array | float
) -> None:
    """Keep a sampled value if ``other`` agrees and is no better. If neither converges, the later wins."""
    count = len(other.value)
    value, error, converged = best.value[:count], best.error[:count], best.converged[:count]
    with np.errstate(invalid="ignore"):
        apart = abs(value - other.value) > _CONTRADICTION * np.hypot(error, other.error) + _ROUNDING
    apart |= doubt > np.maximum(error, _SAMPLING_IS_ENOUGH)
    converged &= ~(apart & (names[:count] == "MonteCarlo"))
    improves = other.converged & (error > np.maximum(other.error, _SAMPLING_IS_ENOUGH))
    taken = improves | (~converged & ~np.isnan(other.value))
    best.adopt(other, np.flatnonzero(taken))
    names[:count][taken] = name
