"""Names that have moved to ``separatrix.formulas``."""

from separatrix.formulas.functions import FUNCTIONS
from separatrix.formulas.names import symbol
from separatrix.formulas.reading import as_text, names_in, read_expression, read_number

__all__ = ["FUNCTIONS", "as_text", "names_in", "read_expression", "read_number", "symbol"]
