"""Computes the stored values again, and fails if any differs by more than a tenth of what the tests allow."""

import sys

import numpy as np

from tests.references import cases, classical, quantum

#: For each file, the function that makes a case's values, and the largest difference allowed.
FILES = {
    "quantum_otoc": (quantum.one_freedom, 1e-6),
    "operator_models": (quantum.spins_and_bosons, 1e-6),
    "more_freedoms": (quantum.more_freedoms, 1e-6),
    "trajectories": (classical.trajectory, 1e-7),
    "classical_otoc": (classical.rotor_otoc, 2e-4),
}

missed = False
for name in sys.argv[1:] or FILES:
    compute, allowed = FILES[name]
    for case in cases(name):
        for variable, values in compute(case).items():
            gaps = abs(values - np.array(case[variable])).reshape(len(values), -1).max(axis=1)
            if not variable.startswith("log"):  # relative to the largest entry at each time
                gaps /= abs(values).reshape(len(values), -1).max(axis=1).clip(1e-300)
            missed |= not gaps.max() <= allowed
            print(f"{name:16} {case['model'][0]:15} {variable:10} differs by {gaps.max():.0e}", flush=True)
sys.exit(missed)
