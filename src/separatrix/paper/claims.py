"""The paper's quantitative claims, and the rule that judges them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

MARGIN = 0.15  # the relative gap within which a claim holds
HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided"
#: The ways to read "the average", by their names in the code and in the tables.
READINGS = {
    "small": "typical, 2¹⁰ orbits",
    "large": "typical, 2¹⁶ orbits",
    "absolute": "mean of ∣Tr M∣",
    "square": "mean square",
    "logarithm": "mean logarithm",
}


class Measured(NamedTuple):
    """A number of ours, with its standard error."""

    value: float
    error: float = 0.0
    converged: bool = True

    def times(self, factor: float) -> "Measured":
        return Measured(factor * self.value, factor * self.error, self.converged)

    def verdict(self, printed: float, margin: float = MARGIN) -> str:
        """Whether the paper's ``printed`` value holds, by the rule that the report states."""
        allowed, gap = margin * abs(printed), abs(self.value - printed)
        if self.converged and gap <= allowed and self.error <= allowed:
            return HOLDS
        return FAILS if self.converged and gap > allowed + 2 * self.error else UNDECIDED

    def __str__(self) -> str:
        """An error below the last digit is left out."""
        if not math.isfinite(self.value):
            return "not converged"
        text = f"{self.value:.3f} ± {self.error:.3f}" if self.error >= 5e-4 else f"{self.value:.3f}"
        return text if self.converged else f"{text}, not converged"


@dataclass(frozen=True)
class Claim:
    """A number that the paper prints, and ours beside it."""

    topic: str
    text: str
    printed: float
    ours: Measured
    margin: float = MARGIN

    @property
    def verdict(self) -> str:
        return self.ours.verdict(self.printed, self.margin)

    def cells(self) -> list[str]:
        return [self.text, f"{self.printed:.3f}", str(self.ours), self.verdict]


@dataclass(frozen=True)
class Ordering:
    """A claimed order of three rates, and the orders that our exponents allow within their errors."""

    topic: str
    text: str
    printed: str
    ours: frozenset[str]

    @property
    def verdict(self) -> str:
        if self.printed not in self.ours:
            return FAILS
        return HOLDS if len(self.ours) == 1 else UNDECIDED

    def cells(self) -> list[str]:
        return [self.text, self.printed, " or ".join(sorted(self.ours)), self.verdict]


@dataclass(frozen=True)
class LateRate:
    """A claim about a late growth rate, judged under every one of the ``READINGS``."""

    topic: str
    text: str
    printed: float
    ours: Mapping[str, Measured]

    def holds(self, reading: str) -> bool:
        return self.ours[reading].verdict(self.printed) == HOLDS

    def cells(self) -> list[str]:
        marks = {HOLDS: "**{} ✓**", FAILS: "{} ✗", UNDECIDED: "{} ?"}
        values = [marks[self.ours[name].verdict(self.printed)].format(self.ours[name]) for name in READINGS]
        return [self.text, f"{self.printed:.3f}", *values]
