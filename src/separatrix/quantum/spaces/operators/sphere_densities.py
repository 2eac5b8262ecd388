"""Husimi and Wigner functions of a spin, as densities in φ and z. φ must be evenly spaced."""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from separatrix.numerics.arrays import Array, Indices, Vector
from separatrix.quantum.spaces.flat_densities import FourierSum
from separatrix.runtime.parallel import check_cancelled

MOST_WIGNER_STATES = 2001  # the kernel is a dense matrix, whose cost grows as their cube
_BAND = 13  # in √(2j) states: beyond it a coherent state's amplitudes are below rounding
_LEAST_LOG_WEIGHT = -400  # smaller weights count as zero, since subnormal numbers are slow


def spin_amplitudes(count: int, z: Array | float, n1: Indices) -> Array:
    """The moduli |⟨n₁|z, φ⟩|: roots of a binomial distribution of ``count`` = 2j trials.

    Logarithms keep the binomial coefficients finite.
    """
    up = (1 + z) / 2
    logs = special.xlogy(n1, up) + special.xlogy(count - n1, 1 - up)
    logs += special.gammaln(count + 1) - special.gammaln(n1 + 1) - special.gammaln(count - n1 + 1)
    return np.where(logs > _LEAST_LOG_WEIGHT, np.exp(logs / 2), 0.0)


def husimi(vector: Vector, phi: Array, z: Array) -> Array:
    """(2j + 1)/4π·|⟨z, φ|ψ⟩|². Each z sees a narrow band of the number states."""
    count = len(vector) - 1
    band = min(count + 1, math.ceil(_BAND * math.sqrt(count)))
    transform, density = FourierSum(band, phi), np.empty((len(phi), len(z)))
    for first in range(0, len(z), transform.rows):
        heights = z[first : first + transform.rows, None]
        lowest = np.clip(np.rint(count * (1 + heights) / 2).astype(int) - band // 2, 0, count + 1 - band)
        numbers = lowest + np.arange(band)
        overlaps = transform(spin_amplitudes(count, heights, numbers) * vector[numbers])
        density[:, first : first + transform.rows] = abs(overlaps.T) ** 2
    return density * (count + 1) / (4 * math.pi)


def wigner(vector: Vector, phi: Array, z: Array) -> Array:
    """The Stratonovich–Weyl function: the mean of a kernel that is diagonal about the direction (φ, z)."""
    size = len(vector)
    to_axis, kernel = _kernel_about_y(size)
    turned = vector * np.exp(1j * np.outer(phi, np.arange(size))) * 1j ** (np.arange(size) % 4)
    amplitudes = turned.real @ to_axis + 1j * (turned.imag @ to_axis)
    # In the basis of Jy the turn to the pole is a phase, so W is a Fourier series in the polar angle.
    conjugates, series = amplitudes.conj(), np.empty((len(phi), size), dtype=complex)
    for order in range(size):
        check_cancelled()
        series[:, order] = (conjugates[:, : size - order] * amplitudes[:, order:]) @ kernel.diagonal(order)
    series[:, 1:] *= 2
    return (series @ np.exp(1j * np.outer(np.arange(size), np.arccos(z)))).real * size / (4 * math.pi)


@lru_cache(maxsize=1)
def _kernel_about_y(size: int) -> tuple[Array, Array]:
    """The eigenvectors of Jx, which a quarter turn about z makes those of Jy, and the kernel among them."""
    n = np.arange(1.0, size)
    to_axis = linalg.eigh_tridiagonal(np.zeros(size), np.sqrt(n * (size - n)) / 2)[1]
    # The kernel is Σ √((2l + 1)/(2j + 1))·Tₗ₀, and the Tₗ₀ are the orthonormal polynomials in m. Their
    # recurrence is unstable, but the eigenvectors of its matrix are not.
    couplings = n / 2 * np.sqrt((size**2 - n**2) / (4 * n**2 - 1))
    polynomials = linalg.eigh_tridiagonal(np.zeros(size), couplings)[1]
    diagonal = np.sqrt((2 * np.arange(size) + 1) / size) @ (polynomials * np.sign(polynomials[0]))
    return to_axis, to_axis.T * diagonal @ to_axis
