"""The explorer, driven through Matplotlib's own events."""

import math
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.backend_bases import CloseEvent, MouseButton, MouseEvent
from matplotlib.text import Text

import separatrix as sx
from separatrix.cli.main import main
from separatrix.explorer.panels import verdict
from separatrix.explorer.parameters import parameters_of, with_values
from separatrix.runtime.parallel import check_cancelled


@pytest.fixture
def opened():
    explorers = []

    def open_one(model, **settings):
        explorers.append(explorer := sx.explore(model, show=False, **settings))
        explorer.wait()
        return explorer

    yield open_one
    for explorer in explorers:
        explorer.close()
        explorer.wait()


def press(explorer, pixel, button=MouseButton.LEFT):
    canvas = explorer.figure.canvas
    for name in ("button_press_event", "button_release_event"):
        canvas.callbacks.process(name, MouseEvent(name, canvas, *pixel, button))


def click(explorer, x, y, button=MouseButton.LEFT):
    press(explorer, explorer.figure.axes[0].transData.transform((x, y)), button)


def labelled(explorer, label):
    return next(text for text in explorer.figure.findobj(Text) if text.get_text() == label)


def push(explorer, label):
    press(explorer, labelled(explorer, label).get_window_extent().get_points().mean(axis=0))


def slide(explorer, label, value):
    ax = labelled(explorer, label).axes
    press(explorer, ax.get_xaxis_transform().transform((value, 0.5)))


def words(explorer):
    return " ".join(" ".join(text.get_text() for text in explorer.figure.findobj(Text)).split())


def drawn_orbits(explorer):
    return [line.get_xydata() for line in explorer.figure.axes[0].lines if line.get_gid() == "orbit"]


def assert_the_code_repeats(code, explorer):
    namespace = {}
    exec(code, namespace)
    for name, result in explorer.results.items():
        xr.testing.assert_identical(namespace[name], result)
    for line, points in zip(namespace["ax"].lines[::-1], drawn_orbits(explorer)[::-1], strict=False):
        np.testing.assert_allclose(line.get_xydata(), points, atol=1e-12)


def test_a_click_draws_the_orbit_of_the_standard_map_and_gives_its_exponent(opened):
    explorer = opened(sx.KickedRotor(K=10))
    click(explorer, 1.0, 0.5)
    explorer.wait()
    p = 0.5 + 10 * math.sin(1.0)
    np.testing.assert_allclose(drawn_orbits(explorer)[0][0], [(1 + p + math.pi) % math.tau - math.pi, p])
    exponent = explorer.results["exponent_1"].exponents.item()
    assert exponent == pytest.approx(math.log(10 / 2), rel=0.03)  # Chirikov's estimate
    assert f"λ = {exponent:#.3g} ±" in words(explorer)


def test_regular_motion_is_given_no_exponent(opened):
    explorer = opened(sx.KickedRotor(K=0.6))
    click(explorer, 2.5, 0.0)
    explorer.wait()
    assert "not resolved from 0" in words(explorer)
    assert ", converged" not in words(explorer)


def test_a_drifting_exponent_says_so():
    values = {"exponents": [0.1], "error": [0.01], "resolved": [True]}
    result = xr.Dataset({name: ("index", value) for name, value in values.items()} | {"converged": False})
    assert "not converged" in verdict(result)


@pytest.mark.filterwarnings("ignore::separatrix.errors.ConvergenceWarning", "ignore:.*non-interactive")
def test_sliders_redo_the_scene_and_the_printed_code_repeats_it(opened, capsys):
    explorer = opened(sx.KickedRotor(K=0.6), until=4, hbar="2^-6")
    click(explorer, 0.0, 0.0)
    explorer.wait()
    push(explorer, "a click places a packet")
    click(explorer, 0.0, 0.0)
    slide(explorer, "K", 1.0)
    slide(explorer, "ħ", -1)
    explorer.wait()
    results = explorer.results
    assert list(results) == ["portrait", "orbit_1", "exponent_1", "classical", "quantum"]
    assert {result.attrs["model"] for result in results.values()} == {repr(sx.KickedRotor(K=1))}
    assert results["exponent_1"].exponents.item() == pytest.approx(math.acosh(1.5), abs=1e-3)
    # After one kick [p(1), p] = iħK cos q, and ⟨cos² q⟩ = (1 + exp(−ħ))/2.
    expected = math.log(2**-14 * (1 + math.exp(-(2**-7))) / 2)
    curves = [line for line in explorer.figure.axes[1].lines if line.get_gid() == "curve"]
    assert [line.get_ydata()[0] for line in curves] == pytest.approx([expected] * 2, abs=1e-3)
    push(explorer, "Print Python")
    assert_the_code_repeats(capsys.readouterr().out, explorer)
    push(explorer, "Clear")
    assert list(explorer.results) == ["portrait"]
    assert drawn_orbits(explorer) == []


