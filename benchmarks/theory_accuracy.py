"""The measured errors in docs/accuracy.md. Run ``python -m benchmarks.theory_accuracy``."""

import itertools
import math
import warnings

import numpy as np
import xarray

import separatrix as sx


def pendulum(kappa: float, phi: float = 0.1) -> sx.DrivenPendulum:
    return sx.DrivenPendulum(1, kappa, 1 / kappa, phi)


def peaks(result: xarray.Dataset) -> np.ndarray:
    """The height and time of the largest ln|Tr M| in each of the first five passages, or NaN."""
    away, values = abs(np.sin(result.state.values[:, 0] / 2)) > 0.3, result.log_trace.values
    runs = [list(run) for inside, run in itertools.groupby(range(len(away)), away.__getitem__) if inside]
    tops = [run[values[run].argmax()] for run in runs[:5]]
    return np.pad(
        [values[tops], result.time.values[tops]], ((0, 0), (0, 5 - len(tops))), constant_values=np.nan
    )


def mapping_errors() -> None:
    print("| κ | variant | from (0.01, 0.02), φ = 0.1 | median of 32 cases | worst |\n|---|---|---|---|---|")
    starts, times = [(0.01, 0.02), (-0.01, -0.02), (0.02, 0.01), (0.02, -0.01)], np.arange(1, 4000) / 50
    for kappa, variant in itertools.product((0.0354, 0.0894), ("refined", "published")):
        errors = []
        for start, phi in itertools.product(starts, 0.1 + np.arange(8) * math.pi / 4):
            problem = pendulum(kappa, phi), start, times
            ours, exact = (
                peaks(sx.theory.mapping(*problem, variant)),
                peaks(sx.trajectory(*problem, tolerance=1e-5)),
            )
            errors.append([abs(ours[0] - exact[0]).max(), abs(ours[1] / exact[1] - 1).max()])
        table = np.nan_to_num(errors, nan=np.inf)
        cells = [
            f"{height:.2g}, {time:.1%}" for height, time in (table[0], np.median(table, 0), table.max(0))
        ]
        print(f"| {kappa} | {variant} | {' | '.join(cells)} |")


def layer_errors() -> None:
    print("\n| ω/λs | separatrix map | direct, median of 64 orbits |\n|---|---|---|")
    starts = np.random.default_rng(0).normal(0, 1e-4, (64, 2))
    for omega in (4, 5, 8, 11):
        model = pendulum(1 / omega)
        direct = sx.lyapunov(model, starts, 1e4, k=1).exponents.median().item()
        print(f"| {omega} | {sx.theory.layer_exponent(model, 1e4).exponent.item():.3f} | {direct:.3f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sx.ConvergenceWarning)
    mapping_errors()
    layer_errors()
