"""Draws and tabulates the study of the same name, from the folder of its results."""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import separatrix as sx

folder = Path(sys.argv[1])
scars, otoc = sx.load(folder / "scar_measure.nc"), sx.load(folder / "quantum_otoc.nc")
assert scars.converged.all() and otoc.converged.all()
measure, late, strengths = scars.measure, np.exp(otoc.log_otoc).mean("time"), scars.K.values


def short_returns(K: float) -> float:
    """The sum over all times of the survival probability under the saddle's linearised map."""
    powers = [np.linalg.matrix_power([[1 + K, 1], [K, 1]], n) for n in range(1, 40)]
    return 1 + 2 * sum(2 / np.sqrt(2 + (power**2).sum()) for power in powers)


linear = np.array([short_returns(K) for K in strengths])
figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
columns = [strengths, linear]
for ax, values in [(left, measure), (right, late)]:
    mean, error = values.mean("hbar"), values.std("hbar", ddof=1) / values.sizes["hbar"] ** 0.5
    ax.errorbar(strengths, mean, error, fmt="o", markersize=3, label="measured")
    ax.set(xscale="log", xlabel="$K$")
    columns += [mean.values, error.values]
print("| K | linear theory | scar measure | late OTOC |")
for row in zip(*columns, strict=True):
    print("| {:.2f} | {:.2f} | {:.2f} ± {:.2f} | {:.3f} ± {:.3f} |".format(*row))

left.fill_between(
    strengths, linear, 1.5 * linear, alpha=0.3, color="C1", lw=0, label="linear theory × 1 to 1.5"
)
left.axhspan(1, 1.5, alpha=0.3, color="grey", linewidth=0, label="random states, complex to real")
left.set(yscale="log", ylim=(0.8, 300), ylabel="scar measure at the origin")
right.axhline(0.25, color="grey", linestyle="--", label="random matrix")
right.set(ylabel="OTOC of sin $p$, kicks 100 to 300", ylim=(0, None))
left.legend(frameon=False)
right.legend(frameon=False, loc="lower right")
figure.savefig(folder / "scars.png", dpi=130)
