"""Formulas as they come from a paper, a script or SymPy give the Hamiltonian that was meant, or none."""

import re

import pytest
import sympy
from sympy import Rational, cos, exp, log, pi, sin, sqrt
from sympy.physics import units
from sympy.physics.mechanics import dynamicsymbols

import separatrix as sx
from separatrix.errors import FormulaWarning
from separatrix.formulas.names import symbol

pytestmark = pytest.mark.filterwarnings("error::separatrix.errors.FormulaWarning")

NAMES = "K m g l omega omega_0 phi kappa lambda_s k1 k2 Vbar"
PARAMETERS = dict.fromkeys(NAMES.split(), 0.7)
K, m, g, ell, omega, omega_0, phi, kappa, lambda_s, k1, k2, Vbar = map(symbol, PARAMETERS)
q, p, t, q1, q2, p1, p2 = map(symbol, ["q", "p", "t", "q1", "q2", "p1", "p2"])
PENDULUM = p**2 / 2 + cos(q)
QUARTIC = p1**2 / 2 + p2**2 / 2 + q1**2 * q2**2


def energy(formula):
    return sx.Flow(formula, PARAMETERS).energy


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        ("p[1]^2/2 + p[2]^2/2 + q[1]^2 q[2]^2", QUARTIC),
        ("p(1)^2/2 + p(2)^2/2 + q(1)^2 q(2)^2", QUARTIC),
        ("p_1^2/2 + p_2^2/2 + q_1^2 q_2^2", QUARTIC),
        ("p1(t)^2/2 + p[2][t]^2/2 + q_1(t)^2 q₂²(t)", QUARTIC),
        (r"\frac{p^2_1}{2} + \frac{\hat{p}_{2}^{2}}2 + q_1^2q_2^2", QUARTIC),
        (r"H(q, p) = {p_1^2 \over 2} + \tfrac12 {p}_2^2 + \hat{q_1}^2 {\hat q}_2^2(t)", QUARTIC),
        ("p[1]^2/2 + cos(q[1])", p1**2 / 2 + cos(q1)),
        ("k[1] q[1] + k(2) q[2]", k1 * q1 + k2 * q2),
        ("p(t)^2/2 + cos(q(t))", PENDULUM),
        ("p[t]^2/2 + Cos[q[t]]", PENDULUM),
        ("p^2(t)/2 + cos q(t)", PENDULUM),
        (r"\frac{p^{2}{\left(t \right)}}{2} + \cos{\left(q{\left(t \right)} \right)}", PENDULUM),
        (r"q^m(t) + {p}(t) + \hat p^{3/2}(t)", q**m + p + p ** Rational(3, 2)),
        ("H = p**2/2 + np.cos(q)", PENDULUM),
        ("H(q,p) := 0.5*np.power(p, 2) + math.cos(q);", PENDULUM),
        ("Ĥ = ½ p̂² + cos q̂", PENDULUM),
        (r"$\hat{H} = \frac{\hat{p}^2}{2} + \cos\hat{q}$", PENDULUM),
        ("\\begin{align}\n\\mathcal{H}_0 &= p^2/2 \\nonumber \\\\ &+ \\cos q \\,. \\end{align}", PENDULUM),
        ("K(1 + cos(q))", K * (1 + cos(q))),
        ("q(1 + t) + m(omega q)^2", q * (1 + t) + m * (omega * q) ** 2),
        (r"\frac{\hat q}{2} + \frac{\hat p}{t}", q / 2 + p / t),
        (r"\frac q{2} + \frac{1}{2} 3 p", q / 2 + 3 * p / 2),
        (r"\cos^2 q + \sin^{3}(p)", cos(q) ** 2 + sin(p) ** 3),
        ("cos^2(q) + sin²p + cosh^-2 q", cos(q) ** 2 + sin(p) ** 2 + sympy.cosh(q) ** -2),
        (r"K\cos q\cos\omega t", K * cos(q) * cos(omega * t)),
        ("cos 2π q * sin 2 ω t / cos p", cos(2 * pi * q) * sin(2 * omega * t) / cos(p)),
        (
            r"\cos q \cdot p + \sin\frac{q}{2} + \cos 2(q - \phi)",
            cos(q) * p + sin(q / 2) + cos(2 * (q - phi)),
        ),
        (r"\ln\cosh q + \log_{10}(p)", log(sympy.cosh(q)) + log(p) / log(10)),
        ("√(1 + p²) + √2 q + √3/2 + 1/√m", sqrt(1 + p**2) + sqrt(2) * q + sqrt(3) / 2 + 1 / sqrt(m)),
        (r"\sqrt{1+p^2} + \sqrt2q + \sqrt[3]{m}", sqrt(1 + p**2) + sqrt(2) * q + m ** Rational(1, 3)),
        ("cot(q) + sec q + csc(p)", cos(q) / sin(q) + 1 / cos(q) + 1 / sin(p)),
        (r"-mg\ell\cos q + m\omega_0^2q^2", -m * g * ell * cos(q) + m * omega_0**2 * q**2),
        (r"\lambda^2_{\rm s} q + \lambda_\text{s}p + \lambda_st", lambda_s * (lambda_s * q + p + t)),
        (r"2\bar{V}\left[1 - \mathrm{e}^{-q}\right]^2", 2 * Vbar * (1 - exp(-q)) ** 2),
        (r"2\times10^{-3} \operatorname{sech}^2\!\Bigl(q\Bigr)", sympy.cosh(q) ** -2 / 500),
        ("e^q + np.e**p + np.pi + Pi", exp(q) + exp(p) + 2 * pi),
    ],
    ids=lambda value: ascii(value)[:40] if isinstance(value, str) else "",
)
def test_a_formula_is_read_as_it_was_meant(formula, meant):
    assert sympy.expand(energy(formula) - meant) == 0


