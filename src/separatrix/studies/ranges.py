"""Lists of numbers in a study: text such as `1:20`, a list, or a table with from and to."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from separatrix.errors import InputError
from separatrix.formulas.ranges import (
    LONGEST_RANGE,
    check_length,
    evenly,
    exact,
    read_item,
    read_list,
    stepped,
)
from separatrix.formulas.spelling import choose
from separatrix.models.base import whole_number

_SYNONYMS = {"start": "from", "stop": "to", "num": "count"}


def read_numbers(source: object, argument: str) -> list[float]:
    """Numbers, formulas and ranges, alone, in a list or between commas. A range has both its ends.

    >>> read_numbers(["1:3", {"from": 8, "to": 9, "count": 3}], "times")
    [1.0, 2.0, 3.0, 8.0, 8.5, 9.0]
    """
    if isinstance(source, str):
        return read_list(source, argument)
    numbers: list[float] = []
    for part in source if isinstance(source, list) else [source]:
        numbers += _table_range(part, argument) if isinstance(part, Mapping) else read_item(part, argument)
        check_length(len(numbers), argument)
    return numbers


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
    first, last = exact(given["from"], f"{argument}.from"), exact(given["to"], f"{argument}.to")
    if "step" in given:
        if scale == "log":
            raise InputError(f"The logarithmic range of {argument} takes a count, not a step.")
        return stepped(first, last, exact(given["step"], f"{argument}.step"), argument)
    count = whole_number(given["count"], f"{argument}.count", 2, LONGEST_RANGE)
    if scale == "linear":
        return evenly(first, last, count)
    if first <= 0 or last <= 0:
        raise InputError(f"The logarithmic range of {argument} must have positive ends.")
    # Powers of two and of ten come out exact, so a longer range meets the points of a shorter one.
    binary = all(math.frexp(end)[0] == 0.5 for end in (first, last))
    base, logarithm = (2.0, math.log2) if binary else (10.0, math.log10)
    powers = evenly(Fraction(logarithm(first)), Fraction(logarithm(last)), count)[1:-1]
    inner = [base**power if binary else float(f"{base**power:.14g}") for power in powers]
    return [float(first), *inner, float(last)]
