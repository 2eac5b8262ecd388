import contextlib
import math
import platform
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import separatrix as sx
from separatrix.classical.engine import codegen
from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.equations import choose_integrator, program
from separatrix.classical.engine.gauss_legendre import GaussLegendre
from separatrix.classical.engine.layout import NO_CYCLE
from separatrix.classical.engine.schedule import Schedule
from separatrix.numerics.splitting import RKN6, RKN11, RKN17, S6, S10
from tests.references import cases

REFERENCE = cases("trajectories")
PENDULUM = sx.DrivenPendulum(1, 0.3, 3, 0.4)
DIMER = sx.KickedDimer(N=100, U=0.04, J=1, tau=0.2)
MODELS = [
    sx.KickedRotor(K=0.6),
    PENDULUM,
    DIMER,
    sx.KickedTop(j=5, k=2),
    sx.HenonHeiles(),
    sx.Flow("(1 + p^2)(1 + q^2)/2 + q p sin(t)/4"),
    sx.KickedMap("sqrt(1 + p^2)", "exp(-q^2) + q^4/4", period=0.5),
]


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["model"][0])
def test_reference_orbits(case):
    result = sx.trajectory(getattr(sx, case["model"][0])(**case["model"][1]), case["start"], case["times"])
    for name in ("state", "stability"):
        for ours, expected in zip(result[name].values, np.array(case[name]), strict=True):
            assert abs(ours - expected).max() <= 1e-6 * abs(expected).max()


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_stability_is_the_symplectic_derivative_of_the_state(model):
    size = len(model.coordinates)
    start, times = np.linspace(0.1, 0.3, size), [2.0]
    matrix = sx.trajectory(model, start, times).stability.values[0]
    form = np.kron([[0, 1], [-1, 0]], np.eye(size // 2))
    assert matrix.T @ form @ matrix == pytest.approx(form, abs=1e-11)
    shifts = 1e-6 * np.eye(size)
    ends = sx.trajectory(model, [*(start + shifts), *(start - shifts)], times).state.values[:, 0]
    assert pytest.approx(matrix, rel=1e-5, abs=1e-6) == (ends[:size] - ends[size:]).T / 2e-6


@pytest.mark.parametrize(
    "integrator", [S6, S10, RKN6, RKN11, RKN17, GaussLegendre(4)], ids=lambda method: method.name
)
def test_fitted_order(integrator):
    def field(t, y):
        force = 1 + 0.9 * math.cos(3 * t + 0.4)
        return [y[1], force * math.sin(y[0]), y[3], force * math.cos(y[0]) * y[2]]

    exact = solve_ivp(field, (0, 4), [0.5, 0.3, 1, 0], "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]
    counts = np.array({4: [40, 80, 160], 6: [20, 30, 45], 8: [24, 30, 38]}[integrator.order])
    errors = []
    for count in counts:
        schedule = Schedule(PENDULUM, integrator, np.array([[0, 0, 4 / count, 0, NO_CYCLE, False]]))
        orbit = Ensemble(schedule, np.array([[0.5], [0.3]]), np.eye(2)[:, :, None])
        orbit.advance(count)
        errors.append(abs(np.append(orbit.states, orbit.tangents[0] * 2**orbit.exponents) - exact).max())
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(integrator.order, rel=0.15)


def test_the_dimer_follows_its_two_mode_equations():
    phi, z = 2.0, 0.3
    modes = np.sqrt(DIMER.N * np.array([1 + z, 1 - z]) / 2) * [1, np.exp(1j * phi)]
    for _ in range(5):
        modes = math.cos(0.2) * modes + 1j * math.sin(0.2) * modes[::-1]
        modes *= np.exp(-0.2j * DIMER.U * abs(modes) ** 2)
    expected = [np.angle(modes[1] / modes[0]), (abs(modes[0]) ** 2 - abs(modes[1]) ** 2) / DIMER.N]
    assert sx.trajectory(DIMER, [phi, z], [1.0]).state.values[0] == pytest.approx(expected)


def test_a_pole_is_an_ordinary_point():
    result = sx.trajectory(DIMER, [0, 1], [0, 0.2])
    assert result.state.values[1, 1] == pytest.approx(math.cos(0.4))
    assert np.isfinite(result.stability).all()


def test_growth_never_overflows():
    result = sx.trajectory(sx.KickedRotor(K=8), [0, 0], [10**6])
    assert result.log_trace.item() == pytest.approx(1e6 * math.acosh(5), rel=1e-12)


def test_the_step_follows_the_tangent_dynamics_at_a_fixed_point():
    result = sx.trajectory(sx.DrivenPendulum(lambda_s=40), [0, 0], [1.0])
    assert result.log_trace.item() == pytest.approx(40, abs=1e-6)


@pytest.mark.parametrize("width", [1e-2, 1e-6])
def test_a_short_pulse_is_not_stepped_over(width):
    model = sx.Flow("p^2/2 - q exp(-((t - 5.3)/w)^2)/(w sqrt(pi))", {"w": width})
    assert sx.trajectory(model, [0, 0], [10]).state.values[0] == pytest.approx([4.7, 1], rel=1e-6)


def test_a_periodic_train_of_short_pulses_is_not_stepped_over():
    model = sx.Flow("p^2/2 - q exp(-1e6 sin(t - 1)^2)", period="pi")
    impulse = 1e-3 * math.sqrt(math.pi) * (1 + 0.25e-6)
    assert sx.trajectory(model, [0, 0], [8]).state.values[0, 1] == pytest.approx(3 * impulse, rel=1e-6)


@given(st.floats(0.01, 2.99))
def test_two_short_calls_equal_one_long_call(middle):
    whole = sx.trajectory(PENDULUM, [0.2, 0.1], [3.0])
    first = sx.trajectory(PENDULUM, [0.2, 0.1], [middle])
    second = sx.trajectory(PENDULUM, first.state[0], [3.0], start_time=middle)
    assert second.state.values == pytest.approx(whole.state.values, abs=2e-6)
    assert second.stability.values[0] @ first.stability.values[0] == pytest.approx(
        whole.stability[0], abs=1e-5
    )


def test_chaos_ends_convergence_aloud():
    with pytest.warns(sx.ConvergenceWarning, match="from t = 100"):
        result = sx.trajectory(sx.KickedRotor(K=8), [0.3, 0.2], [5, 100])
    assert result.converged.values.tolist() == [True, False]


def test_an_escape_is_named_and_spoils_no_earlier_time():
    model = sx.Flow("p^2/2 - q^4/2")  # from (1, 1), q = 1/(1 − t)
    assert sx.trajectory(model, [1, 1], [0.9]).state.values[0, 0] == pytest.approx(10, rel=1e-6)
    with pytest.raises(sx.InputError, match=r"escapes to infinity .* t = (1|0\.9999)"):
        sx.trajectory(model, [1, 1], [2])


def test_a_sweep_and_a_spelled_out_rotor_share_one_kernel():
    own = sx.KickedMap("p^2/2", "K cos(q)", {"K": 2.0}, angles=["q"])
    addresses = {
        program(model, choose_integrator(model, 0), 1).address for model in (own, sx.KickedRotor(0.6))
    }
    assert len(addresses) == 1


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_ensemble_kernel_is_vectorised(tmp_path, monkeypatch):
    monkeypatch.setenv("SEPARATRIX_CACHE", str(tmp_path))  # cached code cannot be inspected
    rotor = sx.KickedRotor(0.6)
    (q, p), (K,) = rotor.variables, rotor.parameter_values
    update = (q + p, p - codegen.KICK * rotor.potential_energy.diff(q))
    assembly = codegen.compile_step((update,), (q, p), (K,), 1).library.get_asm_str()
    assert len(re.findall(r"(?:fn?madd\d+|mul)pd", assembly)) >= 16


@pytest.mark.parametrize(
    ("start", "times", "message"),
    [
        ([0], [1], r"point \(q, p\)"),
        ([0, math.nan], [1], "finite"),
        ([0, 0], [1.5], "multiples of the period"),
        ([0, 0], [2, 1], "increase"),
        ([0, 0], [-1], "negative"),
        ([0, 0], [], "at least one"),
        ([0, 0], range(10**12), "at most"),
    ],
)
def test_bad_input_names_its_cause(start, times, message):
    with pytest.raises(sx.InputError, match=message):
        sx.trajectory(sx.KickedRotor(1), start, times)


@pytest.mark.parametrize(
    ("text", "start", "cause"),
    [
        ("sqrt(q)", 1, r"reaches the edge of the domain of sqrt\(q\) near t = 1\.8856"),  # 4√2/3
        ("sqrt(q)", -1, r"starts outside the domain of sqrt\(q\)"),
        ("-1/q", 1, r"meets the singularity of 1/q near t = 1\.1107"),  # π/2√2
    ],
)
def test_the_real_cause_of_a_lost_orbit_is_named(text, start, cause):
    with pytest.raises(sx.InputError, match=cause):
        sx.trajectory(sx.Flow(f"p^2/2 + {text}"), [start, 0], [5])


def test_a_map_that_leaves_its_domain_says_so():
    with pytest.warns(sx.ConvergenceWarning, match=r"edge of the domain of sqrt\(q\).* from t = 9"):
        sx.trajectory(sx.KickedMap("p^2/2", "sqrt(q)"), [1, 0], [1, 9])


def test_a_distant_bump_is_not_stepped_over():
    result = sx.trajectory(sx.Flow("p^2/2 + exp(-(q - 3000)^2)"), [0, 1], [6000])
    assert result.state.values[0, 1] == pytest.approx(-1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sx.trajectory(sx.KickedRotor(0.6), [3, 0], [1e7]),
        lambda: sx.lyapunov(sx.KickedRotor(8), [3, 0.1], 1e7),
        lambda: sx.section(sx.HenonHeiles(), [[0, 0.1, 0.4, 0]], 2000, plane="q1 = 0"),
    ],
    ids=["trajectory", "lyapunov", "section"],
)
def test_one_long_orbit_moves_its_bar_on_the_way(call, monkeypatch):
    bars = []

    @contextlib.contextmanager
    def progress(description, total=None):
        bars.append((total, []))
        yield bars[-1][1].append

    for module in ("trajectory", "engine.planner", "indicators.stretching", "structures.section"):
        monkeypatch.setattr(f"separatrix.classical.{module}.progress", progress)
    call()
    long = [(total, amounts) for total, amounts in bars if total and len(amounts) > 1]
    assert any(max(amounts) < 0.6 * total and sum(amounts) == pytest.approx(total) for total, amounts in long)
