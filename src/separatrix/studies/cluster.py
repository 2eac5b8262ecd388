"""Dask `distributed`. Tasks carry all that they need and return their results, so no disk is shared."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import separatrix
from separatrix.errors import InputError, brief
from separatrix.runtime import parallel

if TYPE_CHECKING:
    from distributed import Client

    from separatrix.studies.pieces import Piece
    from separatrix.studies.task import Task

_CONNECT_SECONDS = 10


@contextmanager
def cluster(client: Client) -> Iterator[None]:
    """Inside a `with` block, spread each computation over the workers of a Dask client.

    The blocks of an ensemble and the output times of a quantum OTOC become tasks of one thread each.
    The numbers are those of a local run. Every worker needs this version of separatrix.
    """
    with parallel.use_cluster(_DaskExecutor(lambda: client), count_slots(client)):
        yield


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """A client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra: pip install ".[cluster]".') from None
    if not address.strip():  # Dask would look in its settings, or start a cluster of its own
        raise InputError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {brief(address)}: {error}") from None
    with client:
        yield client


def count_slots(client: Client) -> int:
    """The number of tasks that the cluster runs at once. Workers may still be in a queue."""
    if not callable(getattr(client, "nthreads", None)):
        raise InputError(f"client must be a distributed.Client, not {brief(client)}.")
    return max(sum(client.nthreads().values()), 1)


def _on_worker(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if version != separatrix.__version__:
        raise InputError(
            f"A worker has separatrix {separatrix.__version__}, not {version}. Install the same."
        )
    with parallel.threads(1):  # Dask runs a task on each of the worker's threads already
        return function(*arguments)


def _submit(client: Client, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    # Bound here, so that Dask takes no tuple or string among the arguments for a task of its own.
    bound = partial(_on_worker, separatrix.__version__, function, *arguments)
    return client.submit(lambda: bound(), key=f"{name}-{uuid4().hex}")


class _DaskExecutor(Executor):
    def __init__(self, get_client: Callable[[], Client]) -> None:
        self._get_client = get_client

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        return _submit(self._get_client(), "block", partial(function, **keywords), *arguments)


def _run_spread(task: Task, slots: int) -> Piece | str:
    """Run on a worker, but hand the blocks of the computation back to the cluster."""
    from distributed import worker_client

    with ExitStack() as stack:
        # The task gives up its slot only once it has blocks to wait for.
        get_client = cache(lambda: stack.enter_context(worker_client()))
        with parallel.use_cluster(_DaskExecutor(get_client), slots):
            return task.run()


def run_on_cluster(client: Client, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Piece | str]]:
    """Each key with its outcome, as they finish. Dask repeats the tasks of a worker that is lost."""
    from distributed import KilledWorker, as_completed

    waiting = iter(tasks.items())
    keys: dict[Any, str] = {}
    finished = as_completed(loop=client.loop)
    slots, counted_at = count_slots(client), time.monotonic()

    def top_up() -> None:
        # Well ahead of the slots, so that an adaptive cluster sees the demand and late workers find work.
        for key, task in islice(waiting, max(4 * slots + 256 - len(keys), 0)):
            work = partial(_run_spread, task, max(slots, 16)) if len(tasks) < slots else task.run
            future = _submit(client, task.call, work)
            keys[future] = key
            finished.add(future)

    try:
        top_up()
        for future in finished:
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = (
                    "Workers died each time they ran this point; it may need more memory than they have."
                )
            except CancelledError as error:
                raise ConnectionError(
                    "The Dask cluster was lost. Finished points are stored: run the study again to go on."
                ) from error
            except Exception as error:
                raise InputError(f"A worker cannot run the study: {error}") from error
            yield keys.pop(future), outcome
            future.release()
            if time.monotonic() > counted_at + 5:
                slots, counted_at = count_slots(client), time.monotonic()
            top_up()
    finally:
        for future in keys:
            future.release()
