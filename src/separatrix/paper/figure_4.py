"""The effective exponent of the mean trace against κ, at κω = λs = 1.

The paper does not define its mean. We take the root mean square, the only one that shows λs → λs/2 without
a drive, over a state with ħ = 2⁻⁸, and fit its rate from t = 50 to 100. λL is Wolf's, over λs t = 2000.
"""

import numpy as np

import separatrix as sx
from separatrix.paper.measures import (
    averages,
    exponents,
    late_rate,
)
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    kappas, rows = run.pick([0.125], [0.0894, 0.125, 0.25], [0.0625, 0.0894, 0.125, 0.167, 0.25]), []
    settled = []
    for kappa in kappas:
        model, times = (
            sx.DrivenPendulum(1, kappa, 1 / kappa, 0.1),
            np.linspace(1, run.pick(30, 100, 100), 100),
        )
        rates = exponents(run, str(kappa), model, (0, 0), 2000, "wolf")
        curves = averages(
            run, str(kappa), sx.stability_trace, model, sx.CoherentState(0, 0, 2**-8), times, clones=2**13
        )
        formulas = {
            "(λs + λL)/4": sx.theory.combined_exponent(rates.saddle, rates.layer),
            "ln β/ln(16/κ³)": sx.theory.effective_exponent(model),
            "ln(2/κ)/ln(256/κ⁴)": sx.theory.effective_exponent(model, "hlh"),
        }
        settled.append(bool(curves.converged.converged.all()))
        rows.append(
            [rates.saddle, *late_rate(curves.converged), *late_rate(curves.sampled), *formulas.values()]
        )
        if kappa in (0.0894, 0.125):
            run.claims += [
                curves.claim(f"κ = {kappa}: the trace grows at {text}", rate)
                for text, rate in formulas.items()
            ]
    ax, (saddle, converged, error, sampled, scatter, *predicted) = run.panels(1, 1).item(), np.transpose(rows)
    ax.plot(kappas, saddle, "k", label=r"$\lambda_s$")
    ax.errorbar(kappas, converged, error, fmt="o-", label="cloning")
    doubtful = ~np.array(settled)
    ax.plot(
        np.array(kappas)[doubtful],
        converged[doubtful],
        "o",
        mfc="white",
        mec="grey",
        zorder=3,
        label="not converged",
    )
    ax.errorbar(kappas, sampled, scatter, fmt="o:", mfc="white", label=curves.label)
    for text, values, style in zip(formulas, predicted, ("-", "-.", "--"), strict=True):
        ax.plot(kappas, values, style, label=text)
    ax.set(xlabel=r"$\kappa$", ylabel="growth rate of the trace", ylim=(0, 1.1))
    ax.legend(ncols=2, loc="upper center", bbox_to_anchor=(0.5, 0.88))
