"""A result as a flat table, for the terminal and for CSV files."""

import itertools
import math
from collections.abc import Hashable

import pandas as pd
import xarray as xr

MOST_CSV_ROWS = 2_000_000
_FORMULA_STARTS = ("=", "+", "-", "@")


def swept_dimensions(result: xr.Dataset) -> list[Hashable]:
    """The dimensions that a study added to a result."""
    return [name for name in str(result.attrs.get("swept", "")).split() if name in result.dims]


def flattened(result: xr.Dataset) -> xr.Dataset:
    """Give each named component, such as `state[q]`, a variable of its own."""
    swept = swept_dimensions(result)
    named = [
        name
        for name in result.dims
        if name not in swept and name in result.coords and result[name].dtype.kind in "UO"
    ]
    columns = {}
    for name, variable in result.data_vars.items():
        if name == "warning" or (str(name).startswith("point_") and variable.dtype.kind in "UO"):
            continue  # long text that would repeat in each row
        across = [dimension for dimension in variable.dims if dimension in named]
        for index in itertools.product(*(range(result.sizes[dimension]) for dimension in across)):
            where = dict(zip(across, index, strict=True))
            labels = ",".join(str(result[dimension].values[at]) for dimension, at in where.items())
            columns[f"{name}[{labels}]" if across else name] = variable.isel(where, drop=True)
    return xr.Dataset(columns)


def row_dimensions(flat: xr.Dataset) -> list[Hashable]:
    """The dimensions of a flattened result, in the order of its largest variable."""
    largest_first = sorted(flat.data_vars.values(), key=lambda variable: -variable.ndim)
    return list(dict.fromkeys(name for variable in largest_first for name in variable.dims))


def csv_bytes(result: xr.Dataset) -> bytes | None:
    """One row for each combination of the dimensions; None past `MOST_CSV_ROWS` of them."""
    flat = flattened(result)
    if math.prod(flat.sizes.values()) > MOST_CSV_ROWS:
        return None
    if flat.dims:
        frame = flat.to_dataframe(row_dimensions(flat)).reset_index()
    else:
        frame = pd.DataFrame({name: [value.values.item()] for name, value in flat.variables.items()})
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(as_text)
    frame.columns = pd.Index([as_text(name) for name in frame.columns])
    # Excel reads a file without the mark as the local code page, which garbles Greek names.
    text: str = frame.to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def as_text(cell: object) -> str:
    """Text on one line that no spreadsheet takes for a formula."""
    text = " ".join(str(cell).split())
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
