import errno
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import separatrix as sx


@pytest.fixture
def result():
    return xr.Dataset(
        {
            "log_otoc": ("time", [-np.inf, 0.25, 4000.0], {"units": "days since 2000-01-01"}),
            "converged": ("time", [True, True, False]),
            "method": ("time", ["MonteCarlo", "", "Cloning λ"]),
            "multipliers": ("coordinate", [1 + 2j, 1 - 2j]),
            "count": ((), 2**60),
            "label": ((), "saddle"),
            "rate": ("regime", np.zeros(0)),
            "bulk": ("cell", np.arange(1000.0) + 0.125),
        },
        {"time": [0.0, 1.0, 2.0], "coordinate": ["q", "p"]},
        {
            "model": "Flow('λ q')",
            "seed": 2**100,
            "none": None,
            "yes": True,
            "start": [[0.5]],
            "n": 3,
            "no": "",
        },
    )


def test_a_result_comes_back_identical(result, tmp_path):
    before = result.copy(deep=True)
    sx.save(result, tmp_path / "new" / "ħ.nc")
    loaded = sx.load(tmp_path / "new" / "ħ.nc")
    xr.testing.assert_identical(loaded, before)
    xr.testing.assert_identical(result, before)
    assert loaded.converged.dtype == bool
    assert loaded.attrs["yes"] is True
    sx.save(loaded.isel(time=[1]), tmp_path / "new" / "ħ.nc")
    assert sx.load(tmp_path / "new" / "ħ.nc").log_otoc.item() == 0.25


def test_plain_xarray_opens_it(result, tmp_path):
    result.log_otoc.attrs.clear()
    sx.save(result, tmp_path / "a.nc")
    plain = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_equal(plain, result)
    assert plain.attrs["format_version"] == 1


def test_a_full_disk_leaves_the_earlier_file(result, tmp_path, monkeypatch):
    path = tmp_path / "a.nc"
    path.write_bytes(b"earlier")

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*a\.nc"):
        sx.save(result, path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"earlier"


def test_damage_is_named(result, tmp_path):
    path = tmp_path / "a.nc"
    sx.save(result, path)
    whole = path.read_bytes()
    number = whole.index(np.float64(500.125).tobytes())
    for content in (b"", whole[:100], whole[:-1], whole[:number] + b"\1" + whole[number + 1 :]):
        path.write_bytes(content)
        with pytest.raises(sx.InputError, match="damaged"):
            sx.load(path)


@pytest.mark.parametrize(
    ("attrs", "message"), [({"format_version": 2}, "version 2, newer"), ({}, "not a separatrix result")]
)
def test_newer_and_foreign_files_are_named(attrs, message, tmp_path):
    xr.Dataset({"x": ("time", [1.0])}, attrs=attrs).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(sx.InputError, match=message):
        sx.load(tmp_path / "a.nc")


def test_wrong_arguments_are_named(result, tmp_path):
    with pytest.raises(sx.InputError, match="No such file"):
        sx.load(tmp_path / "absent.nc")
    with pytest.raises(sx.InputError, match=r"save\(result, path\)"):
        sx.save("a.nc", result)


def test_a_format_1_file_opens_whole():
    """The fixture is never written again: every later release must read it."""
    result = sx.load(Path(__file__).parent / "fixtures" / "format_1.nc")
    # At the saddle of the rotor with K = 1 the traces are the Lucas numbers 3, 7, 18.
    np.testing.assert_allclose(np.exp(result.log_trace), [3, 7, 18], rtol=1e-9)
    assert result.time.values.tolist() == [1, 2, 3]
    assert result.converged.values.tolist() == [True] * 3
    assert result.method.values.tolist() == ["MonteCarlo"] * 3
    assert set(result.data_vars) == {
        "log_trace",
        "log_trace_error",
        "effective_samples",
        "converged",
        "method",
    }
    assert result.attrs["model"] == "KickedRotor(K=1.0, torus=False)"
    assert (result.attrs["seed"], result.attrs["note"]) == (1, None)
