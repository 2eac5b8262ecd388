"""Splits a Hilbert space into the sectors of the symmetries that the dynamics is found to have."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from separatrix.errors import InputError
from separatrix.quantum.propagators.dense import Matrix, eigenstates
from separatrix.quantum.vectors import length, random_phases

_EXACT = 1e-9  # of the largest entry: above the rounding of a long product, and below any real breaking
_DISTINCT = 10 * _EXACT  # the gap that parts two eigenvalues of a symmetry
_EIGENVECTOR_WITHIN = 1e3 * _EXACT  # looser, as a sector may hold eigenvalues that are closer than that
_LABEL_DIGITS = 6  # unless more are needed to tell two sectors apart
# Re(λ·phase) tells apart the eigenvalues of a Hermitian operator, and those of a unitary one.
_GENERIC_PHASE = np.exp(-0.3j)


class Sector(NamedTuple):
    label: str
    basis: Matrix  # orthonormal columns


def commute(matrix: Matrix, symmetry: Any, basis: Matrix | None = None) -> bool:
    """Whether the symmetry keeps the span of ``basis`` and commutes there, tried on a random vector."""
    probe = random_phases(len(matrix), 0) if basis is None else basis @ random_phases(basis.shape[1], 0)
    image, size = symmetry @ probe, abs(symmetry).max()
    if basis is not None and length(image - basis @ (image.conj() @ basis).conj()) > _EXACT * size:
        return False
    return length(matrix @ image - symmetry @ (matrix @ probe)) <= _EXACT * size * abs(matrix).max()


def sectors(matrix: Matrix, symmetries: dict[str, Any]) -> list[Sector]:
    """Each symmetry in turn splits those sectors in which it holds."""
    found = [Sector("", sparse.eye_array(len(matrix), format="csr"))]
    for name, symmetry in symmetries.items():
        found = [
            part
            for sector in found
            for part in (
                _split(sector, name, symmetry) if commute(matrix, symmetry, sector.basis) else [sector]
            )
        ]
    return [sector._replace(label=sector.label or "all") for sector in found]


def _split(sector: Sector, name: str, symmetry: Any) -> Iterator[Sector]:
    whole, size = not sector.label, abs(symmetry).max()
    within = symmetry.toarray() if whole else sector.basis.conj().T @ (symmetry @ sector.basis)
    if abs(within - within.conj().T).max() > _EXACT * size:
        within = _GENERIC_PHASE * within
    values, vectors = eigenstates((within + within.conj().T) / 2)
    blocks = np.split(vectors, np.flatnonzero(np.diff(values) > _DISTINCT * size) + 1, axis=1)
    if len(blocks) == 1:
        yield sector
        return
    parts = []
    for block in blocks[::-1]:
        basis = block if whole else sector.basis @ block
        image = symmetry @ basis
        value = complex(np.vdot(basis[:, 0], image[:, 0]))
        if abs(image - value * basis).max() > _EIGENVECTOR_WITHIN * size:
            raise InputError(f"The symmetry {name} must be Hermitian or unitary, so that it has sectors.")
        parts.append((value, basis))
    for digits in range(_LABEL_DIGITS, 17):  # until each sector has a name of its own
        labels = [_written(value, size, digits) for value, _ in parts]
        if len(set(labels)) == len(labels):
            break
    for label, (_, basis) in zip(labels, parts, strict=True):
        yield Sector(", ".join(filter(None, [sector.label, f"{name} = {label}"])), basis)


def _written(value: complex, size: float, digits: int) -> str:
    """An eigenvalue of a symmetry whose entries reach ``size``, without its rounding errors."""
    decimals = digits + max(0, int(-math.log10(size)))
    real, imaginary = (
        round(part, decimals) + 0.0 if abs(part) > _EXACT * size else 0.0 for part in (value.real, value.imag)
    )
    return (f"{real:.{digits}g}" if real or not imaginary else "") + (
        f"{imaginary:+.{digits}g}i" if imaginary else ""
    )
