"""Nothing covers the data, and each label says what it should."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import separatrix as sx
from separatrix.cli.main import main
from separatrix.plots import fits

TIMES = np.arange(1.0, 21)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def legend_is_outside(ax):
    ax.figure.draw_without_rendering()
    box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
    on_page = page.contains(box.x0, box.y0) and page.contains(box.x1, box.y1)
    return on_page and not box.overlaps(ax.bbox) and not box.overlaps(ax.xaxis.label.get_window_extent())


def sweep(name, values, variable="log_otoc", **attributes):
    logs = np.outer(np.arange(1, len(values) + 1), TIMES)
    return xr.Dataset({variable: ((name, "time"), logs)}, {name: values, "time": TIMES}, attributes)


def periodic_points(names=("q", "p"), unit=(1, 1)):
    variables = {"point": (("orbit", "coordinate"), np.eye(2) * unit), "exponent": ("orbit", [1.0, 0])}
    return xr.Dataset(variables, {"coordinate": list(names)})


@pytest.mark.parametrize("unit", [(1, 1), (1e-7, 1e-27)])
def test_fixed_points_fill_their_window_with_the_legend_outside(unit):
    window = np.array([[-3, 4], [-5, 6]]) * np.array(unit)[:, None]
    ax = sx.plots.fixed_points(periodic_points(unit=unit), window=window)
    np.testing.assert_allclose([ax.get_xlim(), ax.get_ylim()], window, rtol=0.05)
    assert legend_is_outside(ax)
    with pytest.raises(sx.InputError, match="window must give"):
        sx.plots.fixed_points(periodic_points(), window=[0, 1])


def test_the_command_hands_on_its_window(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "separatrix.cli.commands.fixed_point.write_results", lambda *given: drawn.append(given)
    )
    assert main(["fixed-point", "KickedRotor", "K=1.5", "--window", "-1,2,-2,1", "--out", str(tmp_path)]) == 0
    ax = drawn[0][2]["fixed_point"]
    np.testing.assert_allclose([ax.get_xlim(), ax.get_ylim()], [[-1, 2], [-2, 1]], atol=0.1)


def test_manifolds_have_their_legend_outside_and_only_a_spin_s_are_wrapped():
    points = np.broadcast_to(np.linspace(0, 10, 50)[:, None], (2, 2, 50, 2))
    variables = {
        "points": (("manifold", "side", "vertex", "coordinate"), points),
        "point": ("coordinate", [0, 0]),
    }
    ax = sx.plots.manifolds(
        xr.Dataset(variables, {"manifold": ["unstable", "stable"], "coordinate": ["phi", "L"]})
    )
    assert legend_is_outside(ax)
    assert ax.lines[0].get_xdata().max() == 10


def test_a_legend_leaves_the_axes_only_if_curves_fill_them():
    assert not legend_is_outside(sx.plots.otoc(sweep("K", [1.5, 2.5])))
    zigzag = xr.Dataset({"log_otoc": ("time", (-1) ** TIMES)}, {"time": TIMES})
    assert legend_is_outside(sx.plots.otoc(zigzag, labels=["everywhere"]))


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (("theta", "L"), [r"$\theta$", "$L$"]),
        (("x", "px"), ["$x$", "$p_{x}$"]),
        (("a$", "q1"), [r"a\$", "$q_{1}$"]),
    ],
)
def test_axes_bear_a_model_s_own_names(names, labels):
    ax = sx.plots.fixed_points(periodic_points(names))
    assert [ax.get_xlabel(), ax.get_ylabel()] == labels


def test_a_section_shows_the_pair_that_its_plane_leaves_free():
    points = (("orbit", "crossing", "coordinate"), np.ones((1, 3, 4)))
    result = xr.Dataset({"points": points}, {"coordinate": ["theta", "x", "L", "px"]}, {"plane": "θ = 0"})
    assert sx.plots.section(result).get_xlabel() == "$x$"


def test_gali_names_each_orbit_by_its_start():
    result = sweep("orbit", [0, 1], "log_gali", k=2).drop_vars("orbit")
    result["start"] = ("orbit", "coordinate"), [[0.001, 1e-27], [np.pi, 0]]
    assert legend(sx.plots.alignment(result)) == ["from (0.001, 1e-27)", "from (3.142, 0)"]
    assert legend(sx.plots.alignment(result.isel(orbit=1))) == ["from (3.142, 0)"]


@pytest.mark.parametrize("size", [5, 100])
def test_one_pixel_does_not_set_the_scale_of_a_map(size):
    exponents = np.linspace(0, 0.1, size**2).reshape(size, size)
    exponents[2, 2], exponents[0, 1] = 50, np.nan
    grid = np.arange(size)
    ax = sx.plots.exponent_map(xr.Dataset({"exponent": (("q", "p"), exponents)}, {"q": grid, "p": grid}))
    assert ax.collections[0].get_clim() == pytest.approx((0, 0.1), abs=0.01)
    assert ax.collections[0].colorbar.extend == "both"


def test_a_fit_is_drawn(tmp_path, monkeypatch):
    np.savetxt(
        tmp_path / "c.dat", np.c_[TIMES, np.minimum(2 * TIMES, TIMES + 10), -TIMES], header="t lnA lnB"
    )
    drawn, draw = [], fits.fitted_curves
    monkeypatch.setattr(fits, "fitted_curves", lambda given: drawn.append(draw(given)) or drawn[-1])
    for flags in ([], ["--curve", "lnA"]):
        assert main(["fit", str(tmp_path / "c.dat"), "--plot", str(tmp_path / "c.png"), *flags]) == 0
    both, one = ([line.get_xydata() for line in ax.lines if line.get_gid() == "fit"] for ax in drawn)
    np.testing.assert_allclose(one, [[[1, 2], [10, 20]], [[10, 20], [20, 30]]], atol=0.01)
    np.testing.assert_allclose(both, [*one, [[1, -1], [20, -20]]], atol=0.01)
    assert legend(drawn[0]) == ["lnA: rate 2, 1", "lnB: rate -1", "fit"]


@pytest.mark.parametrize(
    ("draw", "variable", "name", "label"),
    [
        ("otoc", "log_otoc", "A", "C(t) = ⟨|[A(t), p]|²⟩"),
        ("time_series", "expectation", "A", r"$\langle A(t)\rangle$"),
        ("alignment", "log_gali", "k", "GALI$_{k}$"),
    ],
)
def test_a_swept_setting_stays_out_of_the_axis_label(draw, variable, name, label):
    result = sweep(name, ["q", "p"], variable, B="p", **{name: f"varies, see point_{name}"})
    assert getattr(sx.plots, draw)(result.assign({f"point_{name}": result[name]})).get_ylabel() == label


@pytest.mark.parametrize(
    ("name", "values", "labels"),
    [
        ("hbar", [2**-6, 2**-10], ["ħ = 2⁻⁶", "ħ = 2⁻¹⁰"]),
        ("hbar", [2**-6, 0.01], ["ħ = 0.015625", "ħ = 0.01"]),
        ("K", [0.5, 1.0, 2.0], ["K = 0.5", "K = 1", "K = 2"]),
        ("K", [0.97163540, 0.97163541], ["K = 0.9716354", "K = 0.97163541"]),
    ],
)
def test_swept_values_read_as_they_were_typed(name, values, labels):
    assert legend(sx.plots.otoc(sweep(name, values))) == labels


def test_broken_mathtext_is_named_at_once(tmp_path):
    result = sweep("K", [1.0])
    for options in ({"labels": [r"$\lamda$"]}, {"slopes": {r"$2\lambda_{s$": 1}}):
        with pytest.raises(sx.InputError, match=f"{next(iter(options))}: Matplotlib cannot typeset"):
            sx.plots.otoc(result, **options)
    ax = sx.plots.otoc(result, labels=[r"$\lambda$"])
    ax.set_title(r"$\frac{1}$")
    with pytest.raises(sx.InputError, match="frac"):
        sx.plots.save_figure(ax, tmp_path / "a.png")


def test_an_uneven_grid_is_seen_in_any_units():
    grid = {"time": [1e-5], "q": 1e-7 * np.arange(3), "p": 1e-27 * np.array([0, 1, 5])}
    ax = sx.plots.density(xr.Dataset({"density": (tuple(grid), np.ones((1, 3, 3)))}, grid))
    assert not ax.images
    assert ax.get_ylim() == (0, 5 * 1e-27)
