"""Lists of numbers as users write them: `1:20`, `0:5:0.1`, `1, 2, 4`, or a table with from and to."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from separatrix.errors import InputError, brief
from separatrix.models.base import whole_number
from separatrix.models.expression import read_number
from separatrix.studies.spelling import choose

LONGEST_RANGE = 1_000_000
_SYNONYMS = {"start": "from", "stop": "to", "num": "count"}


def read_numbers(source: object, argument: str) -> list[float]:
    """Numbers, formulas and ranges, alone, in a list or between commas. A range has both its ends.

    >>> read_numbers("1:3, 2^3, 9:10:0.5", "times")
    [1.0, 2.0, 3.0, 8.0, 9.0, 9.5, 10.0]
    """
    if isinstance(source, str):
        source = source.split(",")
    numbers: list[float] = []
    for part in source if isinstance(source, list) else [source]:
        if isinstance(part, Mapping):
            numbers += _table_range(part, argument)
        elif isinstance(part, str) and ":" in part:
            numbers += _text_range(part, argument)
        else:
            numbers.append(read_number(part, argument))
        _check_length(len(numbers), argument)
    return numbers


def _check_length(count: int, argument: str) -> None:
    if count > LONGEST_RANGE:
        raise InputError(f"{argument} has more values than the limit of {LONGEST_RANGE:,}. Ask for fewer.")


def _exact(source: object, argument: str) -> Fraction:
    """The number as typed, so that three steps of 0.1 give the very float that `0.3` does."""
    return Fraction(repr(read_number(source, argument)))


def _text_range(text: str, argument: str) -> list[float]:
    parts = text.split(":")
    if len(parts) > 3 or not all(map(str.strip, parts)):
        raise InputError(f"{argument} = {brief(text)} must be first:last or first:last:step, as in 0:5:0.1.")
    first, last, step = (_exact(part, argument) for part in [*parts, "1"][:3])
    return _stepped(first, last, step, argument)


def _stepped(first: Fraction, last: Fraction, step: Fraction, argument: str) -> list[float]:
    slack = Fraction(1, 10**9)  # 0:pi:pi/10 must reach pi, though its step is rounded
    if step == 0 or (first != last and (last - first) / step + slack < 1):
        raise InputError(
            f"{argument} cannot go from {float(first):g} to {float(last):g} in steps of {float(step):g}. "
            "A range is first:last:step, as in 0:5:0.1."
        )
    count = math.floor((last - first) / step + slack) + 1
    _check_length(count, argument)
    if abs(first + (count - 1) * step - last) <= slack * abs(step):
        return _evenly(first, last, count)
    return _evenly(first, first + (count - 1) * step, count)


def _evenly(first: Fraction, last: Fraction, count: int) -> list[float]:
    step = (last - first) / max(count - 1, 1)
    unit = math.lcm(first.denominator, step.denominator)
    start, stride = int(first * unit), int(step * unit)
    return [(start + index * stride) / unit for index in range(count)]


def _table_range(table: Mapping[str, Any], argument: str) -> list[float]:
    known = ["from", "to", "count", "step", "scale"]
    keys = [choose(_SYNONYMS.get(key, key), known, f"key in the range of {argument}:") for key in table]
    given = dict(zip(keys, table.values(), strict=True))
    scale = choose(given.pop("scale", "linear"), ["linear", "log"], f"scale of {argument}:")
    if len(set(keys)) < len(keys) or set(given) not in ({"from", "to", "count"}, {"from", "to", "step"}):
        raise InputError(
            f"The range of {argument} needs from, to, and either count or step, "
            "as in { from = 0.5, to = 2, count = 4 }."
        )
    first, last = _exact(given["from"], f"{argument}.from"), _exact(given["to"], f"{argument}.to")
    if "step" in given:
        if scale == "log":
            raise InputError(f"The logarithmic range of {argument} takes a count, not a step.")
        return _stepped(first, last, _exact(given["step"], f"{argument}.step"), argument)
    count = whole_number(given["count"], f"{argument}.count", 2, LONGEST_RANGE)
    if scale == "linear":
        return _evenly(first, last, count)
    if first <= 0 or last <= 0:
        raise InputError(f"The logarithmic range of {argument} must have positive ends.")
    # Powers of two and of ten come out exact, so a longer range meets the points of a shorter one.
    binary = all(math.frexp(end)[0] == 0.5 for end in (first, last))
    base, logarithm = (2.0, math.log2) if binary else (10.0, math.log10)
    powers = _evenly(Fraction(logarithm(first)), Fraction(logarithm(last)), count)[1:-1]
    inner = [base**power if binary else float(f"{base**power:.14g}") for power in powers]
    return [float(first), *inner, float(last)]
