"""Operator formulas against matrices that are multiplied as the formula is written."""

import warnings
from functools import reduce

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import separatrix as sx
from separatrix.errors import FormulaWarning
from separatrix.formulas.operators.numbers import read_complex
from separatrix.formulas.operators.weyl import real_and_imaginary
from separatrix.models.checks import check_observables

SPIN, LEVELS, KEPT = 1.5, 14, 4  # no product here takes the first few levels to the cutoff
MODEL = sx.OperatorModel("Jz + a† a", {"g": 0.3, "V": 2}, spins={"J": SPIN}, modes=["a"])
PAIR = sx.BoseHubbard(sites=2, N=3, U=1, J=1)


def ladders(spin):
    m = np.arange(-spin, spin + 1)
    return np.diag(np.sqrt((spin - m[:-1]) * (spin + m[:-1] + 1)), -1), np.diag(m)


UP, HEIGHT = ladders(SPIN)
CREATE = np.diag(np.sqrt(np.arange(1, LEVELS)), -1)
OF_SPIN = {"Jx": (UP + UP.T) / 2, "Jy": (UP - UP.T) / 2j, "Jz": HEIGHT, "J_+": UP, "J_-": UP.T}
OF_MODE = {"a": CREATE.T, "a†": CREATE, "p": 1j * (CREATE - CREATE.T) / 2**0.5}
MATRICES = {name: np.kron(matrix, np.eye(LEVELS)) for name, matrix in OF_SPIN.items()}
MATRICES |= {name: np.kron(np.eye(len(UP)), matrix) for name, matrix in OF_MODE.items()}
MATRICES |= {"i": 1j * np.eye(len(UP) * LEVELS), "g": 0.3 * np.eye(len(UP) * LEVELS)}


def matrix_of(model, text, sites):
    """Through the Weyl symbol and back. `sites` holds the raising matrix and Jz of each."""
    total, power = 0, np.linalg.matrix_power
    for monomial, value in model.quantised(model.observable(text)).terms.items():
        factors = [np.eye(len(up)) for up, _ in sites]
        for word in monomial:
            up, height = sites[word.site]
            factors[word.site] = (
                power(up, word.raising) @ power(height, word.height) @ power(up.T, word.lowering)
            )
        weight = complex((value.real + sympy.I * value.imag).subs(model.parameter_values))
        total = total + weight * reduce(np.kron, factors)
    return total


def product_of(names):
    return reduce(np.matmul, [MATRICES[name] for name in names])


WORDS = st.lists(st.sampled_from(sorted(MATRICES)), min_size=1, max_size=4)


@given(WORDS, WORDS, WORDS)
def test_a_formula_is_the_product_of_its_matrices_in_the_written_order(first, second, third):
    text = f"({' '.join(first)} + h.c.) dag({' '.join(second)}) - {'*'.join(third)} + Jz^5"
    left = product_of(first) + product_of(first).conj().T
    expected = left @ product_of(second).conj().T - product_of(third) + product_of(["Jz"] * 5)
    low = np.tile(np.arange(LEVELS) < KEPT, len(UP))
    found = matrix_of(MODEL, text, [(UP, HEIGHT), (CREATE, CREATE)])
    np.testing.assert_allclose(found[:, low], expected[:, low], atol=1e-9)


@given(st.lists(st.tuples(st.sampled_from("12"), st.sampled_from("12")), min_size=1, max_size=4))
def test_two_modes_at_a_fixed_number_are_a_spin(hops):
    up, one = CREATE[:5, :5], np.eye(5)
    create = {"1": np.kron(up, one), "2": np.kron(one, up)}
    sector = [5 * n + 3 - n for n in range(4)]
    expected = reduce(np.matmul, [create[to] @ create[origin].T for to, origin in hops])
    text = " ".join(f"a{to}† a{origin}" for to, origin in hops)
    np.testing.assert_allclose(
        matrix_of(PAIR, text, [ladders(1.5)]), expected[np.ix_(sector, sector)], atol=1e-9
    )


