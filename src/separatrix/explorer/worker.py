"""Computes the items of the scene on a thread, one at a time, while the window goes on."""

import atexit
import threading
from concurrent.futures import CancelledError
from contextvars import copy_context
from queue import SimpleQueue

from separatrix.errors import InputError, _heard
from separatrix.explorer.calls import Call, Outcome
from separatrix.explorer.scene import Item
from separatrix.runtime.parallel import cancelled_by, check_cancelled


class Job:
    """The thread only puts news on a queue. The item changes in ``collect``, on the window's thread."""

    def __init__(self, item: Item) -> None:
        self.item = item
        #: The name of the public function that is running.
        self.doing = ""
        self._news: SimpleQueue[tuple[str, Outcome] | BaseException | None] = SimpleQueue()
        self._cancelled = threading.Event()
        self._thread = threading.Thread(
            target=copy_context().run, args=(self._work,), name="explorer", daemon=True
        )
        atexit.register(self._end)  # a kernel must not outlive the interpreter
        self._thread.start()

    @property
    def is_cancelled(self) -> bool:
        return self._cancelled.is_set()

    def cancel(self) -> None:
        self._cancelled.set()

    def collect(self) -> tuple[list[str], bool]:
        """The parts of the item that have arrived since the last time, and whether the thread has ended."""
        parts: list[str] = []
        while not self._news.empty():
            news = self._news.get()
            if not isinstance(news, tuple):
                atexit.unregister(self._end)
                if news is not None and not self.is_cancelled:
                    self.item.trouble = _told(news)
                self.item.is_finished = True
                return parts, True
            if not self.is_cancelled:
                self.item.outcomes[news[0]] = news[1]
                parts.append(news[0])
        return parts, False

    def _work(self) -> None:
        _heard.set([])  # the window shows what has not converged, from the results' own flags
        ending = None
        try:
            with cancelled_by(self._cancelled):
                for part, call in self.item.calls():
                    check_cancelled()
                    self.doing = call.name
                    self._news.put((part, _attempted(call)))
        except Exception as error:  # the window outlives any failure, and shows it
            ending = error
        finally:
            self._news.put(ending)

    def _end(self) -> None:
        self.cancel()
        self._thread.join()


def _attempted(call: Call) -> Outcome:
    try:
        return Outcome(call, call.run())
    except CancelledError:
        raise
    except Exception as error:  # the quantum curve may be refused where the classical one is not
        return Outcome(call, refusal=_told(error))


def _told(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
