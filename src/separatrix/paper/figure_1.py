"""Phase space and both OTOCs of the pendulum, the dimer and the rotor.

The caption gives the dimer as N = 100, U = J and also as ħ = 1/3000. At τ = 0.2 both that and U = 0.025 J
are fully chaotic, so we take N = 3000, U = 0.025 J and τ = 0.05, which has the thin layer that the text
describes. The pendulum has λs = 1, which the caption leaves open.
"""

import numpy as np

import separatrix as sx
from separatrix.paper.claims import Claim, Measured
from separatrix.paper.measures import otoc_panels
from separatrix.paper.readings import System
from separatrix.paper.report import EARLY
from separatrix.paper.run import Run
from separatrix.paper.systems import DIMER, ROTOR


def draw(run: Run) -> None:
    axes, kicks = run.panels(3, 2, width_ratios=[2, 3]), np.arange(1, run.pick(21, 51, 81))
    pendulum = System("pendulum", sx.DrivenPendulum(1), sx.CoherentState(0, 0, 2**-11), 1, ())
    for row, system, spacing in zip(axes, (pendulum, DIMER, ROTOR), (0.3, 0.05, 1), strict=True):
        times = np.asarray(kicks * spacing, dtype=float)
        curves = {reading: system.curve(run, reading, times) for reading in ("square", "small")}
        rates = otoc_panels(run, row, system.name, system, curves, times)
        regimes = sx.growth_regimes(curves["square"], include_unconverged=run.size == "tiny")
        found = zip(regimes.rate.values, regimes.rate_error.values, strict=True)
        for (text, factor), rate in zip([("first grows at 2λs", 2), ("then at λs", 1)], found, strict=False):
            text = f"{system.name}: the OTOC {text}"
            run.claims.append(Claim(EARLY, text, factor * rates.saddle, Measured(*rate)))
