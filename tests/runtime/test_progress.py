import io
import os
import pickle
import sys
import time
import types
from contextlib import contextmanager, redirect_stderr, redirect_stdout

import nbclient
import nbformat
import numpy as np
import pytest
from llvmlite import binding
from numba.core.registry import cpu_target

import separatrix as sx
from separatrix.cli.main import main
from separatrix.numerics.lapack import schur
from separatrix.runtime import progress as module
from separatrix.runtime.jit import compile_function
from separatrix.runtime.lanes import Function
from separatrix.runtime.progress import compiling, never_silent, part_of_progress, progress
from separatrix.studies.study_file import read_study
from separatrix.studies.task import Task


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        deadline = time.monotonic() + 30
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()[-200:]
            time.sleep(0.002)

    def screen(self):
        """The lines that a person is left with."""
        lines = []
        for line in self.getvalue().split("\n"):
            seen = ""
            for part in line.split("\r"):
                seen = part + seen[len(part) :]
            lines.append(seen.rstrip())
        return lines


@pytest.fixture(autouse=True)
def quick_timer(monkeypatch):
    monkeypatch.delenv("SEPARATRIX_PROGRESS", raising=False)
    monkeypatch.setattr(module, "_DELAY", 0.005)
    monkeypatch.setattr(module, "_TICK", 0.005)


@contextmanager
def terminal():
    with redirect_stderr(Terminal()) as screen, redirect_stdout(screen):
        yield screen
        assert sys.stdout is sys.stderr is screen


def test_work_shows_without_advancing_and_gives_way_to_output():
    with terminal() as shown, progress("deriving"):
        shown.wait_for("Deriving 00:00")
        print("ok")
        shown.wait_for("ok\n\rDeriving")
    assert shown.screen() == ["ok", ""]


def test_inner_work_that_will_take_years_says_so():
    with terminal() as shown, progress("sweep", 3), progress("orbit", 1e12) as advance:
        advance(1)
        shown.wait_for("years left)")
    assert "Sweep   0% |" in shown.getvalue()


def test_a_task_under_way_counts_towards_the_bar():
    with terminal() as shown, progress("sampling", 4) as advance, part_of_progress(10) as advance_task:
        advance(1)
        advance_task(2)
        shown.wait_for("Sampling  30%")


def test_a_forecast_is_shown_before_the_work_starts(monkeypatch):
    monkeypatch.setattr(module, "_DELAY", 1000)
    with terminal() as shown, progress("spectrum"), progress("diagonalising", seconds=9000):
        assert "(diagonalising, about 2.5 h left)" in shown.getvalue()


def test_compiling_is_left_out_of_the_forecast(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(module, "time", types.SimpleNamespace(monotonic=lambda: clock[0]))
    with terminal() as shown, progress("orbit", 100) as advance:
        compiling(compiling(clock.__setitem__))(0, 50.0)
        clock[0] += 2
        advance(10)
        shown.wait_for("00:52, about 18 s left")


def test_nothing_shows_when_piped_or_turned_off(monkeypatch):
    with redirect_stderr(io.StringIO()) as piped, progress("work", seconds=9000):
        assert not piped.getvalue()
    monkeypatch.setenv("SEPARATRIX_PROGRESS", "0")
    with terminal() as shown, progress("work", seconds=9000):
        assert not shown.getvalue()


def test_a_compilation_shows(tmp_path, monkeypatch):
    monkeypatch.setenv("SEPARATRIX_CACHE", str(tmp_path))
    cpu_target.target_context.refresh()  # Numba parses code of its own when it starts
    parse = binding.parse_assembly
    with terminal() as shown:
        # An empty function is compiled before any timer fires, so LLVM is kept waiting for the line.
        monkeypatch.setattr(
            binding, "parse_assembly", lambda code: shown.wait_for("Compiling") or parse(code)
        )
        compile_function(Function([]).finish())
    assert "Compiling" in shown.getvalue()


def test_the_line_moves_during_a_schur_decomposition():
    matrix = np.random.default_rng(0).normal(size=(400, 400))
    schur(np.eye(2))
    with terminal() as shown, progress("diagonalising"):
        shown.wait_for("Diagonalising")
        before = shown.getvalue().count("\r")
        schur(matrix)
        assert shown.getvalue().count("\r") > before + 10


def test_checking_a_study_shows(tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text(
        '[model]\nname = "KickedRotor"\nK = [1, 2]\n[[measure]]\nname = "fixed_point"\nguess = [0, 0]'
    )
    with terminal() as shown:
        monkeypatch.setattr(Task, "checked", lambda *_, **__: shown.wait_for("Checking the study  50%"))
        read_study(tmp_path / "study.toml")


def test_every_public_function_and_the_command_show(monkeypatch):
    with terminal() as shown:
        package = types.ModuleType("package")
        package.__getattr__ = never_silent("package", lambda name: lambda: shown.wait_for("Running slow 00:"))
        monkeypatch.setitem(sys.modules, "package", package)
        package.slow()
        monkeypatch.setattr("separatrix.cli.main.with_flag_groups", lambda f: shown.wait_for("Working") or f)
        assert main(["run", "--help"]) == 0
    assert sx.lyapunov.__wrapped__.__name__ == "lyapunov"
    assert pickle.loads(pickle.dumps(sx.lyapunov)) is sx.lyapunov


CELL = """
import time
from separatrix.runtime.progress import progress
with progress("orbit", 1e12) as advance:
    advance(1)
    time.sleep(3)
"""


def test_a_notebook_shows_the_line_under_the_cell_that_runs():
    cells = [nbformat.v4.new_code_cell(source) for source in ("import tqdm", CELL, CELL)]
    notebook = nbclient.NotebookClient(nbformat.v4.new_notebook(cells=cells), timeout=120)
    notebook.execute(env=dict(os.environ))
    first, *others = ("".join(out.get("text", "") for out in cell.outputs) for cell in notebook.nb.cells)
    assert not first
    for text in others:
        assert "years left" in text
        assert text.endswith(" \r")
