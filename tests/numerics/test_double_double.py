import mpmath
import numpy as np
import pytest
import sympy

from separatrix.numerics.double_double import ACCURACY, Pair, can_evaluate, evaluate_pair

x, a = sympy.symbols("x a", real=True)


@pytest.mark.parametrize(
    "formula",
    [
        "a*x**2/2 - x**5 + x**-3",
        "cos(1000*x + a)",
        "sin(-7*x)",
        "tan(x) + cot(x)",
        "exp(-40*x) + exp(30*x)",
        "sinh(3*x) + cosh(x) + tanh(5*x)",
        "log(x) + sqrt(1 + x**2) + x**a + 2**x",
        "asin(x) + 2*acos(x) + atan(9*x)",
        "asinh(x) + acosh(2 + x) + atanh(x)",
    ],
)
def test_formulas_agree_with_forty_digits(formula):
    expression = sympy.sympify(formula, {"x": x, "a": a})
    highs, lows = np.random.default_rng(0).uniform(0.05, 0.95, (2, 200)) * [[1], [1e-17]]
    found = evaluate_pair(expression, {x: Pair(highs, lows)}, {a: 0.3})
    exact = sympy.lambdify((x, a), expression, "mpmath")
    with mpmath.workdps(40):
        for point, low, value, rest in zip(highs, lows, found.high, found.low, strict=True):
            truth = exact(mpmath.mpf(point) + low, mpmath.mpf(0.3))
            assert abs(truth - value - rest) < ACCURACY * max(1, abs(truth))


def test_an_unknown_function_matters_only_if_it_acts_on_the_variable():
    assert can_evaluate(sympy.erf(a) * x, x)
    assert not can_evaluate(sympy.erf(a * x), x)
