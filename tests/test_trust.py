"""A small version of ``benchmarks.coverage``: error bars must hold wherever convergence is claimed."""

import pytest

import separatrix as sx
from benchmarks.coverage import cell
from benchmarks.trust_cases import AVERAGES, cases

CASES = cases(budget=5e7, points=2**12)


@pytest.mark.parametrize(
    "system", ["integrable pendulum", "thin layer rotor", "chaotic rotor", "mixed, two freedoms"]
)
def test_errors_hold(system):
    seeds = range(3 if "pendulum" in system else 10)  # a flow costs ten times as much
    samplers = [sx.MonteCarlo(2**13, seed) for seed in range(8)], [sx.Cloning(2**10, seed) for seed in seeds]
    for methods in samplers:
        cells = [cell(CASES[system], average, methods) for average in AVERAGES]
        assert all(entry.flagged > 0 and entry.worst < 5 for entry in cells)
        # So few seeds give a share only for the whole row.
        assert sum(entry.within_two for entry in cells) / len(cells) >= 0.9
