import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import separatrix as sx
from separatrix.cli.flags import option
from separatrix.cli.output import one_line, print_regimes, tell
from separatrix.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from separatrix.files.curves.reading import Curve


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Times, values and perhaps errors: text, .gz, .xlsx, .npy, .npz, .mat or an .nc result.",
        ),
    ],
    time: Annotated[str | None, option("COLUMN", "By name, or by number from 1.")] = None,
    value: Annotated[
        list[str] | None, option("COLUMN", "Likewise; may be repeated.  [default: each curve]")
    ] = None,
    error: Annotated[str | None, option("COLUMN", "The value's standard error, or none.")] = None,
    by: Annotated[
        list[str] | None,
        option("COLUMN", "What tells curves apart: a column, block, or none; may be repeated."),
    ] = None,
    curve: Annotated[
        list[str] | None, option("NAME", "Fit only this one, such as K=0.6 or 2; may be repeated.")
    ] = None,
    log: Annotated[
        bool | None,
        typer.Option(
            "--log/--no-log", help="The values are logarithms already.  [default: as the header says]"
        ),
    ] = None,
    decimal: Annotated[str | None, option("MARK", "'.' or ',', where the file is ambiguous.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list, not a table.")] = False,
    plot: Annotated[Path | None, option("PICTURE", "Draw the fit: .png, .pdf or .svg.")] = None,
) -> None:
    """Find the growth regimes of each curve in a file of your own.

    The columns taken and the rows left out are reported on standard error.
    """
    from separatrix.files.curves.columns import Choices
    from separatrix.files.curves.reading import pick, read_curves

    read = read_curves(file, Choices(time, tuple(value or ()), error, tuple(by or ()), log, decimal))
    fits, failures = _fit_each(pick(read.curves, curve or ()))
    if not fits:
        raise InputError(" ".join([f"{file}: {failures[0]}", *(f"({note})" for note in read.notes[1:6])]))
    if plot is not None:
        from separatrix.plots.fits import fitted_curves

        sx.plots.save_figure(fitted_curves(fits), plot)
    for note in [*read.notes, *(f"warning: not fitted: {failure}" for failure in failures)]:
        tell(note)
    for one, regimes in fits:
        if power := regimes["onset_power"].item():
            name, end = one.label or "the curve", regimes["start"].values[0]
            tell(
                f"{name} rises as the power law t^{power:.1f} until t = {end:.4g}, with no growth rate there."
            )
    several = len(read.curves) > 1
    if as_json:
        rows = (_rows(regimes, {"curve": one.label} if several else {}) for one, regimes in fits)
        print(json.dumps([row for own in rows for row in own], indent=2))
        return
    for number, (one, regimes) in enumerate(fits):
        if several:
            print(f"\n{one_line(one.label)}" if number else one_line(one.label))
        print_regimes(regimes)


def _fit_each(curves: list["Curve"]) -> tuple[list[tuple["Curve", "xr.Dataset"]], list[str]]:
    """The curves that could be fitted, each with its regimes, and why the others could not."""
    from separatrix.runtime.progress import progress

    fits, failures = [], []
    with progress("fitting", len(curves)) as advance:
        for curve in curves:
            try:
                fits.append((curve, sx.growth_regimes(curve.data)))
            except InputError as problem:
                failures.append(f"{curve.label}: {problem}" if curve.label else str(problem))
            advance(1)
    return fits, failures


def _rows(regimes: "xr.Dataset", label: dict[str, str]) -> Iterator[dict[str, object]]:
    """One record for each regime, after the `label`. JSON has no NaN or infinity, so those are null."""
    for at in range(regimes["rate"].size):
        row = {name: regimes[name].values[at].item() for name in ("rate", "rate_error", "start", "end")}
        yield label | {name: number if math.isfinite(number) else None for name, number in row.items()}
