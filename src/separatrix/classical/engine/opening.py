"""How long an average over a state may take explicit steps, before symplectic ones take over.

What an explicit method spoils is the energy. Near a separatrix that decides when an orbit returns, however
small it is beside the energy itself. So the drift is held far below the state's own spread in energy:
the average shifts by about their ratio. The switch depends on nothing that comes after it.
"""

import numpy as np

from separatrix.classical.engine.equations import explicit_step, readout
from separatrix.classical.engine.layout import DIMENSION, MOVING_ROWS, VALUE_ROW, Program
from separatrix.classical.engine.stepping import read_blocks
from separatrix.classical.spaces.table import phase_space
from separatrix.models.base import Model
from separatrix.numerics.arrays import Array

_MOST_STEPS = 2048  # bounds the drift of all else that is conserved, such as phase-space volume
_DRIFT_PER_TOLERANCE = 100.0  # about what the errors of the steps add up to, with any method
_LARGEST_DRIFT = 1e-3


class Opening:
    """Watches the energy of the ``lanes`` pilots that start as the block ``pilots``."""

    def __init__(self, model: Model, program: Program, pilots: Array, lanes: int, tolerance: float) -> None:
        columns = int(program.setup[MOVING_ROWS] // program.setup[DIMENSION]) - 1
        self.program = program._replace(address=explicit_step(model, columns))
        self._energy, self._lanes = readout(model, phase_space(model).flow.energy, columns), lanes
        self._initial = self._energies(pilots)
        with np.errstate(all="ignore"):
            spread = np.median(abs(self._initial - np.median(self._initial)))
        self._allowed = min(_DRIFT_PER_TOLERANCE * tolerance, _LARGEST_DRIFT) * spread

    def reaches(self, pilots: Array, step: int) -> bool:
        """Whether explicit steps were good enough to bring the pilots here, in ``step`` steps."""
        with np.errstate(all="ignore"):
            return step <= _MOST_STEPS and abs(self._energies(pilots) - self._initial).max() < self._allowed

    def _energies(self, pilots: Array) -> Array:
        read_blocks(*self._energy, pilots[None], self._lanes)
        return pilots[VALUE_ROW, : self._lanes].copy()
