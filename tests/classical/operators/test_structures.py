"""Fixed points, sections and exponents of spins and bosons, against closed forms."""

import numpy as np
import pytest
from scipy.special import ellipk

import separatrix as sx

LMG, DICKE = sx.LMG(j=100, h=1, chi=-2), sx.Dicke(j=20, omega=1, omega0=1, gamma=1)
TRIMER = sx.BoseHubbard(sites=3, N=100, U=0.04, J=1)
SOUTH = sx.SpinCoherentState(z=-1, phi=0)


def lmg_energy(phi, z):
    return z - (1 - z**2) * np.cos(phi) ** 2


def dicke_energy(phi, q, z, p):
    return (q**2 + p**2 - 1) / 2 + 20 * z + 2 * 20**0.5 * q * np.sqrt(1 - z**2) * np.cos(phi)


def trimer_energy(*point):
    a = (np.array(point[:3]) + 1j * np.array(point[3:])) / 2**0.5
    return 0.02 * (abs(a) ** 4 - 2 * abs(a) ** 2 + 0.5).sum(axis=0) - 2 * (a[1].conj() * (a[0] + a[2])).real


def test_lmg_has_two_poles_and_two_wells():
    found = sx.fixed_points(LMG, guesses=32)
    np.testing.assert_allclose(found.point, [[0, -1], [0, -0.5], [0, 1], [np.pi, -0.5]], atol=1e-9)
    np.testing.assert_allclose(found.exponent, [1, 0, 0, 0], atol=1e-9)
    np.testing.assert_allclose(found.frequencies.max("index"), [0, 3**0.5, 3**0.5, 3**0.5], atol=1e-9)


@pytest.mark.parametrize("U", [0.06, -0.06])
def test_a_uniform_ring_has_bogoliubovs_spectrum(U):
    ring, density = sx.BoseHubbard(3, 100, U, 1, ring=True), 100 / 3 + 0.5
    found = sx.fixed_point(ring, sx.Condensate([1j, 1.02j, 0.97j + 0.01]))
    np.testing.assert_allclose(found.point, [(2 * density) ** 0.5] * 3 + [0] * 3, atol=1e-8)
    assert found.chemical_potential.item() == pytest.approx(U * (density - 1) - 2)
    np.testing.assert_allclose(
        (found.frequencies + 1j * found.exponents) ** 2, 3 * (3 + 2 * U * density), rtol=1e-8
    )


def test_a_stationary_state_may_leave_the_first_mode_empty():
    ring = sx.BoseHubbard(3, 100, 0.04, 1, ring=True)
    found = sx.fixed_point(ring, sx.Condensate([0.01j, 1, -1.02]))
    np.testing.assert_allclose(found.point, [0, 101.5**0.5, -(101.5**0.5), 0, 0, 0], atol=1e-8)
    turned = sx.fixed_point(ring, sx.Condensate([1, -1.02, 0.01j]))
    np.testing.assert_allclose(found.exponents, turned.exponents, atol=1e-8)


def test_dickes_normal_phase_is_unstable_beyond_the_critical_coupling():
    """The squared frequencies are 1 ± 2γ."""
    found = sx.fixed_point(DICKE, [2, 0.1, -0.99, 0])
    np.testing.assert_allclose(found.point, [2, 0, -1, 0], atol=1e-9)
    assert (found.exponent.item(), found.frequencies.max().item()) == pytest.approx((1, 3**0.5))


def test_a_closed_orbit_of_the_dimer_has_its_elliptic_period():
    """From the pole z'' = (Λ²/2 − 4)·z − Λ²z³/2, with Λ = UN, so z = cn(2t | Λ²/16)."""
    orbit = sx.fixed_point(sx.BoseHubbard(2, 100, 0.02, 1), [0, 1], duration=3.2)
    assert orbit.duration.item() == pytest.approx(2 * ellipk(0.25), rel=1e-8)


def test_the_manifolds_of_a_pole_are_the_separatrix():
    phi, z = sx.manifolds(LMG, SOUTH, length=2).points.values.reshape(-1, 2).T
    assert np.nanmax(abs(lmg_energy(phi, z) + 1)) < 1e-9
    assert np.nanmax(z) == pytest.approx(0, abs=1e-3)


def test_a_stable_manifold_runs_backwards_through_a_kick_and_its_steps():
    model = sx.OperatorModel("1.5 Jz^2/j + Jx", spins={"J": 8}, kick="0.3 Jx")
    branch = sx.manifolds(model, [0, 0], length=1).points.sel(manifold="stable", side=1).dropna("vertex")
    assert abs(branch[-1]).max() > 0.5
    assert abs(sx.section(model, branch.values[-1], 5).points[0, -1]).max() < 0.01


