"""Coherent states of spins and modes, and condensates."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from separatrix.errors import InputError, brief, suggestion
from separatrix.formulas.from_sympy import read_name
from separatrix.formulas.names import Vocabulary
from separatrix.formulas.operators.numbers import read_complex
from separatrix.models.base import Model, settle
from separatrix.models.kinds import Factor
from separatrix.models.operators.model import OperatorModel
from separatrix.models.states import NamedState, OperatorPacket, SpinCoherentState


class Centres(NamedTuple):
    """Where a coherent state lies on each of a model's ``spin_sites`` and ``mode_sites``."""

    spins: tuple[SpinCoherentState, ...]
    #: ⟨a⟩ for each mode; or, if the model has ``shared_bosons``, the normalised orbital that they all occupy.
    amplitudes: tuple[complex, ...]


@dataclass(frozen=True)
class Condensate(OperatorPacket):
    """All the bosons of a model with a fixed number of ``particles`` in one orbital: (Σ cᵢaᵢ†)ᴺ|0⟩/√N!.

    Args:
        amplitudes: cᵢ for each mode, as numbers or as text such as ``"0.4+0.3j"``. They get normalised.

    Example:
        >>> Condensate([3, "4j"]).orbital
        ((0.6+0j), 0.8j)
    """

    amplitudes: Sequence[complex | str]

    def __post_init__(self) -> None:
        given = self.amplitudes.split(",") if isinstance(self.amplitudes, str) else self.amplitudes
        if not isinstance(given, Sequence) and np.ndim(given) != 1:
            raise InputError(f"amplitudes must be a list, one for each mode, not {brief(given)}.")
        values = [read_complex(value, "amplitudes") for value in given]
        if not any(values):
            raise InputError("amplitudes must not all be zero.")
        settle(self, amplitudes=tuple(map(_plain, values)))

    @property
    def orbital(self) -> tuple[complex, ...]:
        """The amplitudes, normalised."""
        values = [complex(value) for value in self.amplitudes]
        length = math.hypot(*(part for value in values for part in (value.real, value.imag)))
        return tuple(value / length for value in values)

    def require_in(self, model: Model) -> None:
        centres(model, self)


class ProductState(OperatorPacket):
    """A coherent state for each spin and each mode of an ``OperatorModel``.

    Args:
        **parts: By the name of each spin a ``SpinCoherentState``, and by that of each mode its amplitude
            α = ⟨a⟩, as a number or as text such as ``"0.4+0.3j"``. If the model fixes ``particles``, one
            ``Condensate`` under any other name stands for all the modes.

    Example:
        >>> ProductState(J=SpinCoherentState(z=-0.8, phi=0), a="0.4+0.3j")
        ProductState(J=SpinCoherentState(z=-0.8, phi=0.0), a=(0.4+0.3j))
    """

    _parts: dict[str, SpinCoherentState | Condensate | complex]

    def __init__(self, /, **parts: SpinCoherentState | Condensate | complex | str) -> None:
        if not parts:
            raise InputError(
                "A ProductState needs a state for each spin and mode, as in ProductState(a=0.5)."
            )
        read = {read_name(name): _read_part(part, name) for name, part in parts.items()}
        if len(read) < len(parts):
            raise InputError("A ProductState is given one name twice, in two spellings.")
        settle(self, _parts=dict(sorted(read.items())))

    @property
    def parts(self) -> Mapping[str, SpinCoherentState | Condensate | complex]:
        return MappingProxyType(self._parts)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A ProductState cannot change. Build a new one.")

    def __repr__(self) -> str:
        return f"ProductState({', '.join(f'{name}={part!r}' for name, part in self._parts.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ProductState) and self._parts == other._parts

    def __hash__(self) -> int:
        return hash(tuple(self._parts.items()))

    def require_in(self, model: Model) -> None:
        centres(model, self)


