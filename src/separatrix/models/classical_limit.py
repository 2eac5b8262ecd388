"""Warns where a classical average is not the limit of the quantum one, however well either has converged."""

from collections.abc import Mapping

from separatrix.errors import ValidityWarning, warn
from separatrix.models.base import Model
from separatrix.models.operators.model import OperatorModel
from separatrix.models.operators.states import centres
from separatrix.models.spin import SpinMap
from separatrix.models.states import OperatorPacket, SpinCoherentState

#: How each of these warnings opens. A study stores only the text, and tells the kind by it.
OPENING = "The classical limit fails"
#: A state is at the end of a population's range within half a quantum, or a twentieth of a short range.
_QUANTA, _SHARE = 0.5, 0.05


def warn_of_short_spins(model: Model) -> None:
    """Warn that a classical average cannot stand for a spin 1/2, or for one boson shared between modes."""
    lengths = [model.spin] if isinstance(model, SpinMap) else []
    if isinstance(model, OperatorModel):
        lengths = [*model.spins.values(), (model.particles or 0) / 2]
    if 1 / 2 in lengths:
        warn(
            f"{OPENING} for a spin 1/2 or a single boson, since it is right only to order 1/j. This average "
            "is not the quantum one. Use the quantum functions, or a longer spin.",
            ValidityWarning,
        )


def warn_of_poles(model: Model, state: object, observables: Mapping[str, str]) -> None:
    """Warn if one of an OTOC's ``observables``, by argument, is a population at the end of its range."""
    ends = _populations_at_ends(model, state)
    if found := [f"{argument} = {text}" for argument, text in observables.items() if text in ends]:
        warn(
            f"{OPENING} for {' and '.join(found)}: the state is at a pole, or has an empty mode, where that "
            "varies only quadratically. The quantum and classical OTOCs then do not overlay. Choose what "
            "varies linearly there, such as Jx and Jy for a spin, or q and p for a mode.",
            ValidityWarning,
        )


def _populations_at_ends(model: Model, state: object) -> list[str]:
    """The names of each Jz at a pole, and of each number of bosons that is none or all."""
    if not isinstance(state, SpinCoherentState | OperatorPacket):
        return []
    if isinstance(model, OperatorModel):
        (spins, amplitudes), names = centres(model, state), model.populations
        if model.is_pair:
            return [*names, "Jz"] * _is_at_pole(spins[0].z, (model.particles or 0) / 2)
        ends = [_is_at_pole(spin.z, j) for spin, j in zip(spins, model.spins.values(), strict=True)]
        for share in (abs(amplitude) ** 2 for amplitude in amplitudes):
            ends.append(
                _is_at_pole(2 * share - 1, model.particles / 2) if model.particles else share < _SHARE
            )
        return [name for name, is_at_end in zip(names, ends, strict=True) if is_at_end]
    if isinstance(model, SpinMap) and isinstance(state, SpinCoherentState):
        return [*model.default_observables, "Jz"] * _is_at_pole(state.z, model.spin)
    return []


def _is_at_pole(z: float, j: float) -> bool:
    return j * (1 - abs(z)) < min(_QUANTA, 2 * j * _SHARE)
