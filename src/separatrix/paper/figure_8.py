"""The mean trace at long times, from the saddle and from beside it.

We read the caption's V as λs² and its K as κωλs. (a) The paper's exponent of each average, from the saddle
and, in thin lines, from (0.2, 0.2). (b) The local rate from the saddle, and its prediction from L(k), which
goes on beyond the run. A finite ensemble does slide toward λL, as the paper says, but the gap closes only as
√(ln n/t). The converged averages keep their rates for ever.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

import separatrix as sx
from separatrix.paper.claims import LateRate
from separatrix.paper.look import colour, draw_prediction, draw_rates, in_order, rate_lines
from separatrix.paper.measures import exponents
from separatrix.paper.readings import rate_between
from separatrix.paper.report import SLIDE
from separatrix.paper.run import Run
from separatrix.paper.systems import PENDULUM

_STRETCHES = (5, 12, 25, 50, 100, 175, 300, 600)  # of λs t


def draw(run: Run) -> None:
    left, right = run.panels(1, 2)
    scaled = np.array(_STRETCHES[: run.pick(5, 5, None)])
    ends, rates = PENDULUM.times(run, scaled), exponents(run, PENDULUM, 1000)
    times = PENDULUM.times(run, [*scaled, *np.geomspace(1, scaled[-1], 160)])
    beside = replace(PENDULUM, name="beside", state=sx.CoherentState(0.2, 0.2, 2**-8))
    for system, width in ((beside, 0.5), (PENDULUM, 1.3)):
        curves, late = replace(system, long=True).readings(run, times, scaled[-2:].tolist())
        text = f"pendulum, from {system.state.centre}: the trace's rate has fallen to λL"
        run.claims.append(LateRate(SLIDE, text, rates.layer, late))
        for kind in in_order(curves):
            rate = sx.trace_exponent(curves[kind])
            left.semilogx(rate.time, rate.rate, ":", color=colour(kind), linewidth=0.5)
            left.semilogx(rate.time, rate.rate.where(rate.converged), color=colour(kind), linewidth=width)
    middles, later = np.sqrt(ends[1:] * ends[:-1]), np.geomspace(ends[min(2, len(ends) - 1)], 1e4, 200)
    for kind in in_order(curves):
        local = [rate_between(curves[kind], *pair) for pair in pairwise(ends)]
        draw_rates(right, middles, local, kind, "o")
    for kind, samples in (("small", 2**10), ("large", 2**16)):
        # The trace grows at half the rate of the OTOC.
        draw_prediction(right, sx.typical_rate(PENDULUM.spectrum(run), samples, later), kind, factor=0.5)
    right.plot([], [], "--", color="grey", label="predicted")
    guides = {
        r"$\lambda_s/2$": rates.saddle / 2,
        r"$\frac{\lambda_s+\lambda_L}{4}$": sx.theory.combined_exponent(rates.saddle, rates.layer),
        r"$\lambda_L$": rates.layer,
    }
    rate_lines(left, {r"$\lambda_s$": rates.saddle, **guides})
    rate_lines(right, guides)
    left.set(xlabel="time $t$", ylabel=r"arccosh$(|\mathrm{Tr}\,M|/2)/t$", ylim=(0, 2.6))
    right.set(xlabel="time $t$", ylabel="local rate of the trace", xscale="log", ylim=(0, 1.9))
    right.legend(ncols=2, loc="upper center", labelspacing=0.15, columnspacing=0.8)
