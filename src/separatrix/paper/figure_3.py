"""The stability trace of one orbit, directly and by both mappings.

The caption gives neither the start nor ω. We take φ = 0.1 and κω = λs = 1, as in Figures 2 and 4, and two
starts. From (0.01, 0.02) the orbit lies outside either chaotic layer, and the weaker drive changes nothing.
From (1e-6, 2e-6) it is 10⁸ times closer to the separatrix in energy. That is deep inside the layer at κ =
0.0894. At κ = 0.0354 the layer is some 5e-16 wide, so no orbit that double precision can follow enters it,
and λL comes from the separatrix map. We read "faithfully" as within a factor 2 of direct integration.
"Published" is our literal implementation of the paper's matrices; "refined" carries the energy across the
regions.
"""

import numpy as np

import separatrix as sx
from separatrix.paper.claims import Claim, Measured
from separatrix.paper.look import colour, draw_curves, portrait, rate_lines
from separatrix.paper.run import Run

#: The start, the last time and the limits of ln ∣Tr M∣ in each row.
STARTS = {"far": ((0.01, 0.02), 60, (-16, 14)), "near": ((1e-6, 2e-6), 90, (-20, 28))}
_WIDTHS = {"undriven": 2.6, "orbit": 1.5, "published": 0.7, "refined": 0.7}


def draw(run: Run) -> None:
    for column, kappa in zip(run.panels(4, 2).T, (0.0354, 0.0894), strict=True):
        model = sx.DrivenPendulum(1, kappa, 1 / kappa, 0.1)
        portrait(run, str(kappa), column[0], rf"$\kappa = {kappa}$", model)
        for ax, (name, (start, end, limits)) in zip(column[1:], STARTS.items(), strict=False):
            problem, key = (start, np.linspace(0.5, end, run.pick(100, 600, 1200))), f"{kappa}_{name}"
            curves = {
                "undriven": run.stored(name, sx.trajectory, sx.DrivenPendulum(1), *problem, tolerance=1e-2),
                "orbit": run.stored(f"{key}_driven", sx.trajectory, model, *problem, tolerance=1e-2),
            }
            for variant in ("published", "refined"):
                curves[variant] = run.stored(f"{key}_{variant}", sx.theory.mapping, model, *problem, variant)
                close = abs(curves[variant].log_trace - curves["orbit"].log_trace) < np.log(2)
                text = f"κ = {kappa}, from {start}: the {variant} mapping follows the trace"
                share = close[curves["orbit"].converged].mean().item()
                topic = f"the {variant} mapping"
                run.claims.append(Claim(topic, f"{text} (share of the time)", 1, Measured(share)))
            draw_curves(ax, curves, r"$|\mathrm{Tr}\,M|$")
            ax.set(ylim=limits, title=f"from {start}")
            ax.legend(ncols=2, loc="lower right", labelspacing=0.15)
        for kind, curve in curves.items():
            rate = sx.trace_exponent(curve)
            column[3].plot(rate.time, rate.rate.where(rate.converged), color=colour(kind))
        for ax in column[1:]:
            for kind, width in _WIDTHS.items():
                for line in (line for line in ax.lines if line.get_color() == colour(kind)):
                    line.set(linewidth=width, zorder=5 - width)
        layer = run.stored(f"{kappa}_layer", sx.theory.layer_exponent, model, 2000).exponent.item()
        saddle = run.stored(f"{kappa}_saddle", sx.fixed_point, model, [0, 0]).exponent.item()
        guides = {
            r"$\lambda_s$": saddle,
            r"$\frac{\lambda_s+\lambda_L}{2}$" + "\n": (saddle + layer) / 2,
            "\n" + r"$\lambda_s/2$": saddle / 2,
            r"$\frac{\lambda_s+\lambda_L}{4}$": (saddle + layer) / 4,
        }
        rate_lines(column[3], guides)
        column[3].set(xlabel="time $t$", ylabel=r"arccosh$(|\mathrm{Tr}\,M|/2)/t$", ylim=(0, 1.15))
        column[3].set_title(f"from {start}")
