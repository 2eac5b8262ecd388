"""The generated kernels, and the switch from explicit to symplectic steps."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import separatrix as sx
from separatrix.classical.engine.codegen import Equations
from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.engine.gauss_legendre import GaussLegendre
from separatrix.classical.engine.layout import NO_CYCLE
from separatrix.classical.engine.planner import plan
from separatrix.classical.engine.schedule import Schedule
from separatrix.classical.engine.stepping import EXPLICIT, FIRST_STEP
from separatrix.classical.estimators.integrand import Integrand, Moment
from separatrix.classical.spaces.table import phase_space
from separatrix.formulas.functions import FUNCTIONS
from separatrix.numerics.calculus import derivative
from separatrix.numerics.evaluate import evaluate
from separatrix.runtime.graph import in_order

# A pendulum, whose momentum is p − sin(q)/2.
SHEARED = sx.Flow("(p - sin(q)/2)^2/2 + cos(q)", angles=["q"])
PENDULUM = sx.Flow("p^2/2 + cos(q)", angles=["q"])


def ring(rotors):
    sites = range(1, rotors + 1)
    kick = " + ".join(f"cos(q{i}) + cos(q{i} - q{i % rotors + 1})/4" for i in sites)
    return sx.KickedMap(" + ".join(f"p{i}^2/2" for i in sites), kick)


def constant_steps(model, h, explicit):
    return Schedule(model, GaussLegendre(4), np.array([[0, 0, h, 0, NO_CYCLE, explicit]]))


def averaging(state):
    integrand = Integrand(SHEARED, state, Moment.SQUARE, (SHEARED.momenta[0],) * 2)
    return integrand, integrand.members(integrand.distribution.draw(np.random.default_rng(0), 16))


def energies(states):
    return evaluate(SHEARED.energy, dict(zip(SHEARED.variables, np.moveaxis(states, -2, 0), strict=True)))


def test_every_function_and_its_derivatives_match_sympy():
    names = [name for name in FUNCTIONS if name != "acosh" and not name.startswith("arc")]
    terms = [f"{name}(q/{index + 2})/{index + 1}" for index, name in enumerate(names)]
    terms += [
        "acosh(2 + q)",
        "tan(pi/2 - q)",
        "q^(1/3)",
        "q^a",
        "a^q",
        "q^q",
        "q^(-5/2)",
        "1/q^3",
        "(q/2)^21",
    ]
    model, starts = sx.KickedMap("p^2/2", " + ".join(terms), {"a": 1.7}), np.linspace(0.3, 1.9, 11)
    result = sx.trajectory(model, np.column_stack([starts, 0 * starts]), [1])
    (q, _), potential = model.variables, model.potential_energy.subs(model.parameter_values)
    for order, values in [(1, result.state[:, 0, 1]), (2, result.stability[:, 0, 1, 0])]:
        exact = sympy.lambdify(q, -potential.diff(q, order), "mpmath")
        assert values.values == pytest.approx([float(exact(start)) for start in starts], rel=1e-13)


def test_a_half_power_has_its_derivative_at_zero():
    result = sx.trajectory(sx.KickedMap("p^2/2", "2 q^(5/2)/5 + q^2/2"), [0, 0], [1])
    assert result.stability.values[0].tolist() == [[0, 1], [-1, 1]]


def test_a_derivative_term_by_term_is_that_of_sympy():
    energy = sx.Flow("a (q1^2 + q1 q2 + p2) + q1 sin(q1 p1)/(1 + q2^2) + (p1 + p2)^3", {"a": 1}).energy
    for symbol in energy.free_symbols:
        assert derivative(energy, symbol) == energy.diff(symbol)


def test_a_ring_of_rotors_has_the_jacobian_of_its_closed_form():
    size, random = 9, np.random.default_rng(0)
    starts = random.normal(size=(9, 2 * size))
    matrices = sx.trajectory(ring(size), starts, [1]).stability.values[:, 0]
    bonds, one = np.eye(size) - np.roll(np.eye(size), 1, axis=1), np.eye(size)
    for q, matrix in zip(starts[:, :size], matrices, strict=True):
        stiffness = np.diag(np.cos(q)) + bonds.T @ np.diag(np.cos(bonds @ q)) @ bonds / 4
        assert matrix == pytest.approx(np.block([[one + stiffness, one], [stiffness, one]]), abs=1e-14)


def test_the_code_grows_as_the_formula_does_whatever_the_number_of_tangent_vectors():
    def nodes(rotors):
        space = phase_space(ring(rotors))
        updates = space.stages(space.splitting(0)).updates
        state, tangent = Equations(space.variables, ()).composed(updates, 2 * rotors)
        return len(in_order(state + tangent))

    assert nodes(18) <= 2.1 * nodes(9)


@pytest.mark.parametrize("explicit", [False, True])
def test_a_member_does_not_depend_on_its_neighbours_or_on_the_stops(explicit):
    schedule, random = constant_steps(SHEARED, 0.3, explicit), np.random.default_rng(0)
    states, tangents = random.normal(size=(2, 35)), random.normal(size=(1, 2, 35))
    states[:, 1] = np.nan
    together = Ensemble(schedule, states, tangents)
    together.advance(21)
    for member in (0, 17, 34):
        alone = Ensemble(schedule, states[:, [member]], tangents[..., [member]])
        for step in (1, 6, 21):
            alone.advance(step)
        assert (alone.states[:, 0] == together.states[:, member]).all()
        assert (alone.tangents[..., 0] == together.tangents[..., member]).all()


def test_explicit_steps_have_order_eight():
    def field(_, y):
        q, p, dq, dp = y
        speed, change = p - np.sin(q) / 2, dp - np.cos(q) * dq / 2
        force = np.cos(q) * (change / 2 + dq) - speed * np.sin(q) * dq / 2
        return [speed, speed * np.cos(q) / 2 + np.sin(q), change, force]

    exact = solve_ivp(field, (0, 4), [0.5, 0.3, 1, 0], "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]
    counts, errors = np.array([16, 24, 36]), []
    for count in counts:
        orbit = Ensemble(
            constant_steps(SHEARED, 4 / count, True), np.array([[0.5], [0.3]]), np.eye(2)[:1, :, None]
        )
        orbit.advance(count)
        errors.append(abs(np.append(orbit.states, orbit.tangents) - exact).max())
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(8, rel=0.15)


def test_a_long_average_keeps_its_energy_where_explicit_steps_would_drift():
    integrand, members = averaging(sx.CoherentState(2, 0.5, hbar=0.01))
    schedule, times = integrand.schedule(2e4, 1e-6), np.linspace(2e3, 2e4, 400)
    assert schedule.table[[0, -1], EXPLICIT].tolist() == [1, 0]

    def largest_errors(steps):
        errors = abs(energies(Ensemble(steps, *members).record(times)[0]) - energies(members[0]))
        return errors[:200].max(), errors[200:].max()

    early, late = largest_errors(schedule)
    assert late < 1.01 * early < 2e-4 * energies(members[0]).std()
    early, late = largest_errors(replace(schedule, table=schedule.table[:1]))
    assert late > 1.5 * early


def test_a_longer_average_repeats_a_shorter_one_across_the_switch():
    integrand, members = averaging(sx.CoherentState(2, 0.5, hbar=0.01))
    longest = integrand.schedule(2000, 1e-6)
    switch = longest.time_of(longest.table[longest.table[:, EXPLICIT].argmin(), FIRST_STEP])
    for end in (1, switch - 0.01, switch, switch + 0.01, 1.5 * switch):
        short, long = (
            Ensemble(schedule, *members).record(np.array([end]))[1]
            for schedule in (integrand.schedule(end, 1e-6), longest)
        )
        assert (short == long).all()


def test_explicit_steps_do_not_push_a_narrow_state_across_the_separatrix():
    """The energies differ from the saddle's by 1e-8, and decide when an orbit comes round again."""
    integrand, members = averaging(sx.CoherentState(0, 0, hbar=1e-8))
    schedule, end = integrand.schedule(45, 1e-6), np.array([45.0])
    sheared = np.array([members[0][0], members[0][1] - np.sin(members[0][0]) / 2])
    pendulum = plan(sx.DrivenPendulum(1), sheared, members[1], 45, 1e-12)
    exact = Ensemble(pendulum, sheared, members[1]).record(end)[0][0, 0]

    def miss(steps):
        return np.median(
            abs(np.exp(1j * Ensemble(steps, *members).record(end)[0][0, 0]) - np.exp(1j * exact))
        )

    assert miss(schedule) < 1e-5
    assert miss(replace(schedule, table=schedule.table[:1])) > 100 * miss(schedule)


