import math
import warnings

import numpy as np
import pytest

import separatrix as sx
from benchmarks import exact_pendulum
from separatrix.classical.estimators import choice
from separatrix.classical.estimators.interpolation import interpolation_matrices
from separatrix.classical.estimators.pieces import FEJER, KRONROD, Pieces, integrate

PENDULUM, SADDLE = sx.DrivenPendulum(1, 0, 0), sx.CoherentState(0, 0, 2**-8)
PACKET = exact_pendulum.packet(SADDLE.hbar)


def assert_meets(result, name, expected, known_to=0.0):
    assert result.converged.all()
    assert (abs(result[name] - expected) < 3 * result[f"{name}_error"] + known_to).all()


def test_a_cut_piece_lies_on_the_curve():
    exact = np.sin(0.3 + 0.2 * ((FEJER.places + 5) / 3 - 1))
    assert np.sin(0.3 + 0.2 * FEJER.places) @ interpolation_matrices()[3, 2] == pytest.approx(
        exact, abs=1e-15
    )
    assert abs(FEJER.weights @ FEJER.places**14 - 1 / 15) < 1e-15


@pytest.mark.parametrize("rule", [FEJER, KRONROD], ids=["cloning's rule", "quadrature's rule"])
def test_unequal_pieces_give_a_gaussian_moment_beyond_the_range_of_floats(rule):
    # ∫ φ(s) e^(s − 3000) (2⁵⁰⁰⁰ s)² ds = 2¹⁰⁰⁰⁰ e⁻³⁰⁰⁰ · 2√e
    pieces = Pieces(np.zeros(2, dtype=np.int64), np.array([-5.0, 5.0]), np.full(2, 5.0))
    pieces = pieces.split(np.array([30, 47]))
    places = pieces.places(rule)
    log_weights = pieces.log_measures[:, None] + places - 3000
    found = integrate(places.ravel(), np.full(places.size, 5000.0), pieces, rule, log_weights, 2.0, False)
    exact = 10001 * math.log(2) - 2999.5
    assert math.log(found.totals.sum()) + found.log_unit == pytest.approx(exact, abs=1e-10)


def test_the_closed_form_of_the_pendulum_is_what_quadrature_gives():
    for average, (value, error) in exact_pendulum.averages(PACKET, 7, 2**13).items():
        if average != "otoc":
            result = sx.stability_trace(PENDULUM, SADDLE, [7], average, method=sx.Quadrature(tolerance=5e-3))
            assert_meets(result, "log_trace", value, 3 * error)


def test_the_mean_trace_of_an_integrable_system_grows_as_a_power():
    times = [10, 20, 30, 60, 100]
    expected = [exact_pendulum.averages(PACKET, time, 2**13)["abs"][0] for time in times]
    with pytest.warns(sx.ConvergenceWarning, match="from t = 100 .*rounding or the integrator's step"):
        result = sx.stability_trace(PENDULUM, SADDLE, times, "abs")
    assert_meets(result.isel(time=slice(4)), "log_trace", expected[:4], 0.01)
    assert abs(result.log_trace[-1] - expected[-1]) < result.log_trace_error[-1]


def test_an_integrable_system_has_no_first_generalised_exponent():
    with pytest.warns(sx.ConvergenceWarning, match="k = 1: rounding"):
        result = sx.generalised_lyapunov(PENDULUM, SADDLE, 100, k=[1, 2])
    assert result.exponent.values == pytest.approx([0, 1], abs=0.025)
    assert result.converged.values.tolist() == [False, True]


def test_a_layer_that_the_step_makes_is_refined_away():
    coarse = sx.Cloning(2**13, step_tolerance=1e-2)
    result = sx.stability_trace(PENDULUM, SADDLE, [45], "abs", method=coarse)
    assert_meets(result, "log_trace", exact_pendulum.averages(PACKET, 45, 2**13)["abs"][0])


