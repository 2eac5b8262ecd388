"""The quantum out-of-time-ordered correlator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from separatrix.models.base import Model, require_model
from separatrix.models.checks import check_observables, check_times
from separatrix.quantum.correlators.commutator import pure_otoc
from separatrix.quantum.correlators.driver import ROUNDING_ADVICE, curve
from separatrix.quantum.correlators.quantities import Commutator
from separatrix.quantum.correlators.traces import Problem, average, read_tolerance, require_thermal_options
from separatrix.quantum.methods import TraceMethod
from separatrix.quantum.states import prepare

if TYPE_CHECKING:
    import xarray


def quantum_otoc(
    model: Model,
    state: Any,
    times: Any,
    A: Any = None,
    B: Any = None,
    *,
    regularised: bool = False,
    method: TraceMethod | None = None,
    tolerance: float | None = None,
) -> xarray.Dataset:
    """ln C(t), where C = ⟨|[A(t), B]|²⟩ in ``state``.

    A and B are formulas: by default p and p, or n1 and n2 for the dimer. For a ``MatrixModel`` they are
    matrices. ψ and Bψ go forward once, and back from each output time, so the work grows as the sum of the
    times. The commutator is formed as the difference of two vectors, since its four expanded terms would
    cancel. The grid and the step are chosen and watched. ``log_otoc_error`` estimates what the step and
    rounding contribute, and ``converged`` says whether that is within ``tolerance``, by default 1e-5.

    With a ``ThermalState``, ``regularised`` gives Tr ρ^½ [A(t), B]† ρ^½ [A(t), B]. The trace is exact up to
    1024 states and taken by ``RandomVectors()`` beyond, unless ``method`` says otherwise. Random vectors
    must meet their own tolerance, and this call's too if one is given.

    >>> from separatrix import CoherentState, Flow
    >>> saddle, state = Flow("p^2/2 - q^2/2"), CoherentState(q=0, p=0, hbar=1)
    >>> round(float(quantum_otoc(saddle, state, [2], A="q", B="p").log_otoc[0]), 4)  # ln cosh² 2
    2.65
    """
    require_model(model)
    prepared = prepare(state)
    require_thermal_options(prepared, regularised, method)
    times, (tolerance, demanded) = check_times(model, times), read_tolerance(tolerance)
    observables, names = check_observables(model, A, B)
    if prepared.mixed:
        problem = Problem(Commutator(regularised), model, prepared, times, observables, tolerance, demanded)
        result = average(problem, method, "quantum OTOC")
        size, advice = result.value.real, result.advice
        # Operators that commute at t = 0 leave only rounding, which a change of basis has stirred up.
        vanishes = np.where(times == 0, size <= result.floor, (size == 0) & (not regularised))
        with np.errstate(all="ignore"):
            log_otoc = np.where(vanishes, -np.inf, np.log(size))
            error = np.where(vanishes, 0.0, result.error / size)
        converged = (result.converged & (size > 0)) | vanishes
        provenance = {**result.provenance, "regularised": int(regularised)}
    else:
        log_otoc, error, description = pure_otoc(model, prepared, times, observables, tolerance)
        converged, provenance = error <= tolerance, {"method": description, "tolerance": tolerance}
        advice = ROUNDING_ADVICE
    variables = {"log_otoc": log_otoc, "log_otoc_error": error, "converged": converged}
    return curve("quantum_otoc", model, prepared, times, variables, advice, **provenance, **names)