def centres(model: Model, state: object) -> Centres:
    """Where a coherent state lies on each spin and mode. A state that does not suit the model is refused."""
    if isinstance(state, SpinCoherentState) and model.geometry == (Factor.SPHERE,):
        return Centres((state,), ())
    if not isinstance(model, OperatorModel):
        raise InputError(
            f"A {type(state).__name__} belongs to an OperatorModel, not a {type(model).__name__}."
        )
    if isinstance(state, Condensate) and model.particles and not model.spins:
        state = ProductState(bosons=state)
    if not isinstance(state, ProductState):
        raise InputError(f"state must be like {_example(model)} for this model, not {brief(state)}.")
    parts, count = _parts_in_order(model, state), len(model.spins)
    if model.particles:
        return _condensed(model, parts[:count], parts[-1].orbital)
    return Centres(parts[:count], parts[count:])


def centre_of(model: Model, state: object, scale: float = math.sqrt(2)) -> tuple[float, ...]:
    """The coordinates of a coherent state, positions first, with q + ip = scale·amplitude for each mode."""
    spins, amplitudes = centres(model, state)
    modes = [(scale * value.real, scale * value.imag) for value in amplitudes]
    positions, momenta = zip(*(spin.centre for spin in spins), *modes, strict=True)
    return (*positions, *momenta)


def _parts_in_order(model: OperatorModel, state: ProductState) -> tuple[Any, ...]:
    """The state of each spin, and then each mode's amplitude or the one ``Condensate`` of all the modes."""
    names = Vocabulary((*model.spins, *model.modes))
    parts = {names.find(name) or name: part for name, part in state.parts.items()}
    condensates = [name for name, part in parts.items() if isinstance(part, Condensate)]
    wanted: dict[str, type | tuple[type, ...]] = dict.fromkeys(model.spins, SpinCoherentState)
    if model.particles:
        wanted[condensates[0] if condensates and condensates[0] not in wanted else "bosons"] = Condensate
    else:
        wanted |= dict.fromkeys(model.modes, (float, complex))
    faults = [f"has no place for {name}.{suggestion(name, wanted)}" for name in parts if name not in wanted]
    faults += [f"lacks {name}." for name in wanted if name not in parts]
    faults += [
        f"cannot take {name} = {parts[name]}."
        for name in parts
        if not isinstance(parts[name], wanted.get(name, object))
    ]
    if faults or len(parts) < len(state.parts):
        fault = faults[0] if faults else "is given one name twice."
        raise InputError(f"The state of this model {fault} It must be like {_example(model)}.")
    return tuple(parts[name] for name in wanted)


def _condensed(
    model: OperatorModel, spins: tuple[SpinCoherentState, ...], orbital: tuple[complex, ...]
) -> Centres:
    """The centres of spins beside a condensate. The orbital of a pair of modes is a spin's direction."""
    if len(orbital) != len(model.modes):
        raise InputError(
            f"The Condensate has {len(orbital)} amplitudes, and the model {len(model.modes)} modes."
        )
    if not model.is_pair:
        return Centres(spins, orbital)
    first, second = (abs(value) ** 2 for value in orbital)
    phi = cmath.phase(orbital[1] * orbital[0].conjugate())
    return Centres((SpinCoherentState(z=(first - second) / (first + second), phi=phi),), ())


def _example(model: OperatorModel) -> str:
    """A state that would suit the model, as code for a message."""
    condensate = f"Condensate([{', '.join(['1', *['0'] * (len(model.modes) - 1)])}])"
    if model.particles and not model.spins:
        return condensate
    parts = [f"{name}=SpinCoherentState(z, phi)" for name in model.spins]
    parts += [f"bosons={condensate}"] if model.particles else [f"{name}=0.5" for name in model.modes]
    return f"ProductState({', '.join(parts)})"


def _read_part(part: object, name: str) -> SpinCoherentState | Condensate | complex:
    """Check one argument of a ``ProductState``, and read a mode's amplitude as a number."""
    if isinstance(part, SpinCoherentState | Condensate):
        return part
    if isinstance(part, NamedState | Mapping | list | tuple):
        raise InputError(
            f"{name} must be a SpinCoherentState, or a mode's complex amplitude, not {brief(part)}."
        )
    return _plain(read_complex(part, name))


def _plain(value: complex) -> complex:
    """One form for each number, so that equal states are recorded alike."""
    return value + 0j if value.imag else value.real + 0.0
