"""A formula that may be meant otherwise than it reads is refused or warned of, and no other."""

import pytest
import sympy
from sympy import cos, exp, pi

import separatrix as sx
from separatrix.errors import FormulaWarning
from separatrix.formulas.names import symbol

pytestmark = pytest.mark.filterwarnings("error::separatrix.errors.FormulaWarning")

PARAMETERS = dict.fromkeys(["a", "b", "K", "f", "V", "delta", "omega", "phi", "epsilon"], 0.7)
a, b, K, f, V, delta, omega, phi, epsilon = map(symbol, PARAMETERS)
q, p, t = map(symbol, "qpt")


def reads_as(formula, meant):
    return sympy.expand(sx.Flow(formula, PARAMETERS).energy - meant) == 0


@pytest.mark.parametrize(
    ("formula", "readings"),
    [
        ("K(1-e^-a(q-b))^2", ("exp(-a*(q-b))", "exp(-a)*(q-b)")),
        ("e^-q^2/2", ("exp(-q^2/2)", "exp(-q^2)/2")),
        ("e^-q/a", ("exp(-q/a)", "exp(-q)/a")),
        ("e^-a*q", ("exp(-a*q)", "exp(-a)*q")),
        ("e^-2q", ("exp(-2*q)", "exp(-2)*q")),
        ("e^(q-a)^2/2", ("exp((q-a)^2/2)", "exp((q-a)^2)/2")),
        ("H = p^2/2 + K cos(q) (3)", ("equation's number", "factor")),
        (r"\frac{q^4}{4} \; (2.1)", ("equation's number", "factor")),
        (r"p^2 - \nonumber \\ &- K\cos q", ("one minus", "plus")),
    ],
)
def test_refused_with_both_readings(formula, readings):
    with pytest.raises(sx.InputError) as refusal:
        sx.Flow(formula, PARAMETERS)
    assert all(reading in str(refusal.value) for reading in readings), refusal.value


@pytest.mark.parametrize(
    ("formula", "meant", "warning"),
    [
        ("K cos(q) (3)", 3 * K * cos(q), "equation's number"),
        ("p -\n - q", p + q, "line break"),
        (r"q\cos(\omega+a)t", q * t * cos(omega + a), "not as"),
        ("cos(a - b)q", q * cos(a - b), "not as"),
        ("q f(omega t + phi)", q * f * (omega * t + phi), "product"),
        ("q f(t/a)", q * f * t / a, "product"),
        ("q K(t - a)", q * K * (t - a), "product"),
        ("V(q/a)", V * q / a, "product"),
        ("V(q - a)", V * (q - a), "product"),
        (r"V\left(\frac{q}{a}\right)", V * q / a, "product"),
        (r"q \delta(t-a b)", q * delta * (t - a * b), "product"),
        ("ϵ q + ε p", epsilon * (q + p), "one symbol"),
        ("ϕ q + φ p", phi * (q + p), "one symbol"),
        ("K q (t)", K * q, "at the time t"),
    ],
    ids=lambda value: ascii(value) if isinstance(value, str) else "",
)
def test_read_with_a_warning(formula, meant, warning):
    with pytest.warns(FormulaWarning, match=warning):
        assert reads_as(formula, meant)


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        ("e^(-q)/a + e^-q^2 + e^-p cos q", exp(-q) / a + exp(-(q**2)) + exp(-p) * cos(q)),
        (r"e^{-q}(1 + p)", exp(-q) * (1 + p)),
        (r"H = \frac{q^4}{4} \qquad (2.1)", q**4 / 4),
        (r"K \cos q \,. \quad (A3)", K * cos(q)),
        ("H = K cos(q),   (3b)", K * cos(q)),
        ("H = q * (3)", 3 * q),
        ("H = q cos^2 (3)", q * cos(3) ** 2),
        (r"p + \\ &+ q - -a", p + q + a),
        ("cos(a) p + cos(q) t + cos(a + b)*t", cos(a) * p + cos(q) * t + cos(a + b) * t),
        ("V(1 - cos q) + V(q - a)^2 + K(q + p)", V * (1 - cos(q)) + V * (q - a) ** 2 + K * (q + p)),
        ("q cos(omega(t - a)) + f(a + b)", q * cos(omega * (t - a)) + f * (a + b)),
        ("ϵ q + ϵ p + epsilon", epsilon * (q + p + 1)),
        (sympy.Symbol("PI") * q + sympy.Symbol("Pi") * p, pi * (q + p)),
    ],
    ids=lambda value: ascii(value) if isinstance(value, str) else "",
)
def test_read_in_silence(formula, meant):
    assert reads_as(formula, meant)


@pytest.mark.parametrize(
    "names", ["p θ", "I θ", "θ1 θ2 p2 p1", "r p θ L", "θ φ Lφ Lθ", "xa xb pb pa"], ids=ascii
)
def test_an_order_that_the_names_contradict_is_refused(names):
    with pytest.raises(sx.InputError, match="would make"):
        sx.Flow("+".join(names.split()), coordinates=names.split())


@pytest.mark.parametrize(
    "names", ["θ p", "phi L", "psi J", "θ1 θ2 p1 p2", "θ2 θ1 L2 L1", "r θ pr L"], ids=ascii
)
def test_an_order_that_the_names_allow_is_taken(names):
    assert len(sx.Flow("+".join(names.split()), coordinates=names.split()).coordinates) == len(names.split())
