"""Runs seeded random problems against independent references, and fails if any of them does."""

import argparse
import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import numpy as np

from benchmarks.random_problems.problems import draw_problem
from benchmarks.random_problems.runner import Record, run
from benchmarks.random_problems.verdicts import Verdict

PERCENTILES = (10, 50, 90, 99, 100)


def summary(records: list[Record]) -> str:
    counts = Counter(record.verdict for record in records)
    lines = [f"{counts[verdict]:6}  {verdict}" for verdict in Verdict]
    lines.append(
        f"{sum(record.redrawn for record in records):6}  redrawn, which the reference could not settle"
    )
    if timed := [(record.seconds, record.reference_seconds) for record in records if record.call]:
        ours, theirs = np.array(timed).T
        lines.append(f"\n{'seconds of CPU':16}{'mean':>9}" + "".join(f"{share:8}%" for share in PERCENTILES))
        for name, row in ("library", ours), ("reference", theirs), ("ratio", ours / np.maximum(theirs, 1e-3)):
            lines.append(
                f"{name:16}" + "".join(f"{x:9.2f}" for x in (row.mean(), *np.percentile(row, PERCENTILES)))
            )
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.random_problems", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed [0]")
    parser.add_argument("--count", type=int, default=100, help="the number of problems [100]")
    parser.add_argument("--seeds", type=int, nargs="+", help="run these seeds instead")
    parser.add_argument("--processes", type=int, default=1, help="the number of problems at a time [1]")
    parser.add_argument("--limit", type=float, default=20, help="seconds of CPU at which one is stopped [20]")
    parser.add_argument("--log", type=Path, help="a file that gets one more line of JSON for each problem")
    parser.add_argument("--show", action="store_true", help="only print each call and the reference's answer")
    arguments = parser.parse_args()
    if arguments.processes < 1:
        parser.error("--processes must be at least 1")
    seeds = arguments.seeds or range(arguments.first, arguments.first + arguments.count)
    if arguments.show:
        for seed in seeds:
            problem = draw_problem(seed)
            print(f"# seed {seed}\n{problem.text}\n{problem.answer}\n")
        return 0
    records = []
    for record in run(seeds, arguments.processes, limit=arguments.limit):
        records.append(record)
        if arguments.log:
            with arguments.log.open("a", encoding="utf-8") as log:
                print(json.dumps(asdict(record), ensure_ascii=False), file=log)
        if record.verdict.is_failure:
            print(record, flush=True)
    print(f"\n{summary(records)}")
    return int(any(record.verdict.is_failure for record in records))


if __name__ == "__main__":
    raise SystemExit(main())
