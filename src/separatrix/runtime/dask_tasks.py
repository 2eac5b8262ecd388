"""Hands work to Dask, so that what many tasks have in common crosses the network once."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import separatrix
from separatrix.errors import InputError
from separatrix.runtime import parallel

if TYPE_CHECKING:
    from distributed import Client, Future

_SMALL_BYTES = 2**16  # sending as much with each task costs less than the scheduler's work on that task
# Dask's advice on large tasks is for those who write them, and ours hold only what the work needs.
_NO_SIZE_WARNING = {"distributed.admin.large-graph-warning-threshold": "1PB"}
_dask_settings = threading.Lock()  # they are global to the process


class Parcel:
    """A pickled value. A worker unpickles it once, and passes it on to other workers as it came."""

    def __init__(self, content: bytes) -> None:
        self.content = content

    @cached_property
    def value(self) -> Any:
        return pickle.loads(self.content)

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.content,)


def share(client: Client, value: object) -> Parcel | Future:
    """Pack ``value`` once, to be given to any number of calls of ``submit``.

    A large value is the result of a task. Scattered data would be lost with the worker that holds it.
    """
    from distributed.protocol.pickle import dumps

    content = dumps(value)
    small = len(content) < _SMALL_BYTES
    return Parcel(content) if small else submit(client, "shared", partial(Parcel, content))


def submit(client: Client, name: str, function: Callable[..., Any], *shared: Parcel | Future) -> Future:
    """Call ``function`` on one thread of a worker, with the values that ``share`` was given."""
    import dask

    # Bound here, so that Dask takes no tuple or string among the arguments for a task of its own.
    bound = partial(_on_worker, separatrix.__version__, function)
    with _dask_settings, dask.config.set(_NO_SIZE_WARNING):
        return client.submit(lambda *parcels: bound(*parcels), *shared, key=f"{name}-{uuid4().hex}")


def _on_worker(version: str, function: Callable[..., Any], *parcels: Parcel) -> Any:
    if version != separatrix.__version__:
        raise InputError(
            f"A worker has separatrix {separatrix.__version__}, not {version}. Install the same."
        )
    with parallel.threads(1):  # Dask runs a task on each of the worker's threads already
        return function(*(parcel.value for parcel in parcels))
