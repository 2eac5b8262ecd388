"""The lowest levels of a space too large to diagonalise, by Chebyshev-filtered subspace iteration.

The method is that of Zhou, Saad, Tiago and Chelikowsky, J. Comput. Phys. 219, 172 (2006). It starts from many
random vectors, so unlike Lanczos's it misses no member of a degenerate group, and the count is right.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from separatrix.errors import InputError
from separatrix.numerics.arrays import Vector
from separatrix.numerics.streams import stream
from separatrix.quantum.levels.blocks import Levels
from separatrix.quantum.levels.choice import product_seconds
from separatrix.quantum.levels.sectors import Linear, Sector
from separatrix.quantum.levels.spectrum import Spectrum
from separatrix.quantum.propagators.dense import one_blas_thread
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import check_cancelled, map_threads
from separatrix.runtime.progress import progress

_SPARE_SHARE = 0.3  # of the wanted vectors, taken beyond them: more cost more, and converge in fewer rounds
_FEWEST_SPARE = 6  # vectors beyond those wanted
_LIFT = 1e7  # of the lowest level over the unwanted ones, in a round: with more it would swamp the others
_HIGHEST_DEGREE = 300  # of a round's polynomial, so that a poor first estimate of the cut wastes little
_MOST_ROUNDS = 60  # after which the levels are refused as too close
_RESIDUAL = 1e-14  # of the Hamiltonian's norm: a level with a smaller ‖Hv − Ev‖ has converged
_CLEARANCE = 0.1  # of the wanted range, so that a degenerate group at its top is lifted too
_COPIES = 6  # of all the vectors, that a round holds at once
_USUAL_PRODUCTS = 500  # with H for each vector, in an estimate of the cost


def filtering_seconds(spectrum: Spectrum, count: int) -> float:
    """Estimate the cost of finding the lowest ``count`` levels by filtering."""
    return _vector_count(count) * _USUAL_PRODUCTS * product_seconds(spectrum)


def lowest_levels(spectrum: Spectrum, sectors: Sequence[Sector], count: int) -> list[Levels]:
    """Low levels in each sector. The lowest ``count`` of all are exact, and the other energies upper bounds.

    Each round applies a polynomial in H that magnifies the low levels, and diagonalises H among the results.
    """
    size, width, norm = spectrum.space.size, _vector_count(count), spectrum.norm
    what = f"Finding {count:,} levels among {size:,} states"
    require_memory(16.0 * _COPIES * size * width, what, "Take a lower n, or a smaller space.")
    rows = stream(0).standard_normal((width, 2 * size)).view(complex)
    with progress("finding the lowest levels"), one_blas_thread():
        for _ in range(_MOST_ROUNDS):
            found, rows = _best_in_span(spectrum.energy, sectors, rows, norm)
            energies = np.concatenate([levels.energies for levels in found])
            order = np.argsort(energies)
            residuals = np.concatenate([levels.residuals for levels in found])
            if residuals[order[:count]].max() <= _RESIDUAL * norm:
                return found
            lowest, top = energies[order[0]], energies[order[:count][-1]]
            # The filter damps all above the cut, which lies where the vectors of some sector run out.
            beyond = min((each.energies[-1] for each in found if len(each.energies) == width), default=top)
            cut = min(max(beyond, top + _CLEARANCE * (top - lowest)), (top + norm) / 2)
            rows = np.array([*map_threads(partial(_filtered, spectrum.energy, lowest, cut, norm), rows)])
    raise InputError(f"{what} has not converged: they are too close, beside the width of the spectrum.")


def _vector_count(count: int) -> int:
    return count + max(_FEWEST_SPARE, math.ceil(_SPARE_SHARE * count))


def _best_in_span(
    energy: Linear, sectors: Sequence[Sector], rows: Vector, norm: float
) -> tuple[list[Levels], Vector]:
    """Diagonalise H among the ``rows`` in each sector (Rayleigh–Ritz), for its levels and new rows.

    Each row is a sum of one vector from every sector, so that all sectors share a product with H.
    """
    adjoints = [sector.basis.conj().T for sector in sectors]
    spans = [np.linalg.qr(adjoint @ rows.T)[0] for adjoint in adjoints]
    images = np.array([*map_threads(energy, _joined(sectors, spans, rows.shape))])
    found = []
    for adjoint, span in zip(adjoints, spans, strict=True):
        image = adjoint @ images[: span.shape[1]].T
        energies, mixing = np.linalg.eigh(span.conj().T @ image)
        vectors = span @ mixing
        residuals = norm * np.linalg.norm((image @ mixing - vectors * energies) / norm, axis=0)
        sizes = np.full((2, len(energies)), norm)
        found.append(Levels(energies, 0 * energies, vectors, residuals, sizes[0], sizes))
    return found, _joined(sectors, [levels.vectors for levels in found], rows.shape)


def _joined(sectors: Sequence[Sector], columns: Sequence[Vector], shape: tuple[int, ...]) -> Vector:
    """Rows in the whole space, of which the k-th is the sum of every sector's k-th column."""
    rows = np.zeros(shape, complex)
    for sector, each in zip(sectors, columns, strict=True):
        rows[: each.shape[1]] += (sector.basis @ each).T
    return rows


def _filtered(energy: Linear, lowest: float, cut: float, highest: float, vector: Vector) -> Vector:
    """Apply the Chebyshev polynomial in H that stays within ±1 from ``cut`` to ``highest``.

    No polynomial of its degree grows faster below. The degree is chosen to magnify ``lowest`` by ``_LIFT``.
    """
    centre, radius = (highest + cut) / 2, (highest - cut) / 2
    rate = math.acosh(max((centre - lowest) / radius, 1.0))
    degree = math.ceil(math.log(_LIFT) / max(rate, math.log(_LIFT) / _HIGHEST_DEGREE))
    older, newer = vector, (energy(vector) - centre * vector) / radius
    for _ in range(degree - 1):
        check_cancelled()
        older, newer = newer, (energy(newer) - centre * newer) * (2 / radius) - older
    return newer
