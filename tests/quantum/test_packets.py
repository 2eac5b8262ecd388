"""Squeezed packets, and observables that multiply q with p."""

import math

import numpy as np
import pytest

import separatrix as sx

OSCILLATOR = sx.Flow("p^2/2 + q^2/2")


@pytest.mark.parametrize("width", [0.2, 3])
def test_weyl_ordered_means_are_those_of_the_wigner_function(width):
    # A free packet stays Gaussian, with these moments.
    hbar, t = 0.3, 0.7
    pp = hbar / (2 * width**2)
    qq, qp = hbar * width**2 / 2 + t**2 * pp, t * pp
    expected = {
        "q^2": qq,
        "q p": qp,
        "q^2 p^2": qq * pp + 2 * qp**2,
        "(q + p)^2 + 1": qq + 2 * qp + pp + 1,
        "q sin(p)": qp * math.exp(-pp / 2),
        "p^2 cos(q) + q^2 cos(p)": (pp - qp**2) * math.exp(-qq / 2) + (qq - qp**2) * math.exp(-pp / 2),
    }
    for A, value in expected.items():
        result = sx.quantum_expectation(sx.Flow("p^2/2"), sx.CoherentState(0, 0, hbar, width), [t], A)
        assert result.expectation.item() == pytest.approx(value, abs=1e-9), A


@pytest.mark.parametrize("model", [sx.KickedRotor(1), sx.KickedRotor(1, torus=True)], ids=["ring", "torus"])
def test_a_packet_on_an_angle_has_its_width(model):
    state = sx.CoherentState(0, 0, 2 * math.pi / 200, 2.5)
    for A, deviation in zip(["cos(q)", "cos(p)"], state.deviations, strict=True):
        mean = sx.quantum_expectation(model, state, [0], A).expectation.item()
        assert mean == pytest.approx(math.exp(-(deviation**2) / 2), abs=1e-12)


def test_a_packet_wider_than_its_ring_is_the_nearest_plane_wave():
    result = sx.quantum_expectation(sx.KickedRotor(1), sx.CoherentState(0, 2.4, 1, 1e3), [0], "p")
    assert result.expectation.item() == pytest.approx(2)


def test_overlaps_of_a_squeezed_packet():
    state, t = sx.CoherentState(0, 0, 1, 2), np.array([0.4, 1.3])
    survival = (np.cos(t) ** 2 + ((4 + 1 / 4) / 2 * np.sin(t)) ** 2) ** -0.5
    assert sx.survival_probability(OSCILLATOR, state, t).survival.values == pytest.approx(survival, abs=1e-6)
    echo = sx.loschmidt_echo(sx.Flow("p^2/2"), state, t, sx.Flow("p^2/2 + q")).echo
    assert echo.values == pytest.approx(np.exp(-2 * t**2 - t**4 / 32), abs=1e-6)


@pytest.mark.parametrize(
    ("call", "options", "added"),
    [(sx.wigner, {}, (0, 0)), (sx.husimi, {}, (9, 1 / 9)), (sx.husimi, {"width": 0.5}, (1 / 4, 4))],
)
def test_pictures_of_a_squeezed_packet(call, options, added):
    picture = call(OSCILLATOR, sx.CoherentState(1, -2, 0.2, 3), [0], **options)
    qq, pp = 0.1 * (np.array([9, 1 / 9]) + added)
    gaussian = np.exp(-((picture.q - 1) ** 2) / (2 * qq) - (picture.p + 2) ** 2 / (2 * pp))
    assert abs(picture.density[0] - gaussian / (2 * math.pi * math.sqrt(qq * pp))).max() < 1e-7
    assert picture.norm.item() == pytest.approx(1, abs=1e-6)


def test_scars_are_weighed_with_packets_of_the_given_width():
    rotor, hbar = sx.KickedRotor(3, torus=True), 2 * math.pi / 40
    levels = sx.quantum_spectrum(rotor, hbar, states=True)
    packet = np.exp(-((1.5 * levels.basis.values) ** 2) / (2 * hbar))
    weights = np.sort(abs(levels.state.values @ packet) ** 2)[::-1] / (packet @ packet)
    assert sx.scar_measure(rotor, [0, 0], hbar, width=1.5).weight.values == pytest.approx(weights, abs=1e-10)


def test_a_spin_has_no_width():
    with pytest.raises(sx.InputError, match="width does not apply"):
        sx.husimi(sx.KickedTop(3, 1), sx.SpinCoherentState(0, 0), [0], width=2)
