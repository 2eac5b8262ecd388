"""Remarks on standard error that a person wants at once, and that a log of a failed run is better without."""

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
        tell(message)


def remark(message: str) -> None:
    """At once on a terminal, and otherwise when the command has succeeded."""
    if sys.stderr.isatty() or (held := _held.get(None)) is None:
        tell(message)
    else:
        held.append(message)
