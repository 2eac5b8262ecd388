"""Computes the items of the scene on a thread, one at a time, while the window goes on."""

import atexit
import threading
from contextvars import copy_context

from separatrix.errors import _described, _heard
from separatrix.explorer.calls import Call
from separatrix.explorer.scene import Item
from separatrix.runtime.parallel import cancelled_by, check_cancelled


class Job:
    """Runs the calls of one item on a thread. The item changes only in ``collect``, on the window's one."""

    def __init__(self, item: Item) -> None:
        self.item = item
        #: The name of the public function that is running.
        self.doing = ""
        self.cancelled = threading.Event()
        self._done: dict[str, Call] = {}
        self._trouble: str | None = None
        self._thread = threading.Thread(
            target=copy_context().run, args=(self._work,), name="explorer", daemon=True
        )
        atexit.register(self._end)  # a kernel must not outlive the interpreter
        self._thread.start()

    def collect(self) -> tuple[list[str], bool]:
        """The parts of the item that have arrived since the last time, and whether the thread has ended."""
        has_ended = not self._thread.is_alive()  # asked first, so that no last part is missed
        if has_ended:
            atexit.unregister(self._end)
            self.item.is_finished = True
        if self.cancelled.is_set():
            return [], has_ended
        earlier, self.item.done = self.item.done, self._done.copy()
        if has_ended:
            self.item.trouble = self._trouble
        return [part for part in self.item.done if part not in earlier], has_ended

    def _work(self) -> None:
        _heard.set([])  # the window shows what has not converged, from the results' own flags
        try:
            with cancelled_by(self.cancelled):
                for part, call in self.item.calls():
                    check_cancelled()
                    self.doing = call.name
                    try:
                        call.result = call.run()
                    except Exception as error:  # the quantum curve may be refused where the classical is not
                        call.refusal = _described(error)
                    self._done[part] = call
        except Exception as error:  # the window outlives any failure, and shows it
            self._trouble = _described(error)

    def _end(self) -> None:
        self.cancelled.set()
        self._thread.join()
