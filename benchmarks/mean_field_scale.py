"""The classical OTOC of a long Bose-Hubbard ring."""

import warnings

import numpy as np

import separatrix as sx
from benchmarks.harness import Measurement, in_new_process

SITES = 32


def _ring() -> list[float]:
    """From the density wave with every other site empty, to Jt = 2."""
    model, state = (
        sx.BoseHubbard(SITES, 100 * SITES, 0.01, 1, ring=True),
        sx.Condensate([1, 0] * (SITES // 2)),
    )
    with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        curve = sx.classical_otoc(model, state, np.linspace(0.25, 2, 8))
    return [int(curve.converged.sum()), curve.log_otoc_error.max().item()]


def long_ring() -> list[Measurement]:
    (converged, error), seconds, peak = in_new_process(_ring)
    job = f"`BoseHubbard` ring of {SITES} sites, classical OTOC, default method, 8 times to Jt = 2"
    return [
        Measurement(job, f"{seconds:.0f} s, {peak:.2f} GB; {converged} converged, largest error {error:.0e}")
    ]


BENCHMARKS = [long_ring]
