"""The wait for a classical OTOC with the default method, which runs several estimators in turn."""

import warnings
from collections import Counter
from functools import partial

import separatrix as sx
from benchmarks.harness import Measurement, race

JOBS = {
    "the demo's rotor, 40 kicks": (sx.KickedRotor(0.6), sx.CoherentState(0, 0, 2**-14), range(1, 41)),
    "rotor at K = 8, 20 kicks": (sx.KickedRotor(8), sx.CoherentState(1, 1, 2**-10), range(1, 21)),
    "driven pendulum to t = 30": (
        sx.DrivenPendulum(1, 0.1, 10),
        sx.CoherentState(0, 0, 2**-8),
        range(1, 31),
    ),
    "thermal double well to t = 8": (
        sx.Flow("p^2/2 - q^2/2 + q^4/4"),
        sx.ThermalState(8, 2**-3),
        range(1, 9),
        "q",
        "p",
    ),
}


def default_classical_otoc():
    rows = []
    for job, arguments in JOBS.items():
        with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
            ((seconds, result),) = race(partial(sx.classical_otoc, *arguments), repeats=2)
        served = ", ".join(f"{count} by {name}" for name, count in Counter(result.method.values).items())
        rows.append(
            Measurement(
                f"default classical OTOC, {job}",
                f"{seconds:.2f} s; {int(result.converged.sum())} of {result.time.size} times converged "
                f"({served}), largest error {float(result.log_otoc_error.max()):.1g}",
            )
        )
    return rows


BENCHMARKS = [default_classical_otoc]
