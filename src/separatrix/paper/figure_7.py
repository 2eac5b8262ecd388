"""The rotor's OTOC of sin p in the three hierarchies.

The caption gives no ħ. We take 2π/2¹⁶ on the torus, where sin p lives. Its middle row prints K = 3.007 with
exponents that belong to K = 2.66; we keep the printed K. λL is the median over 2·10⁴ kicks.
"""

import math

import numpy as np

import separatrix as sx
from separatrix.paper.claims import Claim
from separatrix.paper.measures import hierarchy_claims, otoc_panels
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    state = sx.CoherentState(0, 0, 2 * math.pi / run.pick(2**10, 2**14, 2**16))
    printed = [(0.676, 0.802, 0.104, 60), (3.007, 1.49, 0.583, 30), (8.0, 2.29, 1.40, 20)]
    axes = run.panels(3, 2, width_ratios=[2, 3])
    for index, (K, saddle, layer, kicks) in enumerate(printed):
        problem = sx.KickedRotor(K, torus=True), state, np.arange(1, kicks + 1), "sin(p)", "sin(p)"
        rates, curves = otoc_panels(run, str(K), axes[index], f"$K = {K}$", *problem)
        run.claims += [
            Claim(f"K = {K}: λs", saddle, rates.saddle, margin=0.01),
            Claim(f"K = {K}: λL", layer, rates.layer, rates.layer_error),
            *hierarchy_claims(f"K = {K}", index, rates, curves, power=2),
        ]
