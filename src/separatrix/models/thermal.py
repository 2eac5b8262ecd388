"""The canonical ensemble, and where in phase space it lies."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import sympy

from separatrix.errors import InputError
from separatrix.models.base import Model, positive_number, settle, settle_numbers
from separatrix.models.canonical import TIME, CanonicalModel, Flow
from separatrix.models.kinds import Evolution, Factor
from separatrix.models.states import NamedState
from separatrix.numerics.calculus import bump_marks
from separatrix.numerics.evaluate import evaluate
from separatrix.numerics.regions import Energy, Range, Region, no_partition_function

#: βE above the minimum, beyond which the Boltzmann weight is lost in rounding.
NEGLIGIBLE = 40.0
_DISTANCES = np.geomspace(1e-72, 1e72, 24001)  # beyond any units, 1.4% apart
_FAR = 1000  # the last six decades of them
_OCTAVE = 50  # of them, a factor of two
_CLOSER_LOOK = 4001  # points
_LOOKS = range(2, 8)  # each narrows the range up to 2000 times, so the last reaches rounding
_FAR_STRIDE = 20  # far enough apart that rounding does not hide a rise
_DIP, _MOST_DIPS = 1e-12, 32  # the first is relative, and above rounding; the nearest dips are followed
_ZOOMS, _ZOOM_POINTS = 7, 201  # from the spacing of the distances to rounding
_SPARSER = 5


@dataclass(frozen=True)
class ThermalState(NamedState):
    """ρ ∝ exp(−βH). With β = 0 it is the uniform mixture, which a kicked torus or spin has too.

    Args:
        beta: β, the inverse temperature, in the inverse of the model's unit of energy.
        hbar: Planck's constant ħ. It is 1 for spins and bosons, and for a ``MatrixModel``.

    Example:
        >>> ThermalState(beta="1/4")
        ThermalState(beta=0.25, hbar=1.0)
    """

    beta: float
    hbar: float = 1.0

    def __post_init__(self) -> None:
        settle_numbers(self, "beta")
        settle(self, hbar=positive_number(self.hbar, "hbar"))
        if self.beta < 0:
            raise InputError(f"beta must not be negative, but is {self.beta:g}.")

    def require_in(self, model: Model) -> None:
        if self.beta and model.evolution is not Evolution.STATIC:
            raise InputError(
                "A kicked or driven model conserves no energy, so its only ThermalState is beta = 0, on a "
                "torus or a sphere."
            )
        if isinstance(model, CanonicalModel):
            thermal_ranges(model, self.beta)
        elif not self.beta and Factor.MODE in model.geometry and not getattr(model, "particles", None):
            raise InputError(
                "The thermal state has no finite partition function: at beta = 0 nothing limits the number "
                "of bosons in a mode. Take a positive beta, or fix the number of particles."
            )
        elif self.hbar != 1:
            raise InputError(f"A {type(model).__name__} has hbar = 1, but the state has {self.hbar:g}.")


def is_product(model: Model) -> bool:
    """Whether exp(−βH) is a function of one position times a function of one momentum."""
    return isinstance(model, CanonicalModel) and model.freedoms == 1 and model.kinetic_energy is not None


def thermal_ranges(
    model: CanonicalModel, beta: float, depth: float = NEGLIGIBLE, hbar: float = 0.0
) -> tuple[Range, ...]:
    """The range of each position, then of each momentum, in which βH is within ``depth`` of its minimum.

    Here and below, ``hbar`` is given for a quantum state, as in ``Energy``.
    """
    if is_product(model) and not hbar:
        return _held_range(model, 0, beta, depth), _held_range(model, 1, beta, depth)
    if len(model.angles) == len(model.coordinates):
        return ((-math.pi, math.pi),) * len(model.coordinates)
    if not beta:
        raise no_partition_function(next(name for name in model.coordinates if name not in model.angles), 0)
    return thermal_region(model, beta, depth, hbar).ranges


@lru_cache(maxsize=64)
def has_narrow_well(model: CanonicalModel, beta: float, hbar: float) -> bool:
    """Whether the zero-point energy of one well far exceeds that of another, occupied or not."""
    if not (beta and (energy := phase_space_energy(model, hbar)).marks):
        return False
    search = energy.well_search(lambda _: 1 / beta)
    return bool(np.any(search.lift(search.minima[0])))


@lru_cache(maxsize=64)
def thermal_region(
    model: CanonicalModel, beta: float, depth: float = NEGLIGIBLE, hbar: float = 0.0
) -> Region:
    """Where βH is within ``depth`` of its minimum, for a static flow."""
    return phase_space_energy(model, hbar).thermal_region(beta, depth)


@lru_cache(maxsize=64)
def energy_region(model: CanonicalModel, energy: float, hbar: float = 0.0) -> Region:
    """Where a static flow has H ≤ ``energy``. Below the rim of a well with a way out, it is that well."""
    return phase_space_energy(model, hbar).region_below(energy)


@lru_cache(maxsize=64)
def shell_region(
    model: CanonicalModel, energy: float, width: float, depth: float = NEGLIGIBLE, hbar: float = 0.0
) -> Region:
    """Where a shell's weight is within exp(−depth) of its greatest, or the part of that in a well."""
    return phase_space_energy(model, hbar).shell_region(energy, width, depth)


