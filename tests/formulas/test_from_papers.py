"""Formulas as papers print them give the levels of matrices that are multiplied by hand, or say why not."""

import re

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import separatrix as sx
from separatrix.errors import FormulaWarning
from separatrix.formulas.names import symbol

pytestmark = pytest.mark.filterwarnings("error::separatrix.errors.FormulaWarning")

UP = np.diag([2**0.5, 2**0.5], 1)
JX, JZ = (UP + UP.T) / 2, np.diag([1.0, 0, -1])
LOWER = np.diag(np.sqrt(np.arange(1, 60)), 1)
SPIN, MODES = {"spins": {"J": 1}}, {"modes": ["a1", "a2"]}
ATOM = {"spins": {"sigma": 0.5}, "modes": ["a"]}


def assert_levels(model, matrix, count=None):
    levels = np.sort(sx.quantum_spectrum(model).energy.values)[:count]
    np.testing.assert_allclose(levels, np.linalg.eigvalsh(matrix)[:count], atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        r"J_x \hat{J}_x^2 + J_z",
        r"J_x \hat{J}^2_x + \hat{\mathbf{J}}_z",
        r"J_{x} \widehat{J_x}^2 + \mathbf{\hat J}^z",
        r"\frac{\hat H}{\hbar} = J_x \boldsymbol{J}_x^2 + {\bf J}_z",
        r"\frac{1}{\hbar} \hat H_{\rm eff} = J_x Jx^2 + \bm J_z",
        r"\hbar^{-1} H^{(0)} = J_x Jx^2 + Jz",
        "J_x Ĵ_x^2 + Jz",
        "J_x J\u0302_x^2 + Jz",
    ],
    ids=ascii,
)
def test_a_hat_tells_the_operator_from_the_parameter(text):
    assert_levels(sx.OperatorModel(text, {"J_x": 0.7}, **SPIN), 0.7 * JX @ JX + JZ)


@pytest.mark.parametrize(
    "one",
    [r"\hat{I}", "Î", "𝟙", r"\mathbb{1}", r"\mathbb I", r"\openone", r"\mathds{1}_{2\times2}", r"\mathbf{1}"],
    ids=ascii,
)
def test_the_identity_is_one(one):
    model = sx.OperatorModel(rf"n + g [({one}+\hat{{\boldsymbol\sigma}}_z) a + h.c.]", {"g": 0.3}, **ATOM)
    matrix = np.kron(np.eye(2), LOWER.T @ LOWER) + 0.3 * np.kron(np.diag([2, 0]), LOWER + LOWER.T)
    assert_levels(model, matrix, 4)


@pytest.mark.parametrize(
    "text",
    [
        r"a_1^\dagger a^{\phantom\dagger}_2 + h.c.",
        r"a^{\dagger}_1 a_2^{\vphantom{\dagger}} + a_2^\dagger a^{}_1",
        r"a^{(1)\dagger} a^{(2)} + a^{\dagger(2)} a_1^{\,}",
        "a1† a2^{} + a2† a1",
    ],
    ids=ascii,
)
def test_phantoms_and_labels_on_modes(text):
    assert_levels(sx.OperatorModel(f"n1 + ({text})", particles=2, **MODES), JZ + np.eye(3) + 2 * JX)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.7 S_x^{(1)} S_x^{(2)} + S_z^{(1)2}", "S1 S2"),
        ("0.7 S^{(1)}_x S^{(2)}_x + (S_z^{(1)})^2", "S1 S2"),
        (r"\omega^{(1)} \hat S_x^A \hat S_x^{(B)} + {\hat S_z^{A}}^2", "S_A S_B"),
        ("J_x J_x^{(1)} J_x^{(2)} + J1z^2", "J1 J2"),
    ],
)
def test_a_label_names_a_spin(text, names):
    model = sx.OperatorModel(text, {"omega_1": 0.7, "J_x": 0.7}, spins=dict.fromkeys(names.split(), 1))
    assert_levels(model, 0.7 * np.kron(JX, JX) + np.kron(JZ @ JZ, np.eye(3)))


@pytest.mark.parametrize(
    ("text", "warning", "read_as"),
    [
        ("g a J_+ + g a† J_- + F a + h.c.", "Hermitian already", "2 g (a J_+ + a† J_-) + F (a + a†)"),
        ("g a + g a† + F a + h.c.", "Hermitian already", "(2 g + F) (a + a†)"),
        ("Jx Jz + Jz Jx + F a + h.c.", "Hermitian already", "2 (Jx Jz + Jz Jx) + F (a + a†)"),
        ("(I + Jz) a + h.c.", "not as the identity", "i (a - a†) + Jz (a + a†)"),
        ("J_x J_x^2 + Jz", "For the operator, write Jx", "J_x^3 + Jx - Jx + Jz"),
        (r"\hat F Jz", "not as an operator", "F Jz"),
        (r"H/\hbar\omega = Jz", r"all energies are H/\\hbar\\omega", "Jz"),
        (r"\frac{H}{\hbar g} = Jz", "multiply the right side", "Jz"),
        (r"H/h = Jz", "multiply the right side", "Jz"),
    ],
    ids=ascii,
)
def test_operators_that_are_read_with_a_warning(text, warning, read_as):
    def model(formula):
        return sx.OperatorModel(formula, {"g": 0.3, "F": 0.2, "J_x": 2}, modes=["a"], **SPIN)

    with pytest.warns(FormulaWarning, match=warning):
        energy = model(text).energy
    assert sympy.expand(energy - model(read_as).energy) == 0


