"""How often the error bars hold where convergence is claimed: the tables in docs/classical-methods.md.

``python -m benchmarks.coverage`` runs them all, and draws docs/images/convergence.png. Names choose some:
``python -m benchmarks.coverage shell "chaotic rotor" --method default cloning --average otoc``.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import separatrix as sx
from benchmarks.trust_cases import AVERAGES, cases
from separatrix.plots.style import save_figure

#: For each table, the methods to run and how many of them at least.
METHODS = {
    "`MonteCarlo(2**14)`": ([sx.MonteCarlo(2**14, seed) for seed in range(100)], 100),
    "`Cloning(2**12)`": ([sx.Cloning(2**12, seed) for seed in range(64)], 16),
    "the default": (range(16), 1),
}
_FEWEST_POINTS = 50  # fewer cannot tell 90% from 95%, so a cell takes more seeds until it has these
_LOOSEST_TRUTH = 0.02


class Cell(NamedTuple):
    """Of the points with a known value: the share flagged converged, and how those compare with it."""

    flagged: float
    within_two: float
    worst: float  # standard errors
    caution: float  # the median error over the scatter between seeds

    @property
    def holds(self):
        return self.flagged > 0 and not (self.within_two < 0.9 or self.worst > 5 or self.caution > 3)

    def __str__(self):
        if not self.flagged:
            return "**none flagged**"
        text = f"{self.flagged:.0%} · {self.within_two:.0%} · {self.worst:.1f}"
        text += "" if np.isnan(self.caution) else f" · {self.caution:.1f}"
        return text if self.holds else f"**{text}**"


def cell(case, average, methods, least=None):
    with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning), np.errstate(all="ignore"):
        truth, truth_error, _ = case.truth(average)
        known, runs = truth_error <= _LOOSEST_TRUTH, []
        model = case.setting(average)[0]
        if isinstance(methods, range) and not (model.kicked and len(model.geometry) > 1):
            methods = methods[:1]  # the default is quadrature here, which has no seed, or too slow to repeat
        for method in methods:
            runs.append(case.run(average, method)[:3])
            value, error, converged = np.swapaxes(runs, 0, 1)
            counted = known & (converged > 0)
            if len(runs) >= (least or len(methods)) and counted.sum() >= _FEWEST_POINTS:
                break
        if not counted.any():
            return Cell(0.0, np.nan, np.nan, np.nan)
        scores = (abs(value - truth) / np.hypot(error, truth_error))[counted]
        caution = np.median((error / value.std(axis=0, ddof=1))[counted]) if len(runs) > 1 else np.nan
    return Cell(counted[:, known].mean(), np.mean(scores <= 2), scores.max(), caution)


def tables(systems, titles, averages):
    for title in titles:
        print(f"\n| {title} | {' | '.join(averages)} |\n{'|---' * (1 + len(averages))}|")
        for name, case in systems.items():
            cells = (str(cell(case, average, *METHODS[title])) for average in averages)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


def picture():
    problem = sx.KickedRotor(K=0.6), sx.CoherentState(q=0, p=0, hbar=2**-14), range(1, 101)
    with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        samples = [sx.classical_otoc(*problem, method=sx.MonteCarlo(2**power)) for power in (10, 16, 22)]
    labels = ["default method", "2¹⁰ samples", "2¹⁶ samples", "2²² samples"]
    axes = sx.plots.otoc(sx.classical_otoc(*problem), *samples, labels=labels)
    save_figure(axes.figure, Path(__file__).parents[1] / "docs/images/convergence.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", nargs="*")
    parser.add_argument("--method", nargs="+", default=[])
    parser.add_argument("--average", nargs="+", default=[])
    asked, systems = parser.parse_args(), cases()

    def matching(names, parts):
        for part in parts:
            if not any(part.lower() in name.lower() for name in names):
                parser.error(f"{part!r} is in none of these: {'; '.join(names)}")
        return [name for name in names if not parts or any(part.lower() in name.lower() for part in parts)]

    chosen = {name: systems[name] for name in matching(systems, asked.system)}
    tables(chosen, matching(METHODS, asked.method), matching(AVERAGES, asked.average))
    if not any(vars(asked).values()):
        picture()


if __name__ == "__main__":
    main()
