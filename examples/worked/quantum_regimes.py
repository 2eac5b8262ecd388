"""Draws and tabulates the study of the same name, from the folder of its results."""

import math
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from scipy.stats import linregress

import separatrix as sx

folder, saddle = Path(sys.argv[1]), math.acosh(1.3)
quantum, classical = (sx.load(folder / f"{kind}_otoc.nc") for kind in ("quantum", "classical"))
parting = sx.load(folder / "parting_time.nc").parting_time.values
powers = -np.log2(quantum.hbar.values)
assert quantum.converged.all() and classical.converged.all()

figure, (curves, rates, times) = pyplot.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
colours, crossover = pyplot.get_cmap("viridis")(np.linspace(0, 0.9, len(powers))), []
print("| ħ | crossover | parting | rate at half the crossover time | lowest rate before parting |")
for index, (power, colour) in enumerate(zip(powers, colours, strict=True)):
    curve = quantum.isel(hbar=index)
    rate = sx.local_rate(curve.sel(time=slice(parting[index]))).rate / saddle
    rate = rate[1:-1]  # the two ends are one-sided differences
    # The crossover is where the rate falls through 1.5 λs.
    crossover.append(np.interp(-1.5, -np.minimum.accumulate(rate.values), rate.time, right=np.nan))
    early = np.interp(crossover[-1] / 2, rate.time, rate)
    print(f"| 2^-{power:.0f} | {crossover[-1]:.1f} | {parting[index]:.1f} | {early:.2f} | {rate.min():.2f} |")
    rates.plot(rate.time, rate, ".-", color=colour, linewidth=0.8, markersize=3)
    if index % 7 == 0:
        curves.semilogy(curve.time, np.exp(curve.log_otoc), color=colour, label=f"ħ = $2^{{-{power:.0f}}}$")
        curves.semilogy(curve.time, np.exp(classical.log_otoc[index]), ":", color=colour)

slopes = {}
for name, values in {"parting": parting, "crossover": crossover}.items():
    fit = linregress(powers * math.log(2), values)
    slopes[name] = fit.slope
    print(f"{name}: ({fit.slope * saddle:.3f} ± {fit.stderr * saddle:.3f}) ln(1/ħ)/λs + {fit.intercept:.1f}")
    (points,) = times.plot(powers, values, "o", markersize=4, label=name)
    times.plot(powers, fit.slope * powers * math.log(2) + fit.intercept, color=points.get_color(), lw=0.8)
delay = slopes["parting"]

third = 0.422 / saddle  # the rate of the third regime, from docs/paper.md
for level, label in [(2, r"$2\lambda_s$"), (1, r"$\lambda_s$"), (third, r"$(\lambda_s+\lambda_L)/2$")]:
    rates.axhline(level, color="black", linestyle="--", linewidth=0.6)
    rates.text(0.99, level + 0.03, label, ha="right", transform=rates.get_yaxis_transform())
curves.set(xlabel="kicks", ylabel="OTOC: quantum, and classical (dotted)")
rates.set(xlabel="kicks", ylabel=r"quantum rate / $\lambda_s$, until parting", ylim=(0.3, 2.6), xlim=(0, 25))
times.set(xlabel=r"$\log_2(1/\hbar)$", ylabel="kicks", ylim=(0, None))
curves.legend(frameon=False, loc="lower right")
times.legend(frameon=False)
figure.savefig(folder / "quantum_regimes.png", dpi=130)
