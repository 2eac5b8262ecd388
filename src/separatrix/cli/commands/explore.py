from typing import Annotated

import separatrix as sx
from separatrix.cli.flags import ModelFlags, numbers, option
from separatrix.cli.phase_flags import Energy, Window
from separatrix.errors import InputError, brief


def command(
    model: ModelFlags,
    energy: Energy = None,
    window: Window = None,
    slider: Annotated[
        list[str] | None, option("NAME=LOW,HIGH", "A slider. May be repeated.  [default: one a parameter]")
    ] = None,
    hbar: Annotated[str | None, option("X", "The packet's first Planck's constant.")] = None,
    width: Annotated[str | None, option("X", "Stretches the packet in q and squeezes it in p.")] = None,
    until: Annotated[str | None, option("T", "The OTOC's last time, at first.")] = None,
    first: Annotated[str | None, option("FORMULA", "The observable that evolves.", "--A")] = None,
    second: Annotated[str | None, option("FORMULA", "The observable at time 0.", "--B")] = None,
) -> None:
    """Open a window, to click on orbits and packets and slide the parameters.

    \b
    separatrix explore KickedRotor K=0.6
    separatrix explore HenonHeiles --energy 0.12 --slider energy=0.02,0.16
    """
    sx.explore(
        model.build(),
        energy=energy,
        window=window,
        sliders=dict(map(_slider, slider)) if slider else None,
        hbar=hbar,
        width=width,
        until=until,
        A=first,
        B=second,
    )


def _slider(text: str) -> tuple[str, list[float]]:
    name, equals, ends = text.partition("=")
    if not equals:
        raise InputError(f"--slider must be NAME=LOW,HIGH, as in K=0,2, not {brief(text)}.")
    return name.strip(), numbers(ends, "--slider")
