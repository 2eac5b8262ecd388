import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out
from separatrix.cli.output import write_results
from separatrix.cli.phase_flags import Energy, Window


def command(model: ModelFlags, window: Window = None, energy: Energy = None, out: Out = DEFAULT_OUT) -> None:
    """Draw a phase portrait that picks its own starts.

    \b
    separatrix portrait KickedRotor K=0.6
    """
    result = sx.phase_portrait(model.build(), window=window, energy=energy)
    write_results(out, {"portrait": result}, {"portrait": sx.plots.section(result)})
