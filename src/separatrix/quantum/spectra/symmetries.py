"""Splits a Hilbert space into the sectors of the symmetries that the dynamics is found to have."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from separatrix.errors import InputError
from separatrix.quantum.propagators.dense import Matrix, eigenstates
from separatrix.quantum.propagators.spins import SpinSystem
from separatrix.quantum.propagators.waves import WaveSystem
from separatrix.quantum.system import System, length, random_phases

_EXACT = 1e-9
_LABEL_DIGITS = 6
# Re(λ·phase) tells apart the eigenvalues of a Hermitian operator, and those of a unitary one.
_GENERIC_PHASE = np.exp(-0.3j)


class Sector(NamedTuple):
    label: str
    basis: Matrix  # orthonormal columns


def candidates(system: System) -> dict[str, sparse.csr_array]:
    """The symmetries that a model on this space may have."""
    size, index = system.size, np.arange(system.size)
    identity = sparse.eye_array(size, format="csr")
    alternating = sparse.diags_array((-1.0) ** index[::-1], format="csr")
    if isinstance(system, SpinSystem):
        turns = {"Rx": identity[index[::-1]], "Ry": alternating @ identity[index[::-1]], "Rz": alternating}
        return {name: turns[name] for name in (f"R{system.model.kick_axis}", "Rz")}
    if not isinstance(system, WaveSystem):
        return {}
    found = {"parity": identity[(-2 * system.grid.first - index) % size]}
    if system.grid.space != "line":
        found["half turn of q"] = sparse.diags_array((-1.0) ** (index + system.grid.first), format="csr")
    if system.grid.space == "torus" and size % 2 == 0:
        found["half turn of p"] = identity[(index + size // 2) % size]
        found["half turn of both"] = found["half turn of q"] @ found["half turn of p"]
    return found


def commute(matrix: Matrix, symmetry: Any, basis: Matrix | None = None) -> bool:
    """Whether the symmetry keeps the span of ``basis`` and commutes there, tried on a random vector."""
    probe = random_phases(len(matrix), 0) if basis is None else basis @ random_phases(basis.shape[1], 0)
    image, size = symmetry @ probe, abs(symmetry).max()
    if basis is not None and length(image - basis @ (image.conj() @ basis).conj()) > _EXACT * size:
        return False
    return length(matrix @ image - symmetry @ (matrix @ probe)) <= _EXACT * size * abs(matrix).max()


def sectors(matrix: Matrix, symmetries: dict[str, Any]) -> list[Sector]:
    """Each symmetry in turn splits those sectors in which it holds."""
    found = [Sector("", np.eye(len(matrix)))]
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
    blocks = np.split(vectors, np.flatnonzero(np.diff(values) > 10 * _EXACT * size) + 1, axis=1)
    if len(blocks) == 1:
        yield sector
        return
    parts = []
    for block in blocks[::-1]:
        basis = block if whole else sector.basis @ block
        image = symmetry @ basis
        value = complex(np.vdot(basis[:, 0], image[:, 0]))
        if abs(image - value * basis).max() > 1e3 * _EXACT * size:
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