def test_unconverged_points_are_marked_and_a_refused_curve_leaves_the_other(opened, monkeypatch):
    def too_large(*_, **__):
        raise sx.InputError("The grid is too large.")

    curve = xr.Dataset(
        {"log_otoc": ("time", [0.0, 1]), "converged": ("time", [True, False])}, {"time": [1, 2]}
    )
    monkeypatch.setattr(sx, "classical_otoc", lambda *_, **__: curve)
    monkeypatch.setattr(sx, "quantum_otoc", too_large)
    explorer = opened(sx.KickedRotor(K=0.6))
    click(explorer, 0.0, 0.0, MouseButton.RIGHT)
    explorer.wait()
    assert "not converged" in words(explorer)
    assert "no quantum curve: The grid is too large." in words(explorer)
    assert "quantum" not in explorer.code()


@pytest.mark.parametrize("ending", ["click", "close"])
def test_long_work_leaves_the_window_free_and_is_cancelled(opened, monkeypatch, ending):
    began, ran_out = threading.Event(), threading.Event()

    def endless(*_, **__):
        began.set()
        for _ in range(6000):
            check_cancelled()
            ran_out.wait(0.01)
        ran_out.set()

    monkeypatch.setattr(sx, "classical_otoc", endless)
    explorer = opened(sx.KickedRotor(K=0.6))
    click(explorer, 0.0, 0.0, MouseButton.RIGHT)
    assert began.wait(60)
    if ending == "click":
        click(explorer, 2.0, 0.0)
    else:
        explorer.figure.canvas.callbacks.process("close_event", CloseEvent("", explorer.figure.canvas))
    explorer.wait()
    assert not ran_out.is_set()
    assert list(explorer.results) == ["portrait", *["orbit_1", "exponent_1"] * (ending == "click")]
    assert ("cancelled by a later click" in words(explorer)) == (ending == "click")


def test_a_click_that_zooms_starts_nothing_and_the_zoom_outlasts_a_slider(opened):
    explorer = opened(sx.KickedRotor(K=0.6))
    explorer.figure.canvas.widgetlock(toolbar := object())
    click(explorer, 1.0, 1.0)
    explorer.figure.canvas.widgetlock.release(toolbar)
    explorer.figure.axes[0].set_xlim(-1, 1)
    slide(explorer, "K", 1.0)
    explorer.wait()
    assert list(explorer.results) == ["portrait"]
    assert explorer.figure.axes[0].get_xlim() == (-1, 1)


def test_a_value_that_the_model_refuses_is_told_and_undone(opened):
    explorer = opened(sx.KickedMap("p^2/2", "K*cos(q)", {"K": 0.6}, ["q"]), sliders={"period": (-1, 2)})
    slide(explorer, "period", -0.5)
    explorer.wait()
    assert "period must be positive" in words(explorer)
    assert "period=1.0" in explorer.code()


@pytest.mark.filterwarnings("ignore::separatrix.errors.ConvergenceWarning", "ignore:.*non-interactive")
def test_two_freedoms_are_shown_at_an_energy(opened):
    explorer = opened(sx.HenonHeiles(), energy=0.1)
    click(explorer, 0.1, 0.1)
    explorer.wait()
    q1, q2, p1, p2 = explorer.results["orbit_1"].points.values[0].T
    np.testing.assert_allclose(q1, 0, atol=1e-9)
    np.testing.assert_allclose((p1**2 + p2**2 + q2**2) / 2 - q2**3 / 3, 0.1, rtol=1e-6)
    np.testing.assert_allclose(drawn_orbits(explorer)[0], np.transpose([q2, p2]))
    click(explorer, 0.55, 0.44)
    explorer.wait()
    assert "no orbit of energy 0.1" in words(explorer)
    assert_the_code_repeats(explorer.code(), explorer)


