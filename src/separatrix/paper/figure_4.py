"""The late rate of the mean trace against κ, at κω = λs = 1, under each reading of "the mean".

The packet has ħ = 2⁻⁸, and λL is Wolf's, over λs t = 2000. The converged root mean square stays at λs/2. The
converged mean of ∣Tr M∣ and the typical curves fall with κ, among the paper's three formulas. At the
smallest κ few orbits of the packet lie in the layer, and small ensembles differ too much to converge.
"""

import numpy as np

import separatrix as sx
from separatrix.paper.claims import READINGS, LateRate
from separatrix.paper.look import colour, draw_rates, in_order
from separatrix.paper.measures import exponents
from separatrix.paper.readings import System
from separatrix.paper.report import THIN
from separatrix.paper.run import Run

FORMULAS = {
    "(λs + λL)/4": (r"$(\lambda_s+\lambda_L)/4$", "black", "-."),
    "ln β/ln(16/κ³)": (r"$\ln\beta\,/\ln(16/\kappa^3)$", colour("published"), "-"),
    "ln(2/κ)/ln(256/κ⁴)": (r"$\ln(2/\kappa)/\ln(256/\kappa^4)$", colour("published"), "--"),
}


def draw(run: Run) -> None:
    kappas = np.array(run.pick([0.125], [0.0894, 0.125, 0.2], [0.0625, 0.0894, 0.125, 0.2, 0.25]))
    rates, formulas = [], []
    for kappa in kappas.tolist():
        model = sx.DrivenPendulum(1, kappa, 1 / kappa, 0.1)
        repeats = 64 if kappa == 0.0894 else 32
        system = System(str(kappa), model, sx.CoherentState(0, 0, 2**-8), 1, repeats=repeats)
        found = exponents(run, system, 2000, "wolf")
        _, late = system.readings(run, system.times(run, range(10, 100, 10)))
        rates.append(late)
        combined = sx.theory.combined_exponent(found.saddle, found.layer)
        effective = sx.theory.effective_exponent(model), sx.theory.effective_exponent(model, "hlh")
        formulas.append([combined, *effective])
        if kappa in (0.0894, 0.125):
            run.claims += [
                LateRate(topic, f"pendulum, κ = {kappa}: the trace grows at {text}", rate, late)
                for topic, text, rate in zip((THIN, "", ""), FORMULAS, formulas[-1], strict=True)
            ]
    ax = run.panels(1, 1).item()
    shown = [draw_rates(ax, kappas, [row[kind] for row in rates], kind, "o-") for kind in in_order(READINGS)]
    for (label, shade, dashes), values in zip(FORMULAS.values(), np.transpose(formulas), strict=True):
        shown += ax.plot(kappas, values, dashes, color=shade, linewidth=0.8, label=label)
    if not all(rate.converged for row in rates for rate in row.values()):
        shown += ax.plot([], [], "o", mfc="white", mec="grey", label="not converged")
    ax.set(xlabel=r"$\kappa$", ylabel=r"late rate of the trace, over $\lambda_s$", ylim=(0, 0.8))
    ax.legend(handles=shown, ncols=2, loc="upper center", labelspacing=0.15)
