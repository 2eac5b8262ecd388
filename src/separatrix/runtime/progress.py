"""Progress bars for long work: on a terminal and in notebooks, and silent when piped."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 1.0  # seconds: quick work shows no bar
_one_bar = threading.Lock()


def _has_viewer() -> bool:
    if os.environ.get("SEPARATRIX_PROGRESS") == "0":
        return False
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _Bar:
    def __init__(self, description: str, total: float) -> None:
        self.description, self.total = description, total
        self.done = 0.0
        self.next_draw = time.monotonic() + _DELAY
        self.lock = threading.Lock()
        self.display: Any = None

    def advance(self, amount: float = 1) -> None:
        with self.lock:
            self.done += amount
            if time.monotonic() >= self.next_draw:
                self.next_draw = time.monotonic() + 0.1
                self.draw()

    def draw(self) -> None:
        if self.display is None:
            self.display = self.open()
        self.display.update(min(self.done, self.total) - self.display.n)

    def open(self) -> Any:
        from tqdm import tqdm  # its text bar needs no widget extension in a notebook

        layout = "{desc} {percentage:3.0f}% |{bar}| {remaining} left"
        return tqdm(
            desc=self.description[:1].upper() + self.description[1:],
            total=self.total,
            initial=self.done,
            leave=False,
            bar_format=layout,
        )


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Give a function that any thread calls with each amount of work done. Only the outermost bar shows."""
    if not (_has_viewer() and _one_bar.acquire(blocking=False)):
        yield lambda amount: None
        return
    bar = _Bar(description, total)
    try:
        yield bar.advance
    finally:
        if bar.display is not None:
            bar.display.close()
        _one_bar.release()