@pytest.mark.parametrize(
    "text",
    [
        "Jx Jz + Jy Jz + h.c.",
        "g a J_+ + g a J_- + a + h.c.",
        "(1 + I) a + h.c.",
        "t Jz + Jx",
        "0.1 t Jx + Jz",
        "g t Jx + t (a + a†) + cos(t) Jy",
        "H(t) = t Jx + Jz",
        "n + Jz + g (a + a†) Jx/sqrt(N)",
    ],
    ids=ascii,
)
def test_operators_that_are_read_in_silence(text):
    assert sx.OperatorModel(text, {"g": 0.3, "N": 2}, modes=["a"], **SPIN).energy.free_symbols


@pytest.mark.parametrize(
    "text", ["-t (a1† a2 + h.c.)", "-t exp(i g) a1† a2/2 + h.c.", "t (1 + g) a1† a2 + h.c."]
)
def test_a_hopping_named_t_is_warned_of(text):
    with pytest.warns(FormulaWarning, match="t is read as the time"):
        assert sx.OperatorModel(text, {"g": 1}, **MODES).describe().startswith("H(t) = ")
    with pytest.raises(sx.InputError, match="for the time"):
        sx.OperatorModel(text, {"t": 1, "g": 1}, **MODES)


def test_a_band_named_t_is_warned_of():
    with pytest.warns(FormulaWarning, match="t is read as the time"):
        sx.Flow("-2 t cos(p) + q^2")


@pytest.mark.parametrize(
    ("text", "modes"), [("-(a1† a2 + h.c.)", "a1 a2"), ("(n1^2 + n2^2)/N", "a1 a2"), ("n + q^4", "a")]
)
def test_a_parameter_does_not_fix_the_number(text, modes):
    with pytest.warns(FormulaWarning, match="particles=10"):
        model = sx.OperatorModel(text, {"N": 10}, modes=modes)
    assert model.particles is None
    assert model.describe().endswith("any number of bosons")


def test_a_parameter_may_repeat_the_fixed_number():
    assert_levels(sx.OperatorModel("(a1† a2 + h.c.)/N", {"N": 2}, particles=2, **MODES), JX)


def offered(text, **arguments):
    """The two formulas that the warning about an order tells the user to type."""
    with pytest.warns(FormulaWarning, match="Weyl's order") as heard:
        sx.Flow(text, **arguments)
    return re.findall("type '(.*?)'", str(heard[0].message))


def test_the_warning_gives_the_formula_of_each_order():
    hbar, waves = 0.7, np.arange(-30, 31)
    p, cos = np.diag(hbar * waves), (np.eye(61, k=1) + np.eye(61, k=-1)) / 2
    f = np.eye(61) + cos / 2
    matrices = (p @ p @ f + 2 * p @ f @ p + f @ p @ p) / 4 - cos, p @ f @ p - cos
    formulas = offered(r"\hat p\,(1+0.5\cos\hat q)\,\hat p - \cos\hat q")
    for formula, matrix in zip(formulas, matrices, strict=True):
        spectrum = sx.quantum_spectrum(
            sx.Flow(formula, {"hbar": hbar}, angles=["q"]), hbar, momenta=(-14, 14)
        )
        np.testing.assert_allclose(np.sort(spectrum.energy)[:3], np.linalg.eigvalsh(matrix)[:3], atol=1e-8)


@pytest.mark.parametrize(
    ("text", "added"),
    [
        ("p (1 + q^2) p + q p", "hbar**2/2"),
        ("(q^2 p^2 + p^2 q^2)/2", "-hbar**2/2"),
        (r"(\hat p^2 + \hat q^2)^2", "-hbar**2"),
        (r"(\hat q_1 \hat p_2 - \hat q_2 \hat p_1)^2", "-hbar**2/2"),
        ("p\u0302 exp(q\u0302) p\u0302", "hbar**2*exp(q)/4"),
        (r"\hat p^2 e^{\hat q} \hat p^2", "(hbar**2*p**2/2 + hbar**4/16)*exp(q)"),
    ],
    ids=ascii,
)
def test_what_the_written_order_adds(text, added):
    weyl, written = (sx.Flow(formula, {"hbar": 1}).energy for formula in offered(text))
    names = {name: symbol(name) for name in ("q", "p", "hbar")}
    assert sympy.expand(written - weyl - sympy.sympify(added, names)) == 0