@pytest.mark.parametrize("lams", [r"\lambda_{\rm s}", r"\ensuremath{\lambda_{\rm s}}"])
def test_the_hamiltonian_of_the_paper_pastes_in(lams):
    pasted = r"""\begin{align} \label{eq_hamiltonian}
    H(q,p,t) = \frac{p^2}{2} + \lams^2 \cos(q) + \kappa \omega \lams \cos(q) \cos(\omega t+ \varphi)
\end{align}""".replace(r"\lams", lams)
    assert sympy.expand(energy(pasted) - sx.DrivenPendulum().energy) == 0


@pytest.mark.parametrize(
    ("formula", "readings"),
    [
        ("p^2/2m", ("p^2/(2*m)", "(p^2/2)*m")),
        ("cos q/2", ("cos(q/2)", "cos(q)/2")),
        ("cos q^2", ("cos(q^2)", "cos(q)^2")),
        ("cos q²", ("cos(q²)", "cos(q)²")),
        ("cos q p", ("cos(q*p)", "cos(q)*p")),
        ("q cos t*omega", ("cos(t*omega)", "cos(t)*omega")),
        ("cos q (1 + t)", ("cos(q*(1 + t))", "cos(q)*(1 + t)")),
        (r"\cos\phi\, p", (r"\cos(\phi*p)", r"\cos(\phi)*p")),
        (r"q \cos{\omega}t", (r"\cos({\omega}*t)", r"\cos({\omega})*t")),
        ("ln 2 q", ("ln(2*q)", "ln(2)*q")),
        ("√2q", ("√(2*q)", "√(2)*q")),
        (r"\cos^{-1} q", ("arccos(q)", "1/cos(q)")),
        ("sin⁻¹(q)", ("arcsin(q)", "1/sin(q)")),
        (r"\frac{q^10}{2}", ("^{10}", "^{1} 0")),
        (r"\sqrt10 q", (r"\sqrt{10}", r"\sqrt{1} 0")),
        (r"\omega^{(2)} q", ("label", "^{2}")),
        ("e^-K q", ("exp(-K*q)", "exp(-K)*q")),
        ("e^2/q", ("exp(2)", "parameter e")),
        ("p[0]^2 + q[1]", ("p0", "p*0")),
        ("p^2 + q(2)", ("q2", "q*2")),
        (r"q \cos\phi \sin\varphi", ("one symbol", "two")),
    ],
    ids=lambda value: ascii(value) if isinstance(value, str) else "",
)
def test_what_is_ambiguous_is_refused_with_both_readings(formula, readings):
    with pytest.raises(sx.InputError) as refusal:
        energy(formula)
    reason = str(refusal.value).split("': ", 1)[-1]
    assert all(reading in reason for reading in readings), reason


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("p^2/2 + Π q", "unknown name 'Pi'"),
        (r"p^2/2 + \Pi q", "unknown name 'Pi'"),
        (r"\lams^2 \cos q", "Spell a macro out"),
        (r"\dot{q}^2", "not velocities"),
        (r"\cos q \sum_n \delta(t-n)", "KickedMap"),
        (r"\left|q\right|", "not smooth"),
        ("\frac{p^2}{2}", r"backslash of \frac was lost"),
        ("2 H = p^2", "unknown name 'H'"),
        ("p = q^2", "equals sign"),
        (r"q % 2\pi", "expected an operator"),
        ("mgl cos(q)", "'m*g*l'"),
        ("px^2/2 + cos(x)", "name coordinates"),
        ("np.linalg.norm(q)", "unknown name"),
        (r"\frac" * 40 + " q" * 41, "nested"),
        ("cos " * 40 + "q", "nested"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_refusals_name_the_cause(formula, message):
    with pytest.raises(sx.InputError, match=re.escape(message)):
        energy(formula)


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        ("K(t) q", K * t * q),
        ("K(omega t) q", K * omega * t * q),
        ("K^2(t) q", K**2 * t * q),
        (r"K\left(q\right)", K * q),
        ("(q + p)(t)", (q + p) * t),
        (r"\frac{K}{q}(t)", K * t / q),
        ("K[2] q", 2 * K * q),
        ("q(t - m)", q * (t - m)),
    ],
)
def test_a_parameter_written_like_a_function_is_a_product_and_warns(formula, meant):
    for _ in range(2):  # the second reading comes from a cache
        with pytest.warns(FormulaWarning, match="is read as a product") as heard:
            assert energy(formula) == meant
        assert heard[0].filename == __file__


