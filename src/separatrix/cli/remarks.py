"""Remarks that a person wants at once, and that must not disturb a script which reads the output."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar[list[str]] = ContextVar("held remarks")


@contextmanager
def holding_remarks() -> Iterator[None]:
    held: list[str] = []
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
    for message in held:
        print(message, file=sys.stderr)


def remark(message: str) -> None:
    """At once on a terminal, and otherwise when the command has succeeded."""
    if sys.stderr.isatty() or (held := _held.get(None)) is None:
        print(message, file=sys.stderr)
    else:
        held.append(message)


def take_remarks() -> list[str]:
    """Those held back so far, for a command that has a place for them in its output."""
    held = _held.get([])
    taken, held[:] = held.copy(), []
    return taken
