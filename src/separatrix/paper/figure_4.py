"""The effective exponent of the mean trace against κ, at κω = λs = 1.

The paper does not define its mean. We take the root mean square, the only one that shows λs → λs/2 without
a drive, over a state with ħ = 2⁻⁸, and fit its rate from t = 50 to 100. λL is Wolf's, over λs t = 2000.
The converged curves of Figures 4, 6 and 8 come from cloning with a displacement of 0.05.
"""

import numpy as np

import separatrix as sx
from separatrix.paper.measures import averages, exponents, late_rate
from separatrix.paper.run import Run

FORMULAS = {
    "(λs + λL)/4": r"$(\lambda_s+\lambda_L)/4$, Wolf",
    "ln β/ln(16/κ³)": r"$\ln\beta\,/\ln(16/\kappa^3)$",
    "ln(2/κ)/ln(256/κ⁴)": r"$\ln(2/\kappa)/\ln(256/\kappa^4)$",
}


def draw(run: Run) -> None:
    kappas = run.pick([0.125], [0.0894, 0.125, 0.25], [0.0625, 0.0894, 0.125, 0.167, 0.2, 0.25])
    state, times, rows = sx.CoherentState(0, 0, 2**-8), np.linspace(1, run.pick(30, 100, 100), 100), []
    for kappa in kappas:
        model = sx.DrivenPendulum(1, kappa, 1 / kappa, 0.1)
        rates = exponents(run, str(kappa), model, (0, 0), 2000, "wolf")
        curves = averages(run, str(kappa), sx.stability_trace, model, state, times, clones=2**16)
        predicted = [
            sx.theory.combined_exponent(rates.saddle, rates.layer),
            sx.theory.effective_exponent(model),
            sx.theory.effective_exponent(model, "hlh"),
        ]
        settled = curves.converged.converged[50:].all().item()
        rows.append([rates.saddle, settled, *late_rate(curves.converged), *late_rate(curves.sampled)])
        rows[-1] += predicted
        if kappa in (0.0894, 0.125):
            run.claims += [
                curves.claim(f"κ = {kappa}: the trace grows at {text}", rate)
                for text, rate in zip(FORMULAS, predicted, strict=True)
            ]
    saddle, settled, converged, error, sampled, scatter, *formulas = np.transpose(rows)
    ax = run.panels(1, 1).item()
    shown = ax.plot(kappas, saddle, "k", label=r"$\lambda_s$")
    shown.append(ax.errorbar(kappas, converged, error, fmt="o-", label="cloning"))
    shown.append(
        ax.errorbar(kappas, sampled, scatter, fmt="o:", mfc="white", label=f"{curves.label}, not converged")
    )
    for label, values, style in zip(FORMULAS.values(), formulas, ("-", "-.", "--"), strict=True):
        shown += ax.plot(kappas, values, style, label=label)
    if not settled.all():
        doubtful = np.where(settled, np.nan, converged)
        shown += ax.plot(kappas, doubtful, "o", mfc="white", mec="grey", zorder=3, label="not converged")
    ax.set(xlabel=r"$\kappa$", ylabel="growth rate of the trace", ylim=(0, 1.1))
    ax.legend(handles=shown, ncols=2, loc="upper center", bbox_to_anchor=(0.5, 0.89))
