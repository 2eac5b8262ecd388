from typing import Annotated, Literal

import typer

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, MethodFlags, ModelFlags, Out, Times
from separatrix.cli.output import print_curves, write_results
from separatrix.cli.state_flags import StateFlags


def command(
    model: ModelFlags,
    times: Times,
    state: StateFlags,
    method: MethodFlags,
    average: Annotated[
        Literal["rms", "abs", "signed", "log"], typer.Option(help="How Tr M is averaged over the state.")
    ] = "rms",
    out: Out = DEFAULT_OUT,
) -> None:
    """Average the trace of the stability matrix over a state.

    \b
    separatrix trace DrivenPendulum lambda_s=1 kappa=0.1 omega=10 --hbar 2^-11 --times 0:12:0.25
    """
    system = model.build()
    result = sx.stability_trace(system, state.build(system), times, average=average, method=method.build())
    print_curves({f"ln Tr M ({average})": result}, "log_trace")
    write_results(out, {"stability_trace": result}, {"trace": sx.plots.trace(result)})
