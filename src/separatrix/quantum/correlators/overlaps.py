"""Overlaps of an evolving state: with its start, and with its image under another Hamiltonian."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.models.arguments import Number, State, Times
from separatrix.models.base import Model, require_model
from separatrix.models.checks import check_times, check_tolerance
from separatrix.quantum.correlators.driver import curve, over_times
from separatrix.quantum.correlators.problem import ROUNDING_ADVICE
from separatrix.quantum.kinds import kind_of
from separatrix.quantum.states import Prepared, prepare
from separatrix.quantum.system import Stop, System
from separatrix.quantum.vectors import overlap

if TYPE_CHECKING:
    import xarray


def survival_probability(
    model: Model, state: State, times: Times, *, tolerance: Number = 1e-5
) -> xarray.Dataset:
    """The probability of finding a pure state where it began.

    P(t) = |⟨ψ|U(t)|ψ⟩|², with ψ normalised.

    Args:
        model: Any model, but a ``Flow`` or a ``KickedMap`` may have at most three freedoms.
        state: A ``CoherentState``; a ``SpinCoherentState``, ``ProductState`` or ``Condensate`` for spins and
            bosons; a vector for a ``MatrixModel``; or an ``Eigenstate`` of a static ``model``.
        times: Increasing times from 0 on. For a kicked model they are multiples of its period.
        tolerance: The absolute error allowed.

    Returns:
        A Dataset along ``time`` with ``survival``, its absolute error ``survival_error``, and ``converged``.

    Example:
        >>> from separatrix import CoherentState, Flow
        >>> saddle, state = Flow("p^2/2 - q^2/2"), CoherentState(q=0, p=0, hbar=1)
        >>> round(survival_probability(saddle, state, [1]).survival.item(), 4)  # 1/cosh t
        0.6481
    """
    require_model(model)
    return _squared_overlap("survival_probability", "survival", [model], state, times, tolerance)


def loschmidt_echo(
    model: Model, state: State, times: Times, perturbed: Model, *, tolerance: Number = 1e-5
) -> xarray.Dataset:
    """How far two Hamiltonians take the same pure state apart.

    M(t) = |⟨ψ|U'(t)† U(t)|ψ⟩|², where U belongs to ``model`` and U' to ``perturbed``.

    Args:
        model: Any model, but a ``Flow`` or a ``KickedMap`` may have at most three freedoms.
        state: A ``CoherentState``; a ``SpinCoherentState``, ``ProductState`` or ``Condensate`` for spins and
            bosons; a vector for a ``MatrixModel``; or an ``Eigenstate`` of a static ``model``.
        times: Increasing times from 0 on. For a kicked model they are multiples of its period.
        perturbed: A second model that acts on the same space.
        tolerance: The absolute error allowed.

    Returns:
        A Dataset along ``time`` with ``echo``, its absolute error ``echo_error``, and ``converged``.

    Example:
        >>> from separatrix import CoherentState, Flow
        >>> free, pushed, state = Flow("p^2/2"), Flow("p^2/2 + q"), CoherentState(q=0, p=0, hbar=1)
        >>> round(loschmidt_echo(free, state, [1], pushed).echo.item(), 4)  # exp(−t²/2 − t⁴/8)
        0.5353
    """
    require_model(model)
    if not isinstance(perturbed, Model):
        raise InputError(f"perturbed must be a second model, not {brief(perturbed)}.")
    changed, original = (kind_of(each).space.name(each) for each in (perturbed, model))
    if changed != original:
        raise InputError(f"perturbed acts on {changed}, but model on {original}.")
    models = [model, perturbed]
    return _squared_overlap("loschmidt_echo", "echo", models, state, times, tolerance, perturbed=perturbed)


def _squared_overlap(
    call: str, name: str, models: list[Model], state: State, times: Any, tolerance: Any, **named: Any
) -> xarray.Dataset:
    """Compute the variable ``name`` of ``call``: the survival under one model, or the echo under two."""
    prepared, job = prepare(state), _survival_amplitudes if len(models) == 1 else _echo_amplitudes
    for model in models:
        times = check_times(model, times)
    tolerance = check_tolerance(tolerance)
    rows, method = over_times(
        models, prepared, times, tolerance, partial(job, prepared), call.replace("_", " ")
    )
    amplitude, uncertainty = np.array(rows).T
    error = uncertainty * (2 * amplitude + uncertainty)  # (amplitude + uncertainty)² − amplitude²
    variables = {name: amplitude**2, f"{name}_error": error, "converged": error <= tolerance}
    provenance = {"method": method, "tolerance": tolerance, **named}
    return curve(call, models[0], prepared, {"time": times}, variables, ROUNDING_ADVICE, **provenance)


def _survival_amplitudes(state: Prepared, system: System, stops: list[Stop]) -> Iterator[tuple[float, float]]:
    """Yield |⟨ψ|ψ(t)⟩| and its error, which is that of ψ(t), at each stop."""
    start = state.vector(system)
    for stop, vector in zip(stops, system.walk(start, stops), strict=True):
        yield abs(overlap(start, vector)), system.vector_error(stop)


def _echo_amplitudes(
    state: Prepared, system: System, stops: list[Stop], other: System, other_stops: list[Stop]
) -> Iterator[tuple[float, float]]:
    """Yield |⟨ψ(t)|ψ'(t)⟩| and its error, which is the sum of those of the two vectors, at each stop."""
    start = state.vector(system)
    pairs = zip(system.walk(start, stops), other.walk(start, other_stops), strict=True)
    for stop, other_stop, pair in zip(stops, other_stops, pairs, strict=True):
        yield abs(overlap(*pair)), system.vector_error(stop) + other.vector_error(other_stop)