def closed_form_cosine(q, p, time):
    """cos q(t) of H = p²/2 + cos q near its separatrix: one sech pulse in each passage from the saddle."""
    energy = p**2 / 2 - 2 * np.sin(q / 2) ** 2
    passage, first = np.log(32 / abs(energy)), np.log(8 / abs(q + p))
    since = (time - first + passage / 2) % passage - passage / 2
    return 1 - 2 / np.cosh(since) ** 2


@pytest.mark.parametrize("beside_an_oscillator", [False, True])
def test_a_narrow_state_returns_to_its_saddle_as_the_closed_form_does(beside_an_oscillator):
    # The usual step splits the separatrix by 1e-9, and then gives 0.03 for 0.87.
    hbar, time = 1e-11, 42.0
    q, p = np.random.default_rng(1).normal(scale=np.sqrt(hbar / 2), size=(2, 2**16))
    model, state, cosine = PENDULUM, sx.CoherentState(0, 0, hbar), "cos(q)"
    if beside_an_oscillator:
        model = sx.Flow("p1^2/2 + cos(q1) + (p2^2 + q2^2)/2", angles=["q1"])
        state, cosine = sx.CoherentState([0, 1], [0, 0], hbar), "cos(q1)"
    result = sx.classical_expectation(model, state, [time], cosine, method=sx.MonteCarlo(2**13))
    assert result.converged.item()
    expected = closed_form_cosine(q, p, time).mean()
    assert result.expectation.item() == pytest.approx(expected, abs=4 * result.expectation_error.item())


