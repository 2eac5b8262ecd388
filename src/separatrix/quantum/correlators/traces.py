"""The average of a quantity in any state: directly if it is pure, and as a trace if it is thermal."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.models.arguments import Number
from separatrix.models.base import Model
from separatrix.models.checks import check_tolerance
from separatrix.models.kinds import Evolution
from separatrix.models.thermal import NEGLIGIBLE
from separatrix.numerics.arrays import Array, Flags, Vector
from separatrix.quantum.correlators.driver import ROUNDING_ADVICE, run_job
from separatrix.quantum.correlators.quantities import Quantity, Reading, already_pure
from separatrix.quantum.correlators.shells import shell_trace
from separatrix.quantum.correlators.uniform import uniform_readings
from separatrix.quantum.kinds import kind_of
from separatrix.quantum.levels.energy_window import TooCostlyError
from separatrix.quantum.methods import RandomVectors, TraceMethod
from separatrix.quantum.propagators.dense import Matrix, dense_algebra, eigenstates, matrix_of, propagators
from separatrix.quantum.propagators.grids import threads_for
from separatrix.quantum.resolution import Resolution
from separatrix.quantum.states import Prepared, Sample
from separatrix.quantum.system import Meter, Stop, System, map_on_grid
from separatrix.quantum.vectors import Operator, length
from separatrix.runtime.progress import progress

LARGEST_EXACT = 1024  # states, unless the caller asks for ExactTrace()
LARGEST_UNIFORM = 4096  # the same on a kicked or driven torus, which needs no product of matrices
_DEFAULT_TOLERANCE = 1e-5  # far below what a plot or a fitted rate shows
_MOST_DECADES = 142  # of A·B either side of 1, so that its square and that square's rounding are doubles
_MOST_BASES = 5  # a smooth observable settles in the second
_MORE_STATES = 1.15  # in each basis than in the last: enough to show a change, at 1.5 times the cost
_DEEPER = 1.1  # the steps in βE by which that size is reached
_COLD_DEPTH = 1.6 * NEGLIGIBLE  # in βE: room for the levels that A and B lead to, clear of the edges
_WITHIN_ROUNDING = 4  # a change below so many rounding errors says nothing of the basis
_LEAST_EFFECTIVE_SAMPLES = 4  # with fewer a jackknife error means nothing
_MATRICES = 12  # that an exact trace holds at once
_DENSE_ROUNDING = 1e-15  # of an eigenvalue beside the largest, and of each term in a product of matrices
_STEP_PASSES = 4  # a commutator has two terms, and each goes forward and back
_MOST_HALVINGS = 3  # each doubles the work
_OCCUPIED = 1e-17  # a state with less weight changes no digit


class Average(NamedTuple):
    value: Vector
    scale: Array
    error: Array
    converged: Flags
    #: The part of the error that comes from rounding and steps, not from the sample or the basis.
    floor: Array
    advice: str
    provenance: dict[str, Any]


@dataclass(frozen=True)
class Problem:
    quantity: Quantity
    model: Model
    state: Prepared
    times: Array
    observables: tuple[Any, Any]
    tolerance: float
    #: Whether the caller gave the tolerance, which then binds random vectors too.
    demanded: bool

    def operators(self, system: System) -> list[Operator]:
        operators = [system.space.operator(*named) for named in zip(self.observables, "AB", strict=True)]
        if self.quantity.ignores_constants:
            operators = [each.centred() for each in operators]
        norms = [each.norm for each in operators]
        if self.quantity.squares and all(norms) and abs(decades := np.log10(norms).sum()) > _MOST_DECADES:
            raise InputError(
                f"A times B is of the order of 1e{decades:.0f}, and double precision cannot hold its square. "
                "Divide each by a typical size."
            )
        return operators

    def resolution(self, depth: float = NEGLIGIBLE) -> Resolution:
        return Resolution.holding(
            [self.model], self.state, self.times, self.tolerance, depth, self.observables, kept=2
        )

    def judged(self, rows: Any, method: str) -> Average:
        """From rows of the value, its scale and its error."""
        value, scale, error = np.array(rows, dtype=complex).T
        converged = error.real <= self.tolerance * scale.real
        provenance = {"method": method, "tolerance": self.tolerance}
        return Average(value, scale.real, error.real, converged, error.real, ROUNDING_ADVICE, provenance)


def read_tolerance(source: Number | None) -> tuple[float, bool]:
    """A call's tolerance, and whether it was given."""
    return (_DEFAULT_TOLERANCE, False) if source is None else (check_tolerance(source), True)


