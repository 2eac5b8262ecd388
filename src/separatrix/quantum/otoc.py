"""The quantum out-of-time-ordered correlator."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from separatrix.models.base import Model, require_model
from separatrix.models.thermal import ThermalState
from separatrix.quantum.driver import ROUNDING_ADVICE, curve, over_times
from separatrix.quantum.methods import TraceMethod
from separatrix.quantum.quantities import Commutator
from separatrix.quantum.system import Operator, Stop, System, length
from separatrix.quantum.traces import Problem, average, require_thermal_options
from separatrix.runtime.checks import check_observables, check_times, check_tolerance
from separatrix.runtime.parallel import map_ordered

if TYPE_CHECKING:
    import xarray


def quantum_otoc(
    model: Model, state: Any, times: Any, A: Any = None, B: Any = None, *,
    regularised: bool = False, method: TraceMethod | None = None, tolerance: float = 1e-5,
) -> xarray.Dataset:  # fmt: skip
    """ln C(t), where C = ⟨|[A(t), B]|²⟩ in ``state``.

    A and B are formulas: by default p and p, or n1 and n2 for the dimer. For a ``MatrixModel`` they are
    matrices. ψ and Bψ go forward once, and back from each output time, so the work grows as the sum of the
    times. The commutator is formed as the difference of two vectors, since its four expanded terms would
    cancel. The grid and the step are chosen and watched. ``log_otoc_error`` estimates what the step and
    rounding contribute, and ``converged`` says whether that is within ``tolerance``.

    With a ``ThermalState``, ``regularised`` gives Tr ρ^½ [A(t), B]† ρ^½ [A(t), B]. The trace is exact up to
    1024 states and taken by ``RandomVectors()`` beyond, unless ``method`` says otherwise.

    >>> from separatrix import CoherentState, Flow
    >>> saddle, state = Flow("p^2/2 - q^2/2"), CoherentState(q=0, p=0, hbar=1)
    >>> round(float(quantum_otoc(saddle, state, [2], A="q", B="p").log_otoc[0]), 4)  # ln cosh² 2
    2.65
    """
    require_model(model)
    require_thermal_options(state, regularised, method)
    times, tolerance = check_times(model, times), check_tolerance(tolerance)
    observables, names = check_observables(model, A, B)
    if isinstance(state, ThermalState):
        problem = Problem(Commutator(regularised), model, state, times, observables, tolerance)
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
        job = partial(_commutators, state, *observables)
        rows, description = over_times([model], state, times, tolerance, job, "quantum OTOC", goes_back=True)
        log_otoc, error = np.array(rows).T
        converged, provenance = error <= tolerance, {"method": description, "tolerance": tolerance}
        advice = ROUNDING_ADVICE
    variables = {"log_otoc": log_otoc, "log_otoc_error": error, "converged": converged}
    return curve("quantum_otoc", model, state, times, variables, advice, **provenance, **names)


def _commutators(
    state: Any, A: Any, B: Any, system: System, stops: list[Stop]
) -> Iterator[tuple[float, float]]:
    first, second = system.operator(A, "A").centred(), system.operator(B, "B").centred()
    vectors = [system.vector(state)]
    vectors.append(second(vectors[0]))
    scale = 0.0
    if system.is_even(state) and second.parity == -1 and first.parity:
        # ψ is even and Bψ odd, so one vector carries both, and the mirror parts them at the end.
        scale = length(vectors[1]) or 1.0
        vectors = [vectors[0] + vectors[1] / scale]
    arrivals = zip(stops, system.walk_together(vectors, stops), strict=True)
    del vectors
    return map_ordered(partial(_commutator, system, first, second, scale), arrivals)


def _commutator(
    system: System, A: Operator, B: Operator, scale: float, arrival: tuple
) -> tuple[float, float]:
    """ln C and its error, from the forward vectors at one stop."""
    stop, forward = arrival
    if stop == Stop(0) and A.rest is None and B.rest is None:
        return -math.inf, 0.0
    returned = system.evolve_together(map(A, forward), stop, Stop(0))
    if scale:
        mirrored = system.mirrored(returned[0])
        mirrored *= A.parity / 2
        returned[0] /= 2
        returned.append(returned[0] - mirrored)
        returned[0] += mirrored
        returned[1] *= scale
        del mirrored
    terms = length(returned[1])
    size = length(returned[1] - B(returned[0]))
    if size == 0:
        return -math.inf, 0.0
    # Rounding scatters a little of the wave to where A and B are largest.
    noise = system.noise(stop) / size
    error = (
        2 * noise * terms / math.sqrt(system.size) + (noise * A.norm * B.norm) ** 2 + 2 * system.step_error
    )
    return 2 * math.log(size), error + 2 * noise * size
