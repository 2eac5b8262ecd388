import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, SchedulerPlugin
from distributed.protocol.pickle import dumps

import separatrix as sx
from separatrix.errors import warn_unconverged
from separatrix.runtime.memory import require_memory
from separatrix.runtime.parallel import map_ordered
from separatrix.studies.task import Task

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {**LOOPBACK, "local_directory": str(tmp_path_factory.mktemp("dask")), "memory_limit": "1TB"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", **options
        ) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client


class Scales(SchedulerPlugin):
    """Weighs the tasks as the scheduler gets them."""

    sent = 0

    def update_graph(self, scheduler, *, tasks, **_):
        self.sent += sum(len(dumps(scheduler.tasks[key].run_spec)) for key in tasks if key not in self.seen)
        self.seen.update(tasks)


@pytest.fixture
def scales(client):
    plugin = Scales()
    plugin.seen = set()
    client.cluster.scheduler.add_plugin(plugin, name="scales")
    yield plugin
    client.cluster.scheduler.remove_plugin("scales")


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_function_is_sent_once_for_all_its_items(client, scales):
    table = np.arange(1.5e6)
    with sx.cluster(client):
        assert list(map_ordered(partial(np.take, table), range(12))) == list(range(12))
    assert table.nbytes < scales.sent < 1.1 * table.nbytes


def test_a_matrix_is_sent_once_for_all_points_of_a_study(client, scales, tmp_path):
    random = np.random.default_rng(0).normal(size=(200, 200))
    np.save(tmp_path / "H.npy", matrix := random + random.T)
    (tmp_path / "study.toml").write_text(
        '[model]\nname = "MatrixModel"\nhamiltonian = { file = "H.npy" }\n'
        '[[measure]]\nname = "quantum_spectrum"\ntolerance = [1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10]'
    )
    run = sx.run_study(tmp_path / "study.toml", tmp_path / "out", client=client)
    for energies in run.results["quantum_spectrum"].energy:
        np.testing.assert_allclose(np.sort(energies), np.linalg.eigvalsh(matrix), atol=1e-10)
    once = len(dumps(sx.MatrixModel(matrix)))
    assert matrix.nbytes < scales.sent < 2 * once


def test_a_task_keeps_to_the_limit_of_its_worker(client, monkeypatch):
    for worker in client.cluster.workers.values():
        monkeypatch.setattr(worker.memory_manager, "memory_limit", 10**8)
        monkeypatch.setattr(worker.memory_manager, "memory_pause_fraction", False)
    need = partial(require_memory, what="It", advice="")
    need(2e8)
    with sx.cluster(client), pytest.raises(sx.InputError, match="limit of this Dask worker"):
        list(map_ordered(need, [2e8]))


def test_the_warnings_of_other_libraries_are_not_stored(monkeypatch):
    def result(task):
        warnings.warn("Sending large graph", stacklevel=2)
        warn_unconverged("Take more samples.")
        return xr.Dataset()

    monkeypatch.setattr(Task, "result", result)
    with pytest.warns(UserWarning, match="Sending large graph") as shown:
        assert Task("any", {}).run().warnings == {"Take more samples.": "ConvergenceWarning"}
    assert [warning.category for warning in shown] == [UserWarning]


SCHEDULER = f"""
import sys
from distributed import LocalCluster
with LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", local_directory=sys.argv[1],
    **{LOOPBACK}
) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""
LONG_SWEEP = """
[model]
name = "KickedRotor"
K = "0.001:3:0.001"

[[measure]]
name = "trajectory"
start = [0, 0]
times = "1:3"
"""


def test_a_scheduler_that_dies_gives_one_line_and_status_1(tmp_path):
    (tmp_path / "study.toml").write_text(LONG_SWEEP)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SCHEDULER, tmp_path], **pipes) as scheduler:
        command = [sys.executable, "-m", "separatrix", "run", tmp_path / "study.toml"]
        command += ["--out", tmp_path / "out", "--scheduler", scheduler.stdout.readline().strip()]
        with subprocess.Popen(command, stderr=subprocess.PIPE, **pipes) as run:
            try:
                deadline = time.monotonic() + 300
                while not list(tmp_path.glob("out/.separatrix/pieces/[!.]*")) and run.poll() is None:
                    assert time.monotonic() < deadline
                    time.sleep(0.05)
                scheduler.kill()
                complaint = run.communicate(timeout=120)[1]
            finally:
                run.kill()
    assert run.returncode == 1
    assert complaint.splitlines() == [
        "error: The Dask cluster was lost. Finished points are stored: run the study again to go on."
    ]
