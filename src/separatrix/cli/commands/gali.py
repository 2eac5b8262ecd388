from typing import Annotated

import typer

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, Times, option
from separatrix.cli.output import print_curves, write_results
from separatrix.cli.phase_flags import StartFlags, Width
from separatrix.errors import InputError


def command(
    model: ModelFlags,
    start: StartFlags,
    times: Times,
    k: Annotated[int, option("N", "How many tangent vectors.")] = 2,
    sali: Annotated[bool, typer.Option("--sali", help="Give SALI, which uses two vectors.")] = False,
    width: Width = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Tell chaotic from regular orbits by GALI or SALI.

    \b
    separatrix gali KickedRotor K=1 --start 0.001,0.008 --start pi,0.01 --times 1:200
    """
    if sali and k != 2:
        raise InputError("--sali uses two vectors: leave out --k.")
    system = model.build()
    starts, name = start.build(system), "sali" if sali else "gali"
    problem = system, starts, times
    result = sx.sali(*problem, width=width) if sali else sx.gali(*problem, k, width=width)
    curves = {f"ln {name.upper()}, orbit {n}": result.isel(orbit=n) for n in range(len(starts))}
    print_curves(curves, f"log_{name}")
    write_results(out, {name: result}, {name: sx.plots.alignment(result)})
