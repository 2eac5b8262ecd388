"""A model in its own coordinates is the same model, and each model shows how it was understood."""

import dataclasses
import pickle

import numpy as np
import pytest
import sympy
from matplotlib.mathtext import MathTextParser
from sympy.physics.mechanics import dynamicsymbols

import separatrix as sx
from separatrix.cli.main import main
from separatrix.formulas.names import latex_name

ROTOR = sx.KickedMap("L^2/2", "K cos θ", {"K": 0.6}, angles="θ", coordinates=["θ", "L"])
STATE = sx.CoherentState(0.3, 0.1, "2^-5")


@pytest.mark.parametrize("otoc", [sx.quantum_otoc, sx.classical_otoc])
def test_both_engines_take_own_coordinates(otoc):
    own = otoc(ROTOR, STATE, "1:4", A=r"\sin\theta")
    standard = otoc(sx.KickedRotor(0.6), STATE, [1, 2, 3, 4], A="sin(q)")
    np.testing.assert_allclose(own.log_otoc, standard.log_otoc, rtol=1e-10)
    assert own.attrs["B"] == "L"


def test_q_and_p_may_be_parameters_or_change_places():
    charged = sx.Flow("px^2/2 + q x", {"q": 3}, coordinates={"x": "px"})
    orbit = sx.trajectory(charged, [0, 0], [2])
    np.testing.assert_allclose(orbit.state.sel(coordinate=["x", "px"]).squeeze(), [-6, -6])
    with pytest.raises(sx.InputError, match="angle"):
        sx.quantum_otoc(sx.KickedMap("cos(k)", "p^2", angles="k", coordinates=["p", "k"]), STATE, [1])


def test_sections_maps_and_pictures_use_the_names():
    model = sx.Flow("(px^2 + p_y^2 + x^2 + ϑ^2)/2 + c (x^2 ϑ - ϑ^3/3)", {"c": 1}, coordinates="x, θ, px, py")
    start = [0, 0.1, 0.3, 0]
    own, standard = (
        sx.section(model, [start], 3, plane="θ = 0"),
        sx.section(sx.HenonHeiles(), [start], 3, plane="q2 = 0"),
    )
    np.testing.assert_allclose(own.points, standard.points, atol=1e-7)
    assert list(own.coordinate) == ["x", "theta", "px", "py"]
    assert sx.plots.section(own).get_ylabel() == "$p_{x}$"
    portrait = sx.phase_portrait(model, energy=0.05, window=[[-0.4, 0.4]] * 4, orbits=2, count=3)
    assert list(portrait.coordinate) == ["theta", "py"]
    assert sx.exponent_map(ROTOR, {"θ": [0, 1], "L": [0, 1]}, 5).exponent.dims == ("theta", "L")
    picture = sx.husimi(ROTOR, STATE, [0])
    assert sx.plots.density(picture).get_xlabel() == r"$\theta$"


def test_own_coordinates_are_part_of_the_value():
    assert {pickle.loads(pickle.dumps(ROTOR)), dataclasses.replace(ROTOR)} == {ROTOR}
    assert repr(ROTOR).endswith("period=1.0, coordinates=('theta', 'L'))")
    x, px = dynamicsymbols("x p_x")
    assert sx.Flow(px**2 + sympy.cos(x), coordinates=[x, px], angles=x).coordinates == ("x", "p_x")


def test_models_without_own_coordinates_are_as_they_were_released():
    model = sx.Flow("p^2/2 + g cos(q)", {"g": 2}, ["q"])
    assert (
        repr(model)
        == "Flow(hamiltonian='p^2/2 + g cos(q)', parameters={'g': 2.0}, angles=('q',), period=None)"
    )
    assert repr(sx.HenonHeiles()) == "HenonHeiles(coupling=1.0)"
    assert dataclasses.replace(model, hamiltonian="p1 p2 + q1", angles=()).freedoms == 2


