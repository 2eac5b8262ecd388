"""The third regime in the rotor and the dimer.

The caption gives no τ for the dimer. We take 0.05, as in Figure 1. λL is the median over 2·10⁴ kicks. Past
the reach of quadrature the dimer's classical curve, here and in Figure 1, comes from cloning. In so thin a
layer that drifts upward by 2.5%, which makes the small step, and the curve is marked as not converged.
"""

import math

import numpy as np

import separatrix as sx
from separatrix.paper.measures import otoc_panels
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    kicks = np.arange(1, run.pick(21, 101, 101))
    systems = {
        "rotor": (sx.KickedRotor(0.6), sx.CoherentState(0, 0, 2**-14), kicks),
        "dimer": (sx.KickedDimer(3000, 0.025, 1, 0.05), sx.SpinCoherentState(0, math.pi), kicks * 0.05),
    }
    for column, (name, problem) in zip(run.panels(2, 2).T, systems.items(), strict=True):
        rates, curves = otoc_panels(run, name, column, name, *problem)
        run.claims.append(
            curves.claim(f"{name}: the OTOC's third regime is (λs + λL)/2", (rates.saddle + rates.layer) / 2)
        )
