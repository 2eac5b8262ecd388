import ctypes
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from separatrix.runtime import vector_math
from separatrix.runtime.jit import compile_function, kernel
from separatrix.runtime.lanes import REAL, WHOLE, Function, Rows
from separatrix.runtime.vector_math import binary_exponent, power_of_two, sincos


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


FUNCTIONS = {
    "exp": (vector_math.exp, 2e-16),
    "log": (vector_math.log, 3e-16),
    "tanh": (vector_math.tanh, 5e-16),
    "sinh": (lambda x: vector_math.sinh_and_cosh(x)[0], 5e-16),
    "cosh": (lambda x: vector_math.sinh_and_cosh(x)[1], 5e-16),
}
TINY, HUGE = 5e-324, np.finfo(float).max
EDGES = [0, TINY, 1e-310, 2.0**-1022, 1, 19.1, 20, 709.78, 709.79, 710.47, 710.48, 745.1, 745.2, 1e4, HUGE]
SPECIAL = np.array([*EDGES, math.inf, math.nan])


def in_lanes(write, *arguments):
    """The function's values from vectors of lanes, once they are known to be those from single lanes."""
    count = len(arguments[0])
    function = Function([REAL.as_pointer(), WHOLE])
    for lanes in function.groups(Rows(function.arguments[0], stride=count), function.arguments[1], 4):
        lanes[len(arguments)] = write(*(lanes[row] for row in range(len(arguments))))
    call = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(
        compile_function(function.finish()).address
    )
    together, apart = (np.array([*arguments, np.zeros(count)]) for _ in range(2))
    call(together.ctypes.data, count)
    for lane in range(count):
        call(apart.ctypes.data + 8 * lane, 1)
    np.testing.assert_array_equal(together, apart)
    return together[-1]


def assert_close(value, exact, tolerance):
    if abs(exact) > HUGE:
        assert value == math.copysign(math.inf, exact)
    else:
        assert abs(mpmath.mpf(value) - exact) <= tolerance * abs(exact) + TINY


@pytest.mark.parametrize("name", FUNCTIONS)
@mpmath.workprec(100)
def test_a_function_matches_mpmath_over_its_whole_range(name):
    (write, tolerance), random = FUNCTIONS[name], np.random.default_rng(0)
    sizes = [10 ** random.uniform(-323, 308 if name == "log" else 3, 1000), random.uniform(0, 750, 1000)]
    sizes += [random.uniform(0, 3, 2000), 1 + random.normal(size=300) * np.geomspace(1e-16, 0.1, 300)]
    x = np.concatenate([*sizes, EDGES[1:-1]])
    x = x if name == "log" else np.concatenate([x, -x])
    for argument, value in zip(x, in_lanes(write, x), strict=True):
        assert_close(value, getattr(mpmath, name)(argument), tolerance)


@mpmath.workprec(100)
def test_a_real_power_matches_mpmath_over_its_whole_range():
    random = np.random.default_rng(0)
    x = np.concatenate([10 ** random.uniform(-323, 308, 2000), random.uniform(0, 3, 2000)])
    y = np.concatenate(
        [random.uniform(-1.2, 1.2, 2000), random.normal(size=2000) * np.geomspace(1, 1e3, 2000)]
    )
    for base, exponent, value in zip(x, y, in_lanes(vector_math.power, x, y), strict=True):
        assert_close(value, mpmath.mpf(base) ** exponent, (3 + abs(exponent)) * 1e-16)


@pytest.mark.parametrize("name", [*FUNCTIONS, "power"])
def test_zeros_infinities_and_nan_go_as_in_the_c_library(name):
    arguments = [np.concatenate([SPECIAL, -SPECIAL])]
    if name == "power":
        exponents = np.array([0, 0.3, 0.5, 1, 2, 3, 2.0**53, 1e300, math.inf, math.nan])
        arguments = [
            grid.ravel() for grid in np.meshgrid(arguments[0], np.concatenate([exponents, -exponents]))
        ]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(*arguments)
    values = in_lanes(FUNCTIONS[name][0] if name in FUNCTIONS else vector_math.power, *arguments)
    np.testing.assert_allclose(values, expected, rtol=1e-15, atol=TINY)
    numbers = ~np.isnan(expected)
    assert (np.signbit(values) == np.signbit(expected))[numbers].all()
