"""The paper's quantitative claims, and the rule that judges them."""

import math
from dataclasses import dataclass

RULE = (
    "A claim is **reproduced** if our value is within 15% of the printed one (1% for a stability "
    "exponent) and our error is smaller than that. It is **not reproduced** if the gap exceeds that "
    "margin by two errors, and **undecided** otherwise. It is **reproduced with plain sampling only** if "
    "the converged value does not reproduce it but plain sampling is within the margin. A late rate is "
    "the slope over the second half of a run, which for our value ends at the last converged time. An "
    "ordering is decided if it stays the same with λL moved by two errors either way."
)


@dataclass(frozen=True)
class Claim:
    text: str
    printed: float
    ours: float
    error: float = 0.0
    sampled: float = math.nan
    margin: float = 0.15

    @property
    def verdict(self) -> str:
        allowed, gap = self.margin * abs(self.printed), abs(self.ours - self.printed)
        if gap <= allowed and self.error <= allowed:
            return "reproduced"
        if not gap > allowed + 2 * self.error:
            return "undecided"
        return (
            "reproduced with plain sampling only"
            if abs(self.sampled - self.printed) <= allowed
            else "not reproduced"
        )

    def row(self, figure: int) -> str:
        ours = f"{self.ours:.3f}" + (f" ± {self.error:.3f}" if self.error >= 5e-4 else "")
        cells = [
            str(figure),
            self.text,
            f"{self.printed:.3f}",
            ours if math.isfinite(self.ours) else "not converged",
        ]
        sampled = f"{self.sampled:.3f}" if math.isfinite(self.sampled) else ""
        return f"| {' | '.join([*cells, sampled, self.verdict])} |"


@dataclass(frozen=True)
class Ordering:
    """A claimed order of three rates, and the orders that our exponents allow within their errors."""

    text: str
    printed: str
    ours: frozenset[str]

    @property
    def verdict(self) -> str:
        if self.printed not in self.ours:
            return "not reproduced"
        return "reproduced" if len(self.ours) == 1 else "undecided"

    def row(self, figure: int) -> str:
        ours = " or ".join(sorted(self.ours))
        return f"| {figure} | {self.text} | {self.printed} | {ours} | | {self.verdict} |"
