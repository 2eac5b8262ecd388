"""Evolves vectors by the phases of the levels in a window, so that any time costs the same."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.levels.energy_window import EnergyWindow, NarrowWindowError, product
from separatrix.quantum.system import Load, Stop, System
from separatrix.quantum.vectors import length
from separatrix.runtime.parallel import check_cancelled

_STOPS_AT_ONCE, _ENTRIES_AT_ONCE = 15, 2**20


class EigenSystem(System):
    """There are no steps: a stop's remainder is its time. All vectors share a phase that is left out.

    A vector that the window does not hold raises ``NarrowWindowError``, and one that could reach an edge of
    the space at some time ``OutgrownError``.
    """

    rounds_locally = False

    def __init__(self, window: EnergyWindow) -> None:
        super().__init__(window.space)
        self.window, self.parts = window, list(window.parts.values())

    @cached_property
    def frequencies(self) -> list[Array]:
        return self.window.frequencies()

    @cached_property
    def bases(self) -> sparse.csr_array:
        return sparse.hstack([part.basis for part in self.parts], format="csr")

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
        return self._moved(given, [duration])[0] if duration else given

    def walk_together(self, vectors: list[Vector], stops: list[Stop]) -> Iterator[list[Vector]]:
        """Reading the levels is what takes the time, so several stops share each pass."""
        count = min(max(_ENTRIES_AT_ONCE // self.size, 1), _STOPS_AT_ONCE)
        for first in range(0, len(stops), count):
            times = [stop.remainder for stop in stops[first : first + count]]
            for time, moved in zip(times, self._moved(vectors, times), strict=True):
                yield moved if time else vectors

    def _moved(self, vectors: list[Vector], durations: list[float]) -> list[list[Vector]]:
        """After each duration. They also come back after none, which shows what the window has lost."""
        check_cancelled()
        columns, sizes = np.stack(vectors, axis=1), np.array([length(vector) for vector in vectors])
        coefficients = [part.coefficients(product(part.adjoint, columns)) for part in self.parts]
        self.window.require_clear([each / np.where(sizes, sizes, 1) for each in coefficients])
        inner = []
        for part, each, frequencies in zip(self.parts, coefficients, self.frequencies, strict=True):
            phases = np.exp(-1j * np.outer(frequencies, [0.0, *durations]))
            inner.append(part.inner((phases[:, :, None] * each[:, None]).reshape(len(each), -1)))
        held, *moved = (
            product(self.bases, np.concatenate(inner)).T.copy().reshape(-1, len(vectors), self.size)
        )
        lost = np.array([length(vector - inside) for vector, inside in zip(vectors, held, strict=True)])
        if (lost > self.window.allowance * sizes).any():
            raise NarrowWindowError(*vectors)
        return [list(each) for each in moved]
