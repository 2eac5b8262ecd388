"""The numbers of a model that a slider can change, and the model that results."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from separatrix.errors import InputError, brief, suggestion
from separatrix.formulas.reading import read_number
from separatrix.models.base import Model

MOST_SLIDERS = 8
_REACH = 3  # a slider runs from 0 to this multiple of the value given
_FORMULAS = ("energy", "kick_energy", "kinetic_energy", "potential_energy")
_PROBE = 1.0137  # a change after which no multiple of a drive's period fits by chance


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A number of the model, with its first value and the ends of its slider."""

    name: str
    value: float
    low: float
    high: float
    #: For a number of particles or the length of a spin.
    step: float | None = None
    #: The model's argument that takes it, and its key there if that is a mapping.
    place: tuple[str, ...] = ()
    #: The period of the drive goes as this power of it.
    period_power: int = 0


def parameters_of(
    model: Model, energy: float | None, ranges: Mapping[str, Sequence[float | str]] | None
) -> list[Parameter]:
    """The parameters that get a slider: those that ``ranges`` names, or else the first few.

    The energy of the section is among them, and has no ``place``.
    """
    found = _numbers_in(model)
    if energy is not None:
        name = "energy" if all(each.name != "energy" for each in found) else "section energy"
        found.insert(0, _spanning(name, energy, reach=2))
    chosen = found[:MOST_SLIDERS] if ranges is None else _within(ranges, {each.name: each for each in found})
    return [dataclasses.replace(each, period_power=_period_power(model, each)) for each in chosen]


def with_values(model: Any, values: Mapping[Parameter, float]) -> Model:
    """A copy of the model with these values, and with the period that follows from them."""
    changes: dict[str, Any] = {}
    for parameter, value in values.items():
        match parameter.place:
            case [argument]:
                changes[argument] = value
            case [argument, key]:
                changes[argument] = {**changes.get(argument, getattr(model, argument)), key: value}
        if parameter.period_power:
            if not value:
                raise InputError(f"At {parameter.name} = 0 the drive has no period.")
            factor = abs(value / parameter.value) ** parameter.period_power
            changes["period"] = changes.get("period", model.period) * factor
    return dataclasses.replace(model, **changes) if changes else model


def _arguments(model: Any) -> dict[str, Any]:
    fields = dataclasses.fields(model) if dataclasses.is_dataclass(model) else ()
    return {field.name: getattr(model, field.name) for field in fields if field.init}


def _numbers_in(model: Model) -> list[Parameter]:
    """All the model's numbers that a slider can change, with their default ranges."""
    formulas = [formula for name in _FORMULAS if (formula := getattr(model, name, None)) is not None]
    used = {symbol.name for formula in formulas for symbol in formula.free_symbols}
    found = []
    for name, value in _arguments(model).items():
        if name == "parameters":
            found += [_spanning(key, value[key], (name, key)) for key in value if key in used]
        elif name == "spins":
            found += [_spanning(key.lower(), value[key], (name, key), 0.5) for key in value]
        elif type(value) in (int, float) and name != "sites" and (name != "period" or model.kicked):
            step = 1 if type(value) is int else 0.5 if name == "j" else None
            found.append(_spanning(name, value, (name,), step))
    return list({each.name: each for each in found}.values())  # a spin's length may be a parameter too


def _spanning(
    name: str, value: float, place: tuple[str, ...] = (), step: float | None = None, reach: float = _REACH
) -> Parameter:
    """A parameter whose slider runs from 0, or from one ``step``, to ``reach`` times its value."""
    low, high = sorted([step or 0, reach * value or 1])
    return Parameter(name, value, low, high, step, place)


def _within(ranges: Mapping[str, Sequence[float | str]], known: dict[str, Parameter]) -> list[Parameter]:
    """The parameters that a user's ``ranges`` name, with those ends for their sliders."""
    if not isinstance(ranges, Mapping) or len(ranges) > MOST_SLIDERS:
        raise InputError(
            f"sliders must give the ranges of at most {MOST_SLIDERS} parameters, as in {{'K': (0, 2)}}, "
            f"not {brief(ranges)}."
        )
    chosen = []
    for name, ends in ranges.items():
        if name not in known:
            raise InputError(
                f"sliders names {brief(name)}, but the model has {', '.join(known) or 'no parameter'}."
                f"{suggestion(str(name), known)}"
            )
        if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
            raise InputError(f"The slider of {name} needs a low and a high end, not {brief(ends)}.")
        low, high = (read_number(end, f"The slider of {name}") for end in ends)
        if not low <= known[name].value <= high or low == high:
            raise InputError(
                f"The slider of {name} must run upwards and hold its value {known[name].value:g}, "
                f"not run from {low:g} to {high:g}."
            )
        chosen.append(dataclasses.replace(known[name], low=low, high=high))
    return chosen


def _period_power(model: Model, parameter: Parameter) -> int:
    """The power of the parameter, 0, −1 or 1, to which the drive's period is proportional.

    A model keeps its period as a number, and refuses a wrong one. So each power is tried on a changed value.
    """
    if not model.kicked and _arguments(model).get("period") and parameter.place[:1] == ("parameters",):
        for power in (0, -1, 1) if parameter.value else ():
            with suppress(InputError):
                probe = dataclasses.replace(parameter, period_power=power)
                with_values(model, {probe: parameter.value * _PROBE})
                return power
    return 0
