from typing import Annotated

import typer

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, number, text_option
from separatrix.cli.output import print_table, write_results
from separatrix.cli.phase_flags import Duration, Starts, Width, points, widths


def command(
    model: ModelFlags,
    start: Starts,
    duration: Duration,
    k: Annotated[int | None, text_option("--k", "N", "How many exponents.  [default: all]")] = None,
    wolf: Annotated[
        bool, typer.Option("--wolf", help="Follow two nearby orbits, not tangent vectors.")
    ] = False,
    width: Width = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Measure Lyapunov exponents.

    \b
    separatrix lyapunov KickedRotor K=8 --start 0.3,0.2 --duration 1e6
    """
    result = sx.lyapunov(
        model.build(),
        points(start),
        number(duration, "--duration"),
        k=k,
        algorithm="wolf" if wolf else "qr",
        width=widths(width),
    )
    print_table(
        result[["exponents", "error", "resolved", "converged"]].to_dataframe().reset_index().to_dict("list")
    )
    write_results(out, {"lyapunov": result}, {"lyapunov": sx.plots.lyapunov(result)})
