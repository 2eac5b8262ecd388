"""Checks of the arguments that many public functions share."""

from collections.abc import Iterator, Sized
from itertools import islice
from typing import Any

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.formulas.ranges import read_list
from separatrix.formulas.reading import read_number
from separatrix.models.base import Model, positive_number
from separatrix.numerics.arrays import Array, Indices

MAX_TIMES = 10_000_000
TIGHTEST = 1e-14  # tolerance: some fifty roundings of a double
LOOSEST = 1e-2  # tolerance
# Both in periods, so that the unit of time does not matter.
_OFF_KICK = 1e-9  # a time that was typed to ten digits
_SUMMED_ROUNDING = 1e-12  # for each kick, where times were made by adding periods up


def real_array(source: Any, argument: str) -> Array:
    """An array of finite floats, from numbers or from formulas such as ``"pi/2"``."""
    try:
        values = np.asarray(source)
    except (ValueError, TypeError):
        raise InputError(f"{argument} must be a regular array of numbers, not {brief(source)}.") from None
    if values.dtype.kind not in "iuf":
        numbers = [read_number(value, argument) for value in values.ravel().tolist()]
        values = np.reshape(numbers, values.shape)
    values = np.array(values, dtype=float)
    if not np.isfinite(values).all():
        raise InputError(f"{argument} must be finite, but holds {values[~np.isfinite(values)][0]}.")
    return values


def check_times(model: Model, times: Any) -> Array:
    """Output times, which for a kicked model are multiples of its period."""
    values = read_times(times)
    if model.kicked:
        kick_counts(model, values)
    return values


def read_times(times: Any) -> Array:
    """Times that increase and are not negative.

    Text is read as the command reads it: ``"1:40"``, ``"0:5:0.1"`` or ``"1, 2, 4"``.
    """
    if isinstance(times, str):
        times = read_list(times, "times")
    if isinstance(times, Iterator):
        times = list(islice(times, MAX_TIMES + 1))
    if isinstance(times, Sized) and getattr(times, "shape", None) != () and len(times) > MAX_TIMES:
        raise InputError(f"times may hold at most {MAX_TIMES:,} values. Ask for fewer.")
    values = np.atleast_1d(real_array(times, "times"))
    if values.ndim != 1 or not values.size:
        raise InputError(
            f"times must be a list of at least one time, as in range(1, 41), not {brief(times)}."
        )
    if values.min() < 0:
        raise InputError(f"times must not be negative, but holds {values.min():g}.")
    if (backwards := np.flatnonzero(np.diff(values) <= 0)).size:
        earlier, later = values[backwards[0] : backwards[0] + 2]
        raise InputError(
            f"times must increase, but {later:g} follows {earlier:g}. Sort them and drop repeats."
        )
    return values


def kick_counts(model: Model, times: Array, argument: str = "times") -> Indices:
    """The number of periods in each time."""
    period = model.strobe_period
    assert period is not None
    periods = times / period
    if periods.max() > 2**53:
        raise InputError(f"{argument} reaches {periods.max():g} periods, more than can be counted exactly.")
    counts = np.round(periods)
    if (off := abs(periods - counts) > _OFF_KICK + _SUMMED_ROUNDING * counts).any():
        raise InputError(
            f"{argument} must be multiples of the period {period:g} for a kicked model, "
            f"but holds {times[off][0]:.12g}."
        )
    return counts.astype(np.int64)


def check_duration(model: Model, source: object, least_kicks: int) -> float:
    """Read the length of a run, which for a kicked model is at least ``least_kicks`` whole periods."""
    duration = positive_number(source, "duration")
    if model.kicked and kick_counts(model, np.array([duration]), "duration")[0] < least_kicks:
        raise InputError(f"duration must be at least {least_kicks} periods, not {duration:g}.")
    return duration


def check_tolerance(source: object, argument: str = "tolerance") -> float:
    tolerance = read_number(source, argument)
    if not TIGHTEST <= tolerance <= LOOSEST:
        raise InputError(f"{argument} must lie between {TIGHTEST:g} and {LOOSEST:g}, not {tolerance:g}.")
    return tolerance


def check_observables(
    model: Model, A: Any, B: Any, *, classical: bool = False
) -> tuple[tuple[Any, Any], dict[str, str]]:
    """A and B as the engines take them, and by name as a result records them."""
    given = {
        "A": model.default_observables[0] if A is None else A,
        "B": model.default_observables[1] if B is None else B,
    }
    read = model.classical_observable if classical else model.observable
    first, second = (read(source, name) for name, source in given.items())
    return (first, second), {name: model.observable_label(source) for name, source in given.items()}


def check_window(model: Model, window: Any, names: tuple[str, ...] = ()) -> Array:
    """Read (low, high) for each of the coordinates ``names``, by default all of the model's."""
    bounds, names = real_array(window, "window"), names or model.coordinates
    if bounds.shape != (len(names), 2) or (bounds[:, 0] >= bounds[:, 1]).any():
        raise InputError(f"window must give (low, high) for each of {', '.join(names)}, not {brief(window)}.")
    return bounds