def test_a_portrait_draws_the_separatrix_of_a_pole():
    portrait = sx.phase_portrait(LMG, orbits=3, count=100)
    layer = portrait.points.values[portrait.layer.values]
    np.testing.assert_allclose(lmg_energy(*layer.T), -1, atol=1e-4)
    assert layer[..., 1].max(axis=1).min() > -0.2


@pytest.mark.parametrize(
    ("model", "energy", "point", "solved", "plane"),
    [
        (DICKE, dicke_energy, [0, -3, 0, 1], "z", "phi = 0"),
        (DICKE, dicke_energy, [1, 0, -0.2, 0], "q", "z = -0.2"),
        (TRIMER, trimer_energy, [0, 0, 4, 0, 0, 1], "q2", "p2 = 0"),
        (TRIMER, trimer_energy, [0, 0, 4, 0, 0, 1], "q2", "q3 = 3"),
    ],
)
def test_a_section_stays_on_its_shell_and_its_plane(model, energy, point, solved, plane):
    (start,), (name, value) = sx.energy_shell(model, -10, point, solved), plane.split(" = ")
    crossings = sx.section(model, [start], 6, plane=plane, direction=0).isel(orbit=0)
    np.testing.assert_allclose(energy(*np.vstack([start, crossings.points]).T), -10, atol=1e-6)
    np.testing.assert_allclose(crossings.points.sel(coordinate=name), float(value), atol=1e-9)
    # None is missed, and the start is not among them.
    times = np.linspace(1e-3, crossings.time[-1].item() + 1e-3, 4000)
    offset = sx.trajectory(model, start, times, tolerance=1e-5).state.sel(coordinate=name).values - float(
        value
    )
    changes = (offset[1:] * offset[:-1] < 0) & (abs(np.diff(offset)) < 3)
    np.testing.assert_allclose(crossings.time, times[1:][changes], atol=times[1] - times[0])


def test_a_plane_may_fix_an_observable_and_the_picture_shows_the_free_mode():
    state = sx.Condensate([1j, 1.2, 0.8])
    crossings = sx.section(TRIMER, [state], 4, plane="n2 = 25")
    np.testing.assert_allclose((crossings.points.sel(coordinate=["q2", "p2"]) ** 2).sum("coordinate"), 51)
    ax = sx.plots.section(crossings, state=state)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$q_{3}$", "$p_{3}$")
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[0, -0.8 * (203 / 3.08) ** 0.5]], atol=1e-12)


def test_dickes_portrait_shows_the_spin():
    portrait = sx.phase_portrait(DICKE, energy=-35, orbits=1, count=5)
    ax = sx.plots.section(portrait, state=sx.ProductState(J=sx.SpinCoherentState(z=0.2, phi=-1), a=3))
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[2 * np.pi - 1, 0.2]])


def test_a_trimers_exponents_are_a_pair_and_the_zeros_of_its_energy():
    found = sx.lyapunov(TRIMER, sx.Condensate([1, 0.3, -0.8]), 1000, tolerance=1e-6)
    assert found.resolved.values.tolist() == [True, False, False, True]
    np.testing.assert_allclose(found.exponents, -found.exponents.values[::-1], atol=0.01)


def test_integrable_bosons_show_no_chaos():
    """Tavis and Cummings's model conserves the excitations, though its parts do not."""
    model = sx.OperatorModel("n + 0.8 Jz + (a J_+ + h.c.)/sqrt(j)", spins={"J": 20}, modes=["a"])
    with pytest.warns(sx.ConvergenceWarning, match="not resolved from zero"):
        assert sx.lyapunov(model, [1, 3, 0.2, 1], 2000).exponents[0] < 0.01
    assert sx.sali(model, [1, 3, 0.2, 1], [2000]).log_sali > -15
    assert sx.gali(DICKE, [1, 3, 0.2, 1], [200]).log_gali < -30


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sx.trajectory(TRIMER, [0] * 6, [1]), "must not all be zero"),
        (lambda: sx.trajectory(TRIMER, SOUTH, [1]), "Condensate"),
        (lambda: sx.trajectory(LMG, sx.ThermalState(0), [1]), "SpinCoherentState"),
        (lambda: sx.section(TRIMER, [[1] * 6], 1, plane="p1 = 0"), "always 0"),
        (lambda: sx.energy_shell(TRIMER, 0, [0] * 6, "q1"), "follows from the other modes"),
        (lambda: sx.fixed_points(DICKE), "give a window"),
        (lambda: sx.manifolds(DICKE, [0, 0, -1, 0]), "one degree of freedom"),
        (lambda: sx.lyapunov(TRIMER, [1] * 6, 1, width=2), "width belongs"),
    ],
)
def test_what_has_no_meaning_is_refused(call, words):
    with pytest.raises(sx.InputError, match=words):
        call()