@pytest.mark.parametrize(("K", "expected"), [(0.3, [0.254, 1.000]), (0.6, [0.331, 1.007])])
def test_generalised_exponents_of_the_rotor(K, expected):
    # From cloning with Metropolis moves, good to 0.003.
    saddle = math.acosh(1 + K / 2)
    result = sx.generalised_lyapunov(sx.KickedRotor(K), SADDLE, round(100 / saddle), k=[1, 2])
    assert result.converged.all()
    assert (abs(result.exponent / saddle - expected) < 3 * np.hypot(result.error / saddle, 0.003)).all()


def test_the_late_rate_in_the_dimers_thin_layer_is_the_saddles():
    dimer, saddle = sx.KickedDimer(3000, 0.025, 1, 0.05), math.acosh(math.cos(0.1) + 1.875 * math.sin(0.1))
    result = sx.classical_otoc(dimer, sx.SpinCoherentState(0, math.pi), [2.5, 8.5], method=sx.Cloning())
    assert_meets(result.isel(time=1), "log_otoc", result.log_otoc[0] + 120 * saddle, 0.05)


@pytest.mark.parametrize("displacement", [1e-6, 0.03, 10])
def test_the_displacement_does_not_move_the_mean(displacement):
    problem = sx.KickedRotor(0.3), SADDLE, [30], "abs"
    exact = sx.stability_trace(*problem, method=sx.Quadrature(tolerance=1e-2))
    result = sx.stability_trace(*problem, method=sx.Cloning(displacement=displacement))
    assert_meets(result, "log_trace", exact.log_trace.values, 0.01)


def test_a_separatrix_in_the_far_tail_is_found_with_several_freedoms():
    # It lies 6.5 standard deviations out, where no sample reaches. It begins to count at the 35th kick, and
    # from the 50th it carries the OTOC, which then grows at the saddle's rate.
    hbar, times = 2**-9, [10, 35, 50, 70]
    single = sx.KickedRotor(0.3), sx.CoherentState(0.4, 0, hbar)
    exact = sx.classical_otoc(*single, times[:3], method=sx.Quadrature(tolerance=1e-2)).log_otoc.values
    exact = np.append(exact, exact[-1] + 20 * math.acosh(1.15))
    model = sx.KickedMap("p1^2/2 + p2^2/2", "0.2 cos(q1) + K cos(q2)", {"K": 0.3}, angles=["q1", "q2"])
    problem = model, sx.CoherentState([3, 0.4], [0, 0], hbar), times, "p2", "p2"
    with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        sampled, result = sx.classical_otoc(*problem, method=sx.MonteCarlo()), sx.classical_otoc(*problem)
    assert sampled.log_otoc[-1] < exact[-1] - 10
    assert_meets(result.isel(time=slice(2)), "log_otoc", exact[:2])
    # Few lines cross it, so its weight is known only roughly: seven seeds and sizes missed by −0.6 to 1.1.
    # Its growth does not depend on that weight.
    miss = result.log_otoc.values - exact
    assert (abs(miss) < np.minimum(3 * result.log_otoc_error, 1.5)).all()
    assert miss[3] == pytest.approx(miss[2], abs=0.02)


def test_rounding_far_from_the_origin_does_not_wear_the_pieces_down():
    near, far = (
        sx.classical_otoc(sx.KickedRotor(0.6), sx.CoherentState(0, p, 2**-8), [60], method=sx.Cloning(2**13))
        for p in (0, 2000 * math.pi)
    )
    assert_meets(far, "log_otoc", near.log_otoc.values, 3 * near.log_otoc_error.item())


