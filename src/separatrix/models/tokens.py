"""A name that has moved to ``separatrix.formulas``."""

from separatrix.formulas.names import canonical_name

__all__ = ["canonical_name"]
