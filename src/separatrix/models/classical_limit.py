"""Warns where a classical average is not the limit of the quantum one, however well either has converged."""

from collections.abc import Mapping

from separatrix.errors import ValidityWarning, warn
from separatrix.models.base import Model
from separatrix.models.kinds import Factor
from separatrix.models.operators.base import SpinBosonModel
from separatrix.models.operators.states import centres
from separatrix.models.states import OperatorPacket, SpinCoherentState

#: How each of these warnings opens. A study stores only the text, and tells the kind by it.
OPENING = "The classical limit fails"
#: A population is at an end of its range if it is within so many quanta of it,
_QUANTA = 0.5
#: and also within this share of the range. A free mode counts as empty below so many bosons.
_SHARE = 0.05


def warn_of_short_spins(model: Model) -> None:
    """Warn that a classical average cannot stand for a spin 1/2, or for one boson shared between modes."""
    if isinstance(model, SpinBosonModel) and (1 / 2 in model.spin_lengths or model.shared_bosons == 1):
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
    if not (isinstance(model, SpinBosonModel) and isinstance(state, SpinCoherentState | OperatorPacket)):
        return []
    spins, amplitudes = centres(model, state)
    ends = [_is_at_pole(spin.z, j) for spin, j in zip(spins, model.spin_lengths, strict=True)]
    if model.geometry == (Factor.SPHERE,):  # if it is a pair of modes, n1 and n2 both stand for Jz
        return [*model.populations, "Jz"] if ends[0] else []
    for share in (abs(amplitude) ** 2 for amplitude in amplitudes):
        # One mode of a condensate, against all the others, is a spin of length N/2.
        bosons = model.shared_bosons
        ends.append(_is_at_pole(2 * share - 1, bosons / 2) if bosons else share < _SHARE)
    return [name for name, is_at_end in zip(model.populations, ends, strict=True) if is_at_end]


def _is_at_pole(z: float, j: float) -> bool:
    return j * (1 - abs(z)) < min(_QUANTA, 2 * j * _SHARE)
