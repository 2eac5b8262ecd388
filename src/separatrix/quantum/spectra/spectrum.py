"""Floquet states and energy eigenstates, by symmetry sector."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.base import Model, positive_number, require_model
from separatrix.models.canonical import CanonicalModel, Flow
from separatrix.models.checks import check_tolerance, real_array
from separatrix.models.kinds import Evolution
from separatrix.models.matrix import MatrixModel
from separatrix.numerics.arrays import Array
from separatrix.quantum.propagators.dense import (
    Matrix,
    dense_algebra,
    eigenstates,
    matrix_of,
    propagators,
    require_dense_memory,
    unitary_eigenstates,
)
from separatrix.quantum.propagators.forecast import first_step
from separatrix.quantum.propagators.resolution import choose_step, finite_system
from separatrix.quantum.propagators.spins import SpinSystem
from separatrix.quantum.propagators.waves import WaveSystem
from separatrix.quantum.spaces.grid import covering, space_of, torus
from separatrix.quantum.spectra.symmetries import candidates, commute, sectors
from separatrix.quantum.system import System, random_phases
from separatrix.runtime.progress import progress
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_EDGE = 0.1  # of a truncated range, at each end
_MATRICES = 8
_ADVICE = "Take a larger hbar or a smaller space."


class Levels(NamedTuple):
    """One sector's energies, in order, and its states as columns."""

    sector: str
    energies: Array
    states: Matrix


def quantum_spectrum(
    model: Model,
    hbar: float | None = None,
    *,
    momenta: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    symmetries: Mapping[str, Any] | None = None,
    states: bool = False,
    tolerance: float = 1e-8,
) -> xarray.Dataset:
    """The Floquet spectrum of a kicked or driven model, or the energy spectrum of a static one.

    Along ``level``, by ``sector`` and then in order, it holds ``energy`` and ``participation``, which is
    1/Σ|ψ|⁴ in the basis of momenta, of Jz or of the matrix. A quasienergy ε has Uψ = exp(−iεT/ħ)ψ, and lies
    in a zone about zero of the width that the attribute ``zone`` gives. ``states=True`` adds the orthonormal
    ``state[level, basis]``.

    A model given as a formula needs ``hbar``. A ring also needs the range of ``momenta``, and a line that of
    ``positions`` too; levels with more weight than ``tolerance`` near an end of them are left out. Parity,
    half turns and a spin's turns by π are tried, and split the space where they hold. A ``MatrixModel`` takes
    its ``symmetries`` by name, as Hermitian or unitary matrices.

    >>> from separatrix import Flow
    >>> levels = quantum_spectrum(Flow("p^2/2 + q^2/2"), 1, positions=(-10, 10), momenta=(-10, 10))
    >>> levels.sector.values[0].item(), levels.energy.values[:3].round(8)
    ('parity = 1', array([0.5, 2.5, 4.5]))
    """
    tolerance = check_tolerance(tolerance)
    if states not in (True, False):
        raise InputError(f"states must be True or False, not {brief(states)}.")
    system = finite_space(model, hbar, momenta, positions, tolerance)
    found = diagonalised(system, _read_symmetries(model, symmetries))
    vectors = np.concatenate([levels.states.T for levels in found])
    kept = _edge_weights(system, vectors) <= tolerance
    if not kept.any():
        raise InputError("Every level reaches an end of the range. Widen momenta, or positions.")
    vectors = vectors[kept]
    variables: dict[str, Any] = {
        "energy": ("level", np.concatenate([levels.energies for levels in found])[kept]),
        "participation": ("level", 1 / (abs(vectors) ** 4).sum(axis=1)),
        "sector": ("level", np.array([levels.sector for levels in found for _ in levels.energies])[kept]),
        "converged": (
            "level",
            np.full(len(vectors), steps_are_accurate("quantum_spectrum", system, tolerance)),
        ),
    }
    coordinates: dict[str, Any] = {"level": np.arange(len(vectors))}
    if states:
        variables["state"] = ("level", "basis"), vectors.astype(complex)
        coordinates["basis"] = _basis_labels(system)
    return labelled(
        "quantum_spectrum",
        variables,
        coordinates,
        **spectral_provenance(system),
        tolerance=tolerance,
        left_out=int(np.count_nonzero(~kept)),
    )


