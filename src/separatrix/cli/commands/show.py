import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import separatrix as sx
from separatrix.cli.flags import option
from separatrix.cli.output import one_line, print_table, short_rows

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS = 24
_MOST_COLUMNS = 12


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.nc", help="A stored result.")],
    plot: Annotated[
        Path | None,
        option("PICTURE", "Draw it here: .png, .pdf or .svg.  [default: FILE.png, if there is none]"),
    ] = None,
) -> None:
    """Print a stored result and draw it."""
    from separatrix.plots.any_result import overview

    result = sx.load(file)
    for name, value in result.attrs.items():
        if name != "study" and str(value) not in ("", "none"):
            print(one_line(f"{name}: {value}")[:300])
    sizes = ", ".join(f"{name} {size}" for name, size in result.sizes.items())
    print(one_line(f"size: {sizes or 'one point'}"))
    for name, counted, words in (("converged", False, "not converged"), ("failed", True, "failed")):
        if name in result and (count := int((result[name] == counted).sum())):
            print(f"{words}: {count} of {result[name].size}")
    if "warning" in result:
        print(one_line("first warning: " + next(filter(None, result["warning"].values.flat), "")))
    print()
    _print_rows(result)

    beside = file.with_suffix(".png")
    if plot is None and beside.exists():
        print(f"\n{beside} exists and is left as it is; --plot draws elsewhere or over it")
        return
    sx.plots.save_figure(overview(result), plot or beside)
    print(f"\nwrote {plot or beside}")


def _print_rows(result: "xr.Dataset") -> None:
    """Print evenly spaced rows of the table that a study would write as CSV."""
    import numpy as np

    from separatrix.files.export import flattened, row_dimensions

    flat = flattened(result)
    names = [str(name) for name in flat.data_vars if name != "failure"]
    flat = flat[names[:_MOST_COLUMNS]]
    dimensions = row_dimensions(flat)
    shape = [flat.sizes[name] for name in dimensions]
    rows = short_rows(math.prod(shape), _MOST_ROWS)
    places = [dict(zip(dimensions, np.unravel_index(row, shape), strict=True)) for row in rows]
    columns = {str(name): flat[name] for name in [*dimensions, *flat.data_vars]}
    print_table({name: [columns[name].isel(at, missing_dims="ignore") for at in places] for name in columns})
    if len(rows) < math.prod(shape) or len(names) > _MOST_COLUMNS:
        print(f"({len(rows)} of {math.prod(shape):,} rows, {len(flat.data_vars)} of {len(names)} variables)")
