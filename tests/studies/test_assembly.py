import csv

import numpy as np
import xarray as xr

import separatrix as sx
from separatrix.files.export import csv_bytes
from separatrix.plots.style import figure_bytes
from separatrix.studies.assembly import assemble
from separatrix.studies.pieces import Piece
from separatrix.studies.sweep import Axis, Fixed


def axis(name, labels):
    return Axis("state", name, [Fixed.of(label) for label in labels], np.array(labels))


def piece(dimension, places, **attrs):
    variables = {"y": (dimension, np.array(places) * 10), "converged": (dimension, [True] * len(places))}
    return Piece.from_dataset(xr.Dataset(variables, {dimension: places}, attrs), [])


def test_unlike_times_are_joined_by_value():
    result = assemble([axis("K", [1, 2, 3])], [piece("time", [1, 3]), "broke", piece("time", [2, 3])])
    assert result.time.values.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(result.y, [[10, np.nan, 30], [np.nan] * 3, [np.nan, 20, 30]])
    np.testing.assert_array_equal(result.converged, np.isfinite(result.y))
    assert result.failure.values.tolist() == ["", "broke", ""]


def test_unlike_grids_keep_their_own_places_and_names_do_not_clash():
    result = assemble(
        [axis("q", [0, 1])], [piece("q", [5], n=1, call="c"), piece("q", [6, 7], n=2, call="c")]
    )
    assert result.y.dims == ("state_q", "q")
    np.testing.assert_array_equal(result.q_value, [[5, np.nan], [6, 7]])
    assert result.point_n.values.tolist() == [1, 2]
    assert result.attrs["call"] == "c"


def test_text_stays_text_in_the_table_and_the_picture():
    labels = ["=1+1", "-p", "@x", "\t+q", r"$\no$"]
    result = assemble([axis("A", labels)], [piece("time", [-1])] * 5)
    rows = list(csv.DictReader(csv_bytes(result).decode().splitlines()))
    assert [row["A"] for row in rows] == ["'=1+1", "'-p", "'@x", "'+q", r"$\no$"]
    assert rows[0]["y"] == "-10"
    assert figure_bytes(sx.plots.overview(result)).startswith(b"\x89PNG")
