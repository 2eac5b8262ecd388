import itertools
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import separatrix as sx
from separatrix import theory

KAPPAS = np.array([0.02, 0.01, 0.005])
PHASES = np.arange(8) * math.pi / 4 + 0.1
direct_runs_may_warn = pytest.mark.filterwarnings("ignore::separatrix.ConvergenceWarning")


def pendulum(kappa, phi=0.1, lambda_s=1.0):
    return sx.DrivenPendulum(lambda_s, kappa, lambda_s / kappa, phi)


def fitted_order(error):
    """Of the largest error over the drive's phase."""
    errors = [max(error(kappa, phi) for phi in PHASES) for kappa in KAPPAS]
    return np.polyfit(np.log(KAPPAS), np.log(errors), 1)[0]


def test_the_linear_region_is_right_to_first_order():
    def error(kappa, phi):
        problem = pendulum(kappa, phi, 2), [1e-7, -3e-7], np.linspace(0.4, 1.5, 7)
        exact, ours = sx.trajectory(*problem, start_time=0.3), theory.linear_region(*problem, start_time=0.3)
        return max(
            abs(ours[name] - exact[name]).max() / abs(exact[name]).max() for name in ("state", "stability")
        )

    assert fitted_order(error) == pytest.approx(2, abs=0.2)


def test_the_linear_region_ends_at_the_crossover():
    problem = pendulum(0.01, lambda_s=2), [-0.01, 0.005]
    duration = theory.linear_region(*problem, [1], start_time=0.3).duration.item()
    assert sx.trajectory(*problem, [0.3 + duration], start_time=0.3).state[0, 0] == pytest.approx(
        -0.1, rel=2e-3
    )


@pytest.mark.parametrize(("side", "excess"), [(1, 1), (-1, 1), (1, -1), (-1, -1)])
def test_the_homoclinic_solution_is_right_to_first_order(side, excess):
    def error(kappa, phi):
        start = side * np.array([0.2, 4 * math.sin(0.1) * (1 + 2 * excess * kappa)])
        problem = pendulum(kappa, phi, 2), start, np.linspace(0.3, 2.9, 9)
        return abs(theory.homoclinic_region(*problem).state - sx.trajectory(*problem).state).max()

    assert fitted_order(error) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(("variant", "low", "high"), [("refined", 1.6, 2.2), ("published", 0.8, 1.3)])
def test_the_order_of_the_passage_matrix(variant, low, high):
    def error(kappa, phi):
        problem = pendulum(kappa / 4, phi), [kappa, kappa]
        ours = theory.homoclinic_region(*problem, [1], variant)
        exact = sx.trajectory(*problem, [ours.duration.item()], tolerance=1e-6).stability[0]
        return abs(ours.passage_matrix - exact).max()

    assert low < fitted_order(error) < high


def peaks(result, passages=5):
    """The height and time of the largest ln|Tr M| while the orbit is away from the saddle."""
    away = abs(np.sin(result.state.values[:, 0] / 2)) > 0.3
    runs = [list(run) for inside, run in itertools.groupby(range(len(away)), away.__getitem__) if inside]
    return result.log_trace[[run[result.log_trace.values[run].argmax()] for run in runs[:passages]]]


@direct_runs_may_warn
@pytest.mark.parametrize(("phi", "lambda_s"), [(0.1, 1), (2, 0.5), (4.5, 3)])
@pytest.mark.parametrize("start", [(0.01, 0.02), (-0.01, -0.02), (0.02, 0.01), (0.02, -0.01), (0.01, -0.02)])
def test_the_refined_mapping_gives_the_first_five_peaks(start, phi, lambda_s):
    problem = (
        pendulum(0.0354, phi, lambda_s),
        [start[0], lambda_s * start[1]],
        np.arange(1, 3300) / 50 / lambda_s,
    )
    ours, exact = peaks(theory.mapping(*problem)), peaks(sx.trajectory(*problem, tolerance=1e-4))
    assert len(exact) == 5
    assert ours.values == pytest.approx(exact.values, abs=0.1)
    assert ours.time.values == pytest.approx(exact.time.values, rel=0.02)