def require_thermal_options(state: Prepared, regularised: Any, method: Any) -> None:
    if regularised not in (True, False):
        raise InputError(f"regularised must be True or False, not {brief(regularised)}.")
    if not isinstance(method, TraceMethod | None):
        raise InputError(f"method must be ExactTrace(), RandomVectors() or None, not {brief(method)}.")
    if not state.mixed and (regularised or method is not None):
        raise InputError(
            f"{'regularised' if regularised else 'method'} applies to an EnergyShell or a ThermalState only."
        )


def average(problem: Problem, method: TraceMethod | None, description: str) -> Average:
    if not problem.state.mixed:
        job = partial(_pure, problem)
        return problem.judged(*run_job(problem.resolution(), problem.times, job, description, goes_back=True))
    if problem.state.is_shell:
        return _over_a_shell(problem, method)
    system = (resolution := problem.resolution()).system(evolves=False)
    moves = problem.model.evolution is not Evolution.STATIC
    largest = LARGEST_UNIFORM if moves and system.takes_rows else LARGEST_EXACT
    if isinstance(method, RandomVectors):
        return _sampled(problem, method)
    if method is None and system.size > largest:
        return _over_many_states(problem)
    if moves:
        trace = partial(_uniform if system.takes_rows else _exact, problem)
        return _with_shorter_steps(problem, resolution, partial(resolution.run, trace))
    if system.space.truncated:
        return _exact_in_growing_bases(problem, system)
    return _exact(problem, system)


def _over_a_shell(problem: Problem, method: TraceMethod | None) -> Average:
    if not isinstance(method, RandomVectors):
        with suppress(TooCostlyError):
            return _among_levels(problem, at_any_cost=method is not None)
    return _sampled(problem, method if isinstance(method, RandomVectors) else RandomVectors())


def _over_many_states(problem: Problem) -> Average:
    """Random vectors fail when few levels are occupied, and those few may then be cheap."""
    sampled = _sampled(problem, RandomVectors())
    if not sampled.converged.all() and problem.state.given.beta:
        with suppress(TooCostlyError, InputError):  # such as a lack of memory: the sample stands, and warns
            exact = _among_levels(problem, at_any_cost=False)
            if exact.converged.sum() >= sampled.converged.sum():
                return exact
    return sampled


def _among_levels(problem: Problem, at_any_cost: bool) -> Average:
    depth = NEGLIGIBLE if problem.state.is_shell else _COLD_DEPTH
    resolution = problem.resolution(depth / (2 * problem.quantity.first_power))
    job = problem.quantity, problem.state, problem.times, problem.operators
    return problem.judged(*shell_trace(*job, resolution, at_any_cost))


def _pure(problem: Problem, system: System, stops: list[Stop]) -> Iterator[tuple[complex, float, float]]:
    vector, (A, B) = problem.state.vector(system), problem.operators(system)
    exposed = (2 * A.norm * length(B(vector))) ** 2 if system.space.absorbs else 0.0
    readings = problem.quantity.along(system, stops, A, B, already_pure, vector)
    for stop, reading in zip(stops, readings, strict=True):
        value, scale, error = _with_error(reading, system.noise(stop), system.step_error)
        yield value, scale, error + exposed * system.leak(stop)


def _with_error(reading: Reading, noise: float, step_error: float) -> tuple[complex, float, float]:
    return reading.value, reading.scale, noise * reading.sensitivity + 2 * step_error * reading.scale


