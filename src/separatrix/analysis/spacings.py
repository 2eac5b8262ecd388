"""Ratios of neighbouring level spacings, which need no unfolding."""

import math
from collections.abc import Sequence

import numpy as np
import xarray

from separatrix.errors import InputError, brief, warn_unconverged
from separatrix.models.arguments import Numbers
from separatrix.models.checks import real_array
from separatrix.runtime.results import labelled

_DEGENERATE = 1e-8  # of the mean spacing
_FEWEST_RATIOS = 50  # the mean's error is then 0.04, a quarter of the gap from Poisson to orthogonal
_MOST_VANISHING = 0.01  # of the spacings: more than accidents would give


def spacing_ratios(result: xarray.Dataset | Sequence[float] | Numbers) -> xarray.Dataset:
    """r = min(s, s')/max(s, s') for neighbouring spacings within each sector of a ``quantum_spectrum``.

    For its mean Atas et al. (2013) give 0.3863 for Poisson levels, 0.5307 for the orthogonal and 0.5996 for
    the unitary ensemble.

    Args:
        result: A ``quantum_spectrum``, or a list of energies, which counts as one sector.

    Returns:
        ``ratio`` and its ``energy`` along ``pair``; ``sector_mean`` and ``sector_error`` along ``sector``;
        and over all sectors ``mean_ratio`` and ``mean_ratio_error``. ``converged`` is false with fewer than
        50 ratios, or if over 1% of the spacings vanish.

    Example:
        >>> import separatrix as sx
        >>> sx.spacing_ratios([3 * n + n % 2 for n in range(100)]).mean_ratio.item()  # spacings 4 and 2
        0.5
    """
    if isinstance(result, xarray.Dataset):
        if "energy" not in result or result["energy"].dims != ("level",):
            raise InputError("result must be one quantum_spectrum, or a list of energies.")
        energies, zone = result["energy"].values, float(result.attrs.get("zone", math.inf))
        labels = result["sector"].values if "sector" in result else np.full(len(energies), "all")
        source = {name: result.attrs[name] for name in ("model", "method", "hbar") if name in result.attrs}
    else:
        energies, zone, source = real_array(result, "result"), math.inf, {}
        if energies.ndim != 1:
            raise InputError(
                f"result must be a quantum_spectrum or a flat list of energies, not {brief(result)}."
            )
        labels = np.full(len(energies), "all")
    found, vanishing = {}, 0
    for label in dict.fromkeys(labels.tolist()):
        levels = np.sort(energies[labels == label])
        if len(levels) < 3:
            continue
        if math.isfinite(zone):  # quasienergies lie on a circle
            levels = np.concatenate([levels[-1:] - zone, levels, levels[:1] + zone])
        gaps = np.diff(levels)
        vanishing += int(np.count_nonzero(gaps <= _DEGENERATE * gaps.mean()))
        larger = np.maximum(gaps[1:], gaps[:-1])
        found[label] = np.minimum(gaps[1:], gaps[:-1]) / np.where(larger > 0, larger, 1), levels[1:-1]
    if not found:
        raise InputError("A spacing ratio needs three levels in one sector.")
    ratios, places = (np.concatenate(part) for part in zip(*found.values(), strict=True))
    doubt = f"{len(ratios)} ratios are too few to tell the ensembles apart" * (len(ratios) < _FEWEST_RATIOS)
    if vanishing > _MOST_VANISHING * len(ratios):
        doubt = f"{vanishing} spacings vanish, so a symmetry has not been split off"
    if doubt:
        warn_unconverged(f"spacing_ratios: {doubt}.")
    variables = {
        "mean_ratio": ratios.mean(),
        "mean_ratio_error": _error(ratios),
        "converged": not doubt,
        "sector_mean": ("sector", [own.mean() for own, _ in found.values()]),
        "sector_error": ("sector", [_error(own) for own, _ in found.values()]),
        "ratio": ("pair", ratios),
        "energy": ("pair", places),
    }
    return labelled("spacing_ratios", variables, {"sector": list(found)}, **source)


def _error(ratios: np.ndarray) -> float:
    """Neighbouring ratios share a spacing, so their covariance counts too."""
    if len(ratios) < 2:
        return math.nan
    offsets = ratios - ratios.mean()
    total = offsets @ offsets + 2 * max(offsets[1:] @ offsets[:-1], 0)
    return math.sqrt(total / (len(ratios) * (len(ratios) - 1)))
