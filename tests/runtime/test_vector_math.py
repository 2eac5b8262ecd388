import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from separatrix.runtime.jit import kernel
from separatrix.runtime.vector_math import binary_exponent, logarithm, power_of_two, sincos


@kernel
def _all(x):
    return (*sincos(x), binary_exponent(x), power_of_two(binary_exponent(x)))


@given(st.floats(-1e9, 1e9))
def test_sincos_matches_the_c_library(x):
    assert np.allclose(_all(x)[:2], (math.sin(x), math.cos(x)), rtol=0, atol=5e-16)


@given(st.integers(-1000, 1000), st.floats(1e-9, 1e-3))
def test_the_sine_keeps_its_relative_accuracy_near_a_saddle(turns, offset):
    x = math.pi * turns + offset
    assert math.isclose(_all(x)[0], math.sin(x), rel_tol=1e-15)


@given(st.floats(1e-300, 1e300))
def test_exponents_match_frexp(x):
    exponent = math.frexp(x)[1] - 1
    assert _all(-x)[2:] == (exponent, 2.0**exponent)


@given(st.floats(1e-300, 1e300))
def test_logarithm_matches_the_c_library(x):
    assert math.isclose(logarithm(x), math.log(x), rel_tol=5e-16, abs_tol=5e-16)