@pytest.mark.parametrize("variant", ["refined", "published"])
def test_both_mappings_follow_an_ensemble_through_its_first_passage(variant):
    problem = pendulum(0.01), [[0.01, 0.02], [2 * math.pi - 0.01, 0.004]], [0, 1, 4, 6]
    ours, exact = theory.mapping(*problem, variant), sx.trajectory(*problem)
    assert ours.state.values == pytest.approx(exact.state.values, abs=0.01)
    assert ours.log_trace.values == pytest.approx(exact.log_trace.values, abs=0.03)


def test_the_mapping_at_the_saddle_and_outside_its_range():
    assert theory.mapping(pendulum(0.01), [0, 0], [30]).log_trace.item() == pytest.approx(30, abs=0.02)
    with pytest.warns(sx.ConvergenceWarning, match="κ ≪ q_c ≪ 1"):
        theory.mapping(pendulum(0.3), [0.01, 0.02], [1])


@direct_runs_may_warn
@pytest.mark.parametrize("omega", [8, 10, 12])
def test_the_melnikov_energy_change(omega):
    """An orbit from the unstable manifold returns after ln(32/|w|), and goes on if w > 0."""
    model, times = pendulum(1 / omega), np.arange(0, 60, 0.002)
    starts = (
        1e-7
        * np.exp(2 * math.pi / omega * np.arange(12) / 12)[:, None]
        * [1, 1 + model.kappa * math.sin(0.1)]
    )
    rate, changes = sx.fixed_point(model, [0, 0]).exponent.item(), []
    for q in sx.trajectory(model, starts, times, tolerance=1e-3).state.values[..., 0]:
        passages = times[np.flatnonzero(np.diff(np.sin(q) > 0) & (np.cos(q[1:]) < 0))]
        changes.append(32 * math.exp(-rate * (passages[1] - passages[0])))
    assert math.sqrt(2 * np.mean(np.square(changes))) == pytest.approx(
        theory.melnikov_amplitude(model), rel=0.06
    )


def test_the_melnikov_function_of_the_double_well():
    times = np.linspace(0, 3, 7)
    result = theory.melnikov(sx.DrivenDoubleWell(F=0.1, omega=2), sx.DrivenDoubleWell(), [0, 0], times)
    expected = -0.1 * math.sqrt(2) * math.pi * 2 / math.cosh(math.pi) * np.sin(2 * times)
    assert result.energy_change.values == pytest.approx(expected, abs=1e-4)


def test_crossover_bounds():
    bounds = theory.crossover_bounds(pendulum(0.1))
    assert bounds.melnikov == pytest.approx(math.sqrt(math.sqrt(2) * math.pi * 100 / math.sinh(5 * math.pi)))
    assert bounds.linearisation == 0.1

    def drive(t):
        return 0.1 * np.sin(10 * t + 0.1)

    def field(t, z):
        return [z[1], (1 + math.cos(10 * t + 0.1)) * math.sin(z[0])]

    times = np.arange(0, 42, 0.01)
    start = [1e-9, 1e-9 * (1 + drive(0))]
    q, p = solve_ivp(field, (0, 42), start, "DOP853", times, rtol=1e-12, atol=1e-22).y
    homoclinic = 2 * np.sin(q / 2) + drive(times) * np.sin(q)
    parted = (q > math.pi) & (abs(p - homoclinic) > (abs(p) + abs(homoclinic)) / 2)
    assert bounds.numerical == pytest.approx(2 * math.pi - q[parted][0], rel=1e-4)
    with pytest.warns(sx.ConvergenceWarning, match="double precision"):
        assert not theory.crossover_bounds(pendulum(0.02)).converged


