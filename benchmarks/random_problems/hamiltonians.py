"""A drawn model: a sum of terms, from which its text, its matrices and its classical functions all follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy


class Unsettled(Exception):
    """The reference cannot answer this problem to the accuracy needed, so another is drawn."""


@dataclass(frozen=True)
class Operator:
    """An operator of one freedom, stated three times side by side."""

    freedom: Any
    text: str
    symbol: sympy.Expr  # the Weyl symbol, in the freedom's variables
    matrix: Callable[[int], np.ndarray]  # in a basis of the given size


@dataclass(frozen=True)
class Term:
    """A number times operators of different freedoms. A complex term has its adjoint added."""

    coefficient: float | complex
    operators: Sequence[Operator]
    #: If given, this power of the difference of two operators stands in place of their product.
    difference_power: int = 0

    @property
    def is_complex(self) -> bool:
        return isinstance(self.coefficient, complex)


def term(coefficient: float | complex, *operators: Operator) -> Term:
    """The coefficient is rounded, so that the printed call is short."""
    real, imaginary = (float(f"{part:.3g}") for part in (coefficient.real, coefficient.imag))
    return Term(complex(real, imaginary) if isinstance(coefficient, complex) else real, operators)


@dataclass(frozen=True)
class Drive:
    """A real function of time."""

    template: str  # its text, with {t} and the names of the numbers in braces
    numbers: dict[str, float]
    function: Callable[[float], float]
    period: float | None = None
    start: float = 0.0  # of a late pulse


@dataclass(frozen=True)
class Units:
    """The problem is drawn and solved in units of order one, and stated to the library in these."""

    length: float = 1.0
    momentum: float = 1.0
    time: float = 1.0

    @property
    def action(self) -> float:
        return self.length * self.momentum

    @property
    def energy(self) -> float:
        return self.action / self.time


@dataclass(frozen=True)
class Model:
    """H = steady + drive(t)·forcing, or steady + forcing·Σ δ(t − n·kick_period), or steady alone."""

    freedoms: Sequence[Any]
    steady: Sequence[Term]
    forcing: Sequence[Term]
    observables: Sequence[Term]
    hbar: float = 1.0
    drive: Drive | None = None
    kick_period: float | None = None
    confining: bool = True  # whether the partition function is finite
    units: Units = field(default_factory=Units)

    @property
    def is_static(self) -> bool:
        return self.drive is None and self.kick_period is None

    @property
    def period(self) -> float | None:
        return self.drive.period if self.drive else self.kick_period

    @property
    def is_finite(self) -> bool:
        return all(freedom.is_finite for freedom in self.freedoms)
