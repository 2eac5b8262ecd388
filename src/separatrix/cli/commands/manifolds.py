from typing import Annotated

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, number, option
from separatrix.cli.output import write_results
from separatrix.cli.phase_flags import GuessFlags, Period, Width


def command(
    model: ModelFlags,
    guess: GuessFlags,
    period: Period = 1,
    length: Annotated[
        float | None, option("X", "Each branch's arc.  [default: 10, in the model's scale of q]", read=number)
    ] = None,
    width: Width = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Draw a saddle's stable and unstable manifolds.

    \b
    separatrix manifolds KickedRotor K=1.5 --guess 0,0 --length 25
    """
    system = model.build()
    result = sx.manifolds(system, guess.build(system), period, length=length, width=width)
    write_results(out, {"manifolds": result}, {"manifolds": sx.plots.manifolds(result)})
