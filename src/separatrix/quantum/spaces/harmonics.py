"""T(p) + V(q) on a ring as a band matrix: the harmonic k of V joins momenta that are k apart."""

import numpy as np
from scipy import fft, sparse

from separatrix.numerics.arrays import Array

_ROUNDING = 4e-16  # of the largest value of V: a harmonic below it is the transform's noise
_HIGHEST_HARMONIC = 64  # the cost of a band's level grows as its width squared


def ring_matrix(kinetic: Array, potential: Array, symmetric: bool) -> sparse.csr_array | None:
    """The band matrix for T at each momentum and V at each position from 0 on, or None if it is too wide.

    No harmonic wraps from the last momentum round to the first, which matters only at the edges. The first of
    a ``symmetric`` grid has no mirror image, so it is joined to none, and parity stays exact.
    """
    size, noise = len(kinetic), _ROUNDING * abs(potential).max()
    harmonics = fft.rfft(potential) / size
    real, imaginary = (np.where(abs(part) > noise, part, 0.0) for part in (harmonics.real, harmonics.imag))
    harmonics = real + 1j * imaginary if imaginary.any() else real
    orders = (1 + np.flatnonzero(harmonics[1:])).tolist()
    if max(orders, default=0) > min(_HIGHEST_HARMONIC, size // 4):
        return None
    bands = {0: kinetic + harmonics[0]}
    for order in orders:
        below = np.full(size - order, harmonics[order])
        if symmetric:
            below[0] = 0
        bands |= {-order: below, order: below.conj()}
    return sparse.diags_array([*bands.values()], offsets=[*bands], format="csr")
