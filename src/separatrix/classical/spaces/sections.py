"""A step as a sequence of parts, each with a flow of its own.

A *section* here is a portion of a step, such as a kick or the motion between kicks, and no Poincaré section.
"""

from typing import NamedTuple

from separatrix.classical.spaces.symbols import Update
from separatrix.numerics.arrays import Array


class Solved(NamedTuple):
    """A part whose flow is known as a formula: ``update`` gives the variables after the time ``DRIFT``."""

    update: Update


class Matrices(NamedTuple):
    """Linear motion dx/dt = Ax + b, as blocks: the rows of x, and the matrix [A | b]."""

    blocks: tuple[tuple[tuple[int, ...], Array], ...]


class Field(NamedTuple):
    """A vector field that must be integrated, by Gauss–Legendre steps of so many ``stages``."""

    velocity: Update
    stages: int
    #: The shares of one step that those steps take in turn.
    shares: tuple[float, ...] = (1.0,)


class Section(NamedTuple):
    """The flow of a sum of ``parts``, for a ``share`` of the step. A kicked model has one for its kick."""

    parts: tuple[Solved | Matrices | Field, ...]
    share: float
    #: Whether one pass through the parts makes no error.
    exact: bool
