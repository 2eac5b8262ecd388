"""Reads the keys of one table of a study: single values, sweeps, formulas and data files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.formulas.names import canonical_name, symbol
from separatrix.formulas.reading import names_in, read_expression
from separatrix.numerics.evaluate import evaluate
from separatrix.studies.catalogue import Parameter
from separatrix.studies.data_file import read_data_file
from separatrix.studies.ranges import read_numbers
from separatrix.studies.sweep import Axis, Fixed, Made, Setting, digest

MOST_POINTS = 100_000

_NUMERIC = ("real", "whole")
_VECTORS = ("start", "guess", "q", "p", "width")


def check_size(points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(f"The sweep has {points:,} points; the limit is {MOST_POINTS:,}. Split the study.")


@dataclass(frozen=True)
class SettingsReader:
    owner: str
    folder: Path
    """Where the paths of data files start."""
    numbers: dict[str, Setting]
    """The numeric settings that formulas may use. Reading adds to them."""

    def read(self, given: Mapping[str, Any], declared: Mapping[str, Parameter]) -> dict[str, Setting]:
        """A formula may use any key that is a plain number or a sweep, and the formulas above it."""
        own = given.get("parameters", {}) if "parameters" in declared else {}
        if not isinstance(own, Mapping):
            raise InputError(f"parameters must be a table, as in {{ g = 2 }}, not {brief(own)}.")
        entries = [(Parameter(canonical_name(key), "real", True), value, True) for key, value in own.items()]
        if len({parameter.name for parameter, *_ in entries}) < len(entries):
            raise InputError("parameters gives one name twice, in two spellings.")
        entries += [(declared[key], value, False) for key, value in given.items() if value is not own]
        names = {*self.numbers, *(parameter.name for parameter, *_ in entries if parameter.kind in _NUMERIC)}

        def is_formula(parameter: Parameter, value: Any) -> bool:
            numeric = parameter.kind in _NUMERIC or parameter.name in ("q", "p", "width")
            return numeric and isinstance(value, str) and bool(names_in(value, parameter.name) & names)

        read: dict[tuple[str, bool], Setting] = {}
        for parameter, value, is_own in sorted(entries, key=lambda entry: is_formula(*entry[:2])):
            setting = (self._formula if is_formula(parameter, value) else self._setting)(parameter, value)
            read[parameter.name, is_own] = setting
            if parameter.kind in _NUMERIC:
                self.numbers[parameter.name] = setting
        table = Made("parameters", dict, {key.name: read[key.name, True] for key, _, o in entries if o})
        return {key: table if value is own else read[key, False] for key, value in given.items()}

    def _formula(self, parameter: Parameter, text: str) -> Setting:
        expression = read_expression(text, self.numbers, parameter.name)

        def compute(values: dict[str, Any]) -> Any:
            value = evaluate(expression, {symbol(name): float(value) for name, value in values.items()})
            return parameter.read(float(value), f"{parameter.name} = {brief(text)}")

        used = [name for name in self.numbers if expression.has(symbol(name))]
        return Made(str(expression), compute, {name: self.numbers[name] for name in used})

    def _setting(self, parameter: Parameter, value: Any) -> Setting:
        swept = _swept_values(parameter, value)
        if swept is None:
            return self._fixed(parameter, value)
        if not swept:
            raise InputError(f"{parameter.name} is an empty list. Give at least one value.")
        check_size(len(swept))
        values = [self._fixed(parameter, item) for item in swept]
        labels = [_label(item, fixed.value) for item, fixed in zip(swept, values, strict=True)]
        label, count = Counter(labels).most_common(1)[0]
        if count > 1:
            raise InputError(f"{parameter.name} lists {brief(label)} more than once.")
        array = np.array(labels)
        return Axis(self.owner, parameter.name, values, array.astype(str) if array.dtype == object else array)

    def _fixed(self, parameter: Parameter, value: Any) -> Fixed:
        if _is_file(value):
            return read_data_file(self.folder, value["file"])
        if parameter.name == "symmetries" and isinstance(value, Mapping):
            parts = {name: self._fixed(Parameter(name, "array", True), part) for name, part in value.items()}
            key = repr([(name, part.key) for name, part in parts.items()])
            return Fixed({name: part.value for name, part in parts.items()}, digest(key.encode()))
        if parameter.name == "times":
            times = np.array(read_numbers(value, "times"))
            return Fixed(times, digest(times.tobytes()))
        if parameter.kind in ("text", "any") and isinstance(value, list):
            parameter = replace(parameter, kind="array")
        return Fixed.of(parameter.read(value, parameter.name))


def _is_file(value: Any) -> bool:
    return isinstance(value, Mapping) and list(value) == ["file"]


def _label(typed: Any, value: Any) -> Any:
    if _is_file(typed):
        return typed["file"]
    return value if isinstance(value, int | float | str) else str(np.asarray(value, dtype=object).tolist())


def _swept_values(parameter: Parameter, value: Any) -> list[Any] | None:
    """The values that a key sweeps over, or None if it has one value, be that a list."""
    if isinstance(value, Mapping) and list(value) == ["values"] and parameter.name != "times":
        if not isinstance(value["values"], list):
            raise InputError(f"{parameter.name}.values must be a list, not {brief(value['values'])}.")
        return value["values"]
    items = value if isinstance(value, list) else [value]
    nested = any(isinstance(item, list) for item in items)
    if parameter.kind in ("array", "names", "table"):
        return items if nested and parameter.name in _VECTORS else None
    if parameter.kind in (*_NUMERIC, "any") and any(map(_is_range, items)):
        return list(read_numbers(items, parameter.name))
    is_matrix = nested and parameter.kind in ("text", "any")
    return value if isinstance(value, list) and not is_matrix else None


def _is_range(value: Any) -> bool:
    return (isinstance(value, Mapping) and not _is_file(value)) or (isinstance(value, str) and ":" in value)
