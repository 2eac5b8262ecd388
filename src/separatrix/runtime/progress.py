"""Tells of long work in one line: on a terminal and in notebooks, and never when piped.

A timer draws the line, so it moves during a kernel, a compilation or a derivation. The timer cannot run
while foreign code holds the interpreter's lock, as SciPy's LAPACK calls do.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from functools import wraps
from inspect import isfunction
from typing import Any, TypeVar

from separatrix.runtime.status_line import StatusLine, has_viewer

_Function = TypeVar("_Function", bound=Callable[..., Any])

_DELAY = 1.0  # seconds: quick work shows nothing
_TICK = 0.25  # seconds between drawings; younger inner work is not named, so the line does not flicker
_COMPILING = "compiling"


def duration(seconds: float) -> str:
    """A rough length of time, in the unit that a person would choose.

    >>> duration(40.2), duration(9000), duration(4e6)
    ('40 s', '2.5 h', '46 days')
    """
    units = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("s", 1))
    count = seconds / length
    return f"{count:.1f} {unit}" if count < 10 else f"{count:,.0f} {unit}"


class _Work:
    """One ``progress`` block: how much of its ``total`` is done, and its forecast in ``seconds``."""

    def __init__(self, description: str, total: float | None, seconds: float | None) -> None:
        self.description, self.total, self.seconds = description, total, seconds
        self.began = time.monotonic()
        self.compiled_for = 0.0  # seconds, which say nothing of the pace
        self.done = 0.0
        self.parts: list[_Work] = []  # under way, and each worth one unit of the total
        self._lock = threading.Lock()

    def advance(self, amount: float = 1) -> None:
        with self._lock:
            self.done += amount

    @property
    def age(self) -> float:
        return time.monotonic() - self.began

    @property
    def fraction(self) -> float:
        done = self.done + sum(part.fraction for part in self.parts.copy())
        return min(done / self.total, 1.0) if self.total else 0.0

    def outlook(self, compiling: bool) -> str:
        """The words that say how long is left, from the pace so far or else from the forecast."""
        worked = self.age - self.compiled_for
        if 0 < self.fraction < 1 and not compiling:
            return f", about {duration(worked * (1 / self.fraction - 1))} left"
        if self.seconds is not None and self.seconds > worked:
            return f", about {duration(self.seconds - worked)} left"
        return ""


class _Display:
    """All work that is under way in the process, outermost first, and the timer that shows it."""

    def __init__(self) -> None:
        self.under_way: list[_Work] = []
        self._line = StatusLine()
        self._ended = threading.Event()
        # The timer gets the caller's context, by which a notebook knows the cell that the line belongs to.
        threading.Thread(target=copy_context().run, args=(self._tick,), name="progress", daemon=True).start()

    def _tick(self) -> None:
        wait = _DELAY
        while not self._ended.wait(wait):
            self.draw()
            wait = _TICK

    def draw(self) -> None:
        """Show the outermost work that has a total, with the innermost work in brackets after it."""
        from tqdm import tqdm  # its text bar needs no widget extension in a notebook

        under_way = self.under_way.copy()
        if not under_way:
            return
        named = [under_way[0], *(work for work in under_way[1:] if work.age > _TICK or work.seconds)]
        main = next((work for work in named if work.total), None)
        main = main or next((work for work in named if work.description), named[0])
        compiling = any(work.description == _COMPILING for work in under_way)
        tail = tqdm.format_interval(under_way[0].age) + main.outlook(compiling)
        if (inner := named[-1]) is not main and inner.description:
            share = f" {inner.fraction:.0%}" if inner.total else ""
            tail += f" ({inner.description}{share}{inner.outlook(compiling)})"
        title = main.description[:1].upper() + main.description[1:] or "Working"
        if main.total:
            layout = "{desc} {percentage:3.0f}% |{bar:12}|"
            title = tqdm.format_meter(main.fraction, 1, 0, prefix=title, bar_format=layout, ascii=True)
        self._line.show(f"{title} {tail}")

    def close(self) -> None:
        self._ended.set()
        self._line.close()


_lock = threading.RLock()
_display: _Display | None = None


def _forget_after_fork() -> None:
    global _lock, _display
    _lock, _display = threading.RLock(), None


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_after_fork)


@contextmanager
def progress(
    description: str, total: float | None = None, *, seconds: float | None = None
) -> Iterator[Callable[[float], None]]:
    """Show the work of a ``with`` block, and give a function that any thread calls with each amount done.

    With a ``total`` there is a bar and the time left; without, the time so far. ``seconds`` is a forecast
    for work that cannot be counted, and a long one is shown before the block starts. Blocks nest: the bar
    is that of the outermost with a total, and the innermost is named after it.
    """
    global _display
    work = _Work(description, total, seconds if seconds and seconds > _DELAY else None)
    with _lock:
        if _display is None and has_viewer():
            _display = _Display()
        if (display := _display) is not None:
            display.under_way.append(work)
    if display is None:
        yield lambda amount: None
        return
    try:
        if work.seconds:
            display.draw()
        yield work.advance
    finally:
        with _lock:
            display.under_way.remove(work)
            if description == _COMPILING and all(w.description != _COMPILING for w in display.under_way):
                for outer in display.under_way:
                    outer.compiled_for += min(work.age, outer.age)
            if not display.under_way and display is _display:
                _display = None
                display.close()


@contextmanager
def part_of_progress(total: float) -> Iterator[Callable[[float], None]]:
    """For a task that the innermost bar counts as 1 when it ends: lets that bar see it advance before then.

    So a few long tasks have a forecast at once. On a cluster's worker this does nothing.
    """
    under_way = [] if (display := _display) is None else display.under_way.copy()
    parts = next((work.parts for work in reversed(under_way) if work.total), [])
    parts.append(part := _Work("", total, None))
    try:
        yield part.advance
    finally:
        parts.remove(part)


def shown(description: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``function`` so that each call runs inside a ``progress`` block."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with progress(description):
            return function(*arguments, **keywords)

    return call


def compiling(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a compiler so that its calls are shown, and their time is left out of every forecast."""
    return shown(_COMPILING, function)


def waits_for_user(function: _Function) -> _Function:
    """Marks a public function whose time is not work, so that ``never_silent`` does not count it."""
    function.__dict__["waits_for_user"] = True
    return function


def never_silent(package: str, load: Callable[[str], Any]) -> Callable[[str], Any]:
    """Wrap a package's ``__getattr__``, so that each import and each public function shows if it is slow."""

    def load_shown(name: str) -> Any:
        if name.startswith("_"):
            return load(name)
        with progress("loading"):
            value = load(name)
        if isfunction(value) and not hasattr(value, "waits_for_user"):
            value = shown(f"running {name}", value)
            value.__module__ = package  # where pickle looks for it
        setattr(sys.modules[package], name, value)
        return value

    return load_shown
