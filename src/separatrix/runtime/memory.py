"""How much more memory this process may take, and the refusal of work that needs more."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from separatrix.errors import InputError

ALWAYS_FITS = 2**26  # bytes: less than the libraries themselves take, and not worth reading the limits for
_SYSTEM_ROOT = Path("/")
# By the type of a hierarchy's file system: its limits, its use, and the file cache that it would give up.
_GROUP_FILES = {
    "cgroup2": (("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file")),
    "cgroup": (
        ("memory.limit_in_bytes",),
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


class Room(NamedTuple):
    """The memory that one limit leaves free."""

    #: The number of bytes.
    size: float
    #: What sets it, as the end of a sentence.
    limit: str


def free_memory() -> Room:
    """The least that is left by the machine, ``ulimit``, the control groups and a Dask worker's limit."""
    import psutil

    used = psutil.Process().memory_info()
    machine = Room(psutil.virtual_memory().available, "")
    limits = [*_under_ulimit(used.vms, getattr(used, "data", 0)), *_in_groups(), *_on_worker(used.rss)]
    size, limit = min([machine, *limits])
    return Room(max(size, 0), limit)


def require_memory(needed: float, what: str, advice: str) -> None:
    """Refuse work that needs more bytes than are free."""
    if needed >= ALWAYS_FITS and needed > (free := free_memory()).size:
        raise InputError(
            f"{what} needs {needed / 1e9:.3g} GB of memory and {free.size / 1e9:.3g} GB is free{free.limit}. "
            f"{advice}"
        )


def _under_ulimit(mapped: int, data: int) -> Iterator[Room]:
    if sys.platform == "win32":
        return
    import resource

    for kind, used, flag in ((resource.RLIMIT_AS, mapped, "-v"), (resource.RLIMIT_DATA, data, "-d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Room(limit - used, f" under ulimit {flag}")


def _in_groups() -> Iterator[Room]:
    """What each limit of Linux's control groups leaves free, counting the file cache as free."""
    for kind, folder in _group_folders():
        limits, usage, caches = _GROUP_FILES[kind]
        counts = dict(line.partition(" ")[::2] for line in _lines(folder / "memory.stat"))
        cache = sum(int(counts.get(name, 0)) for name in caches)
        used = max((_number(folder / usage) or 0) - cache, 0)
        for name in limits:
            if (limit := _number(folder / name)) is not None:
                yield Room(limit - used, " under the limit of this job or container")


def _group_folders() -> Iterator[tuple[str, Path]]:
    """This process's control group and those above it: SLURM limits the job, and runs tasks further down."""
    groups = {}
    for line in _lines(_SYSTEM_ROOT / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(_SYSTEM_ROOT / "proc/self/mountinfo"):
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        kind, options = system[0], system[-1].split(",")
        if kind in groups and (kind == "cgroup2" or "memory" in options):
            # A container may have only its own branch mounted.
            branch, top, group = mount[3], _SYSTEM_ROOT / mount[4].lstrip("/"), groups[kind]
            below = group.relative_to(branch) if group.is_relative_to(branch) else PurePosixPath()
            yield from ((kind, top / level) for level in (below, *below.parents))


def _on_worker(resident: int) -> Iterator[Room]:
    if "distributed" not in sys.modules:
        return
    from distributed import get_worker

    with suppress(ValueError):  # not in a task
        if limit := get_worker().memory_manager.memory_limit:
            yield Room(limit - resident, " under the limit of this Dask worker")


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _number(path: Path) -> int | None:
    """The number in a file, or None if the file is absent or says ``max``."""
    text = "".join(_lines(path))
    return int(text) if text.isdecimal() else None