@given(
    st.lists(st.sampled_from([*"aJx†^+-(){}_2i/ ", "h.c.", r"\dagger", "dag", "exp", "Jz", "g"]), max_size=12)
)
def test_any_text_is_read_or_refused(pieces):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FormulaWarning)
        try:
            assert MODEL.observable("".join(pieces)).free_symbols
        except sx.InputError as error:
            assert "observable" in str(error)


@pytest.mark.parametrize(
    ("text", "symbol"),
    [
        ("a† a", "(q**2 + p**2 - 1)/2"),
        ("a†^2 a^2", "((q**2 + p**2)/2)**2 - (q**2 + p**2) + 1/2"),
        ("(a + a†)^2", "2*q**2"),
        ("a", "(q + I*p)/sqrt(2)"),
        ("Jx^2", "Jx**2"),
        ("Jy Jz + Jz Jy", "2*Jy*Jz"),
        ("Jx Jy", "Jx*Jy + I*Jz/2"),
        ("Jx Jz Jx", "Jx**2*Jz - Jz/3"),
    ],
)
def test_weyl_symbols(text, symbol):
    names = {name: sympy.Symbol(name, real=True) for name in ("q", "p", "Jx", "Jy", "Jz")}
    assert sympy.expand(MODEL.observable(text) - sympy.sympify(symbol, names)) == 0


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r"a^\dagger a", "n"),
        (r"\hat{a}^{\dagger}\hat{a}", "n"),
        ("dag(a) a", "n"),
        ("a.dag()*a", "n"),
        ("a^+ a", "n"),
        ("a†(t) a(t)", "n"),
        (r"a^{\dagger 2} a^2", "n (n - 1)"),
        (r"(a^\dagger)^2 a^2", "n (n - 1)"),
        ("a†² a²", "n (n - 1)"),
        (r"\hat{a}^{\dagger}{}^{2} a^2", "n (n - 1)"),
        (r"g(a J_+ + \mathrm{H.c.})", "g (a J_+ + a† J_-)"),
        (r"g \left( a J^{+} + \text{h.c.} \right)", "g (a J_+ + a† J_-)"),
        (r"H = g a J^+ + {\rm h.\,c.}", "g (a J_+ + a† J_-)"),
        ("g (a Jp + h.c)", "g (a J₊ + a† J₋)"),
        ("i (a - h.c.)", "-sqrt(2) p"),
        (r"e^{i g} a + h.c.", "sqrt(2) (cos(g) q - sin(g) p)"),
        (r"\frac{1}{2i}(J_+ - J_-)", "Jy"),
        ("J^z + J_x", "Jz + Jx"),
        ("V (n Jz + Jz)", "V*n*Jz + V*Jz"),
        (r"(a J_+)^\dagger", "a† J_-"),
    ],
)
def test_ways_to_write(typed, meant):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sympy.expand(MODEL.observable(typed) - MODEL.observable(meant)) == 0


def test_numbered_sites_as_papers_write_them():
    model = sx.OperatorModel("S1z S2z + n1", spins={"S1": 1, "S2": 1}, modes=["b1", "b2"])
    typed = r"S_1^x S^{y}_2 + S_{1z} + \hat b^\dagger_1 \hat b_2 + \hat{n}_2"
    assert model.observable(typed) == model.observable("S1x S2y + Sz1 + b†_1 b2 + b2† b2")
    assert model.coordinates == ("phi_S1", "phi_S2", "q1", "q2", "z_S1", "z_S2", "p1", "p2")


