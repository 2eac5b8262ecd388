"""Potentials that a grid chosen for the state alone would miss or alias."""

import numpy as np
import pytest

import separatrix as sx

POTENTIALS = {
    "q^2/2 + 5 exp(-400 (q - 0.36)^2)": lambda q: q**2 / 2 + 5 * np.exp(-400 * (q - 0.36) ** 2),
    "q^2/2 + 0.3 cos(31 q)": lambda q: q**2 / 2 + 0.3 * np.cos(31 * q),
}


def levels_on_a_fine_grid(potential, points=1536):
    q = np.linspace(-8, 8, points, endpoint=False)
    kinetic = np.fft.ifft(np.fft.fftfreq(points, 16 / points / (2 * np.pi)) ** 2 / 2).real
    places = np.arange(points)
    return q, *np.linalg.eigh(kinetic[places[:, None] - places] + np.diag(potential(q)))


@pytest.mark.parametrize("formula", POTENTIALS)
def test_a_packet_and_a_level_feel_the_potential(formula):
    q, energies, vectors = levels_on_a_fine_grid(POTENTIALS[formula])
    packet = np.exp(-((q - 1) ** 2) / 2)
    moved = vectors @ (np.exp(-0.1j * energies) * (packet @ vectors)) / np.linalg.norm(packet)
    model = sx.Flow(f"p^2/2 + {formula}")
    mean = sx.quantum_expectation(model, sx.CoherentState(1, 0, 1), [0.1], "q").expectation.item()
    assert mean == pytest.approx(abs(moved) ** 2 @ q, abs=1e-5)
    assert sx.quantum_expectation(model, sx.Eigenstate(0), [0], "q").energy == pytest.approx(energies[0])


@pytest.mark.parametrize("potential", ["5 exp(-1e4 (q - 0.36)^2)", "0.3 cos(20 q)"])
def test_a_spectrum_asks_for_the_momenta_that_the_potential_needs(potential):
    with pytest.raises(sx.InputError, match="Widen momenta"):
        sx.quantum_spectrum(
            sx.Flow(f"p^2/2 + q^2/2 + {potential}"), 1, positions=(-10, 10), momenta=(-10, 10)
        )


def test_a_high_harmonic_of_a_kick_is_not_folded():
    """One kick of strength K cos kq adds K²k²/2 to the mean of p², for a packet that spans many periods."""
    rotor = sx.KickedMap("p^2/2", "0.001 cos(64 q)", angles=["q"])
    squares = sx.quantum_expectation(rotor, sx.CoherentState(0, 0, 1), [0, 1], "p^2").expectation.values
    assert squares[1] - squares[0] == pytest.approx(0.064**2 / 2)
