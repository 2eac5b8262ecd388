from typing import Annotated

import typer

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, option
from separatrix.cli.output import print_table, write_results
from separatrix.cli.phase_flags import Duration, StartFlags, Width


def command(
    model: ModelFlags,
    start: StartFlags,
    duration: Duration,
    k: Annotated[int | None, option("N", "How many exponents.  [default: all]")] = None,
    wolf: Annotated[
        bool, typer.Option("--wolf", help="Follow two nearby orbits, not tangent vectors.")
    ] = False,
    width: Width = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Measure Lyapunov exponents.

    \b
    separatrix lyapunov BoseHubbard sites=3 N=60 U=0.05 J=1 --amplitudes 1,-1,0.5j --duration 1000
    separatrix lyapunov KickedRotor K=8 --start 0.3,0.2 --duration 1e6
    """
    system = model.build()
    starts = start.build(system)
    result = sx.lyapunov(system, starts, duration, k=k, algorithm="wolf" if wolf else "qr", width=width)
    shown = result[["exponents", "error", "resolved", "converged"]]
    print_table(shown.to_dataframe().reset_index().to_dict("list"))
    write_results(out, {"lyapunov": result}, {"lyapunov": sx.plots.lyapunov(result)})
