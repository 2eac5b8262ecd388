"""Averages over states of spins and bosons, against closed forms and the quantum side."""

import numpy as np
import pytest
import xarray as xr

import separatrix as sx
from separatrix.classical.engine.ensemble import Ensemble
from separatrix.classical.estimators.integrand import Integrand, Moment

SPIN = sx.SpinCoherentState(z=0.3, phi=1)
ORBITAL = sx.Condensate([1, -0.6, 0.5j])
TRIMER = sx.BoseHubbard(sites=3, N=100, U=0.05, J=1)
FEW = sx.MonteCarlo(2**12)


def test_the_kicked_dimer_in_its_modes_gives_the_dimers_numbers():
    dimer, times = sx.KickedDimer(N=3000, U=0.025, J=1, tau=0.05), [0.25, 0.5]
    modes = sx.OperatorModel(
        "U (n1 (n1 - 1) + n2 (n2 - 1))/2",
        {"U": 0.025, "J": 1, "tau": 0.05},
        modes=["a1", "a2"],
        particles=3000,
        kick="-J tau (a1† a2 + h.c.)",
        period="tau",
    )
    saddle = sx.SpinCoherentState(z=0, phi=np.pi)
    for call in (sx.classical_otoc, sx.stability_trace):
        expected = call(dimer, saddle, times, method=sx.Quadrature())
        xr.testing.assert_allclose(
            call(modes, sx.Condensate([1, -1]), times, method=sx.Quadrature()), expected, atol=1e-9
        )
    xr.testing.assert_allclose(
        sx.trajectory(modes, SPIN, times).stability, sx.trajectory(dimer, SPIN, times).stability, rtol=1e-11
    )


def test_a_product_on_the_kicked_top_is_that_of_the_classical_components():
    top = sx.KickedTop(j=10, k=3)
    ordered, symmetric = (
        sx.classical_otoc(top, SPIN, [1], A, method=FEW) for A in ("Jx Jz", "(Jx Jz + Jz Jx)/2")
    )
    assert ordered.log_otoc.item() == pytest.approx(symmetric.log_otoc.item(), abs=1e-12)


@pytest.mark.parametrize(
    "method", [FEW, sx.Quadrature(), sx.Cloning(256, populations=4), sx.Typical(64, 8)], ids=repr
)
def test_a_complex_bracket_counts_whole(method):
    """Under squeezing a(t) = a cosh t − i a† sinh t."""
    squeezer, state = sx.OperatorModel("(a†^2 + a^2)/2", modes=["a"]), sx.ProductState(a=0.3)
    for A, B, expected in [
        ("a", "a†", np.cosh(2)),
        ("a", "a", np.sinh(2)),
        ("a", "q", np.cosh(4) ** 0.5 / 2**0.5),
    ]:
        curve = sx.classical_otoc(squeezer, state, [2], A, B, method=method)
        assert curve.log_otoc.item() == pytest.approx(
            2 * np.log(expected), abs=1e-9 + 4 * curve.log_otoc_error.item()
        )


def test_a_complex_mean_is_refused_with_what_to_ask_for():
    with pytest.raises(sx.InputError, match=r"not Hermitian.*two parts"):
        sx.classical_expectation(TRIMER, ORBITAL, [1], "a1† a2")


@pytest.mark.parametrize(("sites", "N"), [(3, 100), (10, 40)])
def test_a_condensate_has_a_binomial_number_on_each_site(sites, N):
    model, share = sx.BoseHubbard(sites, N, 0.05, 1, ring=sites > 3), 4 / (sites + 3)
    found = sx.classical_expectation(model, sx.Condensate([2, *[1j] * (sites - 1)]), [0], "n1")
    assert found.expectation.item() == pytest.approx(N * share, abs=4 * found.expectation_error.item())
    assert found.variance.item() == pytest.approx(N * share * (1 - share), rel=sites / N)


def test_one_axis_twisting_shears_as_in_closed_form():
    """{Jx(t), Jz} = −Jy(t), and on the equator φ has the variance 1/2j + t²/2j."""
    j, times = 1e6, np.array([1, 30, 1000])
    curve = sx.classical_otoc(
        sx.OperatorModel("Jz^2/(2 j)", spins={"J": j}), sx.SpinCoherentState(0, 0), times, "Jx", "Jz"
    )
    np.testing.assert_allclose(curve.log_otoc, np.log(-(j**2) * np.expm1(-(1 + times**2) / j) / 2), atol=2e-3)


def lmg(size):
    return sx.LMG(size, 1, -2), sx.SpinCoherentState(z=-0.3, phi=0.5), "Jz", "Jx"


def trimer(size):
    return sx.BoseHubbard(3, 2 * size, 2 / size, 1), ORBITAL, "n1", "n2"


def dicke(size):
    return sx.Dicke(size, 1, 1, 1), sx.ProductState(J=SPIN, a=0.2 * size**0.5), "Jz", "Jx"


