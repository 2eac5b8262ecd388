"""The largest grids of two freedoms, and the largest exact trace."""

import math

import separatrix as sx
from benchmarks.grids_speed import CENTRE, KICKS, ROTORS
from benchmarks.harness import Measurement, in_new_process


def _rotors(size: int) -> float:
    state = sx.CoherentState(*CENTRE, 2 * math.pi / size)
    return (
        sx.quantum_otoc(ROTORS, state, range(1, KICKS + 1), "sin(p1)", "sin(p2)").log_otoc_error.max().item()
    )


def _trace(size: int) -> float:
    problem = sx.KickedRotor(2, torus=True), sx.ThermalState(0, 2 * math.pi / size), range(1, 21)
    return sx.quantum_otoc(*problem).log_otoc_error.max().item()


def _measured(job: str, function: object, size: int) -> list[Measurement]:
    error, seconds, peak = in_new_process(function, size)
    return [Measurement(job, f"{seconds:.0f} s, {peak:.2f} GB; estimated error {error:.0e}")]


def large_rotors() -> list[Measurement]:
    return _measured("two coupled rotors, quantum OTOC, 2048² states, 15 kicks", _rotors, 2048)


def large_trace() -> list[Measurement]:
    return _measured("exact trace on a torus, N = 4096, 20 kicks", _trace, 4096)


BENCHMARKS = [large_rotors, large_trace]
