"""A period is kept only if the formula repeats for ever. Otherwise the drive is followed as written."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import separatrix as sx
from separatrix.errors import FormulaWarning

pytestmark = pytest.mark.filterwarnings("error::separatrix.errors.FormulaWarning")
X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
LATE = "0.1 cos(2 t) (1 + tanh(t - 30))"


def late(t):
    return 0.1 * np.cos(2 * t) * (1 + np.tanh(t - 30))


def set_aside(build, *arguments, **named):
    with pytest.warns(FormulaWarning, match="set aside"):
        model = build(*arguments, **named)
    assert model.period is None
    return model


def integrated(rate, start):
    return solve_ivp(rate, (0, 40), start, "DOP853", rtol=1e-11, atol=1e-12, max_step=0.1).y[:, -1]


@pytest.mark.parametrize(
    ("drive", "period"),
    [
        ("q cos(w t)", "2*3.14159265359/w"),
        ("q^2 (1 + 0.001 cos(w t))", "2*3.14159265/w"),
        ("q^2 (1 + 0.001 sin(w t)^2)", "3.14159265/w"),
        ("q sin(t)^2", "pi"),
        ("q sin(w t)^n", "pi/w"),
        ("q sin(t)^1000", "pi"),
        ("q sin(t) cos(3 t)", "pi"),
        ("q (sin(t)^4 + cos(t)^4)", "pi/2"),
        ("q cos(t)^3 - 3 q cos(t)/4", "2 pi/3"),
        ("q (cos(t) cos(w t) - sin(t) sin(w t))", "2 pi/(1 + w)"),
        ("q exp(cos(t))", "2 pi"),
        ("q tanh(10 sin(t))", "2 pi"),
        ("q tanh(1000 sin(t)) cos(t)", "pi"),
        ("q (1 + tanh(5 sin(t))) (1 - tanh(5 sin(t)))", "pi"),
        ("q/cosh(30 sin(t))", "pi"),
        ("q sqrt(1 + sin(t)^2)", "pi"),
        ("q sin(t)^2/(2 + cos(t)^2)", "pi"),
        ("q (exp(-50 sin(t)^2) + exp(-50 cos(t)^2))", "pi/2"),
        ("q (2^cos(t) + 2^(-cos(t)))", "pi"),
        ("q atan(tan(t/2))", "2 pi"),
        ("q asin(sin(t))^2", "pi"),
        ("q cos(w (t + 0.3 sin(w t)))", "2 pi/w"),
        ("q cos(3 sin(t))", "pi"),
        ("cos(q - t)", "2 pi"),
        ("cos(1e7 q - w t)^2", "pi/w"),
        ("exp(-(q - sin(t))^2) + exp(-(q + sin(t))^2)", "pi"),
        ("(q cos(t) + p sin(t))^4", "pi"),
        ("q cos(t + zero t^2) + zero t q + (n - 2) tanh(t) q", "2 pi"),
    ],
)
def test_a_true_period_is_kept(drive, period):
    assert sx.Flow(f"p^2/2 + {drive}", {"w": 1.37, "n": 2, "zero": 0}, period=period).period


@pytest.mark.parametrize(
    "drive",
    [
        f"{LATE} q",
        "q cos(2 t) + q exp(-(t - 100)^2)",
        "q cos(2 t) (1 + 1e-30 exp(t))",
        "q cos(2 t + erf(t - 30))",
        "q cos(2 t + 1e-14 t^2)",
        "q cos(2 t) (2 + cos(1e-7 t))",
        "q cos(2 t) (1 + cos(t/20 - 1.5)^1000)",
        "q cos(2 t) (2 + tanh(100 (sin(t/100) - 0.9)))",
        "q cos(2 t) (1 + 1e-18/(1e-18 + cos(t/50)^2))",
        "q sin(t) cos(t) (1 + 1e-18/(1e-18 + cos(t/50)^2))",
        "q cos(2 t) (cos(t/50) + 0.999)/sqrt(1e-14 + (cos(t/50) + 0.999)^2)",
        "q exp(-1e12 sin(t/2 - 1)^2)",
        "q (exp(-1e18 sin(t/2)^2) + 2 exp(-1e18 cos(t/2)^2))",
        "q cos(2 t) + exp(-(q - t + 1000)^2)",
        "q cos(2 t) + exp(-1e6 (q - 50 + 0.01 sin(t/7))^2)",
    ],
)
def test_a_period_that_fails_later_is_set_aside(drive):
    set_aside(sx.Flow, f"p^2/2 + {drive}", period="pi")


@given(st.integers(1, 9), st.integers(2, 40), st.floats(0, 6), st.sampled_from([1e-9, 1, 1e9]))
def test_a_train_of_narrow_pulses_has_its_own_period_and_no_part_of_it(multiple, parts, phase, unit):
    text, values = "p^2 + q (1 + exp(-1e16 sin(pi t/T + a)^2))", {"T": unit, "a": phase}
    assert sx.Flow(text, values, period=multiple * unit).period
    set_aside(sx.Flow, text, values, period=unit / parts)


def test_two_levels_feel_a_late_drive():
    up, down = integrated(lambda t, psi: -1j * (Z + late(t) * X) @ psi, [1 + 0j, 0])
    exact = abs(up) ** 2 - abs(down) ** 2
    assert exact == pytest.approx(-0.4219534, abs=1e-7)
    matrix = set_aside(sx.MatrixModel, Z, drives=[(X, LATE)], period="pi")
    spin = set_aside(sx.OperatorModel, f"2 Jz + {LATE}*2*Jx", spins={"J": 0.5}, period="pi")
    for problem in ((matrix, [1, 0], [40], Z), (spin, sx.SpinCoherentState(z=1, phi=0), [40], "2 Jz")):
        assert sx.quantum_expectation(*problem).expectation.item() == pytest.approx(exact, abs=1e-5)


def test_an_oscillator_feels_a_late_drive_on_both_sides():
    exact = integrated(lambda t, x: [x[1], -x[0] - late(t)], [1, 0])[0]
    flow = set_aside(sx.Flow, f"p^2/2 + q^2/2 + {LATE} q", period="pi")
    mode = set_aside(sx.OperatorModel, f"n + {LATE} q", modes=["a"], period="pi")
    for model, state in ((flow, sx.CoherentState(1, 0, hbar=1)), (mode, sx.ProductState(a=0.5**0.5))):
        mean = sx.quantum_expectation(model, state, [40], "q").expectation.item()
        assert mean == pytest.approx(exact, abs=2e-5)
        assert sx.trajectory(model, [1, 0], [40]).state.values.ravel()[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: sx.quantum_spectrum(model, 1, positions=(-5, 5), momenta=(-5, 5)),
        lambda model: sx.section(model, [[1, 0]], 10),
        lambda model: sx.fixed_point(model, [1, 0]),
    ],
)
def test_a_call_that_needs_the_period_says_why_there_is_none(call):
    with pytest.raises(sx.InputError, match="set aside"):
        call(set_aside(sx.Flow, f"p^2/2 + q^2/2 + {LATE} q", period="pi"))
