"""How the third regime depends on the number of samples. This figure is not in the paper.

The rotor of Figure 5. The onset is where a sample falls a factor e below the converged curve, and the rate
is fitted from kick 50 to 100. Each point is the median over seeds, and the bars span them.
"""

import math

import numpy as np

import separatrix as sx
from separatrix.paper.measures import averages, exponents, late_rate
from separatrix.paper.run import Run


def draw(run: Run) -> None:
    problem = sx.KickedRotor(0.6), sx.CoherentState(0, 0, 2**-14), range(1, 101)
    converged = averages(run, "rotor", sx.classical_otoc, *problem).converged
    rates = exponents(run, "rotor", problem[0], (0, 0), 2e4)
    powers, seeds = np.arange(10, run.pick(13, 19, 23), 2), range(run.pick(2, 5, 7))
    table = np.empty((2, len(powers), len(seeds)))
    for row, power in enumerate(powers.tolist()):
        for seed in seeds:
            sample = run.stored(
                f"{power}_{seed}", sx.classical_otoc, *problem, method=sx.MonteCarlo(2**power, seed)
            )
            onset = sx.parting_time(sample.log_otoc, converged.log_otoc, gap=1)
            table[:, row, seed] = onset, late_rate(sample)[0]
    left, right = axes = run.panels(1, 2)
    for ax, values, label in zip(axes, table, ("onset (kicks)", "late rate"), strict=True):
        middle = np.median(values, axis=1)
        ax.errorbar(
            2.0**powers,
            middle,
            [middle - values.min(axis=1), values.max(axis=1) - middle],
            fmt="o",
            label="plain sampling",
        )
        ax.set(xscale="log", xlabel="samples", ylabel=label)
    delay = powers * math.log(2) / rates.saddle
    left.plot(
        2.0**powers, delay + np.median(table[0].T - delay), "k--", label=r"ln(samples)/$\lambda_s$ + constant"
    )
    right.axhline(late_rate(converged)[0], color="black", label="converged")
    right.axhline(
        (rates.saddle + rates.layer) / 2, color="black", linestyle="--", label=r"$(\lambda_s+\lambda_L)/2$"
    )
    right.set_ylim(0.1, 0.85)
    left.legend()
    right.legend(loc="lower right")
