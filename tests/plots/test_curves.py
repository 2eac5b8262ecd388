import math

import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import separatrix as sx

TIMES = np.arange(41.0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def curve(values, call="classical_otoc", **variables):
    data = {name: ("time", value) for name, value in {"log_otoc": values, **variables}.items()}
    return xr.Dataset(data, {"time": TIMES}, {"call": call, "A": "p", "B": "p"})


def lines(ax, kind):
    return [line for line in ax.lines if line.get_gid() == kind]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("rate", [1e-3, 0.06, 1, 500])
def test_ticks_name_the_value_at_their_height(rate):
    ax = sx.plots.otoc(curve(np.where(TIMES > 0, rate * TIMES, -np.inf)))
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticklabels() if low <= tick.get_position()[1] <= high]
    assert 3 <= len(ticks) <= 10
    for tick in ticks:
        mantissa, _, power = tick.get_text().strip("$}").replace(r"{\times}", "").rpartition("10^{")
        named = math.log(float(mantissa or 1)) + int(power) * math.log(10)
        assert named == pytest.approx(tick.get_position()[1], abs=1e-6)


def test_unconverged_stretches_and_errors_show():
    classical = curve(TIMES, converged=TIMES < 30, log_otoc_error=np.full(41, 2.0))
    ax = sx.plots.otoc(classical, curve(TIMES / 2, "quantum_otoc"))
    assert legend(ax) == ["classical", "quantum", "not converged"]
    assert np.nanmax(lines(ax, "curve")[0].get_ydata()) == 29
    (doubtful,) = lines(ax, "unconverged")
    assert np.nanmin(doubtful.get_ydata()) == 29
    assert doubtful.get_linestyle() != "-"
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == 42


def test_guides_find_their_stretch():
    ax = sx.plots.otoc(curve(np.minimum(2 * TIMES, TIMES + 15)), slopes={"a": 2, "b": 1, "c": (3, 1, 5)})
    guides = [(line.get_xdata(), np.diff(line.get_ydata())[0]) for line in lines(ax, "slope")]
    assert [rise / np.ptp(ends) for ends, rise in guides] == pytest.approx([2, 1, 3])
    np.testing.assert_allclose([ends for ends, _ in guides], [[0, 15], [15, 40], [1, 5]], atol=1)


def test_an_onset_is_labelled_with_its_power():
    values = np.where(TIMES > 0, 2 * np.log(np.sinh(np.maximum(TIMES, 1e-9) / 8)), -np.inf)
    ax = sx.plots.otoc(curve(values), regimes=True)
    assert ax.texts[0].get_text() == r"onset $\propto t^{2.0}$"
    assert lines(ax, "crossover")[0].get_xdata()[0] == pytest.approx(8, abs=2)


def test_regimes_are_marked():
    regimes = xr.Dataset(
        {"rate": ("regime", [2, 1]), "start": ("regime", [0, 15]), "end": ("regime", [15, 40])}
    )
    ax = sx.plots.otoc(curve(np.minimum(2 * TIMES, TIMES + 15)), regimes=regimes)
    assert [line.get_xdata()[0] for line in lines(ax, "crossover")] == [15]
    assert [text.get_text() for text in ax.texts] == ["fit 2", "fit 1"]


def test_a_sweep_gives_a_curve_a_point():
    sweep = xr.concat([curve(TIMES), curve(2 * TIMES)], xr.DataArray([0.6, 1.0], dims="K"))
    assert legend(sx.plots.otoc(sweep)) == ["classical, K = 0.6", "classical, K = 1"]


def test_text_stays_text_and_no_setting_leaks(tmp_path):
    before = dict(mpl.rcParams)
    result = curve(np.full(41, -np.inf)).assign_attrs(A=r"$\no$")
    ax = sx.plots.otoc(result, slopes=[1])
    sx.plots.save_figure(ax, tmp_path / "a.pdf")
    assert r"\$\no\$" in ax.get_ylabel()
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert {**mpl.rcParams, "backend": 0} == {**before, "backend": 0}


def test_the_wrong_result_is_refused():
    with pytest.raises(sx.InputError, match="log_trace"):
        sx.plots.trace(curve(TIMES))


def test_the_legend_names_only_what_differs():
    curves = [
        sx.quantum_otoc(sx.KickedRotor(K=K), sx.CoherentState(0, 0, hbar), [1, 2])
        for K, hbar in [(0.6, 0.25), (0.9, 0.0625)]
    ]
    labels = sx.plots.otoc(*curves).get_legend_handles_labels()[1]
    assert labels == ["quantum, K = 0.6, ħ = 0.25", "quantum, K = 0.9, ħ = 0.0625"]
