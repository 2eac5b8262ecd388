"""How often the samplers' error bars hold where they claim convergence: the table in docs/convergence.md.

Run ``python -m benchmarks.coverage``. It also draws that page's picture.
"""

import math
import warnings
from pathlib import Path

import numpy as np

import separatrix as sx
from separatrix.plots.style import save_figure

SEEDS = 50
ROTOR = sx.KickedRotor(K=0.6), sx.CoherentState(q=0, p=0, hbar=2**-14)
SYSTEMS = {
    "rotor, kicks 1–40": (*ROTOR, np.arange(1, 41)),
    "driven pendulum, t ≤ 7": (
        sx.DrivenPendulum(math.sqrt(6), 0.245, 10, 0.4),
        sx.CoherentState(q=0, p=0, hbar=2**-8),
        np.arange(1, 29) / 4,
    ),
    "dimer, kicks 1–50": (
        sx.KickedDimer(N=3000, U=0.025, J=1, tau=0.05),
        sx.SpinCoherentState(z=0, phi=math.pi),
        np.arange(1, 51) * 0.05,
    ),
}
SAMPLERS = [(sx.MonteCarlo, 2**12), (sx.MonteCarlo, 2**16), (sx.Cloning, 2**12)]


def table() -> None:
    print(
        "| system | method | points flagged converged | of those, within 2σ | beyond 4σ "
        "|\n|---|---|---|---|---|"
    )
    for name, problem in SYSTEMS.items():
        exact = sx.classical_otoc(*problem, method=sx.Quadrature(tolerance=1e-4, budget=6e9))
        assert exact.log_otoc_error.max() < 1e-3
        for sampler, samples in SAMPLERS:
            runs = [sx.classical_otoc(*problem, method=sampler(samples, seed)) for seed in range(SEEDS)]
            scores = np.concatenate(
                [(abs(run.log_otoc - exact.log_otoc) / run.log_otoc_error)[run.converged] for run in runs]
            )
            share = len(scores) / (SEEDS * exact.time.size)
            print(
                f"| {name} | `{sampler.__name__}({samples})` | {share:.0%} | {np.mean(scores <= 2):.1%} "
                f"| {np.mean(scores > 4):.1%} |"
            )


def picture() -> None:
    times = range(1, 101)
    samples = [sx.classical_otoc(*ROTOR, times, method=sx.MonteCarlo(2**power)) for power in (10, 16, 22)]
    labels = ["default method", "2¹⁰ samples", "2¹⁶ samples", "2²² samples"]
    axes = sx.plots.otoc(sx.classical_otoc(*ROTOR, times), *samples, labels=labels)
    save_figure(axes.figure, Path(__file__).parents[1] / "docs/images/convergence.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sx.ConvergenceWarning)
    table()
    picture()
