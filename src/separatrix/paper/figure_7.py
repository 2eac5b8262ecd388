"""The rotor's OTOC of sin p in the three hierarchies.

The caption gives no ħ. We take 2π/2¹⁶ on the torus, where sin p lives. Its middle row prints K = 3.007 with
exponents that belong to K = 2.66; we keep the printed K. λL is the median over 2·10⁴ kicks.
"""

import math

import numpy as np

import separatrix as sx
from separatrix.paper.claims import Claim, Measured
from separatrix.paper.measures import hierarchy_claims, otoc_panels
from separatrix.paper.readings import LATE_TIMES, System
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    state = sx.CoherentState(0, 0, 2 * math.pi / run.pick(2**10, 2**14, 2**16))
    printed = [(0.676, 0.802, 0.104, 60), (3.007, 1.49, 0.583, 30), (8.0, 2.29, 1.40, 20)]
    axes = run.panels(3, 2, width_ratios=[2, 3])
    for index, (K, saddle, layer, quantum_kicks) in enumerate(printed):
        system = System(str(K), sx.KickedRotor(K, torus=True), state, math.acosh(1 + K / 2), ("sin(p)",) * 2)
        curves, late = system.readings(run, system.times(run, np.arange(0, LATE_TIMES[1], 0.5)))
        kicks = np.arange(1.0, quantum_kicks + 1)
        rates = otoc_panels(run, axes[index], f"$K = {K}$", system, curves, kicks)
        run.claims += [
            Claim("exponents", f"K = {K}: λs", saddle, Measured(rates.saddle), margin=0.01),
            Claim("exponents", f"K = {K}: λL", layer, Measured(rates.layer, rates.layer_error)),
            *hierarchy_claims(f"rotor, K = {K}", index, rates, late, power=2),
        ]
