"""Runs the benchmarks and writes their tables into docs/speed.md."""

import argparse
import os
import platform
import re
from importlib import import_module, metadata
from pathlib import Path

from benchmarks.harness import Comparison, Measurement

PAGE = Path(__file__).parents[1] / "docs/speed.md"
PACKAGES = ("numpy", "scipy", "numba", "heyoka", "jax", "qutip", "quspin", "pynamicalsys")
PARTS = ("speed", "scale")
HEADINGS = (
    "| job | peer | ours (s) | peer (s) | ratio | our threads | accuracy (ours, peer) |",
    "| job | measured |",
)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    processor = named[1] if named else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}."


def line_of(row: Comparison | Measurement) -> str:
    if isinstance(row, Measurement):
        return f"| {row.job} | {row.result} |"
    return (
        f"| {row.job} | {row.peer} | {row.seconds:.3g} | {row.peer_seconds:.3g} | **{row.ratio:.1f}×** "
        f"| {row.threads} | {row.accuracy} |"
    )


def key_of(line: str) -> tuple[str, ...]:
    """The job, and for a comparison the peer and the threads."""
    cells = line.split(" | ")
    return (cells[0],) if len(cells) == 2 else (cells[0], cells[1], cells[5])


def write(part: str, rows: list[Comparison | Measurement], is_whole: bool) -> None:
    """Unless the whole part has run, its other rows stay."""
    opening, closing = f"<!-- {part} -->\n", f"\n<!-- end of {part} -->"
    before, _, rest = PAGE.read_text(encoding="utf-8").partition(opening)
    old, _, after = rest.partition(closing)
    kept = (
        [] if is_whole else [line for line in old.splitlines() if line[:2] == "| " and line not in HEADINGS]
    )
    lines = {key_of(line): line for line in (*kept, *map(line_of, rows))}
    tables = []
    for heading in HEADINGS:
        columns = heading.count(" | ") + 1
        if listed := [line for line in lines.values() if line.count(" | ") + 1 == columns]:
            tables += [heading, "|---" * columns + "|", *listed, ""]
    PAGE.write_text(before + opening + "\n".join([*tables, machine()]) + closing + after, encoding="utf-8")


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy is imported
    listed = [
        (part, path.stem, benchmark)
        for part in PARTS
        for path in sorted(Path(__file__).parent.glob(f"*_{part}.py"))
        for benchmark in import_module(f"benchmarks.{path.stem}").BENCHMARKS
    ]
    groups = {group: [each.__name__ for _, its, each in listed if its == group] for _, group, _ in listed}
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="groups and their rows:\n"
        + "\n".join(f"  {g}: {' '.join(rows)}" for g, rows in groups.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "names", nargs="*", default=PARTS, help="speed, scale, a group or a row [default: all]"
    )
    chosen = set(parser.parse_args().names)
    if unknown := chosen - {*PARTS, *groups, *(name for rows in groups.values() for name in rows)}:
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}; --help lists them")
    measured: dict[str, list[Comparison | Measurement]] = {}
    for part, group, benchmark in listed:
        if chosen & {part, group, benchmark.__name__}:
            rows = benchmark()
            print(*map(line_of, rows), sep="\n", flush=True)
            measured.setdefault(part, []).extend(rows)
            write(part, rows, is_whole=False)  # so that an interrupted run loses nothing
    for part in chosen & measured.keys():
        write(part, measured[part], is_whole=True)


main()
