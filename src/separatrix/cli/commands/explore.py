from typing import Annotated

import separatrix as sx
from separatrix.cli.flags import ModelFlags, numbers, text_option
from separatrix.cli.phase_flags import Window, ranges
from separatrix.errors import InputError, brief


def command(
    model: ModelFlags,
    energy: Annotated[
        str | None, text_option("--energy", "E", "The energy, for two degrees of freedom.")
    ] = None,
    window: Window = None,
    sliders: Annotated[
        list[str] | None,
        text_option("--slider", "NAME=LOW,HIGH", "A slider. May be repeated.  [default: one a parameter]"),
    ] = None,
    hbar: Annotated[str | None, text_option("--hbar", "X", "The packet's first Planck's constant.")] = None,
    width: Annotated[
        str | None, text_option("--width", "X", "Stretches the packet in q and squeezes it in p.")
    ] = None,
    until: Annotated[str | None, text_option("--until", "T", "The OTOC's last time, at first.")] = None,
    first: Annotated[str | None, text_option("--A", "FORMULA", "The observable that evolves.")] = None,
    second: Annotated[str | None, text_option("--B", "FORMULA", "The observable at time 0.")] = None,
) -> None:
    """Open a window, to click on orbits and packets and slide the parameters.

    \b
    separatrix explore KickedRotor K=0.6
    separatrix explore HenonHeiles --energy 0.12 --slider energy=0.02,0.16
    """
    sx.explore(
        model.build(),
        energy=energy,
        window=ranges(window),
        sliders=dict(map(_slider, sliders)) if sliders else None,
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
