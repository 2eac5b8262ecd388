"""Splits a Hilbert space into symmetry sectors, for spectra and for eigenstates alike.

If S commutes with H, then H maps each eigenspace of S into itself, and is block diagonal in a basis of S's
eigenvectors. Whether HS = SH is tried on a random vector, which needs no matrix of H. Most symmetries are
diagonal or permute the basis states, so their eigenvectors are sparse and need no eigensolver.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from separatrix.errors import InputError
from separatrix.numerics.arrays import Array, Indices, Vector
from separatrix.quantum.propagators.dense import Matrix, dense_algebra, eigenstates
from separatrix.quantum.vectors import length, random_phases

Linear = Callable[[Vector], Vector]

#: The relative breaking that a symmetry may show: the rounding of a product with H and no more, since levels
#: that a symmetry keeps apart may be closer than any breaking that was passed over.
ROUNDING = 2e-14
#: The relative rounding that is allowed for in a long product, such as a propagator or a user's own matrix.
LOOSE_ROUNDING = 1e-9
_SMALLEST_ROWS = 16  # of a matrix: so many may hold nothing but rounding
_LONGEST_CYCLE = 64  # of a permutation, such as the sites of a ring. A longer one is diagonalised densely
_LABEL_DIGITS = 6  # unless more are needed to tell two sectors apart
# Re(λ·phase) tells apart, and puts in order, the eigenvalues of a Hermitian operator or of a unitary one.
_GENERIC_PHASE = np.exp(-0.3j)


class Sector(NamedTuple):
    """A subspace that H maps into itself."""

    #: The eigenvalue of each symmetry that holds here.
    values: dict[str, complex]
    #: Orthonormal columns that span it.
    basis: sparse.csr_array
    #: Such as "parity = -1". It names only the symmetries that split something, and so may be empty.
    label: str = ""


def commutes(
    energy: Linear, symmetry: Linear, probe: Vector, within: float, scale: Array | float | None = None
) -> bool:
    """Whether (HS − SH)·probe is below ``within`` times its ``scale``, by default the length of SH·probe.

    A ``scale`` that is an array judges each entry by itself.
    """
    image = symmetry(energy(probe))
    breaking = energy(symmetry(probe)) - image
    return length(breaking) <= within * length(image) if scale is None else length(breaking / scale) <= within


def row_sizes(matrix: Matrix) -> Array:
    """The size of the entries in each row, beside which a breaking of a symmetry is judged.

    The rows of a steep Hamiltonian differ by many decades, and a term that is lost beside the largest may
    still decide the low levels. The smallest rows may hold nothing but rounding, so they count as larger.
    """
    sizes = abs(matrix).max(axis=1)
    sizes = sizes.toarray().ravel() if sparse.issparse(sizes) else sizes
    smallest = np.sort(sizes[sizes > 0])[:_SMALLEST_ROWS]
    return np.maximum(sizes, smallest[-1] if smallest.size else 1.0)


def require_commuting(energy: Linear, given: Mapping[str, Any], sizes: Array | float | None = None) -> None:
    """Refuse a symmetry that the user has ``given`` if it does not hold. ``sizes`` is as in ``split``."""
    for name, symmetry in given.items():
        scale = None if sizes is None else sizes * (abs(symmetry).max() or 1.0)
        if not commutes(energy, symmetry.dot, random_phases(symmetry.shape[0], 0), LOOSE_ROUNDING, scale):
            raise InputError(f"The symmetry {name} does not commute with the Hamiltonian.")


def split(
    energy: Linear,
    size: int,
    symmetries: Mapping[str, Any],
    within: float = ROUNDING,
    sizes: Array | float | None = None,
) -> list[Sector]:
    """Split a space of ``size`` states: each symmetry in turn splits those sectors in which it holds.

    ``energy`` applies H, or the propagator of one period. A symmetry holds if it is broken by less than the
    share ``within``: of the ``sizes`` of H's entries, if its matrix is at hand, and else of H's whole image.
    """
    sectors = [Sector({}, sparse.eye_array(size, format="csr"))]
    for name, symmetry in symmetries.items():
        scale = None if sizes is None else sizes * (abs(symmetry).max() or 1.0)
        finer = []
        for sector in sectors:
            holds = commutes(energy, symmetry.dot, _probe(sector), within, scale)
            finer += _subsectors(sector, name, symmetry) if holds else [sector]
        sectors = finer
    return sectors


def _probe(sector: Sector) -> Vector:
    """A fixed random unit vector in the sector."""
    return sector.basis @ random_phases(sector.basis.shape[1], 0)


def _subsectors(sector: Sector, name: str, symmetry: Any) -> list[Sector]:
    """The eigenspaces of a symmetry within a sector, labelled, from the greatest eigenvalue down."""
    if (inner := _restricted(symmetry, sector.basis)) is None:
        return [sector]
    parts = sorted(_eigenspaces(name, inner), key=lambda part: -(part[0] * _GENERIC_PHASE).real)
    if len(parts) == 1:
        return [sector._replace(values={**sector.values, name: parts[0][0]})]
    largest = abs(symmetry).max()
    for digits in range(_LABEL_DIGITS, 17):  # until each sector has a name of its own
        texts = [_written(value, largest, digits) for value, _ in parts]
        if len(set(texts)) == len(texts):
            break
    prefix = f"{sector.label}, " if sector.label else ""
    return [
        Sector({**sector.values, name: value}, sector.basis @ basis, f"{prefix}{name} = {text}")
        for text, (value, basis) in zip(texts, parts, strict=True)
    ]


def _written(value: complex, largest: float, digits: int) -> str:
    """Write an eigenvalue of a symmetry whose entries reach ``largest``, without its rounding errors."""
    decimals = digits + max(0, int(-math.log10(largest)))
    real, imaginary = (
        round(part, decimals) + 0.0 if abs(part) > LOOSE_ROUNDING * largest else 0.0  # + 0.0 turns −0 into 0
        for part in (value.real, value.imag)
    )
    if not imaginary:
        return f"{real:.{digits}g}"
    return f"{real:.{digits}g}{imaginary:+.{digits}g}i" if real else f"{imaginary:+.{digits}g}i"


def made_real(energy: Linear, sector: Sector, symmetries: Mapping[str, Any]) -> Sector:
    """The sector in a basis in which H is real, and so four times cheaper to diagonalise, if one is found.

    H is real among vectors that time reversal keeps. If that is complex conjugation and then a reflection
    among the ``symmetries``, those are the real even vectors, and i times the real odd ones.
    """
    probe = _probe(sector)
    if np.iscomplexobj(sector.basis.data) or commutes(energy, np.conj, probe, ROUNDING):
        return sector
    for symmetry in symmetries.values():
        inner = _restricted(symmetry, sector.basis)
        if inner is None or np.iscomplexobj(inner.data) or _order(inner) != (2, 1):
            continue
        if commutes(energy, lambda vector, turn=symmetry: turn @ vector.conj(), probe, ROUNDING):  # type: ignore[misc]
            halves = [basis if value == 1 else 1j * basis for value, basis in _eigenspaces("", inner)]
            return sector._replace(basis=sector.basis @ sparse.hstack(halves, format="csr"))
    return sector


def _restricted(symmetry: Any, basis: sparse.csr_array) -> sparse.csr_array | None:
    """The matrix of a symmetry within the span of ``basis``, or None if it leads out of that span."""
    image, negligible = symmetry @ basis, LOOSE_ROUNDING * abs(symmetry).max()
    inner = sparse.csr_array(basis.conj().T @ image)
    if abs(image - basis @ inner).max() > negligible:
        return None
    inner.data[abs(inner.data) <= ROUNDING * abs(symmetry).max()] = 0
    inner.eliminate_zeros()
    return inner


def _order(symmetry: sparse.csr_array) -> tuple[int, complex] | None:
    """For a permutation with phases, the least n and the factor c for which Sⁿ = c. Otherwise None."""
    if (np.diff(symmetry.indptr) != 1).any() or abs(abs(symmetry.data) - 1).max() > LOOSE_ROUNDING:
        return None
    power, places = symmetry, np.arange(symmetry.shape[0])
    for order in range(1, _LONGEST_CYCLE + 1):
        if (power.indices == places).all() and abs(power.data - power.data[0]).max() < LOOSE_ROUNDING:
            return order, _tidy(power.data[0] / abs(power.data[0]))
        power = power @ symmetry
    return None


def _eigenspaces(name: str, symmetry: sparse.csr_array) -> Iterator[tuple[complex, sparse.csr_array]]:
    """Each eigenvalue of a symmetry, with orthonormal columns that span its eigenspace.

    For a permutation with Sⁿ = c the eigenvalues λ are the n-th roots of c. The sum Σₖ (S/λ)ᵏ over k < n
    projects one basis state of each cycle onto an eigenvector, as a Bloch wave is made from one site.
    """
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
    """The eigenspaces of any Hermitian or unitary matrix, from a dense eigensolver."""
    with dense_algebra(symmetry.shape[0], 6, f"Name a diagonal symmetry or a permutation before {name}."):
        matrix, largest = symmetry.toarray(), abs(symmetry).max()
        is_hermitian = abs(matrix - matrix.conj().T).max() <= LOOSE_ROUNDING * largest
        turned = matrix if is_hermitian else _GENERIC_PHASE * matrix
        values, vectors = eigenstates((turned + turned.conj().T) / 2)
    for group in _groups(values):
        basis = vectors[:, group]
        image = symmetry @ basis
        value = complex(np.vdot(basis[:, 0], image[:, 0]))
        if abs(image - value * basis).max() > 1e3 * LOOSE_ROUNDING * largest:
            raise InputError(f"The symmetry {name} must be Hermitian or unitary, so that it has sectors.")
        yield value, sparse.csr_array(basis)


def _groups(values: Array) -> list[Indices]:
    """The indices of each set of equal values, from the greatest value down."""
    order = np.argsort(-values, kind="stable")
    cuts = np.flatnonzero(-np.diff(values[order]) > LOOSE_ROUNDING * abs(values).max()) + 1
    return [np.sort(group) for group in np.split(order, cuts)]


def _tidy(phase: complex) -> complex:
    """Round a phase factor near ±1 to that real number, which keeps a basis real."""
    return float(np.sign(phase.real)) if abs(phase.imag) < LOOSE_ROUNDING else complex(phase)
