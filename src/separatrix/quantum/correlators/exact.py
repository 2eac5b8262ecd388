"""Thermal traces as sums over all states, by dense matrices.

In a basis in which ρ is diagonal, Tr ρX = Σₙ ρₙ⟨n|X|n⟩. A static model takes its eigenbasis, where
A(t)ₘₙ = exp(i(Eₘ − Eₙ)t/ħ)·Aₘₙ. A kicked or driven one has β = 0, so any basis serves, with A(t) = U†AU.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from separatrix.models.thermal import NEGLIGIBLE
from separatrix.numerics.arrays import Array, Flags
from separatrix.quantum.correlators.problem import Average, Problem
from separatrix.quantum.correlators.quantities import Reading
from separatrix.quantum.propagators.dense import Matrix, dense_algebra, eigenstates, matrix_of, propagators
from separatrix.quantum.system import System
from separatrix.runtime.parallel import check_cancelled
from separatrix.runtime.progress import progress

_MOST_BASES = 5  # a smooth observable settles in the second
_MORE_STATES = 1.15  # in each basis than in the last: enough to show a change, at 1.5 times the cost
_DEEPER = 1.1  # the steps in βE by which that size is reached
_WITHIN_ROUNDING = 4  # a change below so many rounding errors says nothing of the basis
_MATRICES = 12  # that a trace holds at once
_DENSE_ROUNDING = 1e-15  # of an eigenvalue beside the largest, and of each term in a product of matrices
_OCCUPIED = 1e-17  # a state with less weight changes no digit
_ADVICE = "Use method=RandomVectors()."


def static_trace(problem: Problem, system: System) -> Average:
    """Take the trace in the eigenbasis.

    A line or a ring has no end of states, so its basis grows until the result settles, and the last change
    counts as error.
    """
    depth, result = NEGLIGIBLE, _trace_in_eigenbasis(problem, system)
    if not system.space.truncated:
        return result
    for _ in range(_MOST_BASES - 1):
        size, before = system.size, result.value
        while system.size < _MORE_STATES * size:
            depth *= _DEEPER
            system = problem.resolution(depth).system(evolves=False)
        result = _trace_in_eigenbasis(problem, system)
        change = abs(result.value - before)
        settled = change <= np.maximum(problem.tolerance * result.scale, _WITHIN_ROUNDING * result.error)
        result.truncation, result.is_credible = change, settled
        if settled.all():
            return result
    result.advice = "the result still changes with the basis. Use smoother observables"
    return result


def _trace_in_eigenbasis(problem: Problem, system: System) -> Average:
    size, times, hbar = system.size, problem.times, problem.state.hbar
    with dense_algebra(size, _MATRICES, _ADVICE):
        A, B = (matrix_of(operator, size) for operator in problem.operators(system))
        energies, basis = eigenstates(matrix_of(system.space.hamiltonian(), size))
        A, B = (basis.conj().T @ operator @ basis for operator in (A, B))
        weights = problem.state.weights(energies)
        weights /= weights.sum()
        occupied = weights**problem.quantity.first_power > _OCCUPIED
        evolved = heisenberg_operators(A, (energies - energies[0]) / hbar, times)
        readings = matrix_readings(problem, weights, occupied, evolved, B)
    # A product of matrices sums ``size`` rounded terms, and the rounding of an energy grows into a phase.
    noises = _DENSE_ROUNDING * (math.sqrt(size) + abs(energies).max() / hbar * times)
    estimates = [reading.with_errors(noise, 0.0) for reading, noise in zip(readings, noises, strict=True)]
    return problem.collect(estimates, f"diagonalisation of {size} states")


def driven_trace(problem: Problem, system: System) -> Average:
    """Take the trace at β = 0 from the matrix of U(t), for a kicked or driven model."""
    size, stops = system.size, system.locate(problem.times)
    with dense_algebra(size, _MATRICES, _ADVICE):
        A, B = (matrix_of(operator, size) for operator in problem.operators(system))
        evolved = (U.conj().T @ A @ U for U in propagators(system, stops))
        readings = matrix_readings(problem, np.full(size, 1 / size), np.ones(size, bool), evolved, B)
    estimates = [reading.in_trace(system, stop) for reading, stop in zip(readings, stops, strict=True)]
    return problem.collect(estimates, f"trace over all states, {system.describe()}")


def heisenberg_operators(A: Matrix, frequencies: Array, times: Array) -> Iterator[Matrix]:
    """Yield A(t) at each time, from the matrix of A among levels with these ``frequencies`` E/ħ."""
    for time in times:
        phases = np.exp(1j * (time * frequencies))
        yield phases[:, None] * A * phases.conj()


def matrix_readings(
    problem: Problem, weights: Array, occupied: Flags, evolved: Iterable[Matrix], B: Matrix
) -> list[Reading]:
    """Read the quantity for each matrix A(t) in ``evolved``, where ρ is diagonal with these ``weights``.

    The trace runs over the ``occupied`` basis vectors, all at once as the columns of a matrix.
    """

    def cool(matrix: Matrix, power: float) -> Matrix:
        return weights[:, None] ** power * matrix

    times_B, readings = partial(np.matmul, B), []
    columns: Matrix = np.eye(len(weights))[:, occupied]
    with progress("Exact trace", len(problem.times)) as advance:
        starts = problem.quantity.starts(times_B, cool, columns)
        for A in evolved:
            check_cancelled()
            readings.append(problem.quantity.read(times_B, cool, starts, [A @ start for start in starts]))
            advance(1)
    return readings
