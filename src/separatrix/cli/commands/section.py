from typing import Annotated

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, option, whole
from separatrix.cli.output import write_results
from separatrix.cli.phase_flags import StartFlags


def command(
    model: ModelFlags,
    start: StartFlags,
    count: Annotated[int, option("N", "Points of each orbit.", read=whole)] = 1000,
    plane: Annotated[str | None, option("Q=X", "A plane, such as q1=0.  [default: each period]")] = None,
    direction: Annotated[int, option("1|-1|0", "Crossings upwards, downwards or both.")] = 1,
    out: Out = DEFAULT_OUT,
) -> None:
    """Draw a stroboscopic or Poincaré section from your own starts.

    \b
    separatrix section HenonHeiles --start 0,0.1,0.49,0 --plane q1=0
    """
    system = model.build()
    result = sx.section(system, start.build(system), count, plane=plane, direction=direction)
    write_results(out, {"section": result}, {"section": sx.plots.section(result)})
