"""The largest jobs, how time and memory grow, and how soon a new process starts."""

import math
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np

import separatrix as sx
from benchmarks.harness import Measurement, in_new_process, race


def _rotor(exponent: float, times: list[int]) -> list[float]:
    """The largest estimated error, and the gap to the classical value over the first five kicks."""
    problem = sx.KickedRotor(0.6), sx.CoherentState(0, 0, 2.0**-exponent)
    quantum = sx.quantum_otoc(*problem, times)
    classical = sx.classical_otoc(*problem, times[:5], method=sx.Quadrature(tolerance=1e-7))
    return [quantum.log_otoc_error.max().item(), abs(quantum.log_otoc - classical.log_otoc).max().item()]


def _dimer(N: int, kicks: int) -> float:
    problem = (
        sx.KickedDimer(N, 75 / N, 1, 0.05),
        sx.SpinCoherentState(0, math.pi),
        0.05 * np.arange(1, kicks + 1),
    )
    return sx.quantum_otoc(*problem).log_otoc_error.max().item()


def _ensemble(samples: int, kicks: int) -> float:
    warnings.simplefilter("ignore", sx.ConvergenceWarning)
    run = lambda count: sx.classical_otoc(  # noqa: E731
        sx.KickedRotor(0.6), sx.CoherentState(0, 0, 2**-14), [kicks], method=sx.MonteCarlo(count)
    )
    run(100)
    return race(lambda: run(samples), repeats=1)[0][0]


def _grid(hbar: float, kicks: int) -> float:
    def run(value: float) -> object:
        return sx.quantum_otoc(sx.KickedRotor(0.6), sx.CoherentState(0, 0, value), range(1, kicks + 1))

    run(0.1)
    return race(lambda: run(hbar), repeats=1)[0][0]


def small_hbar() -> list[Measurement]:
    rows = []
    for label, exponent, times in [
        ("2⁻²⁰, 40 kicks", 20, list(range(1, 41))),
        ("2⁻²⁴, kick 14 alone", 24, [14]),
    ]:
        (error, gap), seconds, peak = in_new_process(_rotor, exponent, times)
        if len(times) == 1:
            (_, gap), _, _ = in_new_process(_rotor, exponent, [1, 2, 3, 4, 5])
        result = (
            f"{seconds:.0f} s, {peak:.1f} GB; estimated error {error:.0e}; {gap:.0e} from classical at "
            "kicks 1–5"
        )
        rows.append(Measurement(f"rotor quantum OTOC, ħ = {label}", result))
    return rows


def large_dimer() -> list[Measurement]:
    error, seconds, peak = in_new_process(_dimer, 10**5, 10)
    result = f"{seconds:.0f} s, {peak:.2f} GB; estimated error {error:.0e}"
    return [Measurement("dimer quantum OTOC, N = 10⁵, 10 kicks", result)]


def _growth(job: str, function: Callable, small: tuple, large: tuple) -> Measurement:
    (before, _, low), (after, _, high) = (in_new_process(function, *size) for size in (small, large))
    return Measurement(job, f"time ×{after / before:.1f} ({after:.1f} s), memory {low:.2f} → {high:.2f} GB")


def growth() -> list[Measurement]:
    return [
        _growth("10⁶ → 10⁹ members, 2 kicks", _ensemble, (10**6, 2), (10**9, 2)),
        _growth("10⁶ → 10⁷ members, 50 kicks", _ensemble, (10**6, 50), (10**7, 50)),
        _growth("200 → 2000 kicks, 2·10⁵ members", _ensemble, (2 * 10**5, 200), (2 * 10**5, 2000)),
        _growth("quantum grid ×10, 30 kicks (n log n)", _grid, (1e-4, 30), (1e-5, 30)),
        _growth("quantum OTOC at each of 30 → 300 kicks (×100 expected)", _grid, (2**-11, 30), (2**-11, 300)),
    ]


_SECOND_PROCESS = """
import time, separatrix as sx
from separatrix.classical.engine.ensemble import Ensemble
batches = Ensemble.batches
def first_batch(self, *arguments):
    for run in batches(self, *arguments):
        yield run
        print(time.time())
Ensemble.batches = first_batch
sx.classical_otoc(sx.KickedRotor(0.7), sx.CoherentState(0, 0, 1e-4), [3], method=sx.MonteCarlo(5000))
"""


def start_up() -> list[Measurement]:
    def wait() -> float:
        launched = time.time()
        output = subprocess.run([sys.executable, "-c", _SECOND_PROCESS], capture_output=True, check=True)
        return float(output.stdout.split()[0]) - launched

    seconds = min(wait() for _ in range(4))
    return [
        Measurement("a new process with a model compiled before", f"first kernel done after {seconds:.1f} s")
    ]


BENCHMARKS = [small_hbar, large_dimer, growth, start_up]
