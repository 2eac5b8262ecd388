import numpy as np
import pytest

from separatrix.numerics.lapack import schur


@pytest.mark.parametrize("size", [1, 2, 90])
def test_the_schur_form_is_triangular_and_gives_the_matrix_back(size):
    real, imaginary = np.random.default_rng(0).normal(size=(2, size, size))
    for matrix in (real, real + 1j * imaginary):
        triangle, vectors = schur(matrix)
        assert not np.tril(triangle, -1).any()
        np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(size), atol=1e-13)
        np.testing.assert_allclose(vectors @ triangle @ vectors.conj().T, matrix, atol=1e-12)