def test_a_declared_name_wins_over_any_other_meaning():
    names = ["q_1", "sec", "Pi", "e", "varphi", "phi"]
    model = sx.Flow("q q_1 + sec Π p + e^2 + varphi phi", dict.fromkeys(names, 2))
    q_1, sec, Pi, e, varphi, _ = map(symbol, names)
    assert model.energy == q * q_1 + sec * Pi * p + e**2 + varphi * phi
    with pytest.raises(sx.InputError, match=r"k1 or k\*1"):
        sx.Flow("k(1) q", {"k": 1, "k1": 2})


def test_observables_are_read_likewise():
    assert sx.KickedRotor(1).observable(r"\sin\hat{q}(t)") == sin(q)
    assert sx.KickedTop(2, 1).observable(r"\hat{J}_z(t)") == symbol("Jz")
    assert sx.KickedDimer(4, 1, 1, 1).observable("n[1] - n_2") == 2 * symbol("Jz")
    with pytest.raises(sx.InputError, match=r"p2 or p\*2"):
        sx.KickedRotor(1).observable("p[2]")


def test_sympy_functions_of_time_and_indices_are_coordinates():
    x, y = dynamicsymbols("q p")
    model = sx.Flow(y**2 / 2 + cos(x), angles=[x])
    assert (model.energy, model.angles) == (PENDULUM, ("q",))
    assert sx.Flow(model.hamiltonian, angles=["q"]) == model
    Q, P, k = map(sympy.IndexedBase, "qpk")
    model = sx.Flow(P[1] ** 2 / 2 + P[2] ** 2 / 2 + k[1] * Q[1] ** 2 * Q[2] ** 2, {k[1]: 1})
    assert model.energy.subs(k1, 1) == QUARTIC


def test_sympy_symbols_keep_their_identity():
    Pi, coupling = sympy.Symbol("Π"), sympy.Symbol(r"\lambda_{\rm s}")
    assert sx.Flow(Pi * q + pi * p, {Pi: 2}).energy == symbol("Pi") * q + pi * p
    assert energy(coupling * sympy.cot(q)) == lambda_s * cos(q) / sin(q)
    assert energy(sympy.Dummy("K") * q + sympy.Symbol("q")) == K * q + q
    assert sx.Flow(units.hbar * q, {"hbar": 2}).energy == symbol("hbar") * q


def _doubling(depth):
    value = q
    for _ in range(depth):
        value = sympy.Add(value, value, evaluate=False)
    return value


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (sympy.Symbol("Π") * q, "unknown name 'Pi'"),
        (sympy.Dummy("K") * q + sympy.Dummy("K") * p, "two different symbols"),
        (sympy.Dummy("K") * q + K * p, "two different symbols"),
        (sympy.Function("K")(t) * q, "not a coordinate"),
        (sympy.Function("V")(q), "neither a coordinate"),
        (dynamicsymbols("q").diff() ** 2, "not velocities"),
        (sympy.Sum(q**m, (m, 1, 3)), "doit"),
        (sympy.Abs(q), "not smooth"),
        (sympy.Piecewise((q, q > 0), (0, True)), "not smooth"),
        (sympy.gamma(q), "unknown name 'gamma'"),
        (sympy.I * q, "real number"),
        (sympy.Float("1e400") * q, "double precision"),
        (10**5000 * q, "digits"),
        (_doubling(18), "parts"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sympy_that_is_no_hamiltonian_is_refused(formula, message):
    with pytest.raises(sx.InputError, match=message):
        energy(formula)
