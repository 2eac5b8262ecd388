"""Matching the names that users type."""

import re
from collections.abc import Iterable
from contextlib import suppress

from separatrix.errors import InputError, brief, suggestion
from separatrix.formulas.names import canonical_name


def _folded(name: str) -> str:
    with suppress(InputError):
        name = canonical_name(name)
    return re.sub(r"[\s_-]", "", name.casefold())


def match(name: str, known: Iterable[str]) -> str | None:
    """The known name that is meant, whatever its case, hyphens and underscores, or in Greek."""
    known = list(known)
    if name in known:
        return name
    alike = [candidate for candidate in known if _folded(candidate) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def hint(name: str, known: Iterable[str]) -> str:
    """A sentence with the likely spelling of a name that matches none, or else with the choices."""
    known = list(known)
    return suggestion(name[:100], known) or (f" Choose from {', '.join(known[:40])}." if known else "")


def choose(name: object, known: Iterable[str], what: str) -> str:
    """The known name that is meant, or an error that offers the likely spelling."""
    known = list(known)
    found = match(str(name), known)
    if found is None:
        raise InputError(f"Unknown {what} {brief(name)}.{hint(str(name), known)}")
    return found
