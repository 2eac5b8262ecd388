"""Products of q and p, in observables and in Hamiltonians."""

import math

import numpy as np
import pytest
from scipy import linalg
from scipy.integrate import solve_ivp

import separatrix as sx
from separatrix.numerics.evaluate import evaluate

QUADRATIC = {
    "squeezing": "p^2/2 + q^2/2 + 0.6 q p",
    "dilation": "q p",
    "magnetic field": "((p1 + q2/2)^2 + (p2 - q1/2)^2)/2",
    "rotating frame": "(p1^2 + p2^2 + q1^2 + 2 q2^2)/2 - 0.4 (q1 p2 - q2 p1) + 0.1 q1 p1",
    "driven mass": "(1 + cos(3t)/2) p^2/2 + q^2/2 + 0.3 sin(2t) q p",
    "driven rotation": "(p1^2 + p2^2 + q1^2 + 1.5 q2^2)/2 - 0.4 cos(2t) (q1 p2 - q2 p1)",
}


def linear_flow(model, time):
    """The matrix that takes the coordinates to the ``time``, and the symplectic form."""
    count, (t,) = 2 * model.freedoms, model.energy.free_symbols - set(model.variables) or {None}
    form = np.kron([[0, 1], [-1, 0]], np.eye(model.freedoms))
    second = [model.energy.diff(a, b) for a in model.variables for b in model.variables]

    def slope(now, flat):
        hessian = np.reshape([evaluate(each, {t: now}) for each in second], (count, count))
        return (form @ hessian @ flat.reshape(count, count)).ravel()

    end = solve_ivp(slope, (0, time), np.eye(count).ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return end.reshape(count, count), form


@pytest.mark.parametrize(
    ("name", "shift"), [*((name, 0.4) for name in QUADRATIC), ("squeezing", 0), ("magnetic field", 0)]
)
def test_quadratic_hamiltonians_give_their_closed_forms(name, shift):
    model, hbar, time = sx.Flow(QUADRATIC[name]), 0.2, 0.5
    count, names = model.freedoms, model.coordinates
    state = sx.CoherentState([shift] * count, [-shift / 2] * count, hbar, 1.1)
    flow, form = linear_flow(model, time)
    result = sx.quantum_otoc(model, state, [0, time], names[0], names[-1])
    missed = abs(result.log_otoc[1].item() - 2 * math.log(abs(hbar * (flow @ form)[0, -1])))
    assert missed < result.log_otoc_error[1].item() + 1e-9 and result.converged.all()
    # The mean of a Weyl-ordered product is the Wigner function's own.
    moments = flow @ (np.diag(state.deviations) ** 2 + np.outer(state.centre, state.centre)) @ flow.T
    mean = sx.quantum_expectation(model, state, [time], f"{names[0]} ({names[count]} + 2 {names[-1]})")
    assert mean.expectation.item() == pytest.approx(moments[0, count] + 2 * moments[0, -1], abs=1e-5)


@pytest.mark.parametrize(
    ("observable", "mean"),
    [
        ("q1^2 p1^2 q2 p2", lambda m, e: m(0, 2) * m(2, 2) * m(1, 1) * m(3, 1)),
        ("(q1 + p2)^2 cos(p1)", lambda m, e: (m(0, 2) + 2 * m(0, 1) * m(3, 1) + m(3, 2)) * e(2).real),
        ("q1 cos(p1) p2^2 sin(q2)", lambda m, e: m(0, 1) * e(2).real * m(3, 2) * e(1).imag),
        ("cos(q1 + p2)", lambda m, e: (e(0) * e(3)).real),
    ],
)
def test_an_observable_has_the_mean_of_the_wigner_function(observable, mean):
    state = sx.CoherentState([0.3, -0.6], [0.8, 0.5], 0.4, [1.3, 0.9])
    x, s = state.centre, state.deviations
    expected = mean(lambda i, n: x[i] ** n + (n - 1) * s[i] ** 2, lambda i: np.exp(1j * x[i] - s[i] ** 2 / 2))
    result = sx.quantum_expectation(sx.HenonHeiles(0), state, [0], observable)
    assert result.expectation.item() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("drive", [0, 0.5])
def test_a_mass_that_depends_on_position_against_the_matrix_on_a_ring(drive):
    # Between plane waves the Weyl operator of f(q)·g(p) is f's coefficient times g at the mean momentum.
    hbar, n = 0.25, np.arange(-36, 37)
    p, shift = hbar * n, np.eye(len(n), k=-1)
    middle = np.add.outer(p, p) / 2
    model = sx.Flow("(1 + cos(q - a t)/3) p^2/2 + p sin(q)/5 + cos(q)", {"a": drive}, angles=["q"])

    def energy(t):
        hops = shift * (np.exp(-1j * drive * t) * middle**2 / 12 + middle / 10j + 1 / 2)
        return np.diag(p**2 / 2) + hops + hops.conj().T

    def evolved(vectors, start, end):
        def slope(t, flat):
            return (-1j / hbar * energy(t) @ flat.reshape(-1, 2)).ravel()

        return (
            solve_ivp(slope, (start, end), vectors.ravel(), "DOP853", rtol=1e-10, atol=1e-11)
            .y[:, -1]
            .reshape(-1, 2)
        )

    start = np.exp(-((p - 0.4) ** 2) / (2 * hbar) - 1j * n)
    back = evolved(p[:, None] * evolved(np.stack([start, p * start], axis=1), 0, 0.4), 0.4, 0)
    expected = 2 * math.log(linalg.norm(back[:, 1] - p * back[:, 0]) / linalg.norm(start))
    result = sx.quantum_otoc(model, sx.CoherentState(1, 0.4, hbar), [0.4])
    assert result.log_otoc.item() == pytest.approx(expected, abs=1e-5)


def test_the_levels_and_the_thermal_state_of_a_squeezed_oscillator():
    model, frequency = sx.Flow(QUADRATIC["squeezing"]), 0.8
    levels = sx.quantum_spectrum(model, 1, positions=(-12, 12), momenta=(-12, 12)).sortby("energy")
    assert levels.energy.values[:4] == pytest.approx(frequency * (np.arange(4) + 0.5), abs=1e-8)
    assert levels.sector.values[:2].tolist() == ["parity = 1", "parity = -1"]
    mean = sx.quantum_expectation(model, sx.ThermalState(2, 1), [0], QUADRATIC["squeezing"])
    assert mean.expectation.item() == pytest.approx(frequency / 2 / math.tanh(frequency), abs=1e-6)


def test_an_electron_circles_in_a_magnetic_field_in_si_units():
    mass, force, hbar = 9.109e-31, 1.602e-19 * 2.0, 1.055e-34  # the charge times the field
    model = sx.Flow(
        "((px + F y/2)^2 + (py - F x/2)^2)/(2 m)", {"F": force, "m": mass}, coordinates="x y px py"
    )
    state, angle = sx.CoherentState([2e-8, 0], [0, 0], hbar, math.sqrt(2 / force)), 2.0
    result = sx.quantum_otoc(model, state, [angle * mass / force], "x", "y")
    assert result.log_otoc.item() == pytest.approx(
        2 * math.log(hbar * (1 - math.cos(angle)) / force), abs=1e-7
    )


@pytest.mark.parametrize("energy", ["sqrt(1 + (p - q)^2)", "cos(q) cos(p)", "p^2/2 + q/p"])
def test_other_hamiltonians_are_refused_with_the_reason(energy):
    with pytest.raises(sx.InputError, match=r"no operator ordering.* polynomial in p"):
        sx.quantum_otoc(sx.Flow(energy), sx.CoherentState(0, 1, 0.1), [1])
