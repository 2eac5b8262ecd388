"""The first hundred of ``benchmarks.random_problems``, and checks of the checker itself."""

import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray

from benchmarks.random_problems import classical, quantum
from benchmarks.random_problems.answers import Spectrum, Values
from benchmarks.random_problems.flat import Line, p, q
from benchmarks.random_problems.hamiltonians import Model, term
from benchmarks.random_problems.problems import draw_problem
from benchmarks.random_problems.runner import Worker, run
from benchmarks.random_problems.states import State
from benchmarks.random_problems.trial import attempt
from benchmarks.random_problems.verdicts import Verdict, judge

RUNAWAY = 120  # seconds of CPU. Speed is judged in the benchmark, and not here.


@pytest.mark.parametrize("first", [0, 50])
def test_random_problems_get_the_right_answer(first):
    records = list(run(range(first, first + 50), slow=math.inf, limit=RUNAWAY))
    assert len(records) == 50
    failures = [str(record) for record in records if record.verdict.is_failure]
    assert not failures, "\n".join(failures)


def test_a_seed_alone_fixes_a_problem_and_the_library_has_no_part_in_it():
    script = (
        "import sys; sys.modules['separatrix'] = None\n"  # so that importing it fails
        "from benchmarks.random_problems.problems import draw_problem\n"
        "print(ascii([draw_problem(seed).text for seed in (3, 2, 1)]))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=Path(__file__).parents[1], text=True
    )
    assert printed.strip() == ascii([draw_problem(seed).text for seed in (1, 2, 3)][::-1])


def test_both_references_give_the_otoc_of_an_oscillator():
    x, times = Line("", 0.5, 40, (10, 10)), np.array([0.5, 2.0])
    oscillator = Model([x], [term(0.5, x(p**2)), term(0.5, x(q**2))], [], [], hbar=0.5)
    problem = State("", packets=[(0.3, -0.4, 1.3)]), times, term(1.0, x(q)), term(1.0, x(p))
    right = np.log((0.5 * np.cos(times)) ** 2)
    (dense,) = quantum.settled(oscillator, lambda dense: quantum.otoc(dense, *problem, regularised=False))
    assert dense.values == pytest.approx(right, abs=1e-9)
    assert classical.otoc(oscillator, *problem)[0].values == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize(
    ("value", "converged", "is_sampled", "warnings", "verdict"),
    [
        (1.000_009, True, False, [], Verdict.RIGHT),
        (1.000_02, True, False, [], Verdict.WRONG),
        (math.nan, True, False, [], Verdict.WRONG),
        (1.05, True, True, [], Verdict.RIGHT),
        (1.07, True, True, [], Verdict.WRONG),
        (2, False, False, ["it says so"], Verdict.UNCONVERGED),
        (2, False, False, [], Verdict.MISSED_FLAG),
    ],
)
def test_verdicts_on_values(value, converged, is_sampled, warnings, verdict):
    variables = {"x": ("time", [value]), "x_error": ("time", [0.01]), "converged": ("time", [converged])}
    answer = [Values("x", np.ones(1), 1e-5, is_sampled=is_sampled)]
    assert judge(xarray.Dataset(variables, attrs={"method": ""}), answer, warnings)[0] is verdict


@pytest.mark.parametrize(
    ("energies", "lowest_left_out", "verdict"),
    [
        ([1, 2, 2, 3, 4, 9], math.inf, Verdict.RIGHT),
        ([1, 2, 2, 4], 3, Verdict.RIGHT),  # the gap is near the cut, and is stated
        ([1, 2, 2, 4], 5, Verdict.WRONG),
        ([1, 2, 3, 4], 2, Verdict.WRONG),
        ([1, 2, 2, 2, 3], 4, Verdict.WRONG),
        ([1.001, 2, 2], 3, Verdict.WRONG),
        ([1], 2, Verdict.MISSED_FLAG),
    ],
)
def test_verdicts_on_levels(energies, lowest_left_out, verdict):
    variables = {
        "energy": ("level", np.array(energies, float)),
        "converged": ("level", [True] * len(energies)),
    }
    answer = Spectrum(np.array([1.0, 2, 2, 3, 4]), np.full(5, 1e-6), np.arange(5) < 3, is_whole=False)
    result = xarray.Dataset(variables, attrs={"lowest_left_out": lowest_left_out})
    assert judge(result, answer, [])[0] is verdict


@pytest.mark.parametrize(
    ("text", "verdict"), [("sx.Flow('p^2/2m')", Verdict.REFUSED), ("np.empty(2**58)", Verdict.EXCEPTION)]
)
def test_a_refusal_is_told_from_a_bare_exception(text, verdict):
    assert attempt(replace(draw_problem(0), text=text))[0] is verdict


def test_the_runner_carries_on_after_stopping_a_worker():
    records = list(run([0, 1], limit=0))
    assert [(record.seed, record.reason) for record in records] == [(0, "stopped"), (1, "stopped")]


def test_a_worker_that_dies_is_reported():
    worker = Worker(RUNAWAY)
    worker.begin(0)
    worker.process.kill()
    worker.process.join()
    record = worker.finished()
    assert record.verdict.is_failure and "ended" in record.reason and worker.process is None