@pytest.mark.parametrize("method", [sx.MonteCarlo(2**10), sx.Typical(256, 8), sx.Quadrature(), None])
def test_a_return_that_rounding_decides_has_not_converged(method):
    state = sx.CoherentState(0, 0, 1e-15)
    with pytest.warns(sx.ConvergenceWarning, match="closer to a saddle"):
        result = sx.stability_trace(PENDULUM, state, [10, 30], average="log", method=method)
    assert result.converged.values.tolist() == [True, False]


def test_a_mean_after_such_a_return_has_not_converged():
    state, method = sx.CoherentState(0, 0, 1e-17), sx.MonteCarlo(2**12)
    with pytest.warns(sx.ConvergenceWarning, match="closer to a saddle"):
        result = sx.classical_expectation(PENDULUM, state, [22, 60], "cos(q)", method=method)
    assert result.converged.values.tolist() == [True, False]


def test_a_single_orbit_is_symplectic_from_its_first_step():
    start = np.array([[2.0], [0.5]])
    assert not plan(SHEARED, start, np.eye(2)[:, :, None], 5, 1e-6).table[:, EXPLICIT].any()


def test_a_lost_orbit_has_no_exponent():
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = sx.exponent_map(sx.KickedMap("p^2/2", "q^(5/2)"), {"q": [0, 1], "p": 0}, 10)
    assert np.isnan(result.exponent.values).tolist() == [False, True]
    assert "1 of 2 orbits are lost" in str(caught[0].message)
