"""The paper's quantitative claims, and the rule that judges them."""

import math
from dataclasses import dataclass

PREFACE = (
    "Your figures were not available to us, so ours follow your captions and text, and each states the "
    "choices that we had to make. The paper does not define its mean trace or give its sample counts, and "
    "another choice could change a verdict. We compute each average twice: by plain sampling, as we "
    "understand you did, and converged. The two differ at late times for one reason. A share exp(−λs t) of "
    "a packet lies close enough to the stable manifold to be stretched by exp(λs t), so the converged OTOC "
    "grows at least at λs and the rms trace at λs/2, while a finite sample runs out of those orbits. Where "
    '"printed" is a formula, we evaluate it with the exponents of this run. Plain sampling is one seed, '
    "with the error of its fit; where that error exceeds the margin, its agreement is weak evidence."
)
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
    sampled_error: float = 0.0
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
        ours, sampled = _written(self.ours, self.error), _written(self.sampled, self.sampled_error)
        cells = [str(figure), self.text, f"{self.printed:.3f}", ours or "not converged", sampled]
        return f"| {' | '.join([*cells, self.verdict])} |"


def _written(value: float, error: float) -> str:
    """An error below the last digit is left out."""
    if not math.isfinite(value):
        return ""
    return f"{value:.3f} ± {error:.3f}" if error >= 5e-4 else f"{value:.3f}"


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
