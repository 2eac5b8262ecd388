"""Ratios of neighbouring level spacings, which need no unfolding."""

import math
from collections.abc import Sequence

import numpy as np
import xarray

from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.arguments import Number, Numbers
from separatrix.models.checks import real_array
from separatrix.runtime.results import labelled

_DEGENERATE = 1e-8  # of the mean spacing
_FEWEST_RATIOS = 50  # the mean's error is then 0.04, a quarter of the gap from Poisson to orthogonal
_MOST_VANISHING = 0.01  # of the spacings: more than accidents would give


def spacing_ratios(
    result: xarray.Dataset | Sequence[float] | Numbers, *, between: Sequence[Number] | None = None
) -> xarray.Dataset:
    """r = min(s, s')/max(s, s') for neighbouring spacings within each sector of a ``quantum_spectrum``.

    For its mean Atas et al. (2013) give 0.3863 for Poisson levels, 0.5307 for the orthogonal and 0.5996 for
    the unitary ensemble.

    A spectrum that had to be truncated lists only the levels that fit, which for a static model are the
    lowest. These are often regular where the rest is chaotic, so their mean is not the model's, and counts as
    converged only if ``between`` names a range of energies from which no level is missing.

    Args:
        result: A ``quantum_spectrum``, or a list of energies, which counts as one sector.
        between: (low, high), the energies of the levels to use. By default all are used.

    Returns:
        ``ratio`` and its ``energy`` along ``pair``; ``sector_mean`` and ``sector_error`` along ``sector``;
        and over all sectors ``mean_ratio`` and ``mean_ratio_error``. ``converged`` is false with fewer than
        50 ratios, if over 1% of the spacings vanish, or if levels are missing or have not converged. The
        attribute ``truncated`` is 1 if levels are missing.

    Example:
        >>> import separatrix as sx
        >>> sx.spacing_ratios([3 * n + n % 2 for n in range(100)]).mean_ratio.item()  # spacings 4 and 2
        0.5
    """
    limits = np.array([-math.inf, math.inf]) if between is None else real_array(between, "between")
    if limits.shape != (2,) or limits[0] >= limits[1]:
        raise InputError(f"between must be two energies, (low, high), not {brief(between)}.")
    if not isinstance(result, xarray.Dataset):
        energies = real_array(result, "result")
        if energies.ndim != 1:
            raise InputError(
                f"result must be a quantum_spectrum or a flat list of energies, not {brief(result)}."
            )
        result = xarray.Dataset({"energy": ("level", energies)})
    if "energy" not in result or result["energy"].dims != ("level",):
        raise InputError("result must be one quantum_spectrum, or a list of energies.")
    energies, zone = result["energy"].values, float(result.attrs.get("zone", math.inf))
    labels = result["sector"].values if "sector" in result else np.full(len(energies), "all")
    source = {name: result.attrs[name] for name in ("model", "method", "hbar") if name in result.attrs}
    missing, converged = _missing_levels(result, limits[1]), np.asarray(result.get("converged", True))
    chosen = (limits[0] <= energies) & (energies <= limits[1])
    found, vanishing = {}, 0
    for label in dict.fromkeys(labels.tolist()):
        levels = np.sort(energies[chosen & (labels == label)])
        if len(levels) < 3:
            continue
        if math.isfinite(zone) and chosen.all():  # quasienergies lie on a circle
            levels = np.concatenate([levels[-1:] - zone, levels, levels[:1] + zone])
        gaps = np.diff(levels)
        vanishing += int(np.count_nonzero(gaps <= _DEGENERATE * gaps.mean()))
        larger = np.maximum(gaps[1:], gaps[:-1])
        found[label] = np.minimum(gaps[1:], gaps[:-1]) / np.where(larger > 0, larger, 1), levels[1:-1]
    if not found:
        raise InputError("A spacing ratio needs three levels in one sector.")
    ratios, places = (np.concatenate(part) for part in zip(*found.values(), strict=True))
    reasons = []
    if vanishing > _MOST_VANISHING * len(ratios):
        reasons.append(f"{vanishing} spacings vanish, so a symmetry has not been split off")
    if len(ratios) < _FEWEST_RATIOS:
        reasons.append(f"{len(ratios)} ratios are too few to tell the ensembles apart")
    if (chosen & ~converged).any():
        reasons.append("some of the levels have not converged")
    if problem := "; ".join(filter(None, [*reasons, missing])):
        warn_unconverged(f"spacing_ratios: {problem}.")
    variables = {
        "mean_ratio": ratios.mean(),
        "mean_ratio_error": _error(ratios),
        "converged": not problem,
        "sector_mean": ("sector", [own.mean() for own, _ in found.values()]),
        "sector_error": ("sector", [_error(own) for own, _ in found.values()]),
        "ratio": ("pair", ratios),
        "energy": ("pair", places),
    }
    source |= {"between": None if between is None else limits.tolist(), "truncated": int(bool(missing))}
    return labelled("spacing_ratios", variables, {"sector": list(found)}, **source)


def _missing_levels(spectrum: xarray.Dataset, highest: float) -> str:
    """What a truncated spectrum lacks up to the energy ``highest``, and what to do; or nothing."""
    lowest = spectrum.attrs.get("lowest_left_out", -math.inf)
    if not spectrum.attrs.get("left_out") or highest < lowest:
        return ""
    if lowest == -math.inf:
        return "the Floquet spectrum was truncated, and the levels left out leave gaps at any quasienergy"
    return (
        f"the spectrum was truncated, so this rests on its {spectrum.sizes['level']} lowest levels alone, "
        f"and levels are missing from the energy {lowest:.6g} on. Raise cutoffs, or widen positions and "
        "momenta, until that lies above the energies that you want, and name those with between=(low, high)"
    )


def _error(ratios: np.ndarray) -> float:
    """The standard error of the mean ratio. Neighbours share a spacing, so their covariance counts too."""
    if len(ratios) < 2:
        return math.nan
    offsets = ratios - ratios.mean()
    total = offsets @ offsets + 2 * max(offsets[1:] @ offsets[:-1], 0)
    return math.sqrt(total / (len(ratios) * (len(ratios) - 1)))
