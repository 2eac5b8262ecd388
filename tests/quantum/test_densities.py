import math

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

import separatrix as sx

PICTURES = pytest.mark.parametrize("picture", [sx.husimi, sx.wigner])


def peak(density):
    return [density[name][at].item() for name, at in density.argmax(density.dims).items()]


@pytest.mark.parametrize(("picture", "blur"), [(sx.husimi, 1), (sx.wigner, 0)])
@pytest.mark.parametrize(
    ("model", "hbar"),
    [
        (sx.Flow("p^2/2"), 0.02),
        (sx.KickedRotor(0), 0.02),
        (sx.KickedRotor(0, torus=True), 2 * math.pi / 256),
        (sx.Flow("sin(p)", angles=["q", "p"]), 2 * math.pi / 251),
    ],
    ids=["line", "cylinder", "torus", "odd torus"],
)
def test_a_free_packet_is_a_sheared_gaussian(picture, blur, model, hbar):
    time = 0 if "sin" in repr(model) else 1
    result = picture(model, sx.CoherentState(0.4, -0.9, hbar), [time]).isel(time=0)
    covariance = hbar / 2 * (np.array([[1 + time**2, time], [time, 1]]) + blur * np.eye(2))
    offsets = np.stack(np.meshgrid(result.q - (0.4 - 0.9 * time), result.p + 0.9, indexing="ij"))
    exponent = np.einsum("a...,ab,b...", offsets, np.linalg.inv(covariance), offsets) / 2
    expected = np.exp(-exponent) / (2 * math.pi * np.linalg.det(covariance) ** 0.5)
    assert abs(result.density.values - expected).max() < 1e-5 * expected.max()
    assert result.density.integrate(["q", "p"]).item() == pytest.approx(1, abs=1e-6)


@PICTURES
@pytest.mark.parametrize(
    ("model", "hbar"),
    [
        (sx.DrivenDoubleWell(), 0.1),
        (sx.DrivenPendulum(1), 0.1),
        (sx.KickedRotor(3, torus=True), math.pi / 32),
    ],
    ids=["line", "cylinder", "torus"],
)
def test_a_spread_state_stays_normalised_and_keeps_its_moments(picture, model, hbar):
    problem = model, sx.CoherentState(0.1, 0.2, hbar), [6]
    density = picture(*problem).density
    # Between the momenta of a ring the Wigner function has slow tails, which a window cuts off.
    tails = picture is sx.wigner and model.angles == ("q",)
    assert density.integrate(["q", "p"]).item() == pytest.approx(1, abs=1e-3 if tails else 1e-5)
    blur = math.exp(-hbar / 4) if picture is sx.husimi else 1
    for name in "qp":
        mean = (density * np.sin(density[name])).integrate(["q", "p"]).item()
        expected = blur * sx.quantum_expectation(*problem, f"sin({name})").expectation.item()
        assert mean == pytest.approx(expected, abs=1e-4)
    assert (density.min() < -0.05) == (picture is sx.wigner)


@PICTURES
def test_a_window_beyond_the_box_shows_no_images(picture):
    problem = sx.Flow("p^2/2"), sx.CoherentState(0, 0, 1), [0]
    result = picture(*problem, window=[(-60, 60), (-90, 90)], points=1201)
    assert result.norm.item() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("j", [2, 7.5])
def test_a_twisted_spin_matches_qutip(j):
    y, z = qutip.jmat(j, "y"), qutip.jmat(j, "z")
    state = (-1.5j * z * z / j).expm() * (-1.1j * y).expm() * qutip.spin_coherent(j, math.acos(0.3), 2)
    problem = sx.KickedTop(j, 3, 1.1), sx.SpinCoherentState(0.3, 2), [1]
    husimi = sx.husimi(*problem, points=(61, 91)).isel(
        time=0, phi=slice(None, None, 7), z=slice(None, None, 9)
    )
    expected = [
        [
            abs(qutip.spin_coherent(j, math.acos(height), phi).overlap(state)) ** 2
            for height in husimi.z.values
        ]
        for phi in husimi.phi.values
    ]
    assert husimi.density.values == pytest.approx((2 * j + 1) / (4 * math.pi) * np.array(expected), abs=1e-10)
    wigner = sx.wigner(*problem).isel(time=0, phi=slice(None, None, 30), z=slice(None, None, 32))
    expected = qutip.spin_wigner(state, np.arccos(wigner.z.values), wigner.phi.values)[0].real
    assert wigner.density.values == pytest.approx(math.sqrt((2 * j + 1) / (4 * math.pi)) * expected, abs=1e-9)


@pytest.mark.parametrize(("z", "phi"), [(1, 0), (-1, 2), (0.9999, 1), (0.4, -2.2)])
def test_ten_thousand_particles_at_and_off_the_poles(z, phi):
    result = sx.husimi(sx.KickedDimer(10**4, 0, 1, 1), sx.SpinCoherentState(z, phi), [0]).isel(time=0)
    assert np.isfinite(result.density).all()
    assert result.density.integrate(["phi", "z"]).item() == pytest.approx(1, abs=1e-3)
    cosine = z * result.z + np.sqrt((1 - z * z) * (1 - result.z**2)) * np.cos(result.phi - phi)
    expected = 10_001 / (4 * math.pi) * ((1 + cosine) / 2) ** 10**4
    assert abs(result.density - expected).max() < 1e-6 * expected.max()


@settings(max_examples=10)
@given(st.floats(-0.95, 0.95), st.floats(-7, 7))
def test_a_spin_peaks_where_its_classical_orbit_is(z, phi):
    top = sx.KickedTop(150, 0, 0.05)
    after = sx.trajectory(top, [phi, z], [1]).state.values[0]
    for picture in (sx.husimi, sx.wigner)[: 1 + (z > 0.5)]:
        azimuth, height = peak(picture(top, sx.SpinCoherentState(z, phi), [1]).density[0])
        assert abs(math.remainder(azimuth - after[0], 2 * math.pi)) < 0.03
        assert abs(height - after[1]) < 0.01


def test_points_that_miss_the_detail_say_so():
    with pytest.warns(sx.ConvergenceWarning, match="needs at least 203"):
        result = sx.husimi(sx.KickedRotor(1), sx.CoherentState(0, 0, 2**-10), [0], points=50)
    assert not result.converged.item()


@pytest.mark.parametrize(
    ("picture", "options", "message"),
    [
        (sx.wigner, {}, "Use husimi"),
        (sx.husimi, {"window": [(0, 1), (0, 2)]}, "between -1 and 1"),
        (sx.husimi, {"window": (0, 1)}, "for each of phi, z"),
        (sx.husimi, {"points": (1, 2, 3)}, "points must be"),
        (sx.husimi, {"points": 10**6}, "GB"),
    ],
)
def test_refusals_name_their_cause(picture, options, message):
    with pytest.raises(sx.InputError, match=message):
        picture(sx.KickedTop(2000, 1), sx.SpinCoherentState(0, 0), [0], **options)
