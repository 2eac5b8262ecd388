"""Problems in SI units, against closed forms."""

import math

import numpy as np
import pytest

import separatrix as sx
from separatrix.models.thermal import thermal_ranges

M, V, K = 1.44e-25, 1e-29, 1.6e7
ION = sx.Flow("p^2/(2 m) + V cos(k q)", {"m": M, "V": V, "k": K})


def test_the_ions_saddle():
    saddle = sx.fixed_point(ION, [3e-8, 0])
    assert abs(saddle.point[0]) < 1e-20
    assert saddle.exponent == pytest.approx(K * math.sqrt(V / M), rel=1e-9)


def test_the_ions_energy_shell():
    assert sx.energy_shell(ION, 2e-29, [[0, 0]], "p")[0, 1] / math.sqrt(2 * M * V) == pytest.approx(
        1, rel=1e-14
    )


@pytest.mark.parametrize("algorithm", ["qr", "wolf"])
def test_the_ions_orbit_is_bound_and_regular(algorithm):
    with pytest.warns(sx.ConvergenceWarning, match="not resolved from zero"):
        result = sx.lyapunov(ION, [1e-7, 0], 1e-3, algorithm=algorithm)
    assert 0 < result.exponents[0] * 1e-3 < math.log(133)  # shear, for a time of 133/λs
    assert "width" in result.metric


def test_the_ions_manifolds_are_its_separatrix_by_default():
    q, p = sx.manifolds(ION, [3e-8, 0]).points.values.T
    assert np.nanmax(abs(abs(p) / math.sqrt(M * V) - 2 * abs(np.sin(K * q / 2)))) < 1e-7
    assert np.nanmax(abs(K * q), axis=0).min() > 4


@pytest.mark.parametrize(("GM", "a"), [(1, 1), (1.327e20, 1.496e11)])
def test_keplers_ellipse_closes(GM, a):
    model, speed = sx.Flow("(p1^2 + p2^2)/2 - GM/sqrt(q1^2 + q2^2)", {"GM": GM}), math.sqrt(GM / a)
    unit, start = np.array([a, a, speed, speed]), np.array([-1.6, 0, 0, -0.5])
    result = sx.trajectory(model, unit * start, [20 * math.pi * a / speed])
    assert result.converged.all()
    assert result.state.values[0] / unit == pytest.approx(start, abs=2e-7)


@pytest.mark.parametrize("omega", [1, 1e-12])
def test_a_slow_oscillator_takes_the_steps_of_any_other(omega):
    result = sx.trajectory(sx.Flow("p^2/2 + w^2 q^2/2", {"w": omega}), [1, 0], [10 * math.pi / omega])
    assert result.state.values[0] / [1, omega] == pytest.approx([1, 0], abs=1e-7)
    assert 0.2 < omega * float(result.method.split()[-1]) < 1


@pytest.mark.parametrize("centre", [1e-35, 1e20])
def test_a_linear_model_takes_its_scale_from_the_motion(centre):
    found = sx.fixed_point(sx.Flow("p^2/2 + (q - c)^2/2", {"c": centre}), [0, 0])
    assert found.point.values / centre == pytest.approx([1, 0], abs=1e-12)


def test_a_trapped_ions_thermal_ranges():
    beta, omega = 1 / 1.4e-29, 6e6
    trap = sx.Flow("p^2/(2 m) + m w^2 (q - c)^2/2", {"m": M, "w": omega, "c": 1e-3})
    positions, momenta = np.array(thermal_ranges(trap, beta, depth=40))
    reach = math.sqrt(80 * M / beta)
    assert momenta / reach == pytest.approx([-1, 1], rel=2e-3)
    assert (positions - 1e-3) * M * omega / reach == pytest.approx([-1, 1], rel=2e-3)


@pytest.mark.parametrize(
    ("text", "repeats"),
    [
        ("p^2/(2 m) + V cos(k q - t)", True),
        ("p^2/(2 m) + V cos(k q - t/2)^2", True),
        ("p^2/(2 m) + V exp(-(k q)^2) sin(t/2) cos(t/2)", True),
        ("p^2/(2 m) + V k q (sin(t/3)^2 + cos(t/3)^2)", True),
        ("p^2/(2 m) + V cos(k q - 1.001 t)", False),
        ("p^2/(2 m) + V exp(-(k q)^2) cos(t/2)", False),
        ("p^2 cos(t)/(2 m) + V k q t", False),
    ],
)
def test_a_period_is_checked_in_any_units(text, repeats):
    def build():
        return sx.Flow(text, {"m": M, "V": V, "k": K}, period="2 pi")

    if repeats:
        assert build().period == 2 * math.pi
    else:
        with pytest.raises(sx.InputError, match="does not repeat"):
            build()
