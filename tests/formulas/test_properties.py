import contextlib
import math
from typing import NamedTuple

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import separatrix as sx
from separatrix.formulas.names import symbol
from separatrix.formulas.reading import read_expression
from separatrix.formulas.writing import shown
from separatrix.numerics.evaluate import evaluate

PARAMETERS = {"K": 1.3, "lambda_s": 0.8, "omega": 2.1}
POINT = {"q1": 0.3, "q2": -0.4, "p1": -0.7, "p2": 0.9, "t": 0.6, **PARAMETERS}
TIME = sympy.Symbol("t")


class Written(NamedTuple):
    """One expression in three notations, and its value at POINT by Python's own arithmetic."""

    text: str
    latex: str
    sympy: sympy.Expr
    value: float


def _leaf(name, texts, latexes, symbolic):
    return st.builds(Written, *map(st.sampled_from, (texts, latexes, [symbolic], [POINT[name]])))


def _coordinate(letter, n):
    texts = [f"{letter}{n}", f"{letter}_{n}", f"{letter}[{n}]", f"{letter}({n})", f"{letter}{n}(t)"]
    latexes = [f"{letter}_{n}", rf"\hat{{{letter}}}_{{{n}}}", rf"{letter}_{n}\left(t\right)"]
    symbolic = sympy.IndexedBase(letter)[n] if letter == "q" else sympy.Function(f"p_{n}")(TIME)
    return _leaf(f"{letter}{n}", texts, latexes, symbolic)


NAMES = st.one_of(
    *(_coordinate(letter, n) for letter in "qp" for n in (1, 2)),
    _leaf("t", ["t"], ["t"], TIME),
    _leaf("K", ["K"], ["K", r"\mathrm{K}"], sympy.Dummy("K")),
    _leaf("lambda_s", ["λ_s", "lambda_s"], [r"\lambda_{\rm s}", r"\lambda_s"], sympy.Symbol("lamda_s")),
    _leaf("omega", ["ω", "omega"], [r"\omega"], sympy.Symbol("omega", positive=True)),
)
NUMBERS = st.sampled_from(
    [
        Written("2", "2", sympy.Integer(2), 2),
        Written("0.15", "0.15", sympy.Float(0.15), 0.15),
        Written("½", r"\frac12", sympy.S.Half, 0.5),
        Written("np.pi", r"\pi", sympy.pi, math.pi),
    ]
)
# Each rule: text, LaTeX, and the operation in a module that is SymPy or math. All are defined everywhere.
RULES = [
    ("A + B", "A + B", lambda f, a, b: a + b),
    ("A - (B)", r"A - \left(B\right)", lambda f, a, b: a - b),
    ("(A)(B)", r"\left[A\right]\,\bigl(B\bigr)", lambda f, a, b: a * b),
    ("(A)/(2 + (B)²)", r"\frac{A}{2 + (B)^2}", lambda f, a, b: a / (2 + b**2)),
    ("cos^2(A) (B)", r"\cos^{2}\left(A\right) \cdot \{B\}", lambda f, a, b: f.cos(a) ** 2 * b),
    ("√(1 + (A)**2)", r"\sqrt{1 + \left(A\right)^{2}}", lambda f, a, b: f.sqrt(1 + a**2)),
    ("math.exp(sin(A))", r"e^{\sin(A)}", lambda f, a, b: f.exp(f.sin(a))),
    ("sec(tanh(A))", r"\sec\tanh(A)", lambda f, a, b: 1 / f.cos(f.tanh(a))),
    ("ln(2 + cos(A))", r"\ln{(2 + \cos[A])}", lambda f, a, b: f.log(2 + f.cos(a))),
]
BARE = ("sin A cos B", r"\sin A \cos B", lambda f, a, b: f.sin(a) * f.cos(b))


def _apply(rule, a, b):
    text, latex, operation = rule
    return Written(
        text.replace("A", a.text).replace("B", b.text),
        latex.replace("A", a.latex).replace("B", b.latex),
        operation(sympy, a.sympy, b.sympy),
        operation(math, a.value, b.value),
    )


EXPRESSIONS = st.recursive(
    NAMES | NUMBERS | st.builds(_apply, st.just(BARE), NAMES, NAMES),
    lambda parts: st.builds(_apply, st.sampled_from(RULES), parts, parts),
    max_leaves=6,
)


@pytest.mark.filterwarnings("ignore::separatrix.errors.FormulaWarning")
@settings(max_examples=100, deadline=None)
@given(EXPRESSIONS)
def test_text_latex_and_sympy_give_one_hamiltonian(written):
    kinetic = sympy.Function("p_1")(TIME) ** 7 + sympy.Function("p_2")(TIME) ** 7
    formulas = [
        f"p1^7 + p2^7 + {written.text}",
        f"$H = p_1^7 + p_2^7 + {written.latex}$",
        kinetic + written.sympy,
    ]
    models = [sx.Flow(formula, PARAMETERS) for formula in formulas]
    # What a model records, and what it shows, read back as the same Hamiltonian too.
    formulas = [models[2].hamiltonian, *(shown(models[0].energy, latex=latex) for latex in (True, False))]
    models += [sx.Flow(formula, PARAMETERS) for formula in formulas]
    expected = POINT["p1"] ** 7 + POINT["p2"] ** 7 + written.value
    for model in models:
        assert model.coordinates == ("q1", "q2", "p1", "p2")
        value = evaluate(model.energy, {symbol(name): value for name, value in POINT.items()})
        assert value == pytest.approx(expected, rel=1e-9, abs=1e-9), model.hamiltonian


PIECES = r"""q p t K e 1 2 10 .5 + - * / ^ _ ( ) [ ] { } = , ² √ π cos np. pow \frac \sqrt \left( \right) \cos
\ln \hat \rm \bar \over \, \\ \cdot \omega \varphi $ % &"""


@pytest.mark.filterwarnings("ignore::separatrix.errors.FormulaWarning")
@settings(max_examples=300, deadline=None)
@given(st.lists(st.sampled_from([*PIECES.split(), " "]), max_size=12).map("".join))
def test_any_run_of_latex_and_text_is_read_or_refused(text):
    names = ["q", "p", "t", "K", "omega", "phi"]
    with contextlib.suppress(sx.InputError):
        assert read_expression(text, names, coordinates=["q", "p"]).free_symbols <= set(map(symbol, names))