def _step_errors(system: System, stop: Stop) -> tuple[float, float]:
    """The two errors of ``_with_error`` in a trace.

    A small commutator magnifies the error of a Magnus step, as between distant sites of a driven chain.
    """
    if system.follows_order:
        return system.noise(stop), system.step_error
    return system.noise(stop) + _STEP_PASSES * system.step_error * system.step_share(stop), 0.0


def _with_shorter_steps(problem: Problem, resolution: Resolution, trace: Callable[[], Average]) -> Average:
    """Where the bound of ``_step_errors`` misses the tolerance, the change with half the step counts."""
    result = trace()
    if kind_of(problem.model).system.follows_order:
        return result
    allowed, stepping = result.provenance["tolerance"], result.floor
    for _ in range(_MOST_HALVINGS):
        changes = problem.times >= resolution.steps[problem.model][0]  # an earlier one is a single short step
        if not (changes & ~result.converged & (2 * stepping > allowed * result.scale)).any():
            break
        resolution.halve_steps_to_compare()
        finer = trace()
        stepping = np.abs(finer.value - result.value).astype(np.float64)
        error = finer.error + stepping
        converged = finer.converged & (error <= allowed * finer.scale)
        columns = finer.value, finer.scale, error, converged, finer.floor
        merged = [np.where(changes, new, old) for new, old in zip(columns, result[:5], strict=True)]
        result = Average._make([*merged, finer.advice, finer.provenance])
    return result


def _uniform(problem: Problem, system: System) -> Average:
    stops, rows = system.locate(problem.times), []
    with progress("Exact trace", 2 * system.size * problem.times[-1] or 1.0) as advance:
        system.meter = Meter(advance)
        readings = uniform_readings(problem.quantity, system, stops, *problem.operators(system))
        for stop, reading in zip(stops, readings, strict=True):
            rows.append(_with_error(reading, *_step_errors(system, stop)))
    return problem.judged(rows, f"trace over all states, {system.describe()}")


def _exact(problem: Problem, system: System) -> Average:
    """In a basis in which ρ is diagonal."""
    size, times, rows = system.size, problem.times, []
    advice = "Use method=RandomVectors()."
    with dense_algebra(size, _MATRICES, advice), progress("Exact trace", len(times)) as advance:
        A, B = (matrix_of(operator, size) for operator in problem.operators(system))
        if problem.model.evolution is Evolution.STATIC:
            energies, basis = eigenstates(matrix_of(system.space.hamiltonian(), size))
            A, B = (basis.conj().T @ operator @ basis for operator in (A, B))
            frequencies = (energies - energies[0]) / problem.state.hbar
            phases = np.exp(1j * np.outer(times, frequencies))
            evolved = (phase[:, None] * A * phase.conj() for phase in phases)
            noises = _DENSE_ROUNDING * (math.sqrt(size) + abs(energies).max() / problem.state.hbar * times)
            errors = [(noise, system.step_error) for noise in noises]
            weights = problem.state.weights(energies)
            method = f"diagonalisation of {size} states"
        else:
            stops = system.locate(times)
            evolved = (U.conj().T @ A @ U for U in propagators(system, stops))
            errors, weights = [_step_errors(system, stop) for stop in stops], np.ones(size)
            method = f"trace over all states, {system.describe()}"
        weights /= weights.sum()

        def cool(matrix: Matrix, power: float) -> Matrix:
            return weights[:, None] ** power * matrix

        occupied: Matrix = np.eye(size)[:, weights**problem.quantity.first_power > _OCCUPIED]
        times_B = partial(np.matmul, B)
        starts = problem.quantity.starts(times_B, cool, occupied)
        for operator, error in zip(evolved, errors, strict=True):
            reading = problem.quantity.read(times_B, cool, starts, [operator @ start for start in starts])
            rows.append(_with_error(reading, *error))
            advance(1)
    return problem.judged(rows, method)


