"""Writes the verdicts on the paper's claims as Markdown."""

from collections.abc import Iterable, Sequence

from separatrix.paper.claims import HOLDS, READINGS, UNDECIDED, Claim, LateRate, Ordering

EARLY, THIN, WIDE, SLIDE = "early", "thin", "wide", "slide"
_LATE_TOPICS = {
    THIN: "**The third regime.** In a thin layer the late rate is that of (λs + λL)/4",
    WIDE: "**Beyond a thin layer** the late rate follows the hierarchy",
    SLIDE: "**The slide to λL.** By λs t = 600 the rate has reached λL",
}
_READINGS = """\
The paper does not say which average it takes, or of how many orbits, and at late times that decides the rate.
So each claim about a late rate is judged under five readings, side by side.

- **Typical, of 2¹⁰ or 2¹⁶ orbits**: the mean square as an ensemble of that size usually shows it. This is
  what plain sampling gives, without the noise of one seed.
- **Mean of ∣Tr M∣**, converged. It grows at L(1), as the length of the unstable manifold does. For a claim
  about the OTOC its rate is doubled.
- **Mean square**, converged: the Wigner integral of the OTOC, or the root mean square of the trace. A share
  exp(−λs t) of the packet lies close enough to the stable manifold to be stretched by exp(λs t), so this OTOC
  never grows more slowly than λs, nor the trace than λs/2.
- **Mean logarithm**, which tends to λL, or twice that for the OTOC.

A late rate is the slope of the logarithm, fitted from λs t = 50 to 100; in Figure 8, from 300 to 600."""
_RULE = """\
A claim **holds** (✓) if our value is within 15% of the paper's (1% for a stability exponent) and our error is
smaller than that. It **does not hold** (✗) if the gap exceeds that margin by two errors, and is **undecided**
(?) otherwise. An ordering is decided if it stays the same with λL moved by two errors either way. Where the
paper gives a formula, it is evaluated with the exponents of this run. The paper's own pictures were not
available, so the figures follow its captions and text, and each states what had to be chosen."""

Numbered = tuple[int, Claim | Ordering | LateRate]


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def verdicts(claims: Sequence[Numbered]) -> list[str]:
    """Paragraphs: a summary, the late rates under each reading, and the other claims."""
    late = [[str(figure), *claim.cells()] for figure, claim in claims if isinstance(claim, LateRate)]
    others = [[str(figure), *claim.cells()] for figure, claim in claims if not isinstance(claim, LateRate)]
    paragraphs = ["\n".join(f"- {line}" for line in _summary([claim for _, claim in claims])), _RULE]
    if late:
        header = ["figure", "claim", "paper", *READINGS.values()]
        paragraphs += ["## Late rates", _READINGS, table(header, late)]
    if others:
        paragraphs += ["## The other claims", table(["figure", "claim", "paper", "here", "verdict"], others)]
    return paragraphs


def _summary(claims: Sequence[Claim | Ordering | LateRate]) -> Iterable[str]:
    """One sentence for each topic, which counts the claims that hold."""
    plain = [claim for claim in claims if not isinstance(claim, LateRate)]
    if early := [claim.verdict for claim in plain if claim.topic == EARLY]:
        count = f"{early.count(HOLDS)} of {len(early)}"
        yield f"**The first two regimes.** The rates 2λs and λs hold in {count} cases."
    for topic, statement in _LATE_TOPICS.items():
        if cases := [claim for claim in claims if isinstance(claim, LateRate) and claim.topic == topic]:
            counts = {name: sum(claim.holds(key) for claim in cases) for key, name in READINGS.items()}
            found = "; ".join(f"{count} as {name}" for name, count in counts.items() if count)
            if found and 0 in counts.values():
                found += ", and under no other reading"
            ratios = [claim.ours["small"].value / claim.printed for claim in cases]
            yield (
                f"{statement}. Of {len(cases)} cases that holds in {found or 'none'}. The typical rate of "
                f"2¹⁰ orbits is {min(ratios):.2f} to {max(ratios):.2f} times the paper's."
            )
    scores = []
    for topic in dict.fromkeys(claim.topic for claim in plain if claim.topic != EARLY):
        judged = [claim.verdict for claim in plain if claim.topic == topic]
        undecided = f" ({judged.count(UNDECIDED)} undecided)" if UNDECIDED in judged else ""
        scores.append(f"{topic}, {judged.count(HOLDS)} of {len(judged)}{undecided}")
    if scores:
        yield f"**Of the other claims** these hold: {'; '.join(scores)}."
