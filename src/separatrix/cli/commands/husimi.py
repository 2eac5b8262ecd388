from typing import Annotated

import typer

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, Times, option
from separatrix.cli.output import write_results
from separatrix.cli.phase_flags import Window
from separatrix.cli.state_flags import StateFlags


def command(
    model: ModelFlags,
    times: Times,
    state: StateFlags,
    window: Window = None,
    wigner: Annotated[bool, typer.Option("--wigner", help="The Wigner function instead.")] = False,
    freedom: Annotated[
        str | None, option("NAME", "Of several, the one to show: its number, or a coordinate, spin or mode.")
    ] = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Draw a packet's Husimi function over the classical phase space, and animate it.

    \b
    separatrix husimi KickedRotor K=0.9 --hbar 2^-8 --times 0:12
    """
    system, name = model.build(), "wigner" if wigner else "husimi"
    chosen = int(freedom) if freedom and freedom.isdecimal() else freedom
    result = getattr(sx, name)(system, state.build(system), times, window=window, freedom=chosen)
    section = None
    if len(system.geometry) == 1:
        shown = [result[coordinate].values[[0, -1]] for coordinate in system.coordinates]
        try:
            section = sx.phase_portrait(system, window=shown)
        except sx.InputError as reason:
            print(f"No classical section is drawn. {reason}")
    write_results(out, {name: result}, {name: sx.plots.density(result, section=section)})
    if result.sizes["time"] > 1:
        sx.plots.animation(result, out / f"{name}.gif", section=section)
        print(f"wrote {out / name}.gif")
