"""Dask `distributed`. Tasks carry all that they need and return their results, so no disk is shared."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING, Any

from separatrix.errors import InputError, brief
from separatrix.runtime import parallel
from separatrix.runtime.dask_tasks import share, submit

if TYPE_CHECKING:
    from distributed import Client

    from separatrix.studies.pieces import Piece
    from separatrix.studies.task import Task

_CONNECT_SECONDS = 10
_BLOCKS_A_SLOT = 3  # under way at once: enough to hide the network's delay, and little memory
_QUEUED_PER_SLOT = 4  # points that wait on the scheduler, so that no slot is idle
_QUEUED = 256  # further points that wait, as a demand for more workers
_RECOUNT_SECONDS = 5  # workers may join or leave, and asking costs a round trip


@contextmanager
def cluster(client: Client) -> Iterator[None]:
    """Inside a `with` block, spread each computation over the workers of a Dask client.

    The blocks of an ensemble and the output times of a quantum OTOC become tasks of one thread each. The
    numbers are those of a local run. Every worker needs this version of separatrix.

    Args:
        client: A client of a Dask `distributed` scheduler.

    Yields:
        Nothing; the cluster is in use until the block ends.

    Example:
        >>> import separatrix as sx
        >>> from distributed import Client, LocalCluster
        >>> local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "n_workers": 1}
        >>> workers = LocalCluster(**local, dashboard_address="127.0.0.1:0")
        >>> rotor, state = sx.KickedRotor(K=0.6), sx.CoherentState(q=0, p=0, hbar=2**-6)
        >>> with workers, Client(workers) as client, sx.cluster(client):
        ...     sx.classical_otoc(rotor, state, [1, 2], method=sx.MonteCarlo(4096)).sizes["time"]
        2
    """
    with parallel.use_cluster(partial(_map, lambda: client, count_slots(client))):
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
    # Dask logs a traceback for each message that a lost scheduler misses. The loss is reported once, by us.
    with ExitStack() as stack:
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        yield stack.enter_context(client)


def count_slots(client: Client) -> int:
    """The number of tasks that the cluster runs at once. Workers may still be in a queue."""
    if not callable(getattr(client, "nthreads", None)):
        raise InputError(f"client must be a distributed.Client, not {brief(client)}.")
    with _watching(lambda: client):
        return max(sum(client.nthreads().values()), 1)


@contextmanager
def _watching(get_client: Callable[[], Client], advice: str = "") -> Iterator[None]:
    """One error for a cluster that is gone, which Dask reports in a different way from each of its calls."""
    from distributed.comm import CommClosedError

    try:
        yield
    except Exception as error:
        if isinstance(error, CancelledError | CommClosedError) or get_client().status != "running":
            raise ConnectionError(f"The Dask cluster was lost.{advice}") from error
        raise


def _map(
    get_client: Callable[[], Client], slots: int, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    shared = cache(lambda: share(get_client(), function))

    def submit_block(item: Any) -> Any:
        return submit(get_client(), "block", partial(_apply, item), shared())

    with _watching(get_client):
        yield from parallel.in_order(submit_block, items, _BLOCKS_A_SLOT * slots)


def _apply(item: Any, function: Callable[[Any], Any]) -> Any:
    return function(item)


def _run_point(task: Task, slots: int | None, names: list[str], *values: Any) -> Piece | str:
    """Run a task on a worker. With `slots`, it hands the blocks of its computation back to the cluster."""
    from distributed import worker_client

    task = replace(task, arguments=dict(zip(names, values, strict=True)))
    if slots is None:
        return task.run()
    with ExitStack() as stack:
        # The task gives up its slot only once it has blocks to wait for.
        get_client = cache(lambda: stack.enter_context(worker_client()))
        with parallel.use_cluster(partial(_map, get_client, slots)):
            return task.run()


class _PointSender:
    """Sends an argument that several points have in common, such as a model's matrix, only once."""

    def __init__(self, client: Client, tasks: Iterable[Task]) -> None:
        self._client = client
        self._uses = Counter(id(value) for task in tasks for value in task.arguments.values())
        self._shared: dict[int, Any] = {}

    def send(self, task: Task, spread_over: int | None) -> Any:
        parcels = {name: self._parcel(value) for name, value in task.arguments.items()}
        work = partial(_run_point, replace(task, arguments={}), spread_over, list(parcels))
        return submit(self._client, task.call, work, *parcels.values())

    def _parcel(self, value: object) -> Any:
        """Send a value at its first use, and let go of it at its last."""
        key = id(value)
        if key not in self._shared:
            self._shared[key] = share(self._client, value)
        self._uses[key] -= 1
        return self._shared[key] if self._uses[key] else self._shared.pop(key)


def run_on_cluster(client: Client, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Piece | str]]:
    """Each key with its outcome, as they finish. Dask repeats the tasks of a worker that is lost."""
    with _watching(lambda: client, " Finished points are stored: run the study again to go on."):
        yield from _outcomes(client, tasks)


def _outcomes(client: Client, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Piece | str]]:
    from distributed import KilledWorker, as_completed

    waiting, sender = iter(tasks.items()), _PointSender(client, tasks.values())
    keys: dict[Any, str] = {}
    finished = as_completed(loop=client.loop)
    slots, counted_at = count_slots(client), time.monotonic()

    def top_up() -> None:
        # Well ahead of the slots, so that an adaptive cluster sees the demand and late workers find work.
        for key, task in islice(waiting, max(_QUEUED_PER_SLOT * slots + _QUEUED - len(keys), 0)):
            future = sender.send(task, max(slots, 16) if len(tasks) < slots else None)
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
            except (CancelledError, OSError):  # of the connection: a point returns its own failure
                raise
            except Exception as error:
                raise InputError(f"A worker cannot run the study: {error}") from error
            yield keys.pop(future), outcome
            future.release()
            if time.monotonic() > counted_at + _RECOUNT_SECONDS:
                slots, counted_at = count_slots(client), time.monotonic()
            top_up()
    finally:
        for future in keys:
            future.release()
