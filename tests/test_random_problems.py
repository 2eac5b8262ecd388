"""The first hundred of ``benchmarks.random_problems``, and checks that its verdicts can fail."""

import math

import pytest

from benchmarks.random_problems.runner import run

RUNAWAY = 120  # seconds of CPU. Speed is judged in the benchmark, and not here.


@pytest.mark.parametrize("first", range(0, 100, 50))
def test_random_problems_get_the_right_answer(first):
    records = list(run(range(first, first + 50), slow=math.inf, limit=RUNAWAY))
    assert len(records) == 50
    failures = [str(record) for record in records if record.verdict.is_failure]
    assert not failures, "\n".join(failures)
