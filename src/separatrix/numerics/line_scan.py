"""The range that holds exp(−βE), for an energy E of one variable.

One variable can be scanned outright, at all distances from the origin and from each place where the formula
may have a narrow bump. That is some ten times quicker than the descents of ``wells.py``. It also follows an
energy that rises as slowly as a logarithm, where their barrier method stops short.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from separatrix.errors import InputError
from separatrix.numerics.arrays import Array
from separatrix.numerics.calculus import bump_locators
from separatrix.numerics.evaluate import evaluate
from separatrix.numerics.regions import Range, no_partition_function

_DISTANCES = np.geomspace(1e-72, 1e72, 24001)  # beyond any units, 1.4% apart
_LINE = np.concatenate([-_DISTANCES[::-1], _DISTANCES])  # the points of the first scan
_OCTAVE = 50  # so many of the distances span a factor of two
_SIX_DECADES = 1000  # so many span a factor of a million
_FAR_STRIDE = 20  # far out, distances so many apart are compared, so that rounding does not hide a rise
_BUMP_STRIDE = 5  # about a bump, distances so many apart are scanned
_RESCAN_POINTS = 4001  # evenly spaced over the range that the last scan found
_MOST_SCANS = 8  # each narrows the range up to 2000 times, so the last reaches rounding
_LEAST_DIP = 1e-12  # the relative depth from which a dip is more than rounding
_MOST_DIPS = 32  # of each locator, nearest to the origin, are followed
_ZOOM_POINTS = 201  # so that each zoom on a dip narrows it a hundredfold
_ZOOMS = 7  # lead from the spacing of the distances to rounding


@dataclass(frozen=True, eq=False)
class LineScan:
    """The formula ``energy`` as a function of ``variable``, with the ``values`` of its other symbols."""

    energy: sympy.Expr
    variable: sympy.Symbol
    values: Mapping[sympy.Symbol, float]

    def at(self, points: Array) -> Array:
        return evaluate(self.energy, {**self.values, self.variable: points})

    @np.errstate(all="ignore")
    def thermal_range(self, beta: float, depth: float, name: str) -> Range:
        """The range in which βE is within ``depth`` of its minimum. Errors call the variable ``name``."""
        outwards = self.at(np.outer([-1, 1], _DISTANCES))
        for side in outwards:
            _treat_overflow_as_wall(side, depth / beta if beta else np.inf)
        # A steep energy overflows on the way out, and beyond that it may be ∞ − ∞.
        overflowed = np.logical_or.accumulate(np.isinf(outwards), axis=1)
        if (np.isnan(outwards) & ~overflowed).any() or not self.at(np.zeros(1))[0] > -np.inf:
            raise InputError(
                f"A ThermalState needs an energy that is defined for every {name}, with a minimum."
            )
        if not _confines(outwards, beta):
            raise no_partition_function(name, beta)
        points = _LINE
        for scan in range(_MOST_SCANS):  # each is closer, as a narrow well far from the origin needs
            energies = self.at(points)
            held = np.flatnonzero(beta * (energies - np.nanmin(energies)) <= depth)
            low, high = points[max(held[0] - 1, 0)], points[min(held[-1] + 1, len(points) - 1)]
            if scan >= 2 and held[-1] - held[0] > _RESCAN_POINTS / 2:
                break
            points = np.linspace(low, high, _RESCAN_POINTS)
        around, bump_energies = self._around_bumps
        wells = around[beta * (bump_energies - np.nanmin(np.append(energies, bump_energies))) <= depth]
        return float(wells.min(initial=low)), float(wells.max(initial=high))

    @cached_property
    def _around_bumps(self) -> tuple[Array, Array]:
        """Points at all distances from each of the ``bump_centres``, and the energy there."""
        points = np.add.outer(self.bump_centres, np.outer([-1, 1], _DISTANCES[::_BUMP_STRIDE])).ravel()
        return points, self.at(points)

    @cached_property
    def bump_centres(self) -> Array:
        """Where a well may be too narrow for any scan to meet: the minima of the energy and its locators."""
        formulas = (self.energy, *bump_locators(self.energy, (self.variable,)))
        return np.unique(np.concatenate([self._minima(formula) for formula in formulas]))

    @np.errstate(all="ignore")
    def _minima(self, formula: sympy.Expr) -> Array:
        """The lowest point of ``formula`` and its dips nearest to the origin, each located to rounding."""

        def at(points: Array) -> Array:
            values = evaluate(formula, {**self.values, self.variable: points})
            return np.where(np.isnan(values), np.inf, values)

        values = at(_LINE)
        lower, higher = np.minimum(values[:-2], values[2:]), np.maximum(values[:-2], values[2:])  # neighbours
        dips = 1 + np.flatnonzero(
            (values[1:-1] <= lower) & (higher - values[1:-1] > _LEAST_DIP * abs(higher))
        )
        dips = dips[np.argsort(abs(_LINE[dips]))[:_MOST_DIPS]]
        best = np.union1d(dips, values.argmin().clip(1, len(_LINE) - 2))
        low, high = _LINE[best - 1], _LINE[best + 1]
        for _ in range(_ZOOMS):
            points = np.linspace(low, high, _ZOOM_POINTS)
            middle, step = points[at(points).argmin(axis=0), range(len(best))], points[1] - points[0]
            low, high = middle - step, middle + step
        return middle


def _treat_overflow_as_wall(energies: Array, negligible: float) -> None:
    """Make the energies along ``_DISTANCES`` infinite from where a factor overflows, as in q⁶·exp(−q²).

    That is done only if they rise before that place, and are ``negligible`` above their minimum there.
    """
    end = int(np.isfinite(energies).argmin())
    if end > _OCTAVE and np.isnan(energies[end]):
        last = energies[end - _OCTAVE : end]
        if (last[1:] > last[:-1]).all() and last[0] > energies[:end].min() + negligible:
            energies[end:] = np.inf


def _confines(outwards: Array, beta: float) -> bool:
    """Whether far out, on both sides, exp(−βE) falls faster than 1/distance. E is ``[side, distance]``."""
    far = beta * outwards[:, -_SIX_DECADES::_FAR_STRIDE]
    rises = np.diff(far) > _FAR_STRIDE * math.log(_DISTANCES[1] / _DISTANCES[0])
    overflows = np.isposinf(beta * outwards[:, _SIX_DECADES:]).any(axis=1) & ~np.isneginf(outwards).any(
        axis=1
    )
    return bool((rises.all(axis=1) | overflows).all())
