"""Minimum-uncertainty initial states, and which states suit a model."""

import math
from dataclasses import dataclass

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.formulas.reading import read_number
from separatrix.models.base import Model, positive_number, settle, settle_numbers
from separatrix.models.canonical import CanonicalModel
from separatrix.models.matrix import MatrixModel
from separatrix.models.spin import SpinMap
from separatrix.models.thermal import ThermalState, require_ensemble


@dataclass(frozen=True)
class CoherentState:
    """A Gaussian packet at (q, p), with Wigner variances ħ·width²/2 in q and ħ/(2·width²) in p.

    On a ring ψₙ ∝ exp(−width²·(ħn − p)²/2ħ − inq). For several degrees of freedom q and p are sequences,
    and ``width`` is one number or one for each. In physical units width² is a length over a momentum: the
    ground state of an oscillator has width = 1/√(mω).

    >>> CoherentState(q=0, p=0, hbar="2^-4")
    CoherentState(q=0.0, p=0.0, hbar=0.0625)
    """

    q: float | tuple[float, ...]
    p: float | tuple[float, ...]
    hbar: float
    width: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        q, p = _read_components(self.q, "q"), _read_components(self.p, "p")
        if len(q) != len(p):
            raise InputError(f"q and p must have the same length, not {len(q)} and {len(p)}.")
        settle(self, hbar=positive_number(self.hbar, "hbar"))
        settle(self, q=q[0] if len(q) == 1 else q, p=p[0] if len(p) == 1 else p)
        widths = tuple(positive_number(value, "width") for value in _read_components(self.width, "width"))
        if len(widths) not in (1, len(q)):
            raise InputError(
                f"width must be one number or {len(q)}, one for each freedom, not {len(widths)}."
            )
        settle(self, width=widths[0] if len(set(widths)) == 1 else widths)

    def __repr__(self) -> str:
        squeezed = "" if self.width == 1 else f", width={self.width!r}"
        return f"CoherentState(q={self.q!r}, p={self.p!r}, hbar={self.hbar!r}{squeezed})"

    @property
    def deviations(self) -> tuple[float, ...]:
        """The standard deviation of the Wigner function in each position, then in each momentum."""
        widths = np.broadcast_to(self.width, np.size(self.q))
        return tuple((math.sqrt(self.hbar / 2) * np.append(widths, 1 / widths)).tolist())

    @property
    def centre(self) -> tuple[float, ...]:
        """All positions, then all momenta."""
        return tuple(np.append(self.q, self.p).tolist())


@dataclass(frozen=True)
class SpinCoherentState:
    """All particles in the orbital (√((1+z)/2), √((1−z)/2)·e^(iφ)): a spin along (φ, z), z = (n₁ − n₂)/N."""

    z: float
    phi: float

    def __post_init__(self) -> None:
        settle_numbers(self, "z", "phi")
        if abs(self.z) > 1:
            raise InputError(f"z must lie between -1 and 1, not {self.z:g}.")

    @property
    def centre(self) -> tuple[float, ...]:
        """The position φ, then the momentum z."""
        return (self.phi, self.z)


def require_coherent_state(model: Model, state: object) -> None:
    """Refuse a state that does not live in the model's phase space."""
    kind = SpinCoherentState if isinstance(model, SpinMap) else CoherentState
    if not isinstance(state, kind):
        raise InputError(f"state must be a {kind.__name__} for a {type(model).__name__}, not {brief(state)}.")
    if isinstance(model, CanonicalModel) and len(state.centre) != 2 * model.freedoms:
        raise InputError(
            f"state has {len(state.centre) // 2} degrees of freedom and the model {model.freedoms}: "
            f"give q and p {model.freedoms} value(s) each."
        )


def require_state(model: Model, state: object) -> None:
    """Refuse a state, pure or thermal, that this model does not have."""
    if isinstance(state, ThermalState):
        require_ensemble(model, state)
    elif isinstance(model, MatrixModel):
        model.vector(state)
    else:
        require_coherent_state(model, state)


def _read_components(source: object, argument: str) -> tuple[float, ...]:
    if isinstance(source, list | tuple) or getattr(source, "ndim", 0) == 1:
        return tuple(read_number(value, argument) for value in np.asarray(source, dtype=object))
    return (read_number(source, argument),)
