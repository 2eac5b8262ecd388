"""Sparse bases in which a Hamiltonian falls into blocks. They are found without its matrix."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from separatrix.errors import InputError
from separatrix.numerics.arrays import Vector
from separatrix.quantum.propagators.dense import dense_algebra, eigenstates
from separatrix.quantum.vectors import length, random_phases

Linear = Callable[[Vector], Vector]

#: Of the image of a random vector: the rounding of a product with H, and no more, since levels that a
#: symmetry keeps apart may be closer than any breaking that was passed over.
ROUNDING = 2e-14
#: The same for a user's symmetry, which may carry the rounding of long products.
GIVEN_WITHIN = 1e-9
_SAME = 1e-9  # of a symmetry's largest entry
_LONGEST_CYCLE = 64  # of a permutation, such as the sites of a ring
# Re(λ·phase) tells apart the eigenvalues of a Hermitian operator, and those of a unitary one.
_GENERIC_PHASE = np.exp(-0.3j)


class Sector(NamedTuple):
    #: The eigenvalue of each symmetry that holds here.
    values: dict[str, complex]
    #: Orthonormal columns.
    basis: sparse.csr_array


def commutes(energy: Linear, symmetry: Linear, probe: Vector, within: float) -> bool:
    image, moved = symmetry(energy(probe)), symmetry(probe)
    return length(energy(moved) - image) <= within * length(image)


def split(energy: Linear, size: int, symmetries: Mapping[str, Any], within: float = ROUNDING) -> list[Sector]:
    """Each symmetry in turn splits those sectors in which it holds."""
    found = [Sector({}, sparse.eye_array(size, format="csr"))]
    for name, symmetry in symmetries.items():
        found = [part for sector in found for part in _parts(energy, sector, name, symmetry, within)]
    return found


def made_real(energy: Linear, sector: Sector, symmetries: Mapping[str, Any]) -> Sector:
    """In a basis that time reversal keeps, if that is complex conjugation and one of these reflections."""
    probe = sector.basis @ random_phases(sector.basis.shape[1], 0)
    if np.iscomplexobj(sector.basis.data) or commutes(energy, np.conj, probe, ROUNDING):
        return sector
    for symmetry in symmetries.values():
        inner = restricted(symmetry, sector.basis)
        if (
            inner is not None
            and np.isrealobj(inner.data)
            and _order(inner) == (2, 1)
            and commutes(energy, lambda vector, turn=symmetry: turn @ vector.conj(), probe, ROUNDING)  # type: ignore[misc]
        ):
            halves = [basis if value == 1 else 1j * basis for value, basis in eigenspaces("", inner)]
            return sector._replace(basis=sector.basis @ sparse.hstack(halves, format="csr"))
    return sector


def _parts(energy: Linear, sector: Sector, name: str, symmetry: Any, within: float) -> Iterator[Sector]:
    probe = sector.basis @ random_phases(sector.basis.shape[1], 0)
    holds = commutes(energy, lambda vector: symmetry @ vector, probe, within)
    if not holds or (inner := restricted(symmetry, sector.basis)) is None:
        yield sector
        return
    for value, basis in eigenspaces(name, inner):
        yield Sector({**sector.values, name: value}, sector.basis @ basis)


def restricted(symmetry: Any, basis: sparse.csr_array) -> sparse.csr_array | None:
    """The symmetry within the span of ``basis``, if it keeps that."""
    image, negligible = symmetry @ basis, _SAME * abs(symmetry).max()
    inner = sparse.csr_array(basis.conj().T @ image)
    if abs(image - basis @ inner).max() > negligible:
        return None
    inner.data[abs(inner.data) <= ROUNDING * abs(symmetry).max()] = 0
    inner.eliminate_zeros()
    return inner


def _order(symmetry: sparse.csr_array) -> tuple[int, complex] | None:
    """For a permutation with phases, the first power that is a multiple of the identity, and the factor."""
    if (np.diff(symmetry.indptr) != 1).any() or abs(abs(symmetry.data) - 1).max() > _SAME:
        return None
    power, places = symmetry, np.arange(symmetry.shape[0])
    for order in range(1, _LONGEST_CYCLE + 1):
        if (power.indices == places).all() and abs(power.data - power.data[0]).max() < _SAME:
            factor = complex(power.data[0] / abs(power.data[0]))
            return order, _tidy(factor)
        power = power @ symmetry
    return None


def eigenspaces(name: str, symmetry: sparse.csr_array) -> Iterator[tuple[complex, sparse.csr_array]]:
    size, diagonal = symmetry.shape[0], symmetry.diagonal()
    identity = sparse.eye_array(size, format="csc")
    if np.count_nonzero(diagonal) == symmetry.nnz:
        for group in _groups((diagonal * _GENERIC_PHASE).real):
            yield complex(diagonal[group[0]]), identity[:, group].tocsr()
    elif cycle := _order(symmetry):
        order, factor = cycle
        firsts = np.unique(connected_components(abs(symmetry), directed=False)[1], return_index=True)[1]
        for turn in range(order):
            value = _tidy(np.exp(1j * (np.angle(factor) + 2 * np.pi * turn) / order))
            total = term = identity[:, firsts]
            for _ in range(order - 1):
                term = symmetry @ term / value
                total = total + term
            lengths = np.sqrt((abs(total) ** 2).sum(axis=0))
            if (kept := np.flatnonzero(lengths > 0.5)).size:  # on a short cycle the terms may cancel
                yield value, sparse.csr_array(total[:, kept] @ sparse.diags_array(1 / lengths[kept]))
    else:
        yield from _dense_eigenspaces(name, symmetry)


def _dense_eigenspaces(name: str, symmetry: sparse.csr_array) -> Iterator[tuple[complex, sparse.csr_array]]:
    with dense_algebra(symmetry.shape[0], 6, f"Name a diagonal symmetry or a permutation before {name}."):
        matrix, largest = symmetry.toarray(), abs(symmetry).max()
        turned = matrix if abs(matrix - matrix.conj().T).max() <= _SAME * largest else _GENERIC_PHASE * matrix
        values, vectors = eigenstates((turned + turned.conj().T) / 2)
    for group in _groups(values):
        basis = vectors[:, group]
        image = symmetry @ basis
        value = complex(np.vdot(basis[:, 0], image[:, 0]))
        if abs(image - value * basis).max() > 1e3 * _SAME * largest:
            raise InputError(f"The symmetry {name} must be Hermitian or unitary, so that it has sectors.")
        yield value, sparse.csr_array(basis)


def _groups(values: np.ndarray) -> list[np.ndarray]:
    """The places of equal values, from the greatest down."""
    order = np.argsort(-values, kind="stable")
    cuts = np.flatnonzero(-np.diff(values[order]) > _SAME * abs(values).max()) + 1
    return [np.sort(group) for group in np.split(order, cuts)]


def _tidy(phase: complex) -> complex:
    """±1 as real numbers, which keep a basis real."""
    return float(np.sign(phase.real)) if abs(phase.imag) < _SAME else complex(phase)
