"""The settings of a study, as a tree that gives one value at each point of the sweep."""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Point = Mapping["Axis", int]


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content if isinstance(content, bytes) else content.encode()).hexdigest()


@dataclass(frozen=True, eq=False)
class Fixed:
    """A value, and a key that changes whenever the value does."""

    value: Any
    key: str
    axes: tuple[Axis, ...] = ()

    @classmethod
    def of(cls, value: Any) -> Fixed:
        """Key a value by its `repr`, which is exact for numbers, text and lists of them."""
        return cls(value, digest(repr(value)))

    def at(self, point: Point) -> Fixed:
        return self


@dataclass(frozen=True, eq=False)
class Axis:
    """A swept setting. `owner` is the table that it stands in."""

    owner: str
    name: str
    values: list[Fixed]
    labels: NDArray[Any]

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (self,)

    def at(self, point: Point) -> Fixed:
        return self.values[point[self]]


@dataclass(frozen=True, eq=False)
class Made:
    """A value that `make` builds from other settings, once for each combination of them."""

    name: str
    make: Callable[..., Any]
    parts: Mapping[str, Setting]
    _made: dict[tuple[int, ...], Fixed] = field(default_factory=dict)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(dict.fromkeys(axis for part in self.parts.values() for axis in part.axes))

    def at(self, point: Point) -> Fixed:
        index = tuple(point[axis] for axis in self.axes)
        if index not in self._made:
            parts = {name: part.at(point) for name, part in self.parts.items()}
            key = digest(repr((self.name, sorted((name, part.key) for name, part in parts.items()))))
            self._made[index] = Fixed(self.make(**{name: part.value for name, part in parts.items()}), key)
        return self._made[index]


Setting = Fixed | Axis | Made


def count_points(setting: Setting) -> int:
    return math.prod(len(axis.values) for axis in setting.axes)


def points_of(setting: Setting) -> Iterator[Point]:
    """Every point of the grid, with the last axis fastest."""
    for index in itertools.product(*(range(len(axis.values)) for axis in setting.axes)):
        yield dict(zip(setting.axes, index, strict=True))


def first_point(setting: Setting) -> Point:
    return dict.fromkeys(setting.axes, 0)


def describe(point: Point) -> str:
    """Write a point as in `K = 0.6, hbar = 0.25`."""
    labels = [(axis.name, np.asarray(axis.labels[index]).item()) for axis, index in point.items()]
    return ", ".join(f"{name} = {v:.10g}" if isinstance(v, float) else f"{name} = {v}" for name, v in labels)
