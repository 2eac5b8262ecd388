"""Floquet states and energy eigenstates, by symmetry sector."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models import arguments
from separatrix.models.arguments import Number, Window
from separatrix.models.base import Model, require_model
from separatrix.models.checks import check_tolerance
from separatrix.models.kinds import Evolution
from separatrix.numerics.arrays import Array
from separatrix.quantum.kinds import kind_of
from separatrix.quantum.propagators.dense import (
    Matrix,
    dense_algebra,
    eigenstates,
    matrix_of,
    propagators,
    require_dense_memory,
    unitary_eigenstates,
)
from separatrix.quantum.resolution import Resolution
from separatrix.quantum.spectra.symmetries import commute, sectors
from separatrix.quantum.system import Load, System
from separatrix.quantum.vectors import random_phases
from separatrix.runtime.progress import progress
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_MATRICES = 8  # that a diagonalisation holds at once
_ADVICE = "Take a larger hbar or a smaller space."


class Levels(NamedTuple):
    """One sector's energies, in order, and its states as columns."""

    sector: str
    energies: Array
    states: Matrix


def quantum_spectrum(
    model: Model,
    hbar: Number | None = None,
    *,
    momenta: Sequence[Number] | Window | None = None,
    positions: Sequence[Number] | Window | None = None,
    symmetries: Mapping[str, arguments.Matrix] | None = None,
    states: bool = False,
    tolerance: Number = 1e-8,
) -> xarray.Dataset:
    """The Floquet spectrum of a kicked or driven model, or the energy spectrum of a static one.

    A quasienergy ε has Uψ = exp(−iεT/ħ)ψ for one period T, and lies in a zone about zero of the width that
    the attribute ``zone`` gives. Parity, half turns and a spin's turns by π are tried, and split the space
    where they hold. The time grows as the cube of the number of states.

    Args:
        model: A ``Flow`` or a ``KickedMap`` of up to three freedoms, a kicked spin, or a ``MatrixModel``.
            A driven ``Flow`` needs its ``period``.
        hbar: Needed by a model that is given as a formula. On a torus it is 2π/N for N states.
        momenta: (low, high), or one such range for each freedom. It is needed on a ring or a line.
        positions: Likewise, and needed on a line.
        symmetries: For a ``MatrixModel``, Hermitian or unitary matrices by name.
        states: Whether to return the eigenstates too.
        tolerance: The error allowed in one period of a driven flow. Levels with more weight than this near an
            end of ``momenta`` or ``positions`` are left out, and counted in the attribute ``left_out``.

    Returns:
        A Dataset along ``level``, by sector and then in order, with ``energy``; ``sector``;
        ``participation``, which is 1/Σ|ψ|⁴ in the basis of momenta, of Jz or of the matrix; and
        ``converged``. ``states=True`` adds the orthonormal ``state[level, basis]``; on a grid of several
        freedoms each momentum is a coordinate along ``basis``.

    Example:
        >>> from separatrix import Flow
        >>> levels = quantum_spectrum(Flow("p^2/2 + q^2/2"), 1, positions=(-10, 10), momenta=(-10, 10))
        >>> levels.sector.values[0].item(), levels.energy.values[:3].round(8)
        ('parity = 1', array([0.5, 2.5, 4.5]))
    """
    tolerance = check_tolerance(tolerance)
    if states not in (True, False):
        raise InputError(f"states must be True or False, not {brief(states)}.")
    system = whole_system(model, hbar, momenta, positions, tolerance)
    found = diagonalised(system, _read_symmetries(system, symmetries))
    vectors = np.concatenate([levels.states.T for levels in found])
    kept = system.space.edge_weights(vectors) <= tolerance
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
        coordinates["basis"] = system.space.labels()
        coordinates |= {name: ("basis", values) for name, values in system.space.labels_by_freedom().items()}
    return labelled(
        "quantum_spectrum",
        variables,
        coordinates,
        **spectral_provenance(system),
        tolerance=tolerance,
        left_out=int(np.count_nonzero(~kept)),
    )


def whole_system(model: Model, hbar: Any, momenta: Any, positions: Any, tolerance: float) -> System:
    """The model's system, cut down to the given ranges where its space has no end."""
    require_model(model)
    kind, given = kind_of(model).space, {"hbar": hbar, "momenta": momenta, "positions": positions}
    needed = ["hbar"] * kind.takes_hbar + list(kind.cut_ranges(model))
    for name, value in given.items():
        if name in needed and value is None:
            ranges = " as (low, high), since its space has no end" * (name != "hbar")
            raise InputError(f"A model on {kind.name(model)} needs {name}{ranges}.")
        if name not in needed and value is not None:
            raise InputError(f"{name} does not apply to this {type(model).__name__}, on {kind.name(model)}.")
    evolves = model.evolution is not Evolution.STATIC
    if evolves and model.strobe_period is None:
        raise InputError("A driven Flow has a Floquet spectrum only if you give its period.")
    space = kind.spanning(model, **{name: given[name] for name in needed})
    require_dense_memory(space.size, _MATRICES, _ADVICE)  # before any work on the step
    probe, end = random_phases(space.size, 0), model.strobe_period or 0.0
    return Resolution([space], lambda _: probe, end, tolerance, Load(), watched=False).system(evolves=evolves)


def diagonalised(system: System, given: dict[str, Any]) -> list[Levels]:
    model, size = system.model, system.size
    with dense_algebra(size, _MATRICES, _ADVICE):
        if model.evolution is Evolution.STATIC:
            matrix = matrix_of(system.space.hamiltonian(), size)
        else:
            (matrix,) = propagators(system, system.locate(np.array([model.strobe_period])))
        for name, symmetry in given.items():
            if not commute(matrix, symmetry):
                raise InputError(f"The symmetry {name} does not commute with the Hamiltonian.")
        with progress("splitting by symmetry"):
            parts = sectors(matrix, given or system.space.symmetries())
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
    return {"model": system.model, "method": method, "hbar": system.space.hbar, "zone": zone}


def steps_are_accurate(call: str, system: System, tolerance: float) -> bool:
    if system.step_error > tolerance:
        warn_unconverged(
            f"{call} misses the tolerance {tolerance:g}: rounding leaves {system.step_error:.1e}."
        )
    return system.step_error <= tolerance


def _zone(system: System) -> float:
    return float(2 * math.pi * system.space.hbar / system.model.strobe_period)


def _read_symmetries(system: System, symmetries: Any) -> dict[str, Any]:
    if symmetries is None:
        return {}
    if not system.space.takes_symmetries:
        raise InputError("symmetries is for a MatrixModel. Those of other models are found by trial.")
    if not isinstance(symmetries, Mapping):
        raise InputError(
            f"symmetries must map names to matrices, as in {{'Sz': Sz}}, not {brief(symmetries)}."
        )
    return {
        str(name): system.model.observable(matrix, f"The symmetry {name}")
        for name, matrix in symmetries.items()
    }
