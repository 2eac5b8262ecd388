"""The four-point function and expectation values."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from separatrix.errors import warn_unconverged
from separatrix.models.arguments import Number, Observable, State, Times
from separatrix.models.base import Model, require_model
from separatrix.models.checks import check_observables, check_times
from separatrix.quantum.correlators.driver import curve
from separatrix.quantum.correlators.moments import Spread, mixed_moments, pure_moments
from separatrix.quantum.correlators.quantities import FourPoint, Mean
from separatrix.quantum.correlators.traces import (
    Average,
    Problem,
    average,
    read_tolerance,
    require_thermal_options,
)
from separatrix.quantum.methods import TraceMethod
from separatrix.quantum.states import prepare

if TYPE_CHECKING:
    import xarray


def four_point(
    model: Model,
    state: State,
    times: Times,
    A: Observable | None = None,
    B: Observable | None = None,
    *,
    regularised: bool = False,
    method: TraceMethod | None = None,
    tolerance: Number | None = None,
) -> xarray.Dataset:
    """F(t) = ⟨A(t)† B† A(t) B⟩, with A(t) = U(t)† A U(t).

    For unitary A and B the OTOC is 2 − 2 Re F. The work grows as the sum of the times.

    Args:
        model: Any model, but a ``Flow`` or a ``KickedMap`` may have at most three freedoms.
        state: A ``CoherentState``; a ``SpinCoherentState``, ``ProductState`` or ``Condensate`` for spins and
            bosons; a vector for a ``MatrixModel``; a ``ThermalState``; or, for a static model, an
            ``Eigenstate``, whose energy the result gives as the attribute ``energy``, or an ``EnergyShell``.
        times: Increasing times from 0 on. For a kicked model they are multiples of its period.
        A: The operator that evolves: a formula, or a matrix for a ``MatrixModel``, which has no default. By
            default p, sin(p) on a torus, n1 for the dimer and Jz for the top.
        B: The operator at time 0, given as A is and with the same default, but n2 for the dimer.
        regularised: With a mixed state, put ρ^¼ before each operator, as in the bound of Maldacena,
            Shenker and Stanford.
        method: How a thermal trace is taken: ``ExactTrace()`` or ``RandomVectors()``. By default the first up
            to 1024 states (4096 on a kicked or driven torus), and the second beyond. An ``EnergyShell``
            takes the first unless that would last minutes, as does a cold state for which the second fails.
        tolerance: The error allowed, relative to the largest |F| that the lengths of A(t)Bψ and BA(t)ψ allow.
            By default 1e-5. Random vectors must meet their own tolerance, and this one too if it is given.

    Returns:
        A Dataset along ``time`` with ``four_point`` and ``four_point_imag``, the real and imaginary parts of
        F; their absolute error ``four_point_error``; and ``converged``.

    Example:
        >>> from separatrix import MatrixModel
        >>> x, z = [[0, 1], [1, 0]], [[1, 0], [0, -1]]
        >>> round(four_point(MatrixModel(z), [1, 0], [0.25], A=x, B=x).four_point.item(), 4)  # cos 4t
        0.5403
    """
    require_model(model)
    prepared = prepare(state)
    require_thermal_options(prepared, regularised, method)
    times, (observables, names) = check_times(model, times), check_observables(model, A, B)
    problem = Problem(FourPoint(regularised), model, prepared, times, observables, *read_tolerance(tolerance))
    result = average(problem, method, "four-point function")
    return _complex_curve("four_point", "four_point", problem, result, **names, regularised=int(regularised))


def quantum_expectation(
    model: Model,
    state: State,
    times: Times,
    A: Observable | None = None,
    *,
    method: TraceMethod | None = None,
    tolerance: Number | None = None,
) -> xarray.Dataset:
    """⟨A(t)⟩ = Tr ρ U(t)† A U(t).

    Products of q and p in A are Weyl-ordered. ``classical_expectation`` gives the truncated-Wigner value.

    Args:
        model: Any model, but a ``Flow`` or a ``KickedMap`` may have at most three freedoms.
        state: A ``CoherentState``; a ``SpinCoherentState``, ``ProductState`` or ``Condensate`` for spins and
            bosons; a vector for a ``MatrixModel``; a ``ThermalState``; or, for a static model, an
            ``Eigenstate``, whose energy the result gives as the attribute ``energy``, or an ``EnergyShell``.
        times: Increasing times from 0 on. For a kicked model they are multiples of its period.
        A: The operator that evolves: a formula, or a matrix for a ``MatrixModel``, which has no default. By
            default p, sin(p) on a torus, n1 for the dimer and Jz for the top.
        method: How a thermal trace is taken: ``ExactTrace()`` or ``RandomVectors()``. By default the first up
            to 1024 states (4096 on a kicked or driven torus), and the second beyond. An ``EnergyShell``
            takes the first unless that would last minutes, as does a cold state for which the second fails.
        tolerance: The error allowed, relative to ⟨A†A⟩^½. By default 1e-5. Random vectors must meet their own
            tolerance, and this one too if it is given.

    Returns:
        A Dataset along ``time`` with ``expectation``; ``expectation_imag``, which vanishes unless A is a
        matrix that is not Hermitian; their absolute error ``expectation_error``; and ``converged``.
        ``variance`` is ⟨|A − ⟨A⟩|²⟩, summed as squares so that nothing cancels, with its absolute error
        ``variance_error``. ``variance_converged`` says that its root has at most the relative error
        ``tolerance``, or that it is zero within its error.

    Example:
        >>> from separatrix import CoherentState, Flow
        >>> oscillator, state = Flow("p^2/2 + q^2/2"), CoherentState(q=1, p=0, hbar=0.1)
        >>> round(quantum_expectation(oscillator, state, [1], "q").expectation.item(), 4)  # cos t
        0.5403
    """
    require_model(model)
    prepared = prepare(state)
    require_thermal_options(prepared, False, method)
    times, (tolerance, demanded) = check_times(model, times), read_tolerance(tolerance)
    source = model.default_observables[0] if A is None else A
    observable = model.observable(source, "A")
    problem = Problem(Mean(), model, prepared, times, (observable, observable), tolerance, demanded)
    measured = replace(problem, times=np.zeros(1)) if prepared.stationary else problem
    result, spread = mixed_moments(measured, method) if prepared.mixed else pure_moments(measured)
    if prepared.stationary:
        repeated: Any = {
            name: np.repeat(getattr(result, name), len(times)) for name in ("value", "error", "converged")
        }
        spreads: Any = [np.repeat(each, len(times)) for each in spread]
        result, spread = result._replace(**repeated), Spread(*spreads)
    if result.converged.all() and (missed := times[spread.is_missed]).size:
        warn_unconverged(
            f"The variance of quantum_expectation misses the tolerance {result.provenance['tolerance']:g} at "
            f"{missed.size} of {len(times)} times, first at t = {missed[0]:g}, though the mean meets it. See "
            f"variance_error{', or raise RandomVectors(samples=...)' * ('seed' in result.provenance)}."
        )
    dataset = _complex_curve(
        "quantum_expectation", "expectation", problem, result, A=model.observable_label(source)
    )
    columns = {
        "variance": spread.value,
        "variance_error": spread.error,
        "variance_converged": spread.converged,
    }
    return dataset.assign({name: ("time", values) for name, values in columns.items()})


def _complex_curve(call: str, name: str, problem: Problem, result: Average, **named: Any) -> xarray.Dataset:
    variables = {
        name: result.value.real,
        f"{name}_imag": result.value.imag,
        f"{name}_error": result.error,
        "converged": result.converged,
    }
    provenance = result.provenance | named
    return curve(call, problem.model, problem.state, problem.times, variables, result.advice, **provenance)
