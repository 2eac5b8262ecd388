"""The stability trace of one orbit, directly and by both mappings.

The caption gives neither the start nor ω. We take (0.01, 0.02), φ = 0.1 and κω = λs = 1, as in Figures 2
and 4. λL comes from the separatrix map, since at κ = 0.0354 the layer is thinner than double precision.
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
            height = (curves[variant].log_trace.max() / curves["driven"].log_trace.max()).item()
            run.claims.append(
                Claim(f"κ = {kappa}: highest log trace to t = 60, {variant} mapping over direct", 1, height)
            )
        curves["undriven"] = undriven
        sx.plots.trace(*curves.values(), labels=list(curves), ax=column[1])
        column[1].set_ylim(-7, 18)  # the published mapping can leave the picture
        column[1].legend(ncols=2, loc="upper right", frameon=True, framealpha=1, edgecolor="none")
        lines = [line for line in column[1].lines if line.get_label() in curves]
        for line, curve, width in zip(lines, curves.values(), (2.4, 0.8, 1.2, 0.6), strict=True):
            line.set_linewidth(width)
            column[2].plot(times, sx.trace_exponent(curve).rate, linewidth=width)
        layer = run.stored(f"{kappa}_layer", sx.theory.layer_exponent, model, 2000).exponent.item()
        guides = [
            (1, r"$\lambda_s$"),
            (0.5, r"$\lambda_s/2$"),
            ((1 + layer) / 4, r"$(\lambda_s+\lambda_L)/4$"),
        ]
        for rate, label in guides:
            column[2].axhline(rate, color="black", linestyle="--", linewidth=0.6)
            column[2].text(60, rate + 0.01, label, ha="right", va="bottom", fontsize=7)
        column[2].set(xlabel="time $t$", ylabel=r"arccosh$(|\mathrm{Tr}\,M|/2)/t$", ylim=(0, 1.15))