def _exact_in_growing_bases(problem: Problem, system: System) -> Average:
    """A line or a ring has no end of states, so the change from one basis to the next counts as error."""
    depth, result = NEGLIGIBLE, _exact(problem, system)
    for _ in range(_MOST_BASES - 1):
        size, before = system.size, result.value
        while system.size < _MORE_STATES * size:
            depth *= _DEEPER
            system = problem.resolution(depth).system(evolves=False)
        result = _exact(problem, system)
        change = abs(result.value - before)
        settled = change <= np.maximum(problem.tolerance * result.scale, _WITHIN_ROUNDING * result.error)
        result = result._replace(error=result.error + change, converged=result.converged & settled)
        if settled.all():
            return result
    return result._replace(advice="the result still changes with the basis. Use smoother observables")


def _sampled(problem: Problem, method: RandomVectors) -> Average:
    # The vectors carry only a root of ρ, so they reach higher in energy than the state does.
    resolution = problem.resolution(NEGLIGIBLE / (2 * problem.quantity.first_power))
    resolution.load = resolution.load._replace(outputs=method.samples)  # each thread takes one of them
    return _with_shorter_steps(problem, resolution, partial(_sampled_in, resolution, problem, method))


def _sampled_in(resolution: Resolution, problem: Problem, method: RandomVectors) -> Average:
    def work(system: System) -> tuple[list[Any], str]:
        stops, operators = system.locate(problem.times), problem.operators(system)
        task = partial(
            _one_vector, problem, system, problem.state.sampler(system), stops, operators, method.seed
        )
        samples, journey = [], problem.times[-1] + problem.times.sum() or 1.0
        with (
            threads_for(system, resolution.load),
            progress("Random vectors", method.samples * journey) as advance,
        ):
            system.meter = Meter(advance)
            for sample in map_on_grid(task, range(method.samples)):
                samples.append(sample)
                system.meter.reach(len(samples) * journey)
        return samples, system.describe()

    samples, description = resolution.run(work)
    log_weights, rows = (np.array(part) for part in zip(*samples, strict=True))
    weights = np.exp(log_weights - log_weights.max())
    terms = weights[:, None, None] * rows
    value, scale, floor = (terms.sum(axis=0) / weights.sum()).T
    left_out = (terms[..., 0].sum(axis=0) - terms[..., 0]) / (weights.sum() - weights)[:, None]
    unit = np.where(scale.real > 0, scale.real, 1.0)  # in physical units the squares would underflow
    error = np.hypot(floor.real, math.sqrt(method.samples - 1) * unit * (left_out / unit).std(axis=0))
    enough = weights.sum() ** 2 / (weights**2).sum() >= _LEAST_EFFECTIVE_SAMPLES
    tolerance = min(method.tolerance, problem.tolerance) if problem.demanded else method.tolerance
    provenance = {"method": f"{method!r}, {description}", "seed": method.seed, "tolerance": tolerance}
    cause = "the random vectors disagree, as they do when few states are occupied or rounding hides the value"
    if enough and (error <= method.tolerance * scale.real).all():
        cause = "the error of random vectors falls only as the root of their number"
    advice = f"{cause}. Raise RandomVectors(samples=...), or use ExactTrace()"
    converged = enough & (error <= tolerance * scale.real)
    return Average(value, scale.real, error, converged, floor.real, advice, provenance)


def _one_vector(
    problem: Problem,
    system: System,
    sampler: Callable[[int, int], Sample],
    stops: list[Stop],
    operators: list[Operator],
    seed: int,
    index: int,
) -> tuple[float, list[tuple[complex, float, float]]]:
    """ln⟨r|exp(−βH)|r⟩ up to a constant, and the readings with ρ scaled so that ⟨r|ρ|r⟩ = 1."""
    r, cool, log_weight = sampler(seed, index)
    readings = problem.quantity.along(system, stops, operators[0], operators[1], cool, r)
    return log_weight, [
        _with_error(reading, *_step_errors(system, stop))
        for stop, reading in zip(stops, readings, strict=True)
    ]
