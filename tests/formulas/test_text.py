import contextlib
import math

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from separatrix import Flow, InputError
from separatrix.formulas.names import symbol
from separatrix.formulas.reading import read_expression, read_number
from separatrix.numerics.evaluate import evaluate

q, p = symbol("q"), symbol("p")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^-14", 2.0**-14),
        ("2**-14", 2.0**-14),
        ("2⁻¹⁴", 2.0**-14),
        ("1/3000", 1 / 3000),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2π", 2 * math.pi),
        ("2 pi/4", math.pi / 2),
        ("−3 × 1e-3", -0.003),
        ("½ sqrt(6)", math.sqrt(6) / 2),
        ("Cos[0] + ln(exp(2))", 3),
        ("18^0.87654321012", 18**0.87654321012),
        ("exp(0.87654321012 ln(18))", 18**0.87654321012),
        ("18^(10/11) * 18^(6/7) * 18^(4/5)", 18 ** (10 / 11 + 6 / 7 + 4 / 5)),
        ("arccosh(1.3)", math.acosh(1.3)),
    ],
)
def test_numbers_as_physicists_type_them(text, value):
    assert read_number(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize("name", ["E", "I", "N", "S", "beta", "gamma", "lambda", "e", "__class__"])
def test_any_name_is_a_plain_parameter(name):
    assert read_expression(f"{name}^2 q", [name, "q"]) == symbol(name) ** 2 * q


def test_greek_letters_are_their_names():
    names = ["lambda_s", "omega", "phi", "Omega", "q1", "t"]
    assert read_expression("λ_s cos(ω t + ϕ) Ω q₁", names) == read_expression(
        "lambda_s*cos(omega*t+phi)*Omega*q1", names
    )


def test_sympy_input_reads_like_text():
    x, k = sympy.symbols("q lamda", positive=True)
    expected = read_expression("0.1 lambda cos(q) + exp(1)", ["q", "lambda"])
    assert read_expression(0.1 * k * sympy.cos(x) + sympy.E, ["q", "lambda"]) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("omgea*q", "Did you mean 'omega'"),
        ("ωq", r"omega\*q"),
        ("coss(q)", "Did you mean 'cos'"),
        ("1/2 q", "could be"),
        ("cos + q", "argument of cos"),
        ("E^q", "exp"),
        ("abs(q)", "not smooth"),
        ("0,6", "Decimals take a point"),
        ("(q", "ends where"),
        ("", "ends where"),
        ("q/0", "divides by zero"),
        ("sqrt(-1)", "real"),
        ("(-8)^(1/3)", "real"),
        ("(-8)^0.123", "real"),
        ("acos(cos(1e300))", "plain numbers"),
        ("ln(cosh(exp(1e30/sqrt(q))))", "a parameter"),
        ("erf(sinh(q^(1 + 1e-300)))", "a parameter"),
        ("2^(q + 1e30)", "at most 1024"),
        ("9^9^9", "at most 1024"),
        ("(q^1000)^1000", "at most 1024"),
        ("exp(1e300 log(3))", "at most 1024"),
        ("1e999999999", "double precision"),
        ("exp(exp(exp(100)))", "double precision"),
        ("(" * 40 + "q" + ")" * 40, "nested"),
        ("q+" * 6000 + "q", "limit is 10000"),
        ("q.real", "expected an operator"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read_expression(text, ["q", "omega"])


def test_text_is_never_run(tmp_path):
    with pytest.raises(InputError):
        read_number(f"open({str(tmp_path / 'made')!r}, 'w')")
    assert not list(tmp_path.iterdir())


def _combine(parts):
    pairs = st.tuples(parts, parts)
    return st.one_of(
        pairs.map(lambda ab: (f"({ab[0][0]}) - ({ab[1][0]})", ab[0][1] - ab[1][1])),
        pairs.map(lambda ab: (f"({ab[0][0]})({ab[1][0]})", ab[0][1] * ab[1][1])),
        parts.map(lambda a: (f"sin({a[0]})", math.sin(a[1]))),
        parts.map(lambda a: (f"-({a[0]})^2", -(a[1] ** 2))),
    )


@given(
    st.recursive(
        st.sampled_from([("q", 0.3), ("p", -0.7), ("1.5", 1.5), ("π", math.pi)]), _combine, max_leaves=6
    )
)
def test_a_formula_has_the_value_that_it_was_built_to_have(formula):
    text, value = formula
    assert evaluate(read_expression(text, ["q", "p"]), {q: 0.3, p: -0.7}) == pytest.approx(value, abs=1e-9)


@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from([*"q0129.e+-*/^() ²π,", "exp(", "log(", "sqrt("])).map("".join)
)
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(InputError):
        assert read_expression(text, ["q"]).free_symbols <= {q}


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_printed_float_reads_back_exactly(value):
    assert read_number(repr(value)) == value


def test_a_coefficient_beyond_a_double_is_shown_beside_its_power():
    assert r"10^{600} q^{60}" in Flow("p^2 + (q/1e-10)^60")._repr_latex_()
    with pytest.raises(InputError, match="double precision"):
        Flow("p^2 + (q^20 + 1e300)*1e300")
