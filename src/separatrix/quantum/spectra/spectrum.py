"""Floquet states and energy eigenstates, by symmetry sector."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models import arguments
from separatrix.models.arguments import Number, Window
from separatrix.models.base import NO_PERIOD, Model, require_model
from separatrix.models.checks import check_tolerance
from separatrix.models.kinds import Evolution
from separatrix.numerics.arrays import Array, Flags
from separatrix.quantum.kinds import kind_of
from separatrix.quantum.levels.aliasing import energy_blur
from separatrix.quantum.levels.sectors import ROUNDING
from separatrix.quantum.propagators.dense import (
    Matrix,
    dense_algebra,
    matrix_of,
    propagators,
    require_dense_memory,
)
from separatrix.quantum.resolution import Resolution
from separatrix.quantum.spaces.base import Space
from separatrix.quantum.spaces.matrices import SparseSpace
from separatrix.quantum.spectra.accuracy import ALLOWED, are_accurate, quasienergy_errors, truncation_errors
from separatrix.quantum.spectra.diagonalisation import (
    fix_degenerate_basis,
    hermitian_eigenpairs,
    unitary_eigenpairs,
    with_fixed_phases,
)
from separatrix.quantum.spectra.edges import stay_inside
from separatrix.quantum.spectra.symmetries import EXACT, commute, row_sizes, sectors
from separatrix.quantum.system import Load, System
from separatrix.quantum.vectors import random_phases
from separatrix.runtime.progress import progress
from separatrix.runtime.results import labelled

if TYPE_CHECKING:
    import xarray

_MATRICES = 8  # that a diagonalisation holds at once
_ENTRIES_AT_ONCE = 2**22
_MOST_FILLED = 0.1  # a basis with more entries is faster as a dense matrix
_GRID_ROUNDING = 1e-12  # of the largest entry: a steep potential magnifies the rounding of the positions
_ADVICE = "Take a larger hbar or a smaller space. The classical functions still run."


class Levels(NamedTuple):
    """One sector's energies, in order, and its states as columns in the sector's ``basis``."""

    sector: str
    energies: Array
    basis: Matrix
    vectors: Matrix
    #: The rounding error of each energy.
    rounding: Array
    #: Whether each level shares its energy with another of the sector.
    is_degenerate: Flags

    def rows(self) -> Iterator[Matrix]:
        """The states in the space's own basis, a few at a time."""
        count = max(1, _ENTRIES_AT_ONCE // self.basis.shape[0])
        return (
            (self.basis @ self.vectors[:, at : at + count]).T for at in range(0, len(self.energies), count)
        )


def quantum_spectrum(
    model: Model,
    hbar: Number | None = None,
    *,
    momenta: Sequence[Number] | Window | None = None,
    positions: Sequence[Number] | Window | None = None,
    cutoffs: int | Sequence[int] | None = None,
    symmetries: Mapping[str, arguments.Matrix] | None = None,
    states: bool = False,
    tolerance: Number = 1e-8,
) -> xarray.Dataset:
    """The Floquet spectrum of a kicked or driven model, or the energy spectrum of a static one.

    A quasienergy ε has Uψ = exp(−iεT/ħ)ψ for one period T, and lies in a zone about zero of the width that
    the attribute ``zone`` gives. Symmetries are tried, and split the space where they hold: on a grid
    parity and half turns; for spins and bosons conserved numbers such as ``Jz + n``, ``parity`` (−1 to the
    number of excitations), the ``translation`` and ``reflection`` of the sites in the order of their listing,
    and the turns ``Rx`` and ``Ry`` of all spins by π. The time grows as the cube of a sector's size.

    Args:
        model: Any quantum model. A driven one needs its ``period``.
        hbar: Needed by a model that is given as a formula. On a torus it is 2π/N for N states.
        momenta: (low, high), or one such range for each freedom. It is needed on a ring or a line.
        positions: Likewise, and needed on a line.
        cutoffs: The number of levels of each mode of an ``OperatorModel``, or one number for all. By default
            they give about 1500 states, or more if that is needed to hold the minima of the energy.
        symmetries: For a ``MatrixModel``, Hermitian or unitary matrices by name.
        states: Whether to return the eigenstates too.
        tolerance: The error allowed in one period of a drive. Levels with more weight than this near an end
            of ``momenta`` or ``positions``, or in the highest eighth of a mode's levels, have not converged.
            A Floquet state is watched throughout the period. Such levels are left out, and counted in the
            attribute ``left_out``. For a static model ``lowest_left_out`` is then the energy above which the
            list has gaps.

    Returns:
        A Dataset along ``level``, by sector and then in order, with ``energy``; ``energy_error``, an
        estimate of what rounding, the ends of the basis and the steps of a drive contribute; ``sector``;
        ``participation``, which is 1/Σ|ψ|⁴ in the basis of momenta, of numbers or of the matrix;
        ``degenerate``, which marks levels that share their energy within a sector, and whose states are
        therefore one fixed choice among many; and ``converged``. An energy has converged if its error is
        within 100 times ``tolerance`` of its size, of its height above the ground level, or of the tenth
        level's height. ``states=True`` adds the orthonormal ``state[level, basis]``; with several
        freedoms each one's momentum, Jz or number is a coordinate along ``basis``.

    Example:
        >>> from separatrix import Flow
        >>> levels = quantum_spectrum(Flow("p^2/2 + q^2/2"), 1, positions=(-10, 10), momenta=(-10, 10))
        >>> levels.sector.values[0].item(), levels.energy.values[:3].round(8)
        ('parity = 1', array([0.5, 2.5, 4.5]))
    """
    tolerance = check_tolerance(tolerance)
    if states not in (True, False):
        raise InputError(f"states must be True or False, not {brief(states)}.")
    system = whole_system(model, tolerance, hbar=hbar, momenta=momenta, positions=positions, cutoffs=cutoffs)
    if states:
        require_dense_memory(system.size, 3, "Leave the states out.")
    found = diagonalised(system, _read_symmetries(system, symmetries))
    energies = np.concatenate([levels.energies for levels in found])
    measures = [
        (stay_inside(system, rows, tolerance), 1 / (abs(rows) ** 4).sum(axis=1)) for rows in _all_rows(found)
    ]
    kept, participation = map(np.concatenate, zip(*measures, strict=True))
    if not kept.any():
        raise _nothing_inside(system.space, found)
    errors = _energy_errors(system, found, energies)
    variables: dict[str, Any] = {
        "energy": energies,
        "energy_error": errors,
        "participation": participation,
        "sector": np.array([levels.sector for levels in found for _ in levels.energies]),
        "degenerate": np.concatenate([levels.is_degenerate for levels in found]),
    }
    variables = {name: ("level", values[kept]) for name, values in variables.items()}
    variables["converged"] = "level", _converged(system, energies[kept], errors[kept], tolerance)
    coordinates: dict[str, Any] = {"level": np.arange(kept.sum())}
    has_gaps = model.evolution is Evolution.STATIC and not kept.all()
    if states:
        vectors = np.concatenate(list(_all_rows(found)), dtype=complex)
        variables["state"] = ("level", "basis"), with_fixed_phases(vectors[kept])
        coordinates["basis"] = system.space.labels()
        coordinates |= {name: ("basis", values) for name, values in system.space.labels_by_freedom().items()}
    return labelled(
        "quantum_spectrum",
        variables,
        coordinates,
        **spectral_provenance(system),
        tolerance=tolerance,
        left_out=int(np.count_nonzero(~kept)),
        **({"lowest_left_out": float(energies[~kept].min())} if has_gaps else {}),
    )


def _all_rows(found: list[Levels]) -> Iterator[Matrix]:
    """The states of all sectors in the space's own basis, a few at a time."""
    return (rows for levels in found for rows in levels.rows())


def _energy_errors(system: System, found: list[Levels], energies: Array) -> Array:
    """The error of every level: its rounding, and what the basis and the steps add."""
    errors, space = np.concatenate([levels.rounding for levels in found]), system.space
    batches = [space.weights_by_range(rows) for rows in _all_rows(found)] if space.truncated else [{}]
    weights = [np.concatenate([batch[name] for batch in batches]) for name in batches[0]]
    if system.model.evolution is not Evolution.STATIC:
        return errors + quasienergy_errors(system, sum(weights, start=np.zeros(len(errors))))
    errors += np.concatenate([energy_blur(space, rows) for rows in _all_rows(found)])
    return errors + sum(truncation_errors(energies, each) for each in weights)


def _nothing_inside(space: Space[Any], found: list[Levels]) -> InputError:
    """The refusal when every level reaches an edge. It names the range that cuts the lowest one the most."""
    if "cutoffs" in space.cut_ranges(space.model):
        return InputError(
            f"Every level reaches a cutoff, on {space.describe()}. Raise cutoffs; but none will settle if "
            "nothing confines a mode, as in an inverted oscillator."
        )
    if space.model.evolution is not Evolution.STATIC:
        return InputError("Every level reaches an end of the range. Widen momenta, or positions.")
    lowest = min(found, key=lambda levels: levels.energies[0])
    weights = {name: each[0] for name, each in space.weights_by_range(next(lowest.rows())).items()}
    worst = max(weights, key=weights.__getitem__)
    return InputError(
        f"Every level reaches an end of the range: the lowest has the weight {weights[worst]:.1e} at the "
        f"ends of {worst}. Widen {worst}; but no range will do if the energy does not confine the motion."
    )


def _converged(system: System, energies: Array, errors: Array, tolerance: float) -> Flags:
    """Whether each level has converged, with a warning if some have not."""
    if system.model.evolution is not Evolution.STATIC:
        return np.full(len(energies), steps_are_accurate("quantum_spectrum", system, tolerance))
    converged = are_accurate(energies, errors, tolerance)
    if not converged.all():
        first = np.flatnonzero(~converged)[energies[~converged].argmin()]
        warn_unconverged(
            f"quantum_spectrum misses the relative error {ALLOWED * tolerance:g} at "
            f"{np.count_nonzero(~converged)} of {len(energies)} levels, first at {energies[first]:.6g} ± "
            f"{errors[first]:.1e}. Widen a range or a cutoff that those levels come near, or that does not "
            "resolve a kink. Narrow one that reaches far higher energies, whose rounding spoils the low ones."
        )
    return converged


def whole_system(model: Model, tolerance: float, **given: Any) -> System:
    """The model's system, cut down to the given ranges where its space has no end."""
    require_model(model)
    kind = kind_of(model).space
    needed = ["hbar"] * kind.takes_hbar + list(kind.cut_ranges(model))
    for name, value in given.items():
        if name in needed and value is None and name != "cutoffs":
            ranges = " as (low, high), since its space has no end" * (name != "hbar")
            raise InputError(f"A model on {kind.name(model)} needs {name}{ranges}.")
        if name not in needed and value is not None:
            raise InputError(f"{name} does not apply to this {type(model).__name__}, on {kind.name(model)}.")
    evolves = model.evolution is not Evolution.STATIC
    if evolves and model.strobe_period is None:
        raise InputError(
            f"A driven {type(model).__name__} has a Floquet spectrum only if you give its period. {NO_PERIOD}"
        )
    space = kind.spanning(model, **{name: given[name] for name in needed})
    if not _is_sparse(space):
        require_dense_memory(space.size, _MATRICES, _ADVICE)  # before any work on the step
    probe, end = random_phases(space.size, 0), model.strobe_period or 0.0
    return Resolution([space], lambda _: probe, end, tolerance, Load(), watched=False).system(evolves=evolves)


def _is_sparse(space: Space[Any]) -> bool:
    """Whether only the blocks of the sectors need to be dense."""
    return isinstance(space, SparseSpace) and space.model.evolution is Evolution.STATIC


def diagonalised(system: System, given: dict[str, Any]) -> list[Levels]:
    is_sparse = _is_sparse(system.space)
    matrix: Matrix = system.space.sparse_hamiltonian() if is_sparse else _dense_generator(system)
    # A field that is meant to break a symmetry can be far weaker than the largest term of a Hamiltonian.
    is_exact = system.model.evolution is Evolution.STATIC and not given
    rounding = ROUNDING if is_sparse else _GRID_ROUNDING
    allowed = rounding * row_sizes(matrix) if is_exact else EXACT * (abs(matrix).max() or 1.0)
    for name, symmetry in given.items():
        if not commute(matrix, allowed, symmetry):
            raise InputError(f"The symmetry {name} does not commute with the Hamiltonian.")
    with progress("splitting by symmetry"):
        parts = sectors(matrix, allowed, given or system.space.symmetries())
    found, sizes = [], np.array([basis.shape[1] for _, basis in parts], dtype=float)
    matrices = _MATRICES + int((sizes**2).sum() / sizes.max() ** 2) - 1
    with (
        dense_algebra(int(sizes.max()), matrices, _ADVICE),
        progress("finding the levels", (sizes**3).sum()) as advance,
    ):
        for label, basis in parts:
            basis = basis.toarray() if basis.nnz > _MOST_FILLED * math.prod(basis.shape) else basis
            block = basis.conj().T @ matrix @ basis
            found.append(_levels(system, label, block.toarray() if sparse.issparse(block) else block, basis))
            advance(basis.shape[1] ** 3)
    return found


def _dense_generator(system: System) -> Matrix:
    """The Hamiltonian, or the propagator of one period."""
    with dense_algebra(system.size, _MATRICES, _ADVICE):
        if system.model.evolution is Evolution.STATIC:
            return matrix_of(system.space.hamiltonian(), system.size)
        (matrix,) = propagators(system, system.locate(np.array([system.model.strobe_period])))
        return matrix


def _levels(system: System, sector: str, matrix: Matrix, basis: Matrix) -> Levels:
    if system.model.evolution is Evolution.STATIC:
        unit = 1.0
        pairs = hermitian_eigenpairs(
            matrix, lambda columns: basis.conj().T @ _times_hamiltonian(system.space, basis @ columns)
        )
    else:
        unit = _zone(system) / (2 * math.pi)
        (period,) = system.locate(np.array([system.model.strobe_period]))
        pairs = unitary_eigenpairs(matrix, system.noise(period))
    is_degenerate = fix_degenerate_basis(pairs, basis)
    return Levels(sector, unit * pairs.values, basis, pairs.vectors, unit * pairs.errors, is_degenerate)


def _times_hamiltonian(space: Space[Any], columns: Matrix) -> Matrix:
    """H times each column. On a grid, T and V each act in the basis in which they are diagonal."""
    if isinstance(space, SparseSpace):
        return space.steady @ columns
    return space.hamiltonian()(columns.T.astype(complex)).T


def spectral_provenance(system: System) -> dict[str, Any]:
    static = system.model.evolution is Evolution.STATIC
    states = system.space.describe() if _is_sparse(system.space) else f"{system.size} states"
    method = f"diagonalisation of {states}" if static else f"Schur form, {system.describe()}"
    zone = math.inf if static else _zone(system)
    return {"model": system.model, "method": method, "hbar": system.space.hbar, "zone": zone}


def steps_are_accurate(call: str, system: System, tolerance: float) -> bool:
    if system.step_error > tolerance:
        warn_unconverged(
            f"{call} misses the tolerance {tolerance:g}: shorter steps leave {system.step_error:.1e}, "
            "through rounding or a drive that is not smooth."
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
