"""A large model of bosons, in the quantum engine."""

from benchmarks.harness import Measurement, in_new_process
from benchmarks.operator_speed import trimer_otoc


def _largest_error(N: int) -> float:
    return float(trimer_otoc(N)[1].max())


def large_trimer() -> list[Measurement]:
    error, seconds, peak = in_new_process(_largest_error, 300)
    result = f"{seconds:.0f} s, {peak:.2f} GB; estimated error {error:.0e}"
    return [Measurement("trimer quantum OTOC, N = 300, 20 times to Jt = 5", result)]


BENCHMARKS = [large_trimer]
