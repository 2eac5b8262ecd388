"""Remarks that a person wants at once, and that must not disturb a script which reads the output."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from separatrix.cli.output import tell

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
        print(message)


def remark(message: str) -> None:
    """At once on a terminal, and otherwise as the last line of output, if the command succeeds."""
    if sys.stderr.isatty() or (held := _held.get(None)) is None:
        tell(message)
    else:
        held.append(message)
