"""Runs recipes, and writes their pictures and the table of claims."""

import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import separatrix as sx
from separatrix.files.atomic import write_atomically
from separatrix.paper.look import KEY
from separatrix.paper.report import verdicts
from separatrix.paper.run import Run
from separatrix.plots.style import journal_style

FIGURES = range(1, 10)
_REDUCED = "This is a reduced run, with fewer samples and shorter times. Do not quote its numbers."


def make_figure(number: int, folder: Path, size: str) -> Run:
    run = Run(number, folder, size)
    # The pictures and the claims mark what has not converged.
    with journal_style(), warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        import_module(f"separatrix.paper.figure_{number}").draw(run)
        assert run.figure is not None
        if size != "full":
            run.figure.suptitle("reduced run", fontsize=7, color="grey")
    for suffix in ("png", "pdf"):
        sx.plots.save_figure(run.figure, folder / f"figure_{number}.{suffix}")
    return run


def write_claims(runs: Sequence[Run], folder: Path) -> None:
    paragraphs = ["# The claims of arXiv:2603.26480"]
    if runs[0].size != "full":
        paragraphs.append(_REDUCED)
    paragraphs += verdicts([(run.number, claim) for run in runs for claim in run.claims])
    paragraphs += ["## The figures", KEY]
    for run in runs:
        caption = str(import_module(f"separatrix.paper.figure_{run.number}").__doc__).strip()
        picture = f"![Figure {run.number}](figure_{run.number}.png)"
        paragraphs += [f"### Figure {run.number}", picture, caption, *run.remarks]
    write_atomically(folder / "claims.md", ("\n\n".join(paragraphs) + "\n").encode())
