import subprocess
import sys
from types import SimpleNamespace

import pytest

from separatrix import InputError
from separatrix.runtime import memory

GB = 10**9
UNIFIED = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw"
SPLIT = """31 25 0:27 {0} /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu
32 25 0:28 {0} /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,memory
33 25 0:29 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"""
MACHINES = {
    "slurm, version 2": (
        "0::/job_7/step_0",
        UNIFIED,
        {
            "job_7/step_0/memory.max": "max",
            "job_7/memory.max": 4 * GB,
            "job_7/memory.current": 3 * GB,
            "job_7/memory.stat": f"anon {GB}\nactive_file {GB}\ninactive_file {GB}",
            "job_8/memory.max": GB,
        },
        3 * GB,
    ),
    "container, version 2": ("0::/", UNIFIED, {"memory.max": 8 * GB, "memory.high": 2 * GB}, 2 * GB),
    "slurm, version 1": (
        "5:cpu:/other\n4:memory:/job_7/step_0\n0::/",
        SPLIT.format("/"),
        {
            "memory/job_7/step_0/memory.limit_in_bytes": 9223372036854771712,
            "memory/job_7/memory.limit_in_bytes": 6 * GB,
            "memory/job_7/memory.usage_in_bytes": 3 * GB,
            "memory/job_7/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
        },
        4 * GB,
    ),
    "container, version 1": (
        "4:memory:/docker/abc",
        SPLIT.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": 2 * GB, "memory/memory.usage_in_bytes": GB},
        GB,
    ),
    "no limit": ("0::/user", UNIFIED, {"user/memory.max": "max"}, 10 * GB),
    "no groups": ("", "", {}, 10 * GB),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_tightest_control_group_sets_the_limit(machine, tmp_path, monkeypatch):
    groups, mounts, files, free = MACHINES[machine]
    files = {f"sys/fs/cgroup/{name}": content for name, content in files.items()}
    for name, content in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_SYSTEM_ROOT", tmp_path)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=10 * GB))
    memory.require_memory(free, "It", "")
    with pytest.raises(InputError, match=f"{free // GB} GB is free{' under the limit' * (free < 10 * GB)}"):
        memory.require_memory(free + 1, "It", "")


CAPPED = """
import mmap, resource
from separatrix.runtime.memory import free_memory
resource.setrlimit(resource.{kind}, (500_000_000, 500_000_000))
size, limit = free_memory()
mmap.mmap(-1, size - 5_000_000, mmap.MAP_PRIVATE).close()
try:
    mmap.mmap(-1, size + 5_000_000, mmap.MAP_PRIVATE)
except OSError:
    print(limit)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_what_is_free_under_ulimit_is_what_the_system_gives(kind, flag):
    said = subprocess.check_output([sys.executable, "-c", CAPPED.format(kind=kind)], text=True)
    assert said.strip() == f"under ulimit {flag}"
