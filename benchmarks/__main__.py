"""Runs the benchmarks and writes their tables into docs/speed.md."""

import argparse
import os
import platform
import re
from importlib import import_module, metadata
from pathlib import Path

from benchmarks.harness import Comparison, Measurement

PAGE = Path(__file__).parents[1] / "docs/speed.md"
PACKAGES = ("numpy", "scipy", "numba", "heyoka", "jax", "qutip", "pynamicalsys")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    processor = named[1] if named else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}."


def tables(rows: list[Comparison | Measurement]) -> str:
    races = [
        f"| {row.job} | {row.peer} | {row.seconds:.2f} | {row.peer_seconds:.2f} | **{row.ratio:.1f}×** "
        f"| {row.threads} | {row.accuracy} |"
        for row in rows
        if isinstance(row, Comparison)
    ]
    figures = [f"| {row.job} | {row.result} |" for row in rows if isinstance(row, Measurement)]
    heading = (
        "| job | peer | ours (s) | peer (s) | ratio | our threads | accuracy (ours, peer) |\n"
        + "|---" * 7
        + "|"
    )
    lines = [heading, *races, ""] * bool(races) + ["| job | measured |\n|---|---|", *figures, ""] * bool(
        figures
    )
    return "\n".join([*lines, machine()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["speed", "scale"], help="run one of the two parts only")
    chosen = parser.parse_args().part
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy is imported
    for part in [chosen] if chosen else ["speed", "scale"]:
        rows = []
        for path in sorted(Path(__file__).parent.glob(f"*_{part}.py")):
            for benchmark in import_module(f"benchmarks.{path.stem}").BENCHMARKS:
                for row in benchmark():
                    print(row, flush=True)
                    rows.append(row)
        opening, closing = f"<!-- {part} -->\n", f"\n<!-- end of {part} -->"
        before, _, rest = PAGE.read_text(encoding="utf-8").partition(opening)
        PAGE.write_text(
            before + opening + tables(rows) + closing + rest.partition(closing)[2], encoding="utf-8"
        )


main()
