"""The flags that the phase-space commands share."""

from typing import Annotated

from separatrix.cli.flags import numbers, text_option
from separatrix.errors import InputError

Starts = Annotated[
    list[str], text_option("--start", "Q,P", "A start: positions, then momenta. May be repeated.")
]
Guess = Annotated[str, text_option("--guess", "Q,P", "A point near the orbit.")]
Duration = Annotated[str, text_option("--duration", "T", "How long each orbit runs.")]
Period = Annotated[
    int, text_option("--period", "N", "Kicks, or periods of the drive, until the orbit closes.")
]
Window = Annotated[str | None, text_option("--window", "LOW,HIGH,…", "The range of each coordinate in turn.")]
Width = Annotated[
    str | None,
    text_option("--width", "X[,X]", "Lengths are dq/width and dp·width.  [default: from the model's scales]"),
]


def widths(text: str | None) -> list[float] | None:
    return None if text is None else numbers(text, "--width")


def points(texts: list[str]) -> list[list[float]]:
    return [numbers(text, "--start") for text in texts]


def ranges(text: str | None) -> list[list[float]] | None:
    if text is None:
        return None
    ends = numbers(text, "--window")
    if len(ends) % 2:
        raise InputError("--window needs a low and a high end for each coordinate, as in -pi,pi,-1,1.")
    return [ends[first : first + 2] for first in range(0, len(ends), 2)]
