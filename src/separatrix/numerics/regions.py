"""The part of phase space that holds a thermal state, an energy shell, or all energies up to some level."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from separatrix.errors import InputError
from separatrix.numerics.arrays import Array, Flags
from separatrix.numerics.wells import WellSearch
from separatrix.numerics.zero_point import NarrowWells, narrow_wells

Range = tuple[float, float]

#: The widths by which a shell must lie below the rim of a well. Its weight there has fallen to 4e-6.
LEAST_CLEARANCE = 5.0
_CLEARANCES = (7.0, 6.0, LEAST_CLEARANCE)
_SAME_WELL = 0.05  # of a side of its box
_BISECTIONS = 10
_NEARER = (
    0.4  # of its whole range: below a half, so that the question is settled once it has been turned round
)


class Region(NamedTuple):
    """A box that holds all the energies from ``lowest`` to ``top``."""

    #: Of each coordinate. That of an angle is (−π, π).
    ranges: tuple[Range, ...]
    #: For a shell near the maximum of the energy these change places, and so do minima and maxima.
    lowest: float
    top: float
    #: The points ``[coordinate, minimum]`` at which the energy has its minima, lowest first.
    minima: Array
    #: Whether such energies occur outside the box too, without bound, behind a barrier higher than ``top``.
    is_well: bool = False
    #: Whether one of the minima is that of a narrow well. The momenta then suffice for a grid to see it.
    has_narrow_well: bool = False


@dataclass(frozen=True)
class Energy:
    """H at points ``[coordinate, ...]``, whose coordinates have these ``names`` and may be angles."""

    at: Callable[[Array], Array]
    names: Sequence[str]
    periodic: Flags
    #: As in ``WellSearch``.
    marks: Sequence[Callable[[Array], Array]] = ()
    #: For a quantum state. A narrow well then counts only from its zero-point energy on.
    hbar: float = 0.0

    def well_search(self, relief: Callable[[float], float]) -> WellSearch:
        return WellSearch(self.at, self.periodic, relief, self.marks, lambda at: self._narrow(at).least)

    def _narrow(self, minima: Array) -> NarrowWells:
        return narrow_wells(self.at, minima, self.hbar if self.marks else 0.0)

    def thermal_region(self, beta: float, depth: float) -> Region:
        """Where βH is within ``depth`` of its minimum."""
        search = self.well_search(lambda _: 1 / beta if beta else math.inf)
        _, rises, axes = search.horizon
        with np.errstate(invalid="ignore"):  # the weight must fall faster than the volume grows
            leaks = ~(beta * rises > math.log(2) * np.count_nonzero(~self.periodic))
        if leaks.any():
            raise no_partition_function(self.names[axes[leaks.argmax()]], beta)
        if not search.minima[1].size:
            raise InputError("A ThermalState needs an energy that is defined everywhere, with a minimum.")
        ground = (self.at(search.minima[0]) + self._narrow(search.minima[0]).most).min()
        top = ground + (depth / beta if beta else math.inf)
        low, high = search.boxes(top)
        if (endless := np.isinf(high - low).any(axis=1)).any():
            raise no_partition_function(self.names[int(endless.argmax())], beta)
        return self._region(search, top, low, high, np.ones(low.shape[1], dtype=bool), is_well=False)

    def region_below(self, level: float) -> Region:
        """Where H ≤ ``level``; or, if that has no bounds, the one well that is closed at this level."""
        search = self.well_search(lambda here: abs(level - here))
        if (region := self._closed_region(search, level)) is None:
            raise self._unbounded(search, level, f"The energies up to {level:g}", "Take a lower energy")
        return region

    def closed_below(self, level: float) -> Region | None:
        """As ``region_below``, but with no search for the rim where there is none."""
        return self._closed_region(self.well_search(lambda here: abs(level - here)), level)

    def shell_region(self, energy: float, width: float, depth: float) -> Region:
        """Where (H − energy)²/2·width² is within ``depth`` of its least value; or that part of one well."""
        reach = math.sqrt(2 * depth) * width
        search = self.well_search(lambda here: abs(energy - here) + reach)
        last, rises, _ = search.horizon
        falls = bool(last.size and (last < energy - reach).all() and (rises < 0).all())
        opposite = replace(self, at=lambda points: -self.at(points))
        if not last.size:  # the energy has two ends, and the shell is found from the nearer
            highest = -opposite.well_search(search.relief).minima[1][0]
            falls = highest - energy < _NEARER * (highest - search.minima[1][0])
        if falls:
            turned = opposite.shell_region(-energy, width, depth)
            return turned._replace(lowest=-turned.lowest, top=-turned.top)
        above = max(search.minima[1][0] - energy, 0.0) if search.minima[1].size else 0.0
        levels = [math.hypot(above, reach), *(k * width for k in _CLEARANCES if above < k * width < reach)]
        for level in levels:
            if (region := self._closed_region(search, energy + level)) is not None:
                return region
        raise self._unbounded(
            search,
            energy + levels[-1],
            f"The EnergyShell has no finite weight: the energies around {energy:g}",
            f"Keep energy + {LEAST_CLEARANCE:g}·width below that",
        )

    def _closed_region(self, search: WellSearch, level: float) -> Region | None:
        low, high = search.boxes(level)
        closed = np.isfinite((high - low).sum(axis=0))
        if not closed.any():
            return None
        if closed.all() and not (search.horizon[0] < level).any():
            return self._region(search, level, low, high, closed, is_well=False)
        region = self._region(search, level, low, high, closed, is_well=True)
        least, most = np.transpose(region.ranges)
        is_one = np.allclose((high - low)[:, closed].T, most - least, rtol=_SAME_WELL, atol=0)
        return region if is_one and search.is_walled(least, most, level) else None

    def _region(
        self, search: WellSearch, top: float, low: Array, high: Array, kept: Flags, is_well: bool
    ) -> Region:
        points, heights = (found[..., np.flatnonzero(kept)] for found in search.minima)
        ranges = np.transpose([low[:, kept].min(axis=1), high[:, kept].max(axis=1)])
        needed = self._narrow(search.minima[0]).momenta[:, np.flatnonzero(kept)].max(axis=1)
        momenta = ranges[len(ranges) - len(needed) :]
        lacking = (needed - np.ptp(momenta, axis=1) / 2).clip(0)
        momenta += np.outer(lacking, [-1, 1])
        return Region(
            tuple(map(tuple, ranges.tolist())),
            float(heights[0]),
            float(top),
            points,
            is_well,
            bool(needed.any()),
        )

    def _unbounded(self, search: WellSearch, level: float, subject: str, advice: str) -> InputError:
        (last, _, axes), heights = search.horizon, search.minima[1]
        endless = np.isinf(np.subtract(*search.boxes(level))).any(axis=1)
        if not (heights < level).any() and not (last < level).any():
            least = f", whose least is {heights[0]:g}" if heights.size else ""
            return InputError(f"{subject} lie below those of the model{least}.")
        name = self.names[int(axes[(last < level).argmax()] if (last < level).any() else endless.argmax())]
        problem = f"{subject} reach infinity along {name}."
        if (heights < level).any():
            bottom = closed = heights[heights < level][-1]
            for _ in range(_BISECTIONS):
                middle = (closed + level) / 2
                closed, level = (
                    (closed, middle) if self._closed_region(search, middle) is None else (middle, level)
                )
            if closed > bottom:
                return InputError(f"{problem} Orbits leave the well above about {closed:.3g}. {advice}.")
        return InputError(f"{problem} {_take(name)} an energy that confines it.")


def no_partition_function(name: str, beta: float) -> InputError:
    return InputError(
        f"The thermal state has no finite partition function: {name} is unbounded, and at beta = "
        f"{beta:g} the energy does not confine it. {_take(name)} a confining energy "
        "and a positive beta."
    )


def _take(name: str) -> str:
    """What is only described, and has no name, cannot be made an angle."""
    return f"Make {name} an angle, or take" if name.isidentifier() else "Take"
