"""What a study costs outside its computations: python -m benchmarks.study_overhead"""

import tempfile
import time
from pathlib import Path

import separatrix as sx
from separatrix.studies.task import Task

POINTS = 10_000
STUDY = f"""
[model]
name = "KickedRotor"
K = {{ from = 0.1, to = 5, count = {POINTS} }}

[[measure]]
name = "trajectory"
start = [0.1, 0]
times = "1:10"
"""


def main() -> None:
    library_call, computing = Task.result, []

    def timed_call(task: Task):
        began = time.perf_counter()
        result = library_call(task)
        computing.append(time.perf_counter() - began)
        return result

    Task.result = timed_call
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        study.write_text(STUDY)
        for name in ("first run", "resumed run"):
            computing.clear()
            began = time.perf_counter()
            sx.run_study(study, Path(folder, "out"))
            outside = time.perf_counter() - began - sum(computing)
            print(f"{name}: {1e3 * outside / POINTS:.2f} ms a point, beside {sum(computing):.1f} s of calls")


if __name__ == "__main__":
    main()