def phase_space_energy(model: CanonicalModel, hbar: float = 0.0) -> Energy:
    """H of a static flow, as a function of arrays."""
    assert isinstance(model, Flow)
    values = {**model.parameter_values, TIME: 0.0}

    def at(formula: sympy.Expr, points: np.ndarray) -> np.ndarray:
        return evaluate(formula, {**values, **dict(zip(model.variables, points, strict=True))})

    return Energy(
        partial(at, model.energy),
        model.coordinates,
        np.isin(model.coordinates, model.angle_names),
        [partial(at, mark) for mark in bump_marks(model.energy, model.variables)],
        hbar,
    )


def energy_along(model: CanonicalModel, axis: int, points: np.ndarray) -> np.ndarray:
    """V at these positions (axis 0), or T at these momenta (axis 1)."""
    energy = (model.potential_energy, model.kinetic_energy)[axis]
    return evaluate(energy, {**model.parameter_values, TIME: 0.0, model.variables[axis]: points})


@lru_cache(maxsize=64)
def _held_range(model: CanonicalModel, axis: int, beta: float, depth: float) -> Range:
    name = model.coordinates[axis]
    if name in model.angles:
        return -math.pi, math.pi
    with np.errstate(all="ignore"):
        outwards = energy_along(model, axis, np.outer([-1, 1], np.append(0, _DISTANCES)))
    for side in outwards:
        _close_off(side[1:], beta, depth)
    # A steep energy overflows on the way out, and beyond that it may be ∞ − ∞.
    overflowed = np.logical_or.accumulate(np.isinf(outwards[:, 1:]), axis=1)
    if (np.isnan(outwards[:, 1:]) & ~overflowed).any() or not outwards[0, 0] > -np.inf:
        raise InputError(f"A ThermalState needs an energy that is defined for every {name}, with a minimum.")
    if not _confines(outwards[:, 1:], beta):
        raise no_partition_function(name, beta)
    points = np.concatenate([-_DISTANCES[::-1], _DISTANCES])
    for look in range(_LOOKS.stop):  # each is closer, as a narrow well far from the origin needs
        values = energy_along(model, axis, points)
        with np.errstate(all="ignore"):
            held = np.flatnonzero(beta * (values - np.nanmin(values)) <= depth)
        low, high = points[max(held[0] - 1, 0)], points[min(held[-1] + 1, len(points) - 1)]
        if look in _LOOKS and held[-1] - held[0] > _CLOSER_LOOK / 2:
            break
        points = np.linspace(low, high, _CLOSER_LOOK)
    around, heights = _around_bumps(model, axis)
    with np.errstate(all="ignore"):
        wells = around[beta * (heights - np.nanmin(np.append(values, heights))) <= depth]
    return float(wells.min(initial=low)), float(wells.max(initial=high))


@lru_cache(maxsize=4)
def _around_bumps(model: CanonicalModel, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Points at all distances from each of the ``bump_centres``, and the energy there."""
    points = np.add.outer(bump_centres(model, axis), np.outer([-1, 1], _DISTANCES[::_SPARSER])).ravel()
    return points, energy_along(model, axis, points)


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def bump_centres(model: CanonicalModel, axis: int) -> np.ndarray:
    """Where the formula of V (axis 0) or T (axis 1) may have a well too narrow for any scan to meet."""
    energy, variable = (model.potential_energy, model.kinetic_energy)[axis], model.variables[axis]
    scan, centres = np.concatenate([-_DISTANCES[::-1], _DISTANCES]), []

    def at(formula: sympy.Expr, points: np.ndarray) -> np.ndarray:
        values = evaluate(formula, {**model.parameter_values, TIME: 0.0, variable: points})
        return np.where(np.isnan(values), np.inf, values)

    for mark in (energy, *bump_marks(energy, (variable,))):
        values = at(mark, scan)
        rims = np.minimum(values[:-2], values[2:]), np.maximum(values[:-2], values[2:])
        dips = 1 + np.flatnonzero((values[1:-1] <= rims[0]) & (rims[1] - values[1:-1] > _DIP * abs(rims[1])))
        dips = dips[np.argsort(abs(scan[dips]))[:_MOST_DIPS]]
        best = np.union1d(dips, values.argmin().clip(1, len(scan) - 2))
        low, high = scan[best - 1], scan[best + 1]
        for _ in range(_ZOOMS):
            points = np.linspace(low, high, _ZOOM_POINTS)
            middle, step = points[at(mark, points).argmin(axis=0), range(len(best))], points[1] - points[0]
            low, high = middle - step, middle + step
        centres.append(middle)
    return np.unique(np.concatenate(centres))


def _close_off(energies: np.ndarray, beta: float, depth: float) -> None:
    """Make the energy infinite from where a factor overflows, as in q⁶·exp(−q²), if no weight is near."""
    end = int(np.isfinite(energies).argmin())
    if end > _OCTAVE and np.isnan(energies[end]):
        last = energies[end - _OCTAVE : end]
        if (last[1:] > last[:-1]).all() and last[0] > energies[:end].min() + (
            depth / beta if beta else np.inf
        ):
            energies[end:] = np.inf


def _confines(outwards: np.ndarray, beta: float) -> bool:
    """Whether far out, on both sides, exp(−βE) falls faster than 1/distance. E is given at ``_DISTANCES``."""
    with np.errstate(all="ignore"):
        heights = beta * outwards[:, -_FAR::_FAR_STRIDE]
        rises = np.diff(heights) > _FAR_STRIDE * math.log(_DISTANCES[1] / _DISTANCES[0])
        overflows = np.isposinf(beta * outwards[:, _FAR:]).any(axis=1) & ~np.isneginf(outwards).any(axis=1)
    return bool((rises.all(axis=1) | overflows).all())
