import json
import math
from pathlib import Path
from typing import Annotated

import typer

import separatrix as sx
from separatrix.cli.flags import text_option
from separatrix.cli.output import print_regimes, tell
from separatrix.errors import InputError


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Columns of time, value and perhaps error; or a stored .nc result."
        ),
    ],
    time: Annotated[str | None, text_option("--time", "COLUMN", "By name, or by number from 1.")] = None,
    value: Annotated[str | None, text_option("--value", "COLUMN", "By name, or by number from 1.")] = None,
    error: Annotated[
        str | None, text_option("--error", "COLUMN", "The value's standard error, or none.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="The values are natural logarithms already.")] = False,
    decimal: Annotated[
        str | None, text_option("--decimal", "MARK", "'.' or ',', where the file is ambiguous.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list, not a table.")] = False,
    plot: Annotated[
        Path | None, text_option("--plot", "PICTURE", "Draw the fit: .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Find the growth regimes of a curve of your own.

    The columns taken and the rows left out are reported on standard error.
    """
    from separatrix.studies.curve_file import read_curve

    if file.suffix.lower() == ".nc":
        if log or any(flag is not None for flag in (time, value, error, decimal)):
            raise InputError(
                "--time, --value, --error, --log and --decimal are for text files, not .nc results."
            )
        curve, names, notes = sx.load(file), {}, []
    else:
        read = read_curve(file, time=time, value=value, error=error, log=log, decimal=decimal)
        curve, names, notes = read.curve, {"xlabel": read.time_name, "ylabel": read.value_name}, read.notes
    try:
        regimes = sx.growth_regimes(curve)
    except InputError as problem:
        raise InputError(" ".join([f"{file}: {problem}", *(f"({note})" for note in notes[1:])])) from None
    if plot is not None:
        from separatrix.plots.curves import growth_curves
        from separatrix.plots.style import literal

        variable = next(str(name) for name in curve.data_vars if str(name).startswith("log_"))
        ax = growth_curves([curve], variable, regimes=regimes)
        if log:
            names["ylabel"] = f"exp({names['ylabel']})"
        ax.set(**{axis: literal(name[:80]) for axis, name in names.items()})
        sx.plots.save_figure(ax, plot)
    for note in notes:
        tell(note)
    if not as_json:
        print_regimes(regimes)
        return
    columns = {name: regimes[name].values.tolist() for name in ("rate", "rate_error", "start", "end")}
    rows = [
        {name: number if math.isfinite(number) else None for name, number in zip(columns, row, strict=True)}
        for row in zip(*columns.values(), strict=True)
    ]
    print(json.dumps(rows, indent=2))
