from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from separatrix.cli.flags import DEFAULT_OUT, Out, option
from separatrix.cli.output import one_line, print_table, remark, tell
from separatrix.errors import InputError
from separatrix.runtime.progress import duration, progress

if TYPE_CHECKING:
    from separatrix.studies.study_file import Study


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    out: Out = DEFAULT_OUT,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the file and estimate time and memory; write nothing.")
    ] = False,
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler's cluster.")] = None,
) -> int:
    """Run a study file's sweeps, or go on where they stopped.

    Each measure is written as NAME.nc, NAME.csv and NAME.png. The exit status is 1 if a point failed.
    """
    from separatrix.studies.cluster import connect
    from separatrix.studies.runner import run_checked
    from separatrix.studies.study_file import read_study
    from separatrix.studies.sweep import describe, first_point

    if dry_run and scheduler is not None:
        raise InputError("--dry-run estimates for this machine and asks no scheduler. Leave --scheduler out.")
    checked = read_study(study)
    if checked.model is not None:
        first = first_point(checked.model)
        place = f"  (at the first point, {describe(first)})" if first else ""
        remark(one_line(checked.model.at(first).value.describe() + place))
    if dry_run:
        _print_estimates(checked, out)
        return 0
    with nullcontext() if scheduler is None else connect(scheduler) as client:
        run = run_checked(checked, out, client)
    print_table(
        {
            "result": [out / f"{label}.nc" for label in run.results],
            "computed": run.computed.values(),
            "reused": run.reused.values(),
            "failed": map(len, run.failures.values()),
        }
    )
    return int(any(run.failures.values()))


def _print_estimates(study: "Study", out: Path) -> None:
    from separatrix.runtime.parallel import thread_count
    from separatrix.studies.estimate import estimate
    from separatrix.studies.runner import open_folder

    pieces = open_folder(study, out).pieces
    with progress("timing brief runs"):
        estimates = {measure.label: estimate(measure, pieces) for measure in study.measures}
    rows = estimates.values()
    print_table(
        {
            "measure": estimates,
            "points": [row.points for row in rows],
            "stored": [row.stored for row in rows],
            "time": ["-" if row.seconds is None else duration(row.seconds) for row in rows],
            "memory": [f"{row.peak_bytes / 1e9:,.2f} GB" if row.peak_bytes else "-" for row in rows],
        }
    )
    total = duration(sum(row.seconds or 0 for row in rows))
    print(f"\nAbout {total} on {thread_count()} thread(s): a rough figure, scaled up from brief runs.")
    for label, row in estimates.items():
        if row.problem:
            tell(f"warning: a brief run of {label} failed: {row.problem}")
