import math

import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image

import separatrix as sx

ROTOR, STATE = sx.KickedRotor(0.9), sx.CoherentState(3, 0.5, 2**-6)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_darkest_pixel_is_where_the_packet_is():
    ax = sx.plots.density(sx.husimi(ROTOR, STATE, [0, 2]), time=0)
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, 0]
    (left, bottom), (right, top) = ax.bbox.padded(-12).get_points().astype(int)
    rows, columns = np.nonzero(pixels[bottom:top, left:right] < 20)
    centre = ax.transData.inverted().transform((left + columns.mean(), bottom + rows.mean()))
    assert centre == pytest.approx(STATE.centre, abs=0.04)


def test_classical_points_are_moved_into_the_pictures_turn():
    section = sx.section(ROTOR, [[-1, 0.3], [2, 1]], 50)
    ax = sx.plots.density(sx.husimi(ROTOR, STATE, [0]), section=section)
    drawn, q = ax.lines[0].get_xdata(), section.points.sel(coordinate="q").values.ravel()
    assert ax.get_xlim() == pytest.approx((0, 2 * math.pi))
    assert drawn == pytest.approx(q % (2 * math.pi))


def test_a_picture_that_has_not_converged_says_so():
    with pytest.warns(sx.ConvergenceWarning):
        result = sx.wigner(ROTOR, STATE, [0, 1], points=9)
    assert "not converged" in sx.plots.density(result).get_title()
    assert "not converged" in sx.plots.overview(result).axes[0].get_title()


def test_an_animation_has_a_frame_for_each_time(tmp_path):
    result = sx.husimi(ROTOR, STATE, [0, 1, 2])
    sx.plots.animation(result, tmp_path / "packet.gif", frames_per_second=5)
    with Image.open(tmp_path / "packet.gif") as movie:
        assert (movie.n_frames, movie.info["duration"]) == (3, 200)
    with pytest.raises(sx.InputError, match=r"\.gif"):
        sx.plots.animation(result, tmp_path / "packet.mp4")
    with pytest.raises(sx.InputError, match="not among"):
        sx.plots.density(result, time=7)


def test_quantum_and_truncated_wigner_means_share_a_linear_axis():
    problem = ROTOR, STATE, range(4), "sin(q)"
    results = sx.quantum_expectation(*problem), sx.classical_expectation(*problem)
    ax = sx.plots.time_series(*results)
    assert [text.get_text() for text in ax.get_legend().texts] == ["quantum", "truncated Wigner"]
    assert ax.lines[0].get_ydata()[0] == pytest.approx(math.sin(3) * math.exp(-(2**-6) / 4))


def test_the_surmises_have_their_exact_means():
    ax = sx.plots.spacing_ratios(sx.spacing_ratios(np.random.default_rng(0).random(99)))
    means = [np.trapezoid(r * density, r) for r, density in (line.get_data() for line in ax.lines)]
    assert means == pytest.approx([math.log(4) - 1, 4 - 12**0.5, 12**0.5 / math.pi - 0.5], abs=1e-4)


def test_every_new_kind_of_result_is_stored_and_drawn(tmp_path):
    top, state = sx.KickedTop(30, 6), sx.SpinCoherentState(1, 0)
    levels = sx.quantum_spectrum(top, states=True)
    labels = {
        "energy": levels,
        "density": sx.spacing_ratios(levels),
        "weight on the orbit": sx.scar_measure(top, [1, 0.3]),
        "Re $F(t)$": sx.four_point(top, state, range(3)),
        "Loschmidt echo": sx.loschmidt_echo(top, state, range(3), sx.KickedTop(30, 6.1)),
        "$z$": sx.husimi(top, state, range(2)),
    }
    for label, result in labels.items():
        sx.save(result, tmp_path / "result.nc")
        assert sx.load(tmp_path / "result.nc").identical(result)
        assert sx.plots.overview(result).axes[0].get_ylabel() == label