@direct_runs_may_warn
@pytest.mark.parametrize("omega", [4, 7, 11])
def test_the_layer_exponent_matches_direct_integration(omega):
    model, starts = pendulum(1 / omega), np.random.default_rng(0).normal(0, 1e-4, (32, 2))
    direct = sx.lyapunov(model, starts, 5000, k=1).exponents.median().item()
    assert theory.layer_exponent(model, 5000).exponent == pytest.approx(direct, rel=0.2)


def test_a_layer_far_below_double_precision():
    """In units of W the energy w is a random walk of variance n/2, far from the layer's edge at ω/λs. Near
    each w the map is a standard map with K = ω/λs|w|, which stretches by K/2
    (Chirikov, Phys. Rep. 52, 263)."""
    result = theory.layer_exponent(pendulum(0.001), 1e7)
    log_kick = math.log(4 * math.pi * 1e6) - 500 * math.pi
    spread = math.sqrt(1e7 / (math.log(32) - log_kick) / 2)
    mean_log = math.log(spread) - 1 / 2 - (np.euler_gamma + math.log(2)) / 2  # of |w|, over the run
    expected = (math.log(500) - mean_log) / (math.log(32) - log_kick - mean_log)
    assert result.exponent == pytest.approx(expected, rel=0.04)
    # The median of the largest |w| of a Brownian motion is 1.149 times its last spread.
    assert result.log_width == pytest.approx(log_kick + math.log(1.149 * spread), abs=0.1)


def test_effective_exponents():
    model = pendulum(0.01, lambda_s=2)
    assert theory.effective_exponent(model) == pytest.approx(2 * math.log(20) / math.log(16e6))
    assert theory.effective_exponent(model, "hlh") == pytest.approx(2 * math.log(200) / math.log(256e8))
    # To leading order in κ the trace's root mean square is 2√2/κ, and the cycle lasts ln(64/κ³).
    leading = 2 * math.log(200 * math.sqrt(2)) / math.log(64e6)
    assert theory.cycle_exponent(model) == pytest.approx(leading, rel=3e-3)
    assert theory.combined_exponent(2, 0.4) == pytest.approx(0.6)
    assert [theory.hierarchy(6**0.5, rate).index("lambda_L") for rate in (0.479, 0.951, 1.76)] == [0, 1, 2]


def test_the_secular_pendulum_improves_as_the_drive_weakens():
    def errors(strength):
        coupling = f"{strength} sqrt(I) cos(theta) cos(t)"
        found = theory.secular_pendulum("I^2/2 + I^3/20", coupling, (1, 1), guess=1, omega=1)
        text = f"I^2/2 + I^3/20 + {coupling}".replace("I", "p").replace("theta", "q")
        model = sx.Flow(text, angles=["q"], period="2pi")
        saddle = sx.fixed_point(model, [-found.offset, found.action])
        branches = sx.manifolds(model, saddle.point, length=6, spacing=0.05).points.sel(manifold="unstable")
        width = np.ptp(branches.sel(coordinate="p").values[np.isfinite(branches.values[..., 1])])
        return abs(np.array([found.pendulum.lambda_s / saddle.exponent, 2 * found.half_width / width]) - 1)

    strong, weak = errors(0.01), errors(0.001)
    assert (weak < strong).all()
    assert (strong < 0.05).all()


def test_the_two_freedom_form_and_the_rotor():
    kicks = "0.2 cos(theta1) (1 + 2 cos(theta2))"
    found = theory.secular_pendulum("I1^2/2 + 2 pi I2", kicks, (1, 0), guess=[0.3, 0])
    expected = theory.rotor_pendulum(sx.KickedRotor(0.2))
    assert dict(found.pendulum.parameters) == pytest.approx(dict(expected.parameters))
    assert max(found.dropped.values()) < 1e-12
    assert sx.fixed_point(expected, [0, 0]).exponent == pytest.approx(math.acosh(1.1), rel=0.01)
