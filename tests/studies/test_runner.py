import csv
import errno
import hashlib
import os
import signal
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import separatrix as sx
from separatrix.cli.main import main
from separatrix.errors import FormulaWarning, ValidityWarning, warn
from separatrix.runtime.parallel import map_threads
from separatrix.studies.pieces import PieceStore
from separatrix.studies.task import Task

KICKS = [0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0]
HBARS = [2**-5, 2**-6, 2**-7, 2**-8]
SWEEP = """
[model]
name = "KickedRotor"
K = "0.2:2:0.2"

[state]
name = "CoherentState"
q = 0.1
p = 0
hbar = { from = "2^-5", to = "2^-8", count = 4, scale = "log" }

[[measure]]
name = "classical_otoc"
times = "1:3"
method = { name = "MonteCarlo", samples = "2^18", seed = 7 }
"""
SMALL = """
[model]
name = "KickedRotor"
K = [0.6, 1.0]

[[measure]]
name = "trajectory"
start = [0, 0]
times = "1:3"
"""


def write(folder, text, name="study.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def pieces(out):
    return sorted((out / ".separatrix" / "pieces").glob("[!.]*"))


@pytest.fixture(scope="module")
def library_numbers():
    method = sx.MonteCarlo(2**18, 7)
    return [
        [
            sx.classical_otoc(sx.KickedRotor(K), sx.CoherentState(0.1, 0, hbar), [1, 2, 3], method=method)
            for hbar in HBARS
        ]
        for K in KICKS
    ]


def assert_is_the_library_sweep(out, library_numbers):
    result = sx.load(out / "classical_otoc.nc")
    assert result.log_otoc.dims == ("K", "hbar", "time")
    assert (result.K.values.tolist(), result.hbar.values.tolist()) == (KICKS, HBARS)
    for name in library_numbers[0][0].data_vars:
        np.testing.assert_array_equal(result[name], [[call[name] for call in row] for row in library_numbers])
    assert result.point_model[2, 0] == library_numbers[2][0].attrs["model"]


def test_a_sweep_gives_the_library_numbers(tmp_path, library_numbers):
    out = tmp_path / "out"
    assert main(["run", str(write(tmp_path, SWEEP)), "--out", str(out)]) == 0
    assert_is_the_library_sweep(out, library_numbers)
    assert (out / "study.toml").read_text() == SWEEP
    assert (out / "classical_otoc.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader((out / "classical_otoc.csv").read_text().splitlines()))
    assert len(rows) == 120
    assert [float(rows[-1][name]) for name in ("K", "hbar", "time")] == [2, 2**-8, 3]
    assert float(rows[-1]["log_otoc"]) == library_numbers[-1][-1].log_otoc[-1]


# Starting Python takes longer than the sweep, so one process forks a run for each line that it reads.
FORKING_RUNNER = """
import os, sys
import separatrix as sx, separatrix.studies.runner
from separatrix.cli.main import main
with sx.threads(1):
    sx.classical_otoc(sx.KickedRotor(1), sx.CoherentState(0, 0, 0.1), [1], method=sx.MonteCarlo(2**12, 7))
for _ in sys.stdin:
    if os.fork() == 0:
        print(os.getpid(), flush=True)
        sys.stdout = sys.stderr
        os._exit(main(sys.argv[1:]))
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
def test_a_sweep_survives_ten_kills(tmp_path, library_numbers):
    out = tmp_path / "out"
    arguments = ["run", str(write(tmp_path, SWEEP)), "--out", str(out)]
    moments = [
        (out / ".separatrix").exists,
        *(lambda count=count: len(pieces(out)) >= count for count in (1, 7, 14, 21, 28, 35, 40)),
        (out / "classical_otoc.nc").exists,
        (out / "classical_otoc.csv").exists,
    ]
    stored = {}
    command = [sys.executable, "-c", FORKING_RUNNER, *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as runner:
        for has_come in moments:
            print(file=runner.stdin, flush=True)
            run, deadline = int(runner.stdout.readline()), time.monotonic() + 60
            while not has_come() and time.monotonic() < deadline:
                time.sleep(0.002)
            os.kill(run, signal.SIGKILL)
            assert int(runner.stdout.readline()) == -signal.SIGKILL
            stored = {piece: piece.stat().st_mtime_ns for piece in pieces(out)} | stored
    assert main(arguments) == 0
    assert_is_the_library_sweep(out, library_numbers)
    assert {piece: piece.stat().st_mtime_ns for piece in pieces(out)} == stored
    assert not list(out.rglob(".partial-*"))


def test_a_cluster_gives_the_same_numbers(tmp_path, library_numbers):
    """One test, since the cluster is slow to start."""
    study = write(tmp_path, SWEEP)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers, Client(workers) as client:
        out = tmp_path / "whole"
        with get_task_stream(client) as stream:
            assert main(["run", str(study), "--out", str(out), "--scheduler", workers.scheduler_address]) == 0
        assert len(stream.data) == 40
        assert_is_the_library_sweep(out, library_numbers)

        physics = (sx.KickedRotor(0.6), sx.CoherentState(0.1, 0, 2**-8), range(1, 9))
        local = sx.quantum_otoc(*physics)
        with get_task_stream(client) as stream, sx.cluster(client):
            xr.testing.assert_identical(sx.quantum_otoc(*physics), local)
        assert len(stream.data) > 1

        one_point = (
            SWEEP.replace('"0.2:2:0.2"', "2").replace("hbar = {", 'hbar = "2^-8" #').replace("^18", "^22")
        )
        with get_task_stream(client) as stream:
            run = sx.run_study(write(tmp_path, one_point, "one.toml"), tmp_path / "one", client=client)
        assert len({task["worker"] for task in stream.data if task["key"].startswith("block")}) == 2
        local = sx.run_study(tmp_path / "one.toml", tmp_path / "local")
        xr.testing.assert_identical(run.results["classical_otoc"], local.results["classical_otoc"])

        out, victim = tmp_path / "killed", min(client.run(os.getpid).values())
        stored_at_the_kill = []

        def kill_a_worker():
            deadline = time.monotonic() + 60
            while len(pieces(out)) < 3 and time.monotonic() < deadline:
                time.sleep(0.002)
            psutil.Process(victim).kill()
            stored_at_the_kill.append(len(pieces(out)))

        killer = threading.Thread(target=kill_a_worker)
        killer.start()
        sx.run_study(study, out, client=client)
        killer.join()
        assert stored_at_the_kill[0] < 40
        assert_is_the_library_sweep(out, library_numbers)


def test_only_what_is_missing_is_computed(tmp_path):
    out = tmp_path / "out"
    sx.run_study(write(tmp_path, SMALL), out)
    first, second = pieces(out)
    first.write_bytes(first.read_bytes()[:-8])
    run = sx.run_study(write(tmp_path, SMALL.replace("1.0]", "1.0, 0.8]")), out)
    assert (run.computed, run.reused) == ({"trajectory": 2}, {"trajectory": 1})
    # At the saddle Tr Mⁿ = 2 cosh(n λs), with cosh λs = 1 + K/2.
    result = sx.load(out / "trajectory.nc")
    xr.testing.assert_allclose(
        result.log_trace, np.log(2 * np.cosh(np.arccosh(1 + result.K / 2) * result.time))
    )
    second.write_bytes(first.read_bytes())
    assert sx.run_study(tmp_path / "study.toml", out).computed == {"trajectory": 1}


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch, capsys):
    arguments = ["run", str(write(tmp_path, SMALL)), "--out", str(tmp_path / "out")]
    write_bytes = Path.write_bytes

    def filling(path, content):
        if pieces(tmp_path / "out"):
            write_bytes(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        write_bytes(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        assert main(arguments) == 1
    assert "No space left" in capsys.readouterr().err
    assert sx.run_study(arguments[1], arguments[3]).reused == {"trajectory": 1}


def test_a_failing_point_is_reported_and_the_rest_go_on(tmp_path, capsys):
    study = SWEEP.replace('"0.2:2:0.2"', "1").replace("hbar = {", 'hbar = ["2^-60", "2^-5"] #')
    study = study.replace("classical", "quantum").replace("method", "#")
    assert main(["run", str(write(tmp_path, study)), "--out", str(tmp_path / "out")]) == 1
    assert "quantum_otoc at hbar = 8.67361738e-19 failed" in capsys.readouterr().err
    result = sx.load(tmp_path / "out" / "quantum_otoc.nc")
    assert result.failed.values.tolist() == [True, False]
    assert np.isnan(result.log_otoc[0]).all()
    expected = sx.quantum_otoc(sx.KickedRotor(1), sx.CoherentState(0.1, 0, 2**-5), [1, 2, 3])
    np.testing.assert_array_equal(result.log_otoc[1], expected.log_otoc)


def test_stored_points_warn_again(tmp_path):
    study = SWEEP.replace('"0.2:2:0.2"', "5").replace("2^18", "256").replace("1:3", "1,60")
    for reused in (0, 4):
        with pytest.warns(sx.ConvergenceWarning, match="4 of 4 points"):
            run = sx.run_study(write(tmp_path, study), tmp_path / "out")
        assert run.reused == {"classical_otoc": reused}


@pytest.mark.parametrize("category", [sx.ConvergenceWarning, FormulaWarning, ValidityWarning])
def test_a_warning_keeps_its_category_also_from_another_thread(category, tmp_path, monkeypatch):
    call = Task.result

    def result(task):
        with sx.threads(2):
            list(map_threads(lambda _: warn("Any words.", category), range(2)))
        return call(task)

    monkeypatch.setattr(Task, "result", result)
    for reused in (0, 2):
        with pytest.warns(category, match=r"2 of 2 points gave warnings\): Any words\.$") as heard:
            assert sx.run_study(write(tmp_path, SMALL), tmp_path / "out").reused == {"trajectory": reused}
        assert [one.category for one in heard if "Any words" in str(one.message)] == [category]


def test_a_piece_of_an_earlier_release_keeps_its_warnings(tmp_path):
    body = b'[[["rate", [], "<f8", [], {}, false]], {}, ["Take more samples."]]\n' + struct.pack("<d", 0.5)
    (tmp_path / "key").write_bytes(b"separatrix piece 1\n" + hashlib.sha256(b"key" + body).digest() + body)
    piece = PieceStore(tmp_path).read("key")
    assert piece.to_dataset().rate == 0.5
    assert piece.warnings == {"Take more samples.": "ConvergenceWarning"}


def test_no_file_of_the_user_is_lost(tmp_path):
    study, own = write(tmp_path, SMALL), write(tmp_path, "mine", "trajectory.csv")
    with pytest.raises(sx.InputError, match=r"trajectory\.csv exists and no study wrote it"):
        sx.run_study(study, tmp_path)
    assert sorted(tmp_path.iterdir()) == [study, own]
    own.unlink()
    sx.run_study(study, tmp_path)
    own.write_text("my notes")
    with pytest.warns(UserWarning, match="kept as"):
        sx.run_study(study, tmp_path)
    assert (tmp_path / "trajectory.csv.kept-1").read_text() == "my notes"
    assert own.read_text().startswith("K,time,state[q],state[p],")
    assert study.read_text() == SMALL


def test_a_second_run_waits_for_the_first(tmp_path, monkeypatch):
    study, out, run, second = write(tmp_path, SMALL), tmp_path / "out", Task.run, []

    def run_beside_another(task):
        if not second:
            command = [sys.executable, "-m", "separatrix", "run", study, "--out", out]
            second.append(
                subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
            )
            second.append(second[0].stderr.readline())
        return run(task)

    monkeypatch.setattr(Task, "run", run_beside_another)
    assert sx.run_study(study, out).computed == {"trajectory": 2}
    assert "Waiting for another run" in second[1]
    assert second[0].communicate()[0].split()[-3:] == ["0", "2", "0"]
    assert second[0].returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_a_file_system_without_locks_is_used_all_the_same(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_locks)
    (tmp_path / ".separatrix").mkdir()
    (tmp_path / ".separatrix" / "lock").write_text("1\nanother-node\n")
    assert sx.run_study(write(tmp_path, SMALL), tmp_path).computed == {"trajectory": 2}


def test_a_dry_run_estimates_and_writes_nothing(tmp_path, capsys):
    study = SWEEP.replace("classical", "quantum").replace("method", "#").replace("2^-8", "2^-38")
    study = study.replace('"0.2:2:0.2"', "1").replace("count = 4", "count = 2")
    assert main(["run", str(write(tmp_path, study)), "--out", str(tmp_path / "out"), "--dry-run"]) == 0
    printed = capsys.readouterr()
    _, row, *_ = printed.out.splitlines()
    assert sx.KickedRotor(1).describe() in printed.err
    measure, points, stored, *_, memory, unit = row.split()
    assert (measure, points, stored, unit) == ("quantum_otoc", "2", "0", "GB")
    assert float(memory.replace(",", "")) > 0.1
    assert not (tmp_path / "out").exists()


def test_a_second_model_is_known_by_its_type(tmp_path):
    study = """
        model = { name = "DrivenPendulum", kappa = 0.01, omega = 2 }
        [[measure]]
        name = "theory.melnikov"
        unperturbed = "DrivenPendulum"
        guess = [0, 0]
        times = ["pi/4"]
    """
    result = sx.run_study(write(tmp_path, study), tmp_path / "out").results["theory.melnikov"]
    amplitude = 2 * np.pi * 0.01 * 2**3 / np.sinh(np.pi)
    assert abs(result.energy_change.item()) == pytest.approx(amplitude, rel=1e-3)
