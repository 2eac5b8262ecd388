"""The stability trace of one orbit, directly and by both mappings.

The caption gives neither the start nor ω. We take (0.01, 0.02), φ = 0.1 and κω = λs = 1, as in Figures 2
and 4. λL comes from the separatrix map, since at κ = 0.0354 the layer is thinner than double precision.
We read "faithfully" as within a factor 2 of direct integration. "Published" is our literal implementation
of the paper's matrices, which at κ = 0.0894 leaves the picture; "refined" carries the energy across regions.
"""

import numpy as np

import separatrix as sx
from separatrix.paper.claims import Claim
from separatrix.paper.measures import portrait
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    times, start = np.linspace(0.5, 60, run.pick(100, 600, 1200)), [0.01, 0.02]
    undriven = run.stored("undriven", sx.trajectory, sx.DrivenPendulum(1), start, times)
    for column, kappa in zip(run.panels(3, 2).T, (0.0354, 0.0894), strict=True):
        model = sx.DrivenPendulum(1, kappa, 1 / kappa, 0.1)
        portrait(run, str(kappa), column[0], rf"$\kappa = {kappa}$", model)
        curves = {"driven": run.stored(f"{kappa}_driven", sx.trajectory, model, start, times, tolerance=1e-4)}
        for variant in ("published", "refined"):
            curves[variant] = run.stored(
                f"{kappa}_{variant}", sx.theory.mapping, model, start, times, variant
            )
            close = abs(curves[variant].log_trace - curves["driven"].log_trace) < np.log(2)
            text = f"κ = {kappa}: the {variant} mapping follows the trace (share of the time)"
            run.claims.append(Claim(text, 1, close.mean().item()))
        curves["undriven"] = undriven
        sx.plots.trace(*curves.values(), labels=list(curves), ax=column[1])
        column[1].set_ylim(-10, 12)
        lines = [line for line in column[1].lines if line.get_label() in curves]
        for line, curve, width in zip(lines, curves.values(), (2.4, 0.8, 1.2, 0.6), strict=True):
            line.set_linewidth(width)
            column[2].plot(times, sx.trace_exponent(curve).rate, linewidth=width)
        column[1].legend(ncols=2, loc="lower right", labelspacing=0.15)
        layer = run.stored(f"{kappa}_layer", sx.theory.layer_exponent, model, 2000).exponent.item()
        saddle = run.stored(f"{kappa}_saddle", sx.fixed_point, model, [0, 0]).exponent.item()
        guides = [
            (saddle, r"$\lambda_s$"),
            ((saddle + layer) / 2, r"$(\lambda_s+\lambda_L)/2$"),
            (saddle / 2, r"$\lambda_s/2$"),
            ((saddle + layer) / 4, r"$(\lambda_s+\lambda_L)/4$"),
        ]
        for rate, label in guides:
            column[2].axhline(rate, color="black", linestyle="--", linewidth=0.6)
            side, shift = ("top", -0.015) if rate == saddle / 2 else ("bottom", 0.01)
            column[2].text(60, rate + shift, label, ha="right", va=side, fontsize=7)
        column[2].set(xlabel="time $t$", ylabel=r"arccosh$(|\mathrm{Tr}\,M|/2)/t$", ylim=(0, 1.15))