@pytest.mark.parametrize("method", [sx.MonteCarlo(), sx.Cloning(2**12)], ids=repr)
def test_the_cat_map_keeps_its_digits(method):
    # {sin q(t), sin p} is a Fibonacci number times two cosines, which soon become independent.
    cat, state = sx.KickedMap("p^2/2", "-q^2/2", angles=["q", "p"]), sx.CoherentState(1, 0, 1e-6)
    result = sx.classical_otoc(cat, state, [90], "sin(q)", "sin(p)", method=method)
    stretch = np.linalg.matrix_power([[2.0, 1], [1, 1]], 90)[0, 0]
    assert_meets(result, "log_otoc", math.log((1e-6 * stretch) ** 2 / 2))


def test_late_errors_do_not_depend_on_the_other_times():
    problem = sx.KickedRotor(3), SADDLE
    alone, among = (sx.classical_otoc(*problem, times) for times in ([40], [2, 8, 40, 45]))
    assert alone.equals(among.sel(time=[40]))


@pytest.mark.parametrize("method", [sx.MonteCarlo(), sx.Cloning(2**10), sx.Quadrature()], ids=repr)
def test_lost_orbits_are_named_with_their_cause(method):
    model, state = sx.KickedMap("p^2/2", "sqrt(q)^3/100"), sx.CoherentState(1, 0, 0.15)
    with pytest.warns(sx.ConvergenceWarning, match="standard deviations .* domain of"):
        result = sx.stability_trace(model, state, [1], method=method)
    assert not result.converged.item()


def test_a_sample_that_nothing_confirms_has_not_converged():
    # The separatrix lies beyond the sample, and in the second freedom the far tail escapes.
    model = sx.KickedMap("(p1^2 + p2^2)/2", "K cos(q1) + q2^2/2 + c q2^3", {"K": 0.6, "c": 0.16})
    with pytest.warns(sx.ConvergenceWarning, match="escapes to infinity"):
        result = sx.classical_otoc(model, sx.CoherentState([math.pi, 0], [0.3, 0], 1 / 16), [70], "p1", "p1")
    assert not result.converged.item()


def test_the_mean_logarithm_is_minus_infinity_only_if_the_bracket_vanishes_everywhere():
    result = sx.classical_otoc(sx.KickedRotor(0.6), SADDLE, [0, 1], average="log")
    assert result.converged.all()
    assert result.log_otoc.values == pytest.approx([-np.inf, 2 * math.log(0.6 * 2**-8) - 2**-9], abs=1e-3)
    with pytest.warns(sx.ConvergenceWarning, match="rounds to zero"):
        result = sx.classical_otoc(sx.KickedRotor(0.6), SADDLE, [2], "tanh(100 p)", "p", average="log")
    assert not result.converged.item()


def test_a_layer_thinner_than_rounding_has_the_exponents_of_none():
    # From cloning with Metropolis moves: 0.011 ± 0.004 and 0.998 ± 0.002.
    with pytest.warns(sx.ConvergenceWarning, match="k = 1: rounding"):
        result = sx.generalised_lyapunov(sx.KickedRotor(0.05), SADDLE, 448, k=[1, 2])
    assert result.exponent.values / math.acosh(1.025) == pytest.approx([0.011, 0.998], abs=0.012)


@pytest.mark.filterwarnings("ignore::separatrix.ConvergenceWarning")
@pytest.mark.parametrize("enough", [2**13, 2**14])
def test_a_sample_of_many_freedoms_stands_only_if_a_second_larger_cloning_confirms_it(monkeypatch, enough):
    clone = choice.clone

    def scattered(integrand, times, method):
        result = clone(integrand, times, method)
        result.converged &= method.samples >= enough
        return result

    monkeypatch.setattr(choice, "clone", scattered)
    monkeypatch.setattr(choice, "_CLONING_NUMBERS", 2**14)  # 2¹¹ members, and then 2¹³
    model, state = sx.Flow("((p1 - q2)^2 + (p2 + q1)^2 + q1^2 + q2^2)/2"), sx.CoherentState([0, 0], [0, 0], 1)
    assert sx.classical_otoc(model, state, [1], "q1^2", "p1").converged.item() == (enough == 2**13)