@pytest.mark.parametrize(
    ("model", "changes", "expected"),
    [
        (sx.KickedDimer(10, 0.1, 1, 0.2), {"N": 20, "tau": 0.3}, sx.KickedDimer(20, 0.1, 1, 0.3)),
        (sx.LMG(10, 1, -2), {"j": 7.5, "h": 2}, sx.LMG(7.5, 2, -2)),
        (
            sx.OperatorModel("g Jx + Jz^2", {"g": 1}, spins={"J": 4}),
            {"g": 2, "j": 6},
            sx.OperatorModel("g Jx + Jz^2", {"g": 2}, spins={"J": 6}),
        ),
        (
            sx.Flow("p^2/2 + g cos(q - w t)", {"g": 1, "w": 2}, period="2pi/w"),
            {"g": 3, "w": 4},
            sx.Flow("p^2/2 + g cos(q - w t)", {"g": 3, "w": 4}, period="2pi/w"),
        ),
    ],
)
def test_each_kind_of_model_follows_its_sliders(model, changes, expected):
    values = {each: changes.get(each.name, each.value) for each in parameters_of(model, None, None)}
    assert with_values(model, values) == expected


@pytest.mark.parametrize(
    ("model", "settings", "reason"),
    [
        (sx.MatrixModel(np.eye(2)), {}, "no phase space"),
        (sx.BoseHubbard(4, 10, 1, 1), {"energy": 0}, "BoseHubbard has 3"),
        (sx.KickedMap("p1^2 + p2^2", "cos(q1 - q2)"), {"energy": 1}, "keeps no energy"),
        (sx.HenonHeiles(), {}, "give energy"),
        (sx.KickedRotor(1), {"energy": 1}, "leave out energy"),
        (sx.Flow("p^2 + q cos(t)"), {}, "its period"),
        (sx.KickedTop(10, 3), {"hbar": 0.1}, "ħ = 1"),
        (sx.KickedRotor(1), {"sliders": {"k": (0, 2)}}, "Did you mean 'K'"),
        (sx.KickedRotor(1), {"sliders": {"K": (2, 3)}}, "hold its value"),
        (sx.KickedRotor(1), {"sliders": {"K": 3}}, "a low and a high end"),
        (sx.KickedRotor(1), {"window": [1, 2]}, "window must be"),
        (sx.KickedRotor(1), {"A": "q"}, "not single-valued"),
        (sx.KickedRotor(1), {}, "window"),  # the tests' backend has none
    ],
)
def test_what_cannot_be_shown_is_refused_before_a_window_opens(model, settings, reason):
    with pytest.raises(sx.InputError, match=reason):
        sx.explore(model, **settings)
    assert pyplot.get_fignums() == []


def test_the_command_hands_on_its_flags(monkeypatch):
    asked = {}
    monkeypatch.setattr(sx, "explore", lambda model, **settings: asked.update(settings, model=model))
    assert (
        main(["explore", "KickedRotor", "K=1", "--slider", "K=0,2", "--window", "0,1,2,3", "--B", "p"]) == 0
    )
    assert {name: value for name, value in asked.items() if value is not None} == {
        "model": sx.KickedRotor(1),
        "sliders": {"K": [0, 2]},
        "window": [[0, 1], [2, 3]],
        "B": "p",
    }


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_with_no_display_the_command_says_so_in_one_line():
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")
    run = subprocess.run(
        [sys.executable, "-m", "separatrix", "explore", "KickedRotor", "K=1"],
        env={name: value for name, value in os.environ.items() if name not in hidden},
        capture_output=True,
        text=True,
    )
    (line,) = run.stderr.splitlines()
    assert run.returncode == 2
    assert "no display" in line


def test_a_study_cannot_take_it_for_a_measure(tmp_path):
    (study := tmp_path / "study.toml").write_text('measure = [{ name = "explore" }]')
    with pytest.raises(sx.InputError, match="measure"):
        sx.run_study(study, tmp_path / "out")
