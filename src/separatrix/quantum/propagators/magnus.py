"""Any H(t), by a commutator-free Magnus method of order six whose exponentials are Chebyshev series.

The method is CF6:5 of Alvermann and Fehske, J. Comput. Phys. 230, 5930 (2011). It is unitary, and exact for a
Hamiltonian that is constant, so the step is set by the drive and not by the width of the spectrum.
"""

import math
from abc import abstractmethod
from itertools import pairwise

import numpy as np

from separatrix.numerics.arrays import Array, Vector
from separatrix.quantum.chebyshev import Series
from separatrix.quantum.propagators.steps import ORDER
from separatrix.quantum.system import PASS_ROUNDING, Stop, System


def _nodes_and_weights() -> tuple[Array, Array]:
    """The Gauss nodes in a step of length 1, and each exponential's weights there, the earliest first."""
    # The exponents in terms of the Legendre coefficients of H(t).
    last = np.array([0.16, 0.14587456942714338561, 0.11762370828143015682])
    fourth = np.array([0.38752405202531186588, 0.15089113704380764664, -0.12805075909013044594])
    mirror = np.array([1, -1, 1])
    outer = np.array([mirror * last, mirror * fourth, fourth, last])
    exponents = np.insert(outer, 2, np.array([1, 0, 0]) - outer.sum(axis=0), axis=0)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    coefficients = (np.polynomial.legendre.legvander(nodes, 2) * [1, 3, 5]).T * weights / 2
    return (nodes + 1) / 2, exponents @ coefficients


_NODES, _WEIGHTS = _nodes_and_weights()
_SAMPLED_STEPS = 8  # at which the width of the spectrum is looked up, for the rounding error
# A first step in pieces that double, as shares of it. A root of t is smooth on each but the very first.
_GRADED = np.append(0, 2.0 ** np.arange(-30, 1)).tolist()


class MagnusSystem(System):
    """Steps have length ``h``, which divides the period of the drive if it has one."""

    has_step_error = True
    # Under a weak drive a step may span many oscillations, and then the error falls only as fast as the step.
    follows_order = False
    #: A time in which no two levels get out of phase.
    _brief = math.inf

    @abstractmethod
    def mean_series(self, times: Array, weights: Array) -> Series:
        """Polynomials in Σ weights[j]·H(times[j]). A periodic drive is asked for its first period only."""

    @property
    def starts_sharply(self) -> bool:
        """Whether the drive has no Taylor series at t = 0."""
        return False

    @abstractmethod
    def watch(self, vector: Vector) -> None:
        """Raise ``OutgrownError`` if the vector has reached an edge that is watched."""

    def describe_steps(self) -> str:
        return f"commutator-free Magnus method of order {ORDER} with step {self.h:.3g}"

    def locate(self, times: Array) -> list[Stop]:
        """Locate the stops, and estimate the rounding from the widest of a few sampled steps."""
        stops, hbar = super().locate(times), self.space.hbar
        if end := times[-1]:
            sampled = np.unique(np.linspace(0, stops[-1].step, _SAMPLED_STEPS).astype(int)).tolist()
            h = min(self.h, end)
            steps = [self._stages(step, h) for step in sampled if step < stops[-1].step or not step]
            stages = max(steps, key=lambda each: sum(series.radius for series in each))
            max(stages, key=lambda series: series.radius).require_reach(end / hbar, f"Reaching t = {end:g}")
            phase = sum(series.radius + abs(series.centre) for series in stages) * h / hbar
            self.rounding = PASS_ROUNDING * (3 * len(stages) + phase)
            self._brief = hbar / (sum(series.radius for series in stages) or hbar / h)
        return stops

    def step_share(self, stop: Stop) -> float:
        """Within the first step the error grows as t, and faster while no levels are out of phase."""
        if stop.step:
            return 1.0
        if self.starts_sharply:
            return stop.remainder / self.h
        return stop.remainder / self.h * min(stop.remainder / min(self._brief, self.h), 1.0) ** (ORDER - 1)

    def evolve(self, vector: Vector, start: Stop, end: Stop) -> Vector:
        self.watch(vector)
        sign = 1 if end.step >= start.step else -1
        vector = self._step(vector, start.step, start.remainder, -1)
        for step in range(min(start.step, end.step), max(start.step, end.step))[::sign]:
            vector = self._step(vector, step, self.h, sign)
            self.meter.passed(self.h * (vector.size // self.size))
        return self._step(vector, end.step, end.remainder, 1)

    def _step(self, vector: Vector, step: int, duration: float, sign: int) -> Vector:
        """Go through the first ``duration`` of this step: forward if ``sign`` is 1, and back if it is −1."""
        if duration:
            shares = _GRADED if not step and self.starts_sharply else [0.0, 1.0]
            for first, last in list(pairwise(shares))[::sign]:
                piece = (last - first) * duration
                for series in self._stages(step, piece, first * duration)[::sign]:
                    vector = series.evolved(
                        vector, sign * piece / self.space.hbar, lambda _: None, self.watch
                    )
            if not series.crossing_rate:  # or it has just looked at the edges itself
                self.watch(vector)
        return vector

    def _stages(self, step: int, duration: float, delay: float = 0.0) -> list[Series]:
        """The series of the five exponentials that span ``duration``, from ``delay`` after a step's start."""
        if (period := self.model.strobe_period) and self.h < math.inf:
            step %= round(period / self.h)
        times = (step * self.h if step else 0.0) + delay + duration * _NODES  # h may be infinite
        return [self.mean_series(times, weights) for weights in _WEIGHTS]
