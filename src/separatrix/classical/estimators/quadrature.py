"""The Wigner integral of one degree of freedom, without sampling.

The integrand is rough only along the direction that the dynamics stretches. Lines in that direction are
integrated adaptively, and the trapezoidal rule, which converges exponentially under a Gaussian, sums them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from separatrix.classical.estimators.integrand import (
    Estimate,
    Integrand,
    Moment,
    error_in_logarithms,
    in_logarithms,
)
from separatrix.classical.estimators.line_integral import LineResult, LineTask
from separatrix.classical.estimators.lines import line_axes
from separatrix.classical.estimators.sheaf import Sheaf
from separatrix.classical.methods import Quadrature
from separatrix.errors import InputError
from separatrix.numerics.arrays import Array
from separatrix.runtime.parallel import map_ordered
from separatrix.runtime.progress import progress

_FIRST_SPACING, _FINEST_SPACING = 0.5, 2.0**-6  # standard deviations
_FINEST_WEIGHTED = 2.0**-8  # such a state fills only a part of its normal coordinates
_ADVICE = {
    "precision": "double precision cannot resolve the orbits that carry the average. Use Cloning()",
    "budget": "the quadrature's work budget ran out. Raise Quadrature(budget=...), or use Cloning()",
    "memory": "the state has folded more often than the quadrature can follow. Use Cloning()",
    "thin": "the state is too thin for the quadrature's lines to resolve. Use Cloning()",
    "": "the quadrature's error is above its tolerance. Raise its budget or its tolerance, or use Cloning()",
}
_BUNDLES = 12
_TAIL_MARGIN = 1e3  # the Gaussian weight of the outermost lines is at first this far below the tolerance
_WIDEST = 12  # standard deviations, where the weight is e⁻⁷²
_PROBED = (0.8, 0.9, 1.0)  # of the highest frequency that the lines resolve


def integrate(integrand: Integrand, times: Array, method: Quadrature, patience: float = 1.0) -> Estimate:
    """With less ``patience`` than one, it stops at that share of a budget which would not reach the end."""
    if integrand.space.size != 2:
        raise InputError(
            "Quadrature() serves one degree of freedom only. Use Cloning(), or leave out method."
        )
    # The arc between neighbouring nodes tells when to cut, so their angles must not be wrapped.
    schedule = replace(integrand.schedule(times[-1], method.step_tolerance), wrapping=False)
    sheaf = Sheaf(integrand.distribution, line_axes(integrand, schedule)[0])
    spacing, finest = _FIRST_SPACING, _FINEST_SPACING
    half_width = spacing * math.ceil(math.sqrt(2 * math.log(_TAIL_MARGIN / method.tolerance)) / spacing)
    if integrand.distribution.weighted:
        if (resolved := _resolving(sheaf, half_width, method.tolerance)) is None:
            unknown, zeros = np.full(len(times), np.nan), np.zeros(len(times))
            return Estimate(unknown, unknown, unknown, unknown, zeros > 0, _ADVICE["thin"], symptoms=zeros)
        (sheaf, spacing), finest = resolved, _FINEST_WEIGHTED
    lines: dict[float, LineResult] = {}
    estimate, wanted = None, len(times)
    with progress("Quadrature", method.budget) as advance, np.errstate(all="ignore"):
        while True:
            offsets = np.arange(-half_width, half_width + spacing / 2, spacing)
            missing = np.array([offset for offset in offsets if offset not in lines])
            left = method.budget - sum(line.work for line in lines.values())
            task = LineTask(
                integrand, schedule, times[:wanted], sheaf, method.tolerance, left, patience, wanted
            )
            for offset, line in _integrated(task, missing):
                lines[offset] = line
                advance(line.work)
            finer, across, edge = _sum_lines(integrand, lines, wanted, method.tolerance)
            estimate = finer if estimate is None else _improved(estimate, finer)
            reached = np.flatnonzero(np.isfinite(finer.error) & ~estimate.converged[:wanted])
            if not reached.size or spacing <= finest or half_width > _WIDEST:
                return estimate.within(schedule, times) if integrand.moment is Moment.LOGARITHM else estimate
            wanted = reached[-1] + 1
            if (edge[reached] > across[reached]).any():
                half_width += 2
            else:
                spacing /= 2


def _resolving(sheaf: Sheaf, half_width: float, tolerance: float) -> tuple[Sheaf, float] | None:
    """The sheaf with normalised weights and the widest spacing that resolves them, if any does."""
    spacing = _FIRST_SPACING
    while spacing >= _FINEST_WEIGHTED:
        offsets = np.arange(-half_width, half_width + spacing / 2, spacing)
        masses = sheaf.masses(offsets, sheaf.chords(offsets))
        terms = masses * spacing / math.sqrt(2 * math.pi) * np.exp(-(offsets**2) / 2)
        if _error_across(offsets, terms) < tolerance / 2 * terms.sum():
            return replace(sheaf, log_mass=math.log(terms.sum())), spacing
        spacing /= 2
    return None


def _integrated(task: LineTask, offsets: Array) -> Iterator[tuple[float, LineResult]]:
    """Bundles share the task's budget. The first holds the middle line, and the others end where it does."""
    count = min(len(offsets), _BUNDLES)
    first, *others = (offsets[(len(offsets) // 2 + index) % count :: count] for index in range(count))
    task = replace(task, budget=task.budget / count)
    yield from zip(first.tolist(), lines := task(first), strict=True)
    if lines[0].limit:
        task = replace(task, patience=1.0, outputs=int(np.isfinite(lines[0].total).sum()))
    for bundle, lines in zip(others, map_ordered(task, others), strict=True):
        yield from zip(bundle.tolist(), lines, strict=True)


def _error_across(offsets: Array, terms: Array) -> Array:
    """The trapezoidal rule's error is the spectrum at twice the highest frequency that the lines resolve.

    What is left just below that highest frequency bounds it, and three frequencies do not vanish together.
    """
    waves = np.exp(1j * np.pi / (offsets[1] - offsets[0]) * np.outer(_PROBED, offsets))
    return np.sqrt(np.mean(abs(waves @ terms) ** 2, axis=0))


def _sum_lines(
    integrand: Integrand, lines: dict[float, LineResult], wanted: int, tolerance: float
) -> tuple[Estimate, Array, Array]:
    """The estimate at the first ``wanted`` times, and its errors from the spacing and the outermost lines."""
    offsets = np.array(sorted(lines))
    spacing = offsets[1] - offsets[0]
    columns = np.array([[field[:wanted] for field in lines[offset][:4]] for offset in offsets])
    total, error, squares, log_unit = columns.swapaxes(0, 1)
    unit = log_unit.max(axis=0)
    weights = spacing / math.sqrt(2 * math.pi) * np.exp(log_unit - unit - offsets[:, None] ** 2 / 2)
    terms = weights * total
    across = _error_across(offsets, terms)
    edge = (abs(terms[0]) + abs(terms[-1])) * _FIRST_SPACING / spacing
    mean = terms.sum(axis=0)
    value, sign = in_logarithms(integrand.moment, mean, unit)
    error = error_in_logarithms(integrand.moment, mean, (weights * error).sum(axis=0) + across + edge)
    effective = np.where(mean == 0, np.inf, mean**2 / (weights**2 * squares).sum(axis=0))
    limit = min(lines.values(), key=lambda line: (np.isfinite(line.total).sum(), not line.limit)).limit
    symptoms = np.where(np.isnan(value) & (limit == "escape"), np.nan, 0.0)
    estimate = Estimate(
        value, error, sign, effective, error <= tolerance, _ADVICE.get(limit, _ADVICE[""]), None, symptoms
    )
    return estimate, across, edge


def _improved(estimate: Estimate, finer: Estimate) -> Estimate:
    better = np.flatnonzero(finer.error < estimate.error[: len(finer.error)])
    estimate.adopt(finer, better)
    if (np.isfinite(estimate.error) & ~estimate.converged).any():
        estimate.advice = _ADVICE[""]
    return estimate
