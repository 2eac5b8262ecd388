"""What a reference says that a result should hold."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Values:
    """One variable of a result, with time as its first axis."""

    name: str
    values: np.ndarray
    tolerance: np.ndarray | float  # absolute, as the library documents it for a value that is not sampled
    uncertainty: np.ndarray | float = 0.0  # the reference's own
    flag: str = "converged"
    is_sampled: bool = False
    turn: np.ndarray | float = np.inf  # values that differ by this much are the same


@dataclass(frozen=True)
class Spectrum:
    """The lowest energies, or quasienergies, in order."""

    energies: np.ndarray
    tolerance: np.ndarray
    required: np.ndarray  # which of them lie so far inside the cut that they may not be left out
    is_whole: bool  # whether a result can have no others
    zone: float = np.inf