def test_h_c_warns_where_it_doubles_a_hermitian_term():
    with pytest.warns(FormulaWarning, match="Hermitian already"):
        doubled = MODEL.observable("a† a + g a + h.c.")
    assert doubled == MODEL.observable("2 a† a + g (a + a†)")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cos(Jz)", "not a polynomial"),
        ("1/a", "not a polynomial"),
        ("a^(1/2)", "not a polynomial"),
        ("a^g", "not a polynomial"),
        ("2^Jz", "not a polynomial"),
        ("a^2†", "follows a power"),
        ("h.c. + a", "must follow"),
        ("Jx^17", "at most 16"),
        ("a^9 a†^9", "at most 16"),
        ("a† a - a a†", "constant"),
        ("a/(g - 0.3)", "not finite"),
        ("b† b", "unknown name 'b'"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(sx.InputError, match=cause):
        MODEL.observable(text)


@given(st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_complex_numbers_read_back_as_python_writes_them(number):
    assert read_complex(str(number), "a") == number


def test_the_kicked_top_keeps_the_order_of_a_product():
    top = sx.KickedTop(j=3, k=1)
    x, y, z = (sympy.Symbol(name, real=True) for name in ("Jx", "Jy", "Jz"))
    assert top.observable("Jx^2 + cos(Jz)") == x**2 + sympy.cos(z)
    assert real_and_imaginary(top.observable("2 (Jx Jy + cos(Jz))")) == (2 * x * y + 2 * sympy.cos(z), z)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("g/2 n (n - 1) + 1/2 (a + a†)", "(g/2) n (n - 1) + (a + a†)/2"),
        ("cos 2g (a + a†)", "cos(2 g) (a + a†)"),
        (r"\hat H/\hbar = \hbar g \sqrt{\hbar/2} J_z", "g Jz/sqrt(2)"),
        ("â†â + Ĵx + n̂ + J\u0302_z", "2 n + Jx + Jz"),
        ("(a† J- + J+ a) + J+^2", "a† J_- + J_+ a + J_+^2"),
        ("(g a + c.c.)", "g (a + a†)"),
        ("Jx^2/(2j)", "Jx^2/(2*j)"),
    ],
)
def test_what_has_one_reading_is_read(typed, plain):
    assert sympy.expand(MODEL.observable(typed) - MODEL.observable(plain)) == 0


def test_a_subscript_may_follow_a_dagger_and_name_a_number():
    assert PAIR.observable("a†₁a₂ + a^+_2 a_1") == PAIR.observable("a1† a2 + a2† a1")
    wells = sx.OperatorModel("n_L", modes=["b_L", "b_R"])
    assert wells.energy == wells.observable("b_L† b_L")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(0.5j*a† J_- + h.c.)", "imaginary unit or the number j"),
        ("(1j a + h.c.)", "imaginary unit or the number j"),
        (r"g a + g^* a^\dagger", "Parameters are real"),
        ("J^2 - Jz^2", "J is a spin"),
        ("J+1", "J is a spin"),
        ("σ_z", "named sigma"),
        ("g/2 V Jz", "could be"),
    ],
)
def test_what_has_two_readings_or_none_is_refused(text, cause):
    with pytest.raises(sx.InputError, match=cause):
        MODEL.observable(text)


def test_sigma_is_a_pauli_matrix():
    atom = sx.OperatorModel(r"\sigma_z", spins={"sigma": 0.5})
    sites = [ladders(0.5)]
    assert np.allclose(matrix_of(atom, "σ_z", sites), np.diag([-1, 1]))
    assert np.allclose(matrix_of(atom, "σ_x", sites), [[0, 1], [1, 0]])
    assert np.allclose(matrix_of(atom, "σ_+", sites), [[0, 0], [1, 0]])
    with pytest.raises(sx.InputError, match="sigma is a spin"):
        atom.observable("σ† σ + σ_z")
    with pytest.raises(sx.InputError, match="Pauli"):
        sx.OperatorModel("sigmaz", spins={"sigma": 2})


def test_i_stays_imaginary_beside_a_spin_named_i():
    nucleus = sx.OperatorModel("(i I_+ + h.c.)", spins={"I": 1.5})
    assert nucleus.energy == nucleus.observable("-2 Iy")


def test_a_second_conjugate_and_a_value_of_hbar_are_warned_of():
    with pytest.warns(FormulaWarning, match="all that precedes it"):
        MODEL.observable("g a + h.c. + V a^2 + h.c.")
    with pytest.warns(FormulaWarning, match="hbar is one more factor"):
        sx.OperatorModel("hbar a† a", {"hbar": 0.1}, modes=["a"])


def test_the_classical_kicked_top_multiplies_numbers():
    x, z = (sympy.Symbol(name, real=True) for name in ("Jx", "Jz"))
    (first, _), _ = check_observables(sx.KickedTop(j=3, k=1), "Jx^2 Jz", None, classical=True)
    assert first == x**2 * z
