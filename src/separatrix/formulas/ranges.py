"""Lists of numbers as text: `1:20`, `0:5:0.1` or `1, 2, 4`."""

import math
from fractions import Fraction

from separatrix.errors import InputError, brief
from separatrix.formulas.reading import read_number

LONGEST_RANGE = 1_000_000


def read_list(text: str, argument: str) -> list[float]:
    """Numbers, formulas and ranges between commas. A range has both its ends.

    >>> read_list("1:3, 2^3, 9:10:0.5", "times")
    [1.0, 2.0, 3.0, 8.0, 9.0, 9.5, 10.0]
    """
    numbers: list[float] = []
    for part in text.split(","):
        numbers += read_item(part, argument)
        check_length(len(numbers), argument)
    return numbers


def read_item(source: object, argument: str) -> list[float]:
    """The values of one number, or of one range."""
    is_range = isinstance(source, str) and ":" in source
    return _text_range(str(source), argument) if is_range else [read_number(source, argument)]


def check_length(count: int, argument: str) -> None:
    if count > LONGEST_RANGE:
        raise InputError(f"{argument} has more values than the limit of {LONGEST_RANGE:,}. Ask for fewer.")


def exact(source: object, argument: str) -> Fraction:
    """The number as typed, so that three steps of 0.1 give the very float that `0.3` does."""
    return Fraction(repr(read_number(source, argument)))


def _text_range(text: str, argument: str) -> list[float]:
    parts = text.split(":")
    if len(parts) > 3 or not all(map(str.strip, parts)):
        raise InputError(f"{argument} = {brief(text)} must be first:last or first:last:step, as in 0:5:0.1.")
    first, last, step = (exact(part, argument) for part in [*parts, "1"][:3])
    return stepped(first, last, step, argument)


def stepped(first: Fraction, last: Fraction, step: Fraction, argument: str) -> list[float]:
    """first, first + step, … as far as ``last``."""
    slack = Fraction(1, 10**9)  # 0:pi:pi/10 must reach pi, though its step is rounded
    if step == 0 or (first != last and (last - first) / step + slack < 1):
        raise InputError(
            f"{argument} cannot go from {float(first):g} to {float(last):g} in steps of {float(step):g}. "
            "A range is first:last:step, as in 0:5:0.1."
        )
    count = math.floor((last - first) / step + slack) + 1
    check_length(count, argument)
    if abs(first + (count - 1) * step - last) <= slack * abs(step):
        return evenly(first, last, count)
    return evenly(first, first + (count - 1) * step, count)


def evenly(first: Fraction, last: Fraction, count: int) -> list[float]:
    """``count`` equally spaced values from ``first`` to ``last``, each rounded to a float only once."""
    step = (last - first) / max(count - 1, 1)
    unit = math.lcm(first.denominator, step.denominator)
    start, stride = int(first * unit), int(step * unit)
    return [(start + index * stride) / unit for index in range(count)]
