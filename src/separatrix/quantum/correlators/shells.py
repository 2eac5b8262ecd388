"""The exact trace over a shell or a cold state, among the levels it occupies and those A and B lead to."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from separatrix.errors import InputError
from separatrix.numerics.arrays import Array
from separatrix.quantum.correlators.quantities import Quantity
from separatrix.quantum.levels.blocks import Block
from separatrix.quantum.levels.choice import allowance, least_seconds
from separatrix.quantum.levels.energy_window import (
    Budget,
    EnergyWindow,
    TooCostlyError,
    edges_reached,
    weights_at_edges,
)
from separatrix.quantum.levels.propagation import EigenSystem
from separatrix.quantum.levels.spectrum import Spectrum
from separatrix.quantum.propagators.dense import Matrix, dense_algebra
from separatrix.quantum.resolution import MOST_ENLARGEMENTS, Resolution
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.states import Prepared
from separatrix.quantum.system import OutgrownError, System
from separatrix.quantum.vectors import Operator, random_phases
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled
from separatrix.runtime.progress import progress

Row = tuple[complex, float, float]

_LONGEST_BY_DEFAULT = 120.0  # seconds on one core, by estimate
_ADVICE = "Take a larger hbar or a smaller space."
_VECTORS = 40  # that the sectors' bases and the Hamiltonian take together
_FARTHEST_LEVEL = 8.0  # in widths: a shell with none nearer is a slip
_ROUNDING = 1e-13  # of an energy, beside the largest
_END_LEVELS = 8  # of a block, which are weighed at the edges
_MATRICES = 10  # of the window's size, that the trace holds at once
_PRODUCTS, _MULTIPLY_ADD_SECONDS = 4, 2.5e-10  # of complex matrices for each time; and on one core


def shell_trace(
    quantity: Quantity,
    state: Prepared,
    times: Array,
    operators: Callable[[System], Sequence[Operator]],
    resolution: Resolution,
    at_any_cost: bool,
) -> tuple[list[Row], str]:
    """The value, its scale and its error at each time, and the method. ``TooCostlyError`` says to sample."""
    basis, budget = resolution.basis, Budget(math.inf if at_any_cost else _LONGEST_BY_DEFAULT)
    for _ in range(MOST_ENLARGEMENTS):
        (spectrum,) = basis.spectra
        require_memory(
            16.0 * _VECTORS * spectrum.space.size, f"A basis of {spectrum.space.size:,} states", _ADVICE
        )
        budget.require(least_seconds(spectrum))
        if not at_any_cost and not spectrum.fits_in_memory():
            raise TooCostlyError
        window = EnergyWindow(spectrum, allowance(resolution.tolerance), budget)
        try:
            return _readings(quantity, state, times, operators(EigenSystem(window)), window)
        except OutgrownError as edges:
            basis = basis.enlarged(edges.args)
    raise InputError(
        f"The levels of the EnergyShell still reach the edge of a basis of {spectrum.space.size:,} states. "
        "They are not bound, or they tunnel out of their well. Take a lower energy, width or hbar."
    )


def _readings(
    quantity: Quantity, state: Prepared, times: Array, operators: Sequence[Operator], window: EnergyWindow
) -> tuple[list[Row], str]:
    A, B = operators
    window.budget.spend(window.spectrum.setup_seconds())
    # An error in an energy also changes that level's weight, as a phase would after this time.
    occupy = _occupy_shell if state.is_shell else _occupy_lowest
    steepness = window.space.hbar * occupy(window, state, quantity.first_power)
    shell = window.combination(
        state.weights(window.energies()) ** quantity.first_power * random_phases(window.count, 0)
    )
    window.hold_images([shell, B(shell)] if quantity.squares else [shell], [A])
    if quantity.squares:
        window.hold([B(window.dephased(A(window.dephased(shell))))])
    weights, size = state.weights(window.energies()), window.count
    weights /= weights.sum()
    occupied = np.flatnonzero(weights**quantity.first_power > window.allowance / size)
    window.budget.spend(
        _MULTIPLY_ADD_SECONDS * size**2 * (window.space.size + _PRODUCTS * len(occupied) * len(times))
    )
    rows = []

    def cool(matrix: Matrix, power: float) -> Matrix:
        return weights[:, None] ** power * matrix

    with (
        dense_algebra(size, _MATRICES, "Use method=RandomVectors()."),
        progress("Exact trace", len(times)) as advance,
    ):
        first, times_B = window.matrix_of(A), partial(np.matmul, window.matrix_of(B))
        starts = quantity.starts(times_B, cool, (np.arange(size)[:, None] == occupied).astype(complex))
        frequencies = np.concatenate(window.frequencies())
        for time in times.tolist():
            check_cancelled()
            phases = np.exp(-1j * time * frequencies)[:, None]
            moved = [phases.conj() * (first @ (phases * start)) for start in starts]
            value, scale, _ = quantity.read(times_B, cool, starts, moved)
            sensitivity = quantity.worst_sensitivity(scale, A.norm, B.norm)
            rows.append(
                (value, scale, window.noise(time) * sensitivity + 2 * window.drift(steepness) * scale)
            )
            advance(1)
    return rows, f"exact trace in an eigenbasis, {size} levels of {window.space.size} states"


def _occupy_lowest(window: EnergyWindow, state: Prepared, power: float) -> float:
    """Cover the levels whose thermal weight counts. Gives the slope of its logarithm in the energy."""
    beta, ground = state.given.beta, min(block.energies(0, 1)[0] for block in window.spectrum.blocks)
    top = ground - math.log(window.allowance / 10) / (power * beta)
    # At any β the ground level itself must count, with those that rounding alone parts from it.
    top += _ROUNDING * window.spectrum.norm
    _cover(window, [(0, block.count_below(top)) for block in window.spectrum.blocks])
    return float(beta)


def _occupy_shell(window: EnergyWindow, state: Prepared, power: float) -> float:
    """Likewise for a shell, with the slope one width beyond its nearest level."""
    spectrum, centre, width = window.spectrum, state.given.energy, state.given.width
    blocks, below = spectrum.blocks, [block.count_below(centre) for block in spectrum.blocks]
    around = np.concatenate(
        [each.energies(max(at - 1, 0), at + 1) for each, at in zip(blocks, below, strict=True)]
    )
    nearest = around[abs(around - centre).argmin()]
    reach = width * math.sqrt(((nearest - centre) / width) ** 2 - 2 * math.log(window.allowance / 10) / power)
    _cover(window, [(each.count_below(centre - reach), each.count_below(centre + reach)) for each in blocks])
    if abs(nearest - centre) > _FARTHEST_LEVEL * width:
        window.require_clear(
            [np.ones((part.last - part.first, 1), complex) for part in window.parts.values()]
        )
        raise InputError(
            f"The EnergyShell holds no level: the nearest to {centre:g} is at {nearest:.10g}, more than "
            f"{_FARTHEST_LEVEL:g} widths away. Move the energy, or take a larger width."
        )
    return float((abs(nearest - centre) / width + 1) / width)


def _cover(window: EnergyWindow, ends: list[tuple[int, int]]) -> None:
    if window.space.truncated:
        _require_all_levels(window.spectrum, ends)
    window.cover({index: (first, last) for index, (first, last) in enumerate(ends) if first < last})


def _require_all_levels(spectrum: Spectrum, ends: list[tuple[int, int]]) -> None:
    """A basis lacks levels of the shell unless it is whole at one end of the spectrum, and reaches beyond."""
    space, blocks = spectrum.space, list(zip(spectrum.blocks, ends, strict=True))
    lowest = [(block, 0, min(_END_LEVELS, last)) for block, (_, last) in blocks]
    highest = [(block, max(block.size - _END_LEVELS, first), block.size) for block, (first, _) in blocks]
    reached = _edges_reached(space, lowest)
    if not reached and any(last < block.size for block, (_, last) in blocks):
        return
    if any(first for first, _ in ends) and not _edges_reached(space, highest):  # an energy with a maximum
        return
    raise OutgrownError(*(reached or space.edges))


def _edges_reached(space: Space[Any], runs: list[tuple[Block, int, int]]) -> list[Hashable]:
    weights = [
        weights_at_edges(space, block.basis, block.levels(first, last).vectors)
        for block, first, last in runs
        if first < last
    ]
    return edges_reached(space, np.concatenate(weights).max(axis=0))
