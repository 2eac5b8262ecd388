"""Runs the method that the caller chose, or chooses: sampling, then quadrature, then cloning."""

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
_CONTRADICTION = 3.0  # standard errors
_ROUNDING = 1e-5  # a difference between methods that their steps explain
_CLONING_NUMBERS = 2**19  # in one population: with many freedoms it has fewer members
_FEWEST_CLONES = 2**11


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
    best, names = estimate(integrand, times, MonteCarlo(seed=DEFAULT_SEED))

    confirmed = np.zeros(len(times), dtype=bool)

    def confirm(other: Estimate, name: str, doubt: Array | float) -> None:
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
        confirmed[:count] |= other.converged

    # No sample can show a tail that lies wholly beyond it, such as a separatrix six standard deviations
    # away. So even a sample that looks converged stands only if whole lines confirm it.
    if integrand.space.size == 2:
        exact = integrate(integrand, times, Quadrature(budget=_QUADRATURE_BUDGET))
        exact.converged |= exact.error <= _QUADRATURE_IS_ENOUGH
        confirm(exact, "Quadrature", 0.0)
    if not confirmed.all():
        rows = len(integrand.metric)
        method = Cloning(max(min(Cloning().samples, _CLONING_NUMBERS // rows), _FEWEST_CLONES), DEFAULT_SEED)
        cloned, doubt = clone(integrand, times[: np.flatnonzero(~confirmed)[-1] + 1], method)
        confirm(cloned, "Cloning", doubt)
        best.converged &= confirmed
        best.advice = cloned.advice
    return best, names