def without_noise(model, state, A, B, time):
    """The classical OTOC by a Gauss–Hermite rule, since a sample's error would hide the gap."""
    integrand = Integrand(model, state, Moment.SQUARE, (model.observable(A), model.observable(B)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    places = np.indices([8] * integrand.space.size).reshape(integrand.space.size, -1)
    schedule = integrand.schedule(time, 1e-8)
    members = Ensemble(schedule, *integrand.members(integrand.distribution.points(nodes[places])))
    (step,), (remainder,) = schedule.locate(np.array([time]))
    values = members.at(step, remainder).read(integrand.readout)
    return np.log(np.average((integrand.unit * values) ** 2, weights=weights[places].prod(axis=0)))


@pytest.mark.parametrize(
    ("system", "smallest", "orders"), [(lmg, 400, (0.9, 1.1)), (dicke, 8, (0.9, 1.1)), (trimer, 8, (1.9, 3))]
)
def test_the_gap_to_the_quantum_curve_falls_as_one_over_the_size(system, smallest, orders):
    """A spin of length j is off by 1/j. A condensate's spread is right to 1/N, which leaves Moyal's 1/N²."""
    sizes = smallest * np.array([1, 2, 4])
    gaps = []
    for size in sizes.tolist():
        model, state, A, B = system(size)
        classical = without_noise(model, state, A, B, 0.5)
        gaps.append(sx.quantum_otoc(model, state, [0.5], A, B).log_otoc.item() - classical)
    sampled = sx.classical_otoc(model, state, [0.5], A, B, method=sx.MonteCarlo())
    assert sampled.log_otoc.item() == pytest.approx(classical, abs=4 * sampled.log_otoc_error.item())
    assert orders[0] < -np.polyfit(np.log(sizes), np.log(np.abs(gaps)), 1)[0] < orders[1]


def test_stretching_on_a_saddle_is_at_its_exponent():
    model, state = sx.LMG(2**50, 1, -2), sx.SpinCoherentState(z=-1, phi=0)
    # At h = 1 and χ = −2 the saddle is right-angled, so M has the singular values exp(±t).
    np.testing.assert_allclose(
        sx.finite_time_exponents(model, state, [3], method=sx.MonteCarlo(8)).exponent, 1, rtol=1e-5
    )
    moments = sx.generalised_lyapunov(model, state, 8, k=[1, 2], method=sx.Cloning(256, populations=4))
    np.testing.assert_allclose(moments.exponent, [1, 2], rtol=1e-2)


def test_a_condensates_trace_ignores_the_common_phase():
    """A stationary state turns as a whole, and the trace is that of its Bogoliubov modes."""
    N, t = 10**12, 0.7
    ring = sx.BoseHubbard(3, N, 6 / N, 1, ring=True)
    found = sx.stability_trace(ring, sx.Condensate([1, 1, 1]), [t], "signed", method=FEW)
    assert (found.sign * np.exp(found.log_trace)).item() == pytest.approx(4 * np.cos(21**0.5 * t), rel=1e-4)


def test_the_trace_is_that_of_the_fixed_point_where_the_chart_is_singular():
    saddle = sx.stability_trace(
        sx.LMG(2**40, 1, -2), sx.SpinCoherentState(-1, 0), [2], method=sx.Quadrature()
    )
    assert saddle.log_trace.item() == pytest.approx(np.log(2 * np.cosh(2)), abs=1e-3)
    ring = sx.BoseHubbard(3, 10**12, 4e-12, 1, ring=True)
    empty, full = (
        sx.stability_trace(ring, sx.Condensate(c), [1], method=FEW) for c in ([0, 1, -1], [1, -1, 0])
    )
    assert empty.log_trace.item() == pytest.approx(full.log_trace.item(), abs=1e-4)


def test_cloning_follows_frames_that_turn_about_a_pole():
    problem = sx.LMG(200, 1, -2), sx.SpinCoherentState(-0.9999, 0), [1.6], "log"
    cloned, sampled = (sx.stability_trace(*problem, method=m) for m in (sx.Cloning(), sx.MonteCarlo(2**18)))
    error = np.hypot(cloned.log_trace_error, sampled.log_trace_error).item()
    assert abs(cloned.log_trace - sampled.log_trace).item() < 3 * error < 0.004


def test_the_steps_within_a_kicks_period_count_in_the_error():
    """Two fields and a twist that vanishes are a rotation, which the steps do not know."""
    settings = {"spins": {"J": 50}, "kick": "Jy", "period": 2}
    stepped = sx.OperatorModel("Jx + k Jz^2 + k Jy^2 + Jz", {"k": 0}, **settings)
    twisted = sx.OperatorModel("Jx + (Jx^2 + Jz^2 + Jy^2)/j + Jz", **settings)
    exact = sx.classical_otoc(sx.OperatorModel("Jx + Jz", **settings), SPIN, [2, 20], method=sx.Quadrature())
    for model in (stepped, twisted):
        curve = sx.classical_otoc(model, SPIN, [2, 20], method=sx.Quadrature(step_tolerance=1e-5))
        assert (abs(curve.log_otoc - exact.log_otoc) < 1e-3).all()
        assert (curve.log_otoc_error >= 1e-5).all()
