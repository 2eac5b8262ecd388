"""The OTOC of a pure state, and its error."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from separatrix.errors import InputError
from separatrix.models.base import Model
from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.correlators.driver import run_job
from separatrix.quantum.kinds import kind_of
from separatrix.quantum.resolution import Resolution
from separatrix.quantum.states import Prepared
from separatrix.quantum.system import Stop, System, map_on_grid, resolved_image
from separatrix.quantum.vectors import Operator, length, overlap

_DESCRIPTION = "quantum OTOC"
_STEP_FACTOR = 6  # 2 as C is a square, over the 0.4 of Bψ's phase that a step's probe shows, and a margin
_MOST_HALVINGS = 3  # each doubles the work, and three gain five digits
_LEFT_BY_HALVING = 1 / 16  # of the change that it makes: 1/63 at order six, and a margin


class _Value(NamedTuple):
    log_otoc: float
    rounding_error: float
    step_error: float


class _Job(NamedTuple):
    """What all the output times share."""

    system: System
    A: Operator
    B: Operator
    #: The length of Bψ, if one vector carries both it and ψ.
    scale: float
    #: ⟨B⟩ and ΔB in the state, where an error needs them.
    mean: complex
    spread: float
    #: Whether A and B are known to commute, and whether B is known to be Hermitian.
    commute: bool
    is_hermitian: bool
    state_error: float
    #: The least size beside which the error of the steps counts.
    least_usual: float


def pure_otoc(
    model: Model, state: Prepared, times: Array, observables: tuple[Any, Any], tolerance: float
) -> tuple[Array, Array, str]:
    """ln C, its error, and the method.

    Steps can resolve a smaller commutator than levels can, so they get the times at which those fail.
    So can higher cutoffs, at whose edges less is let stand.
    """
    holding = partial(Resolution.holding, [model], state, tolerance=tolerance, observables=observables)
    resolution = holding(times)
    log_otoc, error, method = _refined(resolution, state, times, observables)
    again = error > tolerance
    if resolution.took_levels:
        again = resolution.worth_stepping(times, again)
    if again.any() and (resolution.took_levels or "cutoffs" in resolution.spaces[0].cut_ranges(model)):
        resolution = holding(times[again])
        resolution.may_take_levels, resolution.edge_tolerance = False, 0.0
        try:
            values, errors, stepped = _refined(resolution, state, times[again], observables)
        except InputError:  # such as a lack of memory: the first results stand, with their errors
            return log_otoc, error, method
        if (better := errors < error[again]).any():
            places = np.flatnonzero(again)[better]
            log_otoc[places], error[places] = values[better], errors[better]
            method = stepped if len(places) == len(times) else f"{method}; at {len(places)} times, {stepped}"
    return log_otoc, error, method


def _refined(
    resolution: Resolution, state: Prepared, times: Array, observables: tuple[Any, Any]
) -> tuple[Array, Array, str]:
    """Times at which the step may be too long run again with half of it."""
    model, tolerance = resolution.spaces[0].model, resolution.tolerance
    job = partial(_commutators, state, *observables)
    left = _LEFT_BY_HALVING if kind_of(model).system.follows_order else 1.0
    rows, method = run_job(resolution, times, job, _DESCRIPTION, goes_back=True)
    log_otoc, rounding, stepping = np.array(rows).T
    for _ in range(_MOST_HALVINGS):
        again = (rounding + stepping > tolerance) & (rounding < tolerance)
        if not again.any():
            break
        changes = times[again] >= resolution.steps[model][0]  # an earlier time may still be one short step
        resolution.halve_steps()
        finer = np.array(run_job(resolution, times[again], job, _DESCRIPTION, goes_back=True)[0]).T
        stepping[again] = np.where(changes, left * abs(finer[0] - log_otoc[again]), finer[2])
        log_otoc[again], rounding[again] = finer[:2]
    return log_otoc, rounding + stepping, method


def _commutators(state: Prepared, A: Any, B: Any, system: System, stops: list[Stop]) -> Iterator[_Value]:
    first, second = system.space.operator(A, "A").centred(), system.space.operator(B, "B").centred()
    vectors = [state.vector(system)]
    vectors.append(resolved_image(second, vectors[0]))
    needs_spread = system.step_error or not system.rounds_locally
    scale, mean, spread = 0.0, overlap(*vectors), _deviation(*vectors) if needs_spread else 0.0
    lost = 2 * first.norm * length(vectors[1]) if system.space.absorbs else 0.0  # both terms, if all leaked
    if system.space.has_mirror and state.is_even(system.model) and second.parity == -1 and first.parity:
        # ψ is even and Bψ odd, so one vector carries both, and the mirror parts them at the end.
        scale = length(vectors[1]) or 1.0
        vectors = [vectors[0] + vectors[1] / scale]
    walk = zip(stops, system.walk_together(vectors, stops), strict=True)
    del vectors
    arrivals = ((stop, forward, lost * math.sqrt(system.leak(stop))) for stop, forward in walk)
    commute = system.space.commute(A, B) or (first.rest is None and second.rest is None)
    is_hermitian = not system.rounds_locally and second.is_hermitian(system.size)
    least_usual = 0.0
    if not system.follows_order:  # the state may be an eigenstate of A or B, but the error of a step is not
        probe = state.probe(system)
        least_usual = 2 * _deviation(probe, first(probe)) * _deviation(probe, second(probe))
    known = commute, is_hermitian, state.error(system.space), least_usual
    job = _Job(system, first, second, scale, mean, spread, *known)
    return map_on_grid(partial(_commutator, job), arrivals, system.size)


def _commutator(job: _Job, arrival: tuple[Stop, list[Vector], float]) -> _Value:
    """From the forward vectors at one stop, and the length that a leak may have taken from the commutator."""
    (system, A, B, scale, _, spread, *_), (stop, forward, leaked) = job, arrival
    if stop == Stop(0) and job.commute:
        return _Value(-math.inf, 0.0, 0.0)
    # Robertson's 2·ΔA(t)·ΔB is the size that the commutator would have without cancellation.
    usual = 2 * spread * _deviation(forward[0], A(forward[0])) if spread and stop != Stop(0) else 0.0
    returned = system.evolve_together(map(partial(resolved_image, A), forward), stop, Stop(0))
    if scale:
        mirrored = system.space.mirrored(returned[0])
        mirrored *= A.parity / 2
        returned[0] /= 2
        returned.append(returned[0] - mirrored)
        returned[0] += mirrored
        returned[1] *= scale
        del mirrored
    terms = length(returned[1])
    difference = returned[1] - B(returned[0])
    if (size := length(difference)) == 0:
        is_hidden = not system.rounds_locally or any(map(system.is_cut_short, [*forward, *returned]))
        return _Value(-math.inf, math.inf if stop != Stop(0) and is_hidden else 0.0, 0.0)
    # Rounding scatters a little of the wave to where A and B are largest.
    noise = system.noise(stop)
    rounding = 2 * noise * (1 + terms / size / math.sqrt(system.size)) + (noise * A.norm * B.norm / size) ** 2
    if not system.rounds_locally and stop != Stop(0):
        rounding += _worst_change(job, difference / size, noise) / size
    rounding += (leaked / size) ** 2  # it lies elsewhere in phase space, so the squares add
    magnified = _STEP_FACTOR * max(1, max(usual, job.least_usual) / size)
    stepping = magnified * system.step_error * system.step_share(stop) * system.has_step_error
    return _Value(2 * math.log(size), rounding + magnified * job.state_error, stepping)


def _worst_change(job: _Job, direction: Vector, noise: float) -> float:
    """Twice that of the commutator's length, if A(t) has the relative error ``noise`` in any of its entries.

    To first order it is ⟨u|[δA(t), B − ⟨B⟩]|ψ⟩, with u the commutator's ``direction``.
    """
    A, B = job.A, job.B
    across = length(B(direction) - job.mean * direction) if job.is_hermitian else 2 * B.norm
    return 2 * A.norm * (noise * (job.spread + across) + job.system.rounding * B.norm)


def _deviation(vector: Vector, image: Vector) -> float:
    """The standard deviation of the operator that takes ``vector`` to ``image``."""
    size = length(vector)
    return length(image - overlap(vector, image) / size**2 * vector) / size