def finite_space(model: Model, hbar: Any, momenta: Any, positions: Any, tolerance: float) -> System:
    """The model's system, cut down to the given ranges where its space has no end."""
    require_model(model)
    space = space_of(model) if isinstance(model, CanonicalModel) else "finite space"
    given = {"hbar": hbar, "momenta": momenta, "positions": positions}
    needed = list(given)[: {"torus": 1, "ring": 2, "line": 3}.get(space, 0)]
    for name, value in given.items():
        if name in needed and value is None:
            ranges = " as (low, high), since its space has no end" * (name != "hbar")
            raise InputError(f"A model on a {space} needs {name}{ranges}.")
        if name not in needed and value is not None:
            raise InputError(f"{name} does not apply to this {type(model).__name__}, on a {space}.")
    if not isinstance(model, CanonicalModel):
        return finite_system(model)
    if model.period is None and model.evolution is not Evolution.STATIC:
        raise InputError("A driven Flow has a Floquet spectrum only if you give its period.")
    hbar = positive_number(hbar, "hbar")
    positions, momenta = _read_range(positions, "positions"), _read_range(momenta, "momenta")
    grid = torus(model, hbar) if space == "torus" else covering(space, hbar, positions, momenta, False)
    require_dense_memory(grid.size, _MATRICES, _ADVICE)  # before any work on the step
    build, error = partial(WaveSystem, model, grid, watched=False), 0.0
    h = first_step(model, positions, momenta)
    if isinstance(model, Flow) and model.time_dependent:
        assert model.period is not None
        probe = random_phases(grid.size, 0)
        h, error = choose_step(model, build, lambda _: probe, h, model.period, tolerance / 10)
    system = build(h)
    system.step_error = error
    return system


def diagonalised(system: System, given: dict[str, Any]) -> list[Levels]:
    model, size = system.model, system.size
    with dense_algebra(size, _MATRICES, _ADVICE):
        if model.evolution is Evolution.STATIC:
            matrix = matrix_of(system.hamiltonian(), size)
        else:
            (matrix,) = propagators(system, system.locate(np.array([model.period])))
        for name, symmetry in given.items():
            if not commute(matrix, symmetry):
                raise InputError(f"The symmetry {name} does not commute with the Hamiltonian.")
        with progress("splitting by symmetry"):
            parts = sectors(matrix, given or candidates(system))
        found = []
        with progress("finding the levels", sum(basis.shape[1] ** 3 for _, basis in parts)) as advance:
            for label, basis in parts:
                found.append(_levels(system, label, basis.conj().T @ matrix @ basis, basis))
                advance(basis.shape[1] ** 3)
        return found


def _levels(system: System, sector: str, matrix: Matrix, basis: Matrix) -> Levels:
    if system.model.evolution is Evolution.STATIC:
        energies, vectors = eigenstates(matrix)
    else:
        multipliers, vectors = unitary_eigenstates(matrix)
        energies = -np.angle(multipliers) * _zone(system) / (2 * math.pi)
    order = np.argsort(energies)
    return Levels(sector, energies[order], basis @ vectors[:, order])


def spectral_provenance(system: System) -> dict[str, Any]:
    static = system.model.evolution is Evolution.STATIC
    method = f"diagonalisation of {system.size} states" if static else f"Schur form, {system.describe()}"
    zone = math.inf if static else _zone(system)
    return {"model": system.model, "method": method, "hbar": _hbar(system), "zone": zone}


def steps_are_accurate(call: str, system: System, tolerance: float) -> bool:
    if system.step_error > tolerance:
        warn_unconverged(
            f"{call} misses the tolerance {tolerance:g}: rounding leaves {system.step_error:.1e}."
        )
    return system.step_error <= tolerance


def _hbar(system: System) -> float:
    return system.grid.hbar if isinstance(system, WaveSystem) else 1.0


def _zone(system: System) -> float:
    return float(2 * math.pi * _hbar(system) / system.model.period)


def _read_range(source: Any, argument: str) -> tuple[float, float]:
    ends = np.array([-math.pi, math.pi]) if source is None else real_array(source, argument)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"{argument} must be a range (low, high), not {brief(source)}.")
    return float(ends[0]), float(ends[1])


def _read_symmetries(model: Model, symmetries: Any) -> dict[str, Any]:
    if symmetries is None:
        return {}
    if not isinstance(model, MatrixModel):
        raise InputError("symmetries is for a MatrixModel. Those of other models are found by trial.")
    if not isinstance(symmetries, Mapping):
        raise InputError(
            f"symmetries must map names to matrices, as in {{'Sz': Sz}}, not {brief(symmetries)}."
        )
    return {
        str(name): model.observable(matrix, f"The symmetry {name}") for name, matrix in symmetries.items()
    }


def _edge_weights(system: System, vectors: Matrix) -> Array:
    """What each state has near the ends of a truncated space."""
    weights = np.zeros(len(vectors))
    if isinstance(system, WaveSystem) and system.grid.space != "torus":
        edge = math.ceil(_EDGE * system.size)
        in_position = [fft.ifft(vectors, norm="ortho")] if system.grid.space == "line" else []
        for amplitudes in [vectors, *in_position]:
            weights += (abs(amplitudes[:, np.r_[:edge, -edge:0]]) ** 2).sum(axis=1)
    return weights


def _basis_labels(system: System) -> ArrayLike:
    if isinstance(system, WaveSystem):
        return system.grid.momenta()
    return system.m if isinstance(system, SpinSystem) else np.arange(system.size, dtype=float)
