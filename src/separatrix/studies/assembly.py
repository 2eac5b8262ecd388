"""Joining the points of a sweep into one Dataset."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from separatrix.numerics.arrays import Indices
from separatrix.studies.pieces import Array, Piece
from separatrix.studies.sweep import Axis

_BLANKS = {"b": False, "U": ""}


def assemble(axes: Sequence[Axis], outcomes: Sequence[Piece | str]) -> xr.Dataset:
    """One dimension for each axis, before those of the points; a failure is its message.

    `outcomes` run through the grid with the last axis fastest. Where a point has no value, having
    failed or being smaller than the others, the result has NaN, False or empty text.
    """
    pieces = {at: outcome for at, outcome in enumerate(outcomes) if isinstance(outcome, Piece)}
    if not axes and pieces:
        return pieces[0].to_dataset()
    by_name: dict[str, dict[int, Array]] = {}
    for at, piece in pieces.items():
        for name, array in piece.arrays.items():
            by_name.setdefault(name, {})[at] = array
    inner = {dim for arrays in by_name.values() for array in arrays.values() for dim in array.dims}
    swept = _dimension_names(axes, {*by_name, *inner, "failed", "failure", "warning"})
    grid = tuple(len(axis.values) for axis in axes)

    def along_sweep(values: NDArray[Any], dims: tuple[str, ...] = ()) -> xr.Variable:
        return xr.Variable((*swept, *dims), values.reshape(grid + values.shape[1:]))

    coordinates = {name: xr.Variable(name, axis.labels) for name, axis in zip(swept, axes, strict=True)}
    variables = {}
    time_places = None
    if "time" in inner and "time" in by_name and not _all_equal(by_name["time"]):
        own_times = by_name.pop("time")
        times = np.unique(np.concatenate([array.values for array in own_times.values()]))
        time_places = {at: np.searchsorted(times, own.values) for at, own in own_times.items()}
        coordinates["time"] = xr.Variable("time", times)
    for name, arrays in by_name.items():
        first = next(iter(arrays.values()))
        if first.is_coordinate and _all_equal(arrays):
            coordinates[name] = xr.Variable(*first[:3])
            continue
        variable = along_sweep(_stack(arrays, len(outcomes), time_places), first.dims)
        variable.attrs = first.attrs
        if first.is_coordinate:
            coordinates[f"{name}_value" if name in inner else name] = variable
        else:
            variables[name] = variable

    attrs, varying = _split_attributes(pieces)
    for name, arrays in varying.items():
        variables[f"point_{name}"] = along_sweep(_stack(arrays, len(outcomes), None))
        attrs[name] = f"varies, see point_{name}"
    if any(piece.warnings for piece in pieces.values()):
        said = [" ".join(outcome.warnings) if isinstance(outcome, Piece) else "" for outcome in outcomes]
        variables["warning"] = along_sweep(np.array(said))
    if len(pieces) < len(outcomes):
        failures = np.array([outcome if isinstance(outcome, str) else "" for outcome in outcomes])
        variables |= {"failed": along_sweep(failures != ""), "failure": along_sweep(failures)}
    return xr.Dataset(variables, coordinates, {**attrs, "swept": " ".join(swept)})


def _dimension_names(axes: Sequence[Axis], taken: set[str]) -> list[str]:
    """An axis has its own name, unless another axis or a variable has it too."""
    names = [axis.name for axis in axes]
    return [
        f"{axis.owner}_{axis.name}" if axis.name in taken or names.count(axis.name) > 1 else axis.name
        for axis in axes
    ]


def _all_equal(arrays: Mapping[int, Array]) -> bool:
    return len({(array.values.shape, array.values.tobytes()) for array in arrays.values()}) == 1


def _stack(
    arrays: Mapping[int, Array], count: int, time_places: Mapping[int, Indices] | None
) -> NDArray[Any]:
    """Stack the arrays of `count` points, padded to one shape. `time_places` aligns their times."""
    dims = next(iter(arrays.values())).dims
    shapes = {array.values.shape for array in arrays.values()}
    shape = [max(sizes) for sizes in zip(*shapes, strict=True)]
    places = time_places if "time" in dims else None
    if places:
        shape[dims.index("time")] = 1 + max(int(own.max(initial=0)) for own in places.values())
    dtype = np.result_type(*{array.values.dtype for array in arrays.values()})
    has_gaps = len(arrays) < count or shapes != {tuple(shape)}
    if has_gaps and dtype.kind in "iu":
        dtype = np.dtype(float)
    blank = _BLANKS.get(dtype.kind, np.nan if has_gaps else 0)
    stacked = np.full((count, *shape), blank, dtype)
    for at, array in arrays.items():
        where: list[Any] = [slice(size) for size in array.values.shape]
        if places:
            where[dims.index("time")] = places[at]
        stacked[at, ...][tuple(where)] = array.values
    return stacked


def _split_attributes(pieces: Mapping[int, Piece]) -> tuple[dict[str, Any], dict[str, dict[int, Array]]]:
    """The attributes that all points share, and those that differ, as arrays."""
    shared, varying = {}, {}
    for name in dict.fromkeys(name for piece in pieces.values() for name in piece.attrs):
        values = {at: piece.attrs[name] for at, piece in pieces.items() if name in piece.attrs}
        if len(values) == len(pieces) and len(set(map(repr, values.values()))) == 1:
            shared[name] = next(iter(values.values()))
            continue
        if not all(isinstance(value, float | int) and abs(value) < 2**63 for value in values.values()):
            values = {at: v if isinstance(v, str) else json.dumps(v) for at, v in values.items()}
        varying[name] = {at: Array((), np.array(value), {}, False) for at, value in values.items()}
    return shared, varying
