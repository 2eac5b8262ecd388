"""The third regime in the rotor and the dimer.

The caption gives no τ for the dimer. We take 0.05, as in Figure 1. λL is the median over 2·10⁴ kicks. The
converged OTOC keeps the rate λs. A finite ensemble leaves it, the later the larger the ensemble is.
"""

import numpy as np

from separatrix.paper.claims import LateRate
from separatrix.paper.measures import otoc_panels
from separatrix.paper.readings import LATE_TIMES
from separatrix.paper.report import THIN
from separatrix.paper.run import Run
from separatrix.paper.systems import DIMER, ROTOR


def draw(run: Run) -> None:
    for column, system in zip(run.panels(2, 2).T, (ROTOR, DIMER), strict=True):
        times = system.times(run, np.arange(0, LATE_TIMES[1], 0.5))
        curves, late = system.readings(run, times)
        rates = otoc_panels(run, column, system.name, system, curves, times[:100])
        text = f"{system.name}: the OTOC grows at (λs + λL)/2"
        run.claims.append(LateRate(THIN, text, (rates.saddle + rates.layer) / 2, late))
