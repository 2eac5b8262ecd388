"""The flags that the phase-space commands share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from separatrix.cli.flags import FlagGroup, number, numbers, option
from separatrix.cli.state_flags import StateFlags
from separatrix.errors import InputError


def _ranges(text: str, flag: str) -> list[list[float]]:
    ends = numbers(text, flag)
    if len(ends) % 2:
        raise InputError("--window needs a low and a high end for each coordinate, as in -pi,pi,-1,1.")
    return [ends[first : first + 2] for first in range(0, len(ends), 2)]


Duration = Annotated[float, option("T", "How long each orbit runs.", read=number)]
Energy = Annotated[float | None, option("E", "The energy, for two degrees of freedom.", read=number)]
Period = Annotated[int, option("N", "Kicks, or periods of the drive, until the orbit closes.")]
Window = Annotated[Any, option("LOW,HIGH,…", "The range of each coordinate in turn.", read=_ranges)]
Width = Annotated[
    Sequence[float] | None,
    option("X[,X]", "Lengths are dq/width and dp·width.  [default: from the model's scales]", read=numbers),
]
_ALTERNATIVE = " For spins and modes, --z, --phi and --amplitudes do as well."


@dataclass
class _CentreFlags(FlagGroup):
    """Points of spins and modes, given as the centres of coherent states."""

    z: Annotated[list[str] | None, option("X[,X]", "For a point of spins and modes: each spin's height.")] = (
        None
    )
    phi: Annotated[list[str] | None, option("X[,X]", "Each spin's azimuth.")] = None
    amplitudes: Annotated[
        list[str] | None, option("C[,C]", "Each mode's complex amplitude, or those of a condensate.")
    ] = None

    def _points(self, model: Any, flag: str, texts: list[str]) -> list[Any]:
        """The points in `texts`, or else those of this group, where a flag given once holds for each."""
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
        list[str] | None, option("Q,P", "A start: positions, then momenta. May be repeated.")
    ] = None

    def build(self, model: Any) -> list[Any]:
        if starts := self._points(model, "--start", self.start or []):
            return starts
        raise InputError(f"--start is needed, with {','.join(model.coordinates)}.{_ALTERNATIVE}")


@dataclass
class GuessFlags(_CentreFlags):
    guess: Annotated[str | None, option("Q,P", "A point near the orbit.")] = None

    def build(self, model: Any) -> Any:
        guesses = self._points(model, "--guess", [] if self.guess is None else [self.guess])
        if len(guesses) != 1:
            raise InputError(f"One --guess is needed, with {','.join(model.coordinates)}.{_ALTERNATIVE}")
        return guesses[0]
