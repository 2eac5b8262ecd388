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
from separatrix.quantum.correlators.driver import ROUNDING_ADVICE, curve, over_times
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
    return _squared("survival_probability", "survival", [model], prepare(state), times, tolerance, _returns)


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
    return _squared(
        "loschmidt_echo", "echo", models, prepare(state), times, tolerance, _echoes, perturbed=perturbed
    )


def _squared(
    call: str,
    name: str,
    models: list[Model],
    state: Prepared,
    times: Any,
    tolerance: Any,
    job: Any,
    **named: Any,
) -> xarray.Dataset:
    for model in models:
        times = check_times(model, times)
    tolerance = check_tolerance(tolerance)
    rows, method = over_times(models, state, times, tolerance, partial(job, state), call.replace("_", " "))
    amplitude, noise = np.array(rows).T
    error = noise * (2 * amplitude + noise)
    variables = {name: amplitude**2, f"{name}_error": error, "converged": error <= tolerance}
    return curve(
        call, models[0], state, times, variables, ROUNDING_ADVICE, method=method, tolerance=tolerance, **named
    )


def _returns(state: Prepared, system: System, stops: list[Stop]) -> Iterator[tuple[float, float]]:
    start = state.vector(system)
    for stop, vector in zip(stops, system.walk(start, stops), strict=True):
        yield abs(overlap(start, vector)), system.noise(stop) + system.step_error + system.leak(stop)


def _echoes(
    state: Prepared, system: System, stops: list[Stop], other: System, other_stops: list[Stop]
) -> Iterator[tuple[float, float]]:
    start = state.vector(system)
    pairs = zip(system.walk(start, stops), other.walk(start, other_stops), strict=True)
    for stop, other_stop, pair in zip(stops, other_stops, pairs, strict=True):
        noise = system.noise(stop) + other.noise(other_stop) + system.leak(stop) + other.leak(other_stop)
        yield abs(overlap(*pair)), noise + system.step_error + other.step_error
