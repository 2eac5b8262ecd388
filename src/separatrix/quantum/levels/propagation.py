"""Evolves vectors by the phases of the levels in a window, so that any time costs the same."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.levels.window import NarrowWindowError, Window
from separatrix.quantum.system import Load, Stop, System
from separatrix.quantum.vectors import length
from separatrix.runtime.parallel import check_cancelled


class EigenSystem(System):
    """There are no steps: a stop's remainder is its time. All vectors share a phase that is left out.

    A vector that the window does not hold raises ``NarrowWindowError``, and one that could reach an edge of
    the space at some time ``OutgrownError``.
    """

    rounds_locally = False

    def __init__(self, window: Window) -> None:
        super().__init__(window.space)
        self.window, self.parts = window, list(window.parts.values())

    @cached_property
    def frequencies(self) -> list[Array]:
        return self.window.frequencies()

    @classmethod
    def require_room(cls, space: Any, load: Load) -> None:
        """The window has asked for its own."""

    def describe(self) -> str:
        return f"eigenbasis, {self.window.count} levels of {self.size} states"

    def locate(self, times: Array) -> list[Stop]:
        return [Stop(0, time) for time in times.tolist()]

    def noise(self, stop: Stop) -> float:
        return self.window.noise(stop.remainder) if stop.remainder else self.rounding

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        return self.evolve_together([vector], start, end)[0]

    def evolve_together(self, vectors: Iterable[Vector], start: Stop, end: Stop) -> list[Vector]:
        given, duration = list(vectors), end.remainder - start.remainder
        return self._moved(self._projected(given), duration) if duration else given

    def walk_together(self, vectors: list[Vector], stops: list[Stop]) -> Iterator[list[Vector]]:
        coefficients = self._projected(vectors)
        return (self._moved(coefficients, stop.remainder) if stop.remainder else vectors for stop in stops)

    def _projected(self, vectors: list[Vector]) -> list[Vector]:
        check_cancelled()
        columns, sizes = np.stack(vectors, axis=1), np.array([length(vector) for vector in vectors])
        coefficients = [part.coefficients(part.adjoint @ columns) for part in self.parts]
        held = self._expanded(coefficients, len(vectors))
        lost = np.array([length(vector - inside) for vector, inside in zip(vectors, held, strict=True)])
        if (lost > self.window.allowance * sizes).any():
            raise NarrowWindowError(*vectors)
        self.window.require_clear([each / np.where(sizes, sizes, 1) for each in coefficients])
        return coefficients

    def _moved(self, coefficients: list[Vector], duration: float) -> list[Vector]:
        phases = (np.exp(-1j * duration * frequencies)[:, None] for frequencies in self.frequencies)
        return self._expanded([*map(np.multiply, phases, coefficients)], coefficients[0].shape[1])

    def _expanded(self, coefficients: list[Vector], count: int) -> list[Vector]:
        total = np.zeros((self.size, count), complex)
        for part, each in zip(self.parts, coefficients, strict=True):
            total += part.basis @ part.inner(each)
        return list(total.T.copy())
