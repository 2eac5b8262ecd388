"""Overlaps of an evolving state: with its start, and with its image under another Hamiltonian."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.models.base import Model, require_model
from separatrix.models.canonical import CanonicalModel
from separatrix.models.checks import check_times, check_tolerance
from separatrix.models.matrix import MatrixModel
from separatrix.models.spin import SpinMap
from separatrix.quantum.correlators.driver import ROUNDING_ADVICE, curve, over_times
from separatrix.quantum.spaces.grid import space_of
from separatrix.quantum.system import Stop, System, overlap

if TYPE_CHECKING:
    import xarray


def survival_probability(model: Model, state: Any, times: Any, *, tolerance: float = 1e-5) -> xarray.Dataset:
    """|⟨ψ|ψ(t)⟩|² for a pure state, as ``survival``. ``tolerance`` is absolute.

    >>> from separatrix import CoherentState, Flow
    >>> saddle, state = Flow("p^2/2 - q^2/2"), CoherentState(q=0, p=0, hbar=1)
    >>> round(survival_probability(saddle, state, [1]).survival.item(), 4)  # 1/cosh t
    0.6481
    """
    require_model(model)
    return _squared("survival_probability", "survival", [model], state, times, tolerance, _returns)


def loschmidt_echo(
    model: Model, state: Any, times: Any, perturbed: Model, *, tolerance: float = 1e-5
) -> xarray.Dataset:
    """|⟨ψ|U'(t)† U(t)|ψ⟩|² for a pure state, as ``echo``. U' belongs to the model ``perturbed``.

    Both models must act on the same space. ``tolerance`` is absolute.

    >>> from separatrix import CoherentState, Flow
    >>> free, pushed, state = Flow("p^2/2"), Flow("p^2/2 + q"), CoherentState(q=0, p=0, hbar=1)
    >>> round(loschmidt_echo(free, state, [1], pushed).echo.item(), 4)  # exp(−t²/2 − t⁴/8)
    0.5353
    """
    require_model(model)
    if not isinstance(perturbed, Model):
        raise InputError(f"perturbed must be a second model, not {brief(perturbed)}.")
    if _space(perturbed) != _space(model):
        raise InputError(f"perturbed acts on {_space(perturbed)}, but model on {_space(model)}.")
    models = [model, perturbed]
    return _squared("loschmidt_echo", "echo", models, state, times, tolerance, _echoes, perturbed=perturbed)


def _space(model: Model) -> str:
    if isinstance(model, SpinMap):
        return f"a spin j = {model.spin:g}"
    if isinstance(model, MatrixModel):
        return f"vectors of {model.size} entries"
    assert isinstance(model, CanonicalModel)
    return f"a {space_of(model)}"


def _squared(
    call: str, name: str, models: list[Model], state: Any, times: Any, tolerance: Any, job: Any, **named: Any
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


def _returns(state: Any, system: System, stops: list[Stop]) -> Iterator[tuple[float, float]]:
    start = system.vector(state)
    for stop, vector in zip(stops, system.walk(start, stops), strict=True):
        yield abs(overlap(start, vector)), system.noise(stop) + system.step_error


def _echoes(
    state: Any, system: System, stops: list[Stop], other: System, other_stops: list[Stop]
) -> Iterator[tuple[float, float]]:
    start = system.vector(state)
    pairs = zip(system.walk(start, stops), other.walk(start, other_stops), strict=True)
    for stop, other_stop, pair in zip(stops, other_stops, pairs, strict=True):
        noise = system.noise(stop) + other.noise(other_stop)
        yield abs(overlap(*pair)), noise + system.step_error + other.step_error
