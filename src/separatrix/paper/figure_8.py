"""The mean trace at long times, from the saddle and from beside it.

We read the caption's V as λs² and its K as κωλs. The mean is the root mean square. The mean of the
logarithm is drawn too, since it is the average that tends to λL. In (a) the two converged curves
lie on one another.
"""

import math

import numpy as np
import xarray

import separatrix as sx
from separatrix.paper.claims import Claim
from separatrix.paper.measures import averages, exponents, late_rate
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    model = sx.DrivenPendulum(math.sqrt(6), 3.007 / (10 * math.sqrt(6)), 10)
    times, (left, right) = np.geomspace(0.5, run.pick(10, 200, 500), 80), run.panels(1, 2)
    rates, labels = exponents(run, "layer", model, (0, 0), 1000), []
    results: list[xarray.Dataset] = []
    for centre in (0, 0.2):
        problem = model, sx.CoherentState(centre, centre, 2**-8), times
        curves = averages(run, str(centre), sx.stability_trace, *problem, clones=2**16)
        results += curves[:2]
        labels += [f"({centre}, {centre}), cloning", f"({centre}, {centre}), {curves.label}"]
        run.claims.append(
            curves.claim(f"from ({centre}, {centre}): the trace's rate falls to λL", rates.layer)
        )
    typical = run.stored(
        "log", sx.stability_trace, *problem, "log", method=sx.MonteCarlo(run.pick(128, 512, 2048))
    )
    run.claims.append(Claim("the same for the mean logarithm of the trace", rates.layer, *late_rate(typical)))
    sx.plots.trace(*results, typical, labels=[*labels, "(0.2, 0.2), mean logarithm"], ax=left)
    left.set_ylabel(r"mean of $|\mathrm{Tr}\,M|$")
    for result in (*results, typical):
        rate = sx.trace_exponent(result)
        (line,) = right.semilogx(times, rate.rate, ":", linewidth=0.9)
        right.semilogx(times, rate.rate.where(rate.converged), color=line.get_color())
    combined = sx.theory.combined_exponent(rates.saddle, rates.layer)
    for value, label in [
        (rates.saddle, r"$\lambda_s$"),
        (combined, r"$(\lambda_s+\lambda_L)/4$"),
        (rates.layer, r"$\lambda_L$"),
    ]:
        right.axhline(value, color="black", linestyle="--", linewidth=0.6)
        side, shift = ("top", -0.03) if value == rates.layer else ("bottom", 0.02)
        right.text(times[0] if value == rates.layer else 14, value + shift, label, va=side, fontsize=7)
    right.set(xlabel="time $t$", ylabel=r"arccosh$(|\mathrm{Tr}\,M|/2)/t$", ylim=(0, 2.8))
