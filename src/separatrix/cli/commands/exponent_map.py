from typing import Annotated

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, numbers, option
from separatrix.cli.output import write_results
from separatrix.cli.phase_flags import Duration, Width


def command(
    model: ModelFlags,
    grid: Annotated[list[str], option("NAME=VALUES", "Once for each coordinate: q=-3:3:0.02 or p1=0.")],
    duration: Duration,
    width: Width = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Map the finite-time Lyapunov exponent over a grid of starts.

    \b
    separatrix exponent-map KickedRotor K=1 --grid q=-3:3:0.05 --grid p=-3:3:0.05 --duration 200
    """
    entries = (entry.partition("=") for entry in grid)
    axes = {name.strip(): numbers(text, "--grid") for name, _, text in entries}
    spans = {name: values if len(values) > 1 else values[0] for name, values in axes.items()}
    result = sx.exponent_map(model.build(), spans, duration, width=width)
    write_results(out, {"exponent_map": result}, {"exponent_map": sx.plots.exponent_map(result)})