@settings(max_examples=6, deadline=None)
@given(st.lists(st.sampled_from(["q", "p", "(q + 2 p)"]), max_size=2), st.integers(2, 3))
def test_the_written_order_is_that_of_an_operator_model(half, power):
    text = " * ".join([*half, f"p * q^{power} * p", *half[::-1]])
    written = sx.Flow(offered(text)[1], {"hbar": 1}).energy.subs(symbol("hbar"), 1)
    assert sympy.expand(written - sx.OperatorModel(text, modes=["a"]).energy) == 0


def test_an_observable_is_warned_of_too_and_a_long_product_quickly():
    with pytest.warns(FormulaWarning, match="Weyl's order"):
        sx.Flow("p^2 + q^2").observable("p q^2 p")
    assert offered(r"(\hat p^2 + \hat q^2)^{60}") == []


@pytest.mark.parametrize(
    "text",
    [
        "(1 + 0.2 cos(q)) p^2/2 + p^2 q^2",
        "(p^2 + q^2)^2",
        "(q p + p q)/2",
        r"(\hat p - \hat q^3)^2 + \hat q \hat p",
        r"\hat p_1 \cos(\hat q_2) \hat p_1 + \hat p_2^2",
        r"\hat p \hat q \hat p",
        r"\hat H = q^2 p^2",
    ],
)
def test_an_order_that_is_weyls_or_not_meant_is_read_in_silence(text):
    assert sx.Flow(text).kinetic_energy is None


@pytest.mark.parametrize(
    "text",
    [
        r"\frac{dq}{dt}",
        r"\frac{\mathrm{d}^2 \hat q}{\mathrm{d} t^2}",
        r"-\frac{d^2}{dq^2} + q^2",
        r"\frac{d}{dt} q",
        r"{dq \over dt}",
        r"\frac{\Delta q}{\Delta t}",
        "$dq/dt$",
        "(dq/dt)^2",
    ],
)
@pytest.mark.parametrize("parameters", [{}, {"d": 2, "Delta": 1}])
def test_a_derivative_is_no_quotient(text, parameters):
    with pytest.raises(sx.InputError, match=r"derivative.*cancels"):
        sx.Flow(text, parameters)


def test_braces_end_an_exponent():
    q, p = map(symbol, "qp")
    assert sx.Flow(r"e^{\hat q} q + e^{\hat p}(t)").energy == sympy.exp(q) * q + sympy.exp(p)


def test_a_parameter_d_still_divides():
    d, q, t = map(symbol, "dqt")
    text = r"\frac{d - q}{d q} + \frac{d}{d + q} + \frac{q}{d t} + q^d/(d t)"
    assert sx.Flow(text, {"d": 2}).energy == (d - q) / (d * q) + d / (d + q) + q / (d * t) + q**d / (d * t)


def operators(text):
    return sx.OperatorModel(text, modes=["a"], **SPIN)


@pytest.mark.parametrize(
    ("build", "source", "hint"),
    [
        (operators, r"J_z \otimes a", "plain product"),
        (operators, "Jz ⊗ n", "plain product"),
        (operators, r"(a + a^\dagger) J_x/\sqrt{N}", "write (2 j)"),
        (operators, "i[J_x, J_y]", "commutator"),
        (operators, r"\{J_x, J_y\}", "commutator"),
        (operators, r"|e\rangle\langle g|", "sigma_+"),
        (operators, "A n", "unknown name 'A'"),
        (operators, "n - i n", "decay"),
        (operators, r"\hat{\mathbf{J}}^2", "components"),
        (operators, r"\mathbf{j} J_z", "vector"),
        (sx.Flow, r"\mathbf{p}^2", "vector"),
        (sx.Flow, r"\mathbf{p^2}", "one name"),
        (sx.Flow, r"\dot q^2", "velocities"),
        (sx.Flow, r"\partial_q^2", "momentum p"),
        (sx.Flow, r"q + \cdots", "terms out"),
        (sx.Flow, "tau q", "unknown name 'tau'"),
        (sx.MatrixModel, [[1, 0], [0, -0.1j]], "diagonal must be real"),
    ],
    ids=lambda value: ascii(value) if isinstance(value, str) else "",
)
def test_hints_do_not_mislead(build, source, hint):
    with pytest.raises(sx.InputError, match=re.escape(hint)) as refusal:
        build(source)
    assert not re.search("Did you mean|Decimals", str(refusal.value))


def test_the_kicked_top_reads_a_bold_component():
    assert sx.KickedTop(2, 1).observable(r"\hat{\mathbf{J}}_x") == symbol("Jx")