@pytest.mark.parametrize(
    ("coordinates", "message"),
    [
        (["x"], "all positions and then all momenta"),
        ([("x", "px"), ("y", "py")], "all positions and then all momenta"),
        (["x", "px", "y", "py"], "y the momentum of x"),
        (["x", "y", "py", "px"], "py the momentum of x"),
        (["θ1", "L1", "θ2", "L2"], "theta2 the momentum of theta1"),
        (["p", "x"], "x the momentum of p"),
        (["x", "x"], "twice"),
        (["x", "g"], "twice"),
        (["x", "t"], "cannot name a coordinate"),
        (["time", "x"], "cannot name a coordinate"),
        (["phi", "z"], "spin"),
        (["x", 3], "not a name"),
    ],
)
def test_bad_coordinates_are_refused(coordinates, message):
    with pytest.raises(sx.InputError, match=message):
        sx.Flow("g x^2", {"g": 1}, coordinates=coordinates)


def test_a_model_shows_its_hamiltonian():
    model = sx.Flow("0.11 cos 2q + p²/(2m) - λ_s q^0 cos(t)", {"m": 2e-30, "λ_s": 1}, angles="q", period="2π")
    assert model.describe() == (
        "H(q, p, t) = p^2/(2*m) - lambda_s*cos(t) + 0.11*cos(2*q);  lambda_s = 1, m = 2e-30;  q mod 2 pi;  "
        "period = 6.28318530718"
    )
    assert model._repr_latex_().startswith(
        r"$\displaystyle H(q, p, t) = \frac{p^{2}}{2 m} - \lambda_{s} \cos"
    )
    assert r"\exp\left(- p^{2} - 1\right)" in sx.Flow("q exp(-1 - p^2)")._repr_latex_()
    assert sx.MatrixModel([[1]])._repr_latex_() is None


@pytest.mark.parametrize(
    "model", [ROTOR, sx.DrivenPendulum(1, 0.1, 10), sx.KickedTop(2, 3), sx.KickedDimer(4, 1, 1, 1)], ids=repr
)
def test_what_a_model_shows_can_be_typeset(model):
    assert MathTextParser("path").parse(model._repr_latex_().replace(r"\displaystyle", "")).width > 0


@pytest.mark.parametrize("name", ["Alpha", "varphi", "a_b_c", "_x", "p_theta", "Jz", "x12", "hbar"])
def test_any_name_can_be_typeset(name):
    assert MathTextParser("path").parse(f"${latex_name(name)}$").width > 0


def test_the_command_shows_the_model_and_takes_coordinates_and_a_width(tmp_path, capsys):
    model = [
        "KickedMap",
        r"kinetic=T = \frac{L^2}{2}",
        r"kick=K\cos\theta",
        "K=0.6",
        "coordinates=θ,L",
        "angles=θ",
    ]
    flags = ["--hbar", "2^-5", "--width", "1/2", "--times", "0:1", "--A", "sin θ", "--out", str(tmp_path)]
    assert main(["otoc", *model, *flags]) == 0
    assert (
        capsys.readouterr()
        .out.splitlines()[-2]
        .startswith("H(theta, L, t) = L^2/2 + [K*cos(theta)] sum_n delta(t - n period)")
    )
    # At t = 0, C = ħ²⟨cos²θ⟩, and θ has the variance ħ·width²/2.
    expected = np.log(2.0**-10 * (1 + np.exp(-(2.0**-5) / 4)) / 2)
    for engine in ("classical", "quantum"):
        assert sx.load(tmp_path / f"{engine}_otoc.nc").log_otoc[0] == pytest.approx(expected, abs=1e-3)


def test_a_study_takes_latex_coordinates_and_a_width(tmp_path):
    (tmp_path / "study.toml").write_text(
        r"""
        [model]
        name = "Flow"
        hamiltonian = 'H = \frac{p_x^2}{2m} + \frac12 m\omega_0^2x^2'
        coordinates = ["x", "px"]
        m = [1, 4]
        omega0 = 9
        [state]
        name = "CoherentState"
        q = 0
        p = 0
        hbar = 0.5
        width = "1/sqrt(m omega0)"
        [[measure]]
        name = "quantum_expectation"
        times = "0:0.1:0.1"
        A = "x^2"
        """
    )
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    spread = sx.load(tmp_path / "out" / "quantum_expectation.nc").expectation
    np.testing.assert_allclose(spread, np.outer(0.5 / (2 * 9 * spread.m), [1, 1]), rtol=1e-4)  # ħ/2mω
