"""The flags that the phase-space commands share."""

from dataclasses import dataclass
from typing import Annotated, Any

from separatrix.cli.flags import FlagGroup, numbers, text_option
from separatrix.cli.state_flags import StateFlags
from separatrix.errors import InputError

Duration = Annotated[str, text_option("--duration", "T", "How long each orbit runs.")]
Period = Annotated[
    int, text_option("--period", "N", "Kicks, or periods of the drive, until the orbit closes.")
]
Window = Annotated[str | None, text_option("--window", "LOW,HIGH,…", "The range of each coordinate in turn.")]
Width = Annotated[
    str | None,
    text_option("--width", "X[,X]", "Lengths are dq/width and dp·width.  [default: from the model's scales]"),
]
_ALTERNATIVE = " For spins and modes, --z, --phi and --amplitudes do as well."


def widths(text: str | None) -> list[float] | None:
    return None if text is None else numbers(text, "--width")


@dataclass
class _CentreFlags(FlagGroup):
    """Points of spins and modes, given as the centres of coherent states."""

    z: Annotated[
        list[str] | None, text_option("--z", "X[,X]", "For a point of spins and modes: each spin's height.")
    ] = None
    phi: Annotated[list[str] | None, text_option("--phi", "X[,X]", "Each spin's azimuth.")] = None
    amplitudes: Annotated[
        list[str] | None,
        text_option("--amplitudes", "C[,C]", "Each mode's complex amplitude, or those of a condensate."),
    ] = None

    def _points(self, model: Any, flag: str, texts: list[str]) -> list[Any]:
        """A flag that is given once holds for every point."""
        from separatrix.models.kinds import FLAT

        given = {name: values for name in ("z", "phi", "amplitudes") if (values := getattr(self, name))}
        if not given:
            return [numbers(text, flag) for text in texts]
        if texts or set(model.geometry) <= set(FLAT):
            raise InputError(
                f"--{next(iter(given))} stands in place of {flag}, and only for spins and modes."
            )
        count = max(map(len, given.values()))
        if any(len(values) not in (1, count) for values in given.values()):
            raise InputError("Give each of --z, --phi and --amplitudes once, or once for every point.")
        return [
            StateFlags(**{name: values[index % len(values)] for name, values in given.items()}).build(model)
            for index in range(count)
        ]


@dataclass
class StartFlags(_CentreFlags):
    start: Annotated[
        list[str] | None, text_option("--start", "Q,P", "A start: positions, then momenta. May be repeated.")
    ] = None

    def build(self, model: Any) -> list[Any]:
        if starts := self._points(model, "--start", self.start or []):
            return starts
        raise InputError(f"--start is needed, with {','.join(model.coordinates)}.{_ALTERNATIVE}")


@dataclass
class GuessFlags(_CentreFlags):
    guess: Annotated[str | None, text_option("--guess", "Q,P", "A point near the orbit.")] = None

    @property
    def is_given(self) -> bool:
        return self != GuessFlags()

    def build(self, model: Any) -> Any:
        guesses = self._points(model, "--guess", [] if self.guess is None else [self.guess])
        if len(guesses) != 1:
            raise InputError(f"One --guess is needed, with {','.join(model.coordinates)}.{_ALTERNATIVE}")
        return guesses[0]


def ranges(text: str | None) -> list[list[float]] | None:
    if text is None:
        return None
    ends = numbers(text, "--window")
    if len(ends) % 2:
        raise InputError("--window needs a low and a high end for each coordinate, as in -pi,pi,-1,1.")
    return [ends[first : first + 2] for first in range(0, len(ends), 2)]
