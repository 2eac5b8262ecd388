"""Runs the method that the caller chose, or chooses: sampling, then quadrature, then cloning."""

import numpy as np
from numpy.typing import NDArray

from separatrix.classical.engine.stepping import Array
from separatrix.classical.estimators.cloning import clone
from separatrix.classical.estimators.integrand import Estimate, Integrand
from separatrix.classical.estimators.quadrature import integrate
from separatrix.classical.estimators.sampling import sample
from separatrix.classical.methods import Cloning, Method, MonteCarlo, Quadrature
from separatrix.errors import InputError, brief

_SAMPLING_IS_ENOUGH = 1e-3
_QUADRATURE_IS_ENOUGH = 2e-2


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
        result = clone(integrand, times, method)
    else:
        raise InputError(
            f"method must be MonteCarlo(), Quadrature(), Cloning() or None, not {brief(method)}."
        )
    return result, np.full(len(times), type(method).__name__, dtype=object)


def _converged_estimate(integrand: Integrand, times: Array) -> tuple[Estimate, NDArray[np.object_]]:
    best, names = estimate(integrand, times, MonteCarlo())

    def adopt(other: Estimate, name: str, where: NDArray[np.bool_]) -> None:
        best.adopt(other, np.flatnonzero(where))
        names[: len(where)][where] = name

    # No sample can show a tail that lies wholly beyond it, such as a separatrix six standard deviations
    # away. So even a sample that looks converged stands only as long as quadrature confirms it.
    exact = None
    if integrand.space.size == 2:
        exact = integrate(integrand, times, Quadrature())
        exact.converged |= exact.error <= _QUADRATURE_IS_ENOUGH
        with np.errstate(invalid="ignore"):
            contradicted = abs(best.value - exact.value) > 4 * best.error + exact.error + 1e-5
        best.converged &= ~np.logical_or.accumulate(contradicted)
        improves = (best.error > _SAMPLING_IS_ENOUGH) & (exact.error < best.error)
        adopt(exact, "Quadrature", exact.converged & (improves | ~best.converged))
    if not best.converged.all():
        wanted = np.flatnonzero(~best.converged)[-1] + 1
        cloned = clone(integrand, times[:wanted], Cloning(2**17 if integrand.model.kicked else 2**15), exact)
        improves = cloned.converged & (best.error[:wanted] > np.maximum(cloned.error, _SAMPLING_IS_ENOUGH))
        adopt(cloned, "Cloning", ~best.converged[:wanted] | improves)
        best.advice = cloned.advice
    return best, names
