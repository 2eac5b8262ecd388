from typing import Annotated

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, number, text_option
from separatrix.cli.output import write_results
from separatrix.cli.phase_flags import Window, ranges


def command(
    model: ModelFlags,
    window: Window = None,
    energy: Annotated[
        str | None, text_option("--energy", "E", "The energy, for two degrees of freedom.")
    ] = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Draw a phase portrait that picks its own starts.

    \b
    separatrix portrait KickedRotor K=0.6
    """
    shell = None if energy is None else number(energy, "--energy")
    result = sx.phase_portrait(model.build(), window=ranges(window), energy=shell)
    write_results(out, {"portrait": result}, {"portrait": sx.plots.section(result)})
