"""The driven pendulum beyond a thin layer, at λs = √6.

The caption gives neither ω nor ħ. We take ω = 10 and ħ = 2⁻⁸ from Figure 8; the printed λL fit that ω. λs is
the constant in the Hamiltonian, as in the paper. The origin's measured Floquet exponent differs from it, and
is drawn as λ₀. Where the text has λs dominate in the second row, we read λs/2, the rate that it plots.
"""

import math

import separatrix as sx
from separatrix.paper.claims import Claim, Measured
from separatrix.paper.look import draw_curves, portrait, slope_key
from separatrix.paper.measures import exponents, hierarchy_claims
from separatrix.paper.readings import LATE_TIMES, System
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    printed = {0.245: 0.479, 1.225: 0.951, 4.08: 1.76}
    axes = run.panels(3, 2, width_ratios=[2, 3])
    for index, (kappa, layer) in enumerate(printed.items()):
        model, row, label = sx.DrivenPendulum(math.sqrt(6), kappa, 10), axes[index], f"κ = {kappa}"
        system = System(str(kappa), model, sx.CoherentState(0, 0, 2**-8), model.lambda_s)
        portrait(run, system.name, row[0], rf"$\kappa = {kappa}$", model, system.state)
        measured = exponents(run, system, 1000)
        rates = measured._replace(saddle=model.lambda_s)
        curves, late = system.readings(run, system.times(run, range(1, LATE_TIMES[1])))
        draw_curves(row[1], curves, r"average of $|\mathrm{Tr}\,M|$")
        guides = {
            r"$\lambda_0/2$": measured.saddle / 2,
            r"$\lambda_s/2$": rates.saddle / 2,
            r"$(\lambda_s+\lambda_L)/4$": sx.theory.combined_exponent(rates.saddle, rates.layer),
            r"$\lambda_L$": rates.layer,
        }
        slope_key(row[1], guides)
        text = f"{label}: λs, against the origin's Floquet exponent"
        run.claims += [
            Claim("exponents", text, rates.saddle, Measured(measured.saddle), margin=0.01),
            Claim("exponents", f"{label}: λL at t = 1000", layer, Measured(rates.layer, rates.layer_error)),
            *hierarchy_claims(f"pendulum, {label}", index, rates, late, power=1),
        ]
