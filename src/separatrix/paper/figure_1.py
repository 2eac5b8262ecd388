"""Phase space and both OTOCs of the pendulum, the dimer and the rotor.

The caption gives the dimer as N = 100, U = J and also as ħ = 1/3000. At τ = 0.2 both that and U = 0.025 J
are fully chaotic, so we take N = 3000, U = 0.025 J and τ = 0.05, which has the thin layer that the text
describes. The pendulum has λs = 1, which the caption leaves open.
"""

import math

import numpy as np

import separatrix as sx
from separatrix.paper.claims import Claim
from separatrix.paper.measures import otoc_panels
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    axes, kicks = run.panels(3, 2, width_ratios=[2, 3]), np.arange(1, run.pick(21, 51, 81))
    systems = {
        "pendulum": (sx.DrivenPendulum(1), sx.CoherentState(0, 0, 2**-11), kicks * 0.3),
        "dimer": (sx.KickedDimer(3000, 0.025, 1, 0.05), sx.SpinCoherentState(0, math.pi), kicks * 0.05),
        "rotor": (sx.KickedRotor(0.6), sx.CoherentState(0, 0, 2**-14), kicks),
    }
    for row, (name, problem) in zip(axes, systems.items(), strict=True):
        rates, curves = otoc_panels(run, name, row, name, *problem)
        regimes = sx.growth_regimes(curves.converged)
        found = zip(regimes.rate.values, regimes.rate_error.values, strict=True)
        for (text, factor), (rate, error) in zip(
            [("first grows at 2λs", 2), ("then at λs", 1)], found, strict=False
        ):
            run.claims.append(Claim(f"{name}: the OTOC {text}", factor * rates.saddle, rate, error))
