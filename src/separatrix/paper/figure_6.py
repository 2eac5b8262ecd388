"""The driven pendulum beyond a thin layer, at λs = √6.

The caption gives neither ω nor ħ. We take ω = 10 and ħ = 2⁻⁸ from Figure 8; the printed λL fit that ω. λs is
the constant in the Hamiltonian, as in the paper. The origin's measured Floquet exponent differs from it, and
is drawn as λ₀. Where the text has λs dominate in the second row, we read λs/2, the rate that it plots.
"""

import math

import numpy as np

import separatrix as sx
from separatrix.paper.claims import Claim
from separatrix.paper.measures import averages, exponents, hierarchy_claims, portrait, slope_key
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    state, times = sx.CoherentState(0, 0, 2**-8), np.linspace(0.2, run.pick(5, 20, 20), 100)
    printed = {0.245: 0.479, 1.225: 0.951, 4.08: 1.76}
    axes = run.panels(3, 2, width_ratios=[2, 3])
    for index, (kappa, layer) in enumerate(printed.items()):
        model, row = sx.DrivenPendulum(math.sqrt(6), kappa, 10), axes[index]
        portrait(run, str(kappa), row[0], rf"$\kappa = {kappa}$", model, state)
        measured = exponents(run, str(kappa), model, (0, 0), 1000)
        rates = measured._replace(saddle=model.lambda_s)
        curves = averages(run, str(kappa), sx.stability_trace, model, state, times, clones=2**16)
        sx.plots.trace(curves.converged, curves.sampled, labels=["cloning", curves.label], ax=row[1])
        combined = sx.theory.combined_exponent(rates.saddle, rates.layer)
        slope_key(
            row[1],
            {
                r"$\lambda_s/2$": rates.saddle / 2,
                r"$\lambda_0/2$": measured.saddle / 2,
                r"$\lambda_L$": rates.layer,
                r"$(\lambda_s+\lambda_L)/4$": combined,
            },
        )
        run.claims += [
            Claim(
                f"κ = {kappa}: λs, against the origin's Floquet exponent",
                rates.saddle,
                measured.saddle,
                margin=0.01,
            ),
            Claim(f"κ = {kappa}: λL at t = 1000", layer, rates.layer, rates.layer_error),
            *hierarchy_claims(f"κ = {kappa}", index, rates, curves, power=1),
        ]
