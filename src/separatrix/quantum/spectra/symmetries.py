"""Splits a Hilbert space into the sectors of the symmetries that the dynamics is found to have."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from separatrix.numerics.arrays import Array
from separatrix.quantum.levels.sectors import eigenspaces, restricted
from separatrix.quantum.propagators.dense import Matrix
from separatrix.quantum.vectors import length, random_phases

#: Of the largest entry: above the rounding of a long product, and of a matrix that a user has built.
EXACT = 1e-9
_SMALLEST_ROWS = 16
_LABEL_DIGITS = 6  # unless more are needed to tell two sectors apart
_GENERIC_PHASE = complex(math.cos(0.3), -math.sin(0.3))  # Re(λ·phase) puts complex eigenvalues in order too


class Sector(NamedTuple):
    label: str
    basis: sparse.csr_array  # orthonormal columns


def row_sizes(matrix: Matrix) -> Array:
    """The size of the entries in each row, beside which a breaking of a symmetry is judged.

    The rows of a steep Hamiltonian differ by many decades, and a term that is lost beside the largest may
    still decide the low levels. The smallest rows may hold nothing but rounding, so they count as larger.
    """
    sizes = abs(matrix).max(axis=1)
    sizes = sizes.toarray().ravel() if sparse.issparse(sizes) else sizes
    smallest = np.sort(sizes[sizes > 0])[:_SMALLEST_ROWS]
    return np.maximum(sizes, smallest[-1] if smallest.size else 1.0)


def commute(matrix: Matrix, allowed: Array | float, symmetry: Any, basis: Matrix | None = None) -> bool:
    """Tried on a random vector in the span of ``basis``. ``allowed`` is the rounding of the matrix's rows."""
    probe = random_phases(matrix.shape[0], 0) if basis is None else basis @ random_phases(basis.shape[1], 0)
    gap = matrix @ (symmetry @ probe) - symmetry @ (matrix @ probe)
    return bool(length(gap / allowed) <= abs(symmetry).max())


def sectors(matrix: Matrix, allowed: Array | float, symmetries: dict[str, Any]) -> list[Sector]:
    """Each symmetry in turn splits those sectors in which it holds."""
    found = [Sector("", sparse.eye_array(matrix.shape[0], format="csr"))]
    for name, symmetry in symmetries.items():
        found = [
            part
            for sector in found
            for part in (
                _split(sector, name, symmetry)
                if commute(matrix, allowed, symmetry, sector.basis)
                else [sector]
            )
        ]
    return [sector._replace(label=sector.label or "all") for sector in found]


def _split(sector: Sector, name: str, symmetry: Any) -> Iterator[Sector]:
    within, size = restricted(symmetry, sector.basis), abs(symmetry).max()
    parts = [] if within is None or not within.nnz else list(eigenspaces(name, within))
    if len(parts) < 2:
        yield sector
        return
    parts.sort(key=lambda part: -(part[0] * _GENERIC_PHASE).real)
    for digits in range(_LABEL_DIGITS, 17):  # until each sector has a name of its own
        labels = [_written(value, size, digits) for value, _ in parts]
        if len(set(labels)) == len(labels):
            break
    for label, (_, basis) in zip(labels, parts, strict=True):
        yield Sector(", ".join(filter(None, [sector.label, f"{name} = {label}"])), sector.basis @ basis)


def _written(value: complex, size: float, digits: int) -> str:
    """An eigenvalue of a symmetry whose entries reach ``size``, without its rounding errors."""
    decimals = digits + max(0, int(-math.log10(size)))
    real, imaginary = (
        round(part, decimals) + 0.0 if abs(part) > EXACT * size else 0.0 for part in (value.real, value.imag)
    )
    return (f"{real:.{digits}g}" if real or not imaginary else "") + (
        f"{imaginary:+.{digits}g}i" if imaginary else ""
    )
