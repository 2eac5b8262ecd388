"""Pictures of the generalised exponents, and of what follows from them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from separatrix.errors import InputError, brief
from separatrix.plots.curves import draw_curve, time_curves
from separatrix.plots.legends import add_legend
from separatrix.plots.style import BLACK, axes_or_new, journal_style


@journal_style()
def generalised_lyapunov(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw L(k) against k, with a band of one error, and return the axes."""
    _require(result, "generalised_lyapunov", "exponent", "error")
    curve = result.sortby("k").rename(k="time", error="exponent_error")
    return _draw(curve, "exponent", "order $k$", "generalised exponent $L(k)$", ax)


@journal_style()
def large_deviations(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the large-deviation function I(λ), a result of `sx.large_deviations`, and return the axes."""
    _require(result, "large_deviations", "exponent", "rarity")
    curve = result.swap_dims(k="exponent").rename(exponent="time")
    ax = _draw(
        curve, "rarity", r"finite-time exponent $\lambda$", r"large-deviation function $I(\lambda)$", ax
    )
    ax.errorbar(result.exponent, result.rarity, xerr=result.exponent_error, fmt="none", color=BLACK, lw=0.6)
    return ax


@journal_style()
def typical_rate(*results: xr.Dataset, labels: Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Draw growth rates against time, and return the axes.

    It takes results of `sx.typical_rate`, and beside them measured rates from `sx.local_rate`. Bands and
    stretches that have not converged are as in `otoc`.
    """
    ax, _, _ = time_curves(results, "rate", labels, ax)
    times = np.concatenate([result["time"].values for result in results])
    ax.set(ylabel="growth rate", xscale="log" if 0 < 30 * times.min() < times.max() else "linear")
    add_legend(ax)
    return ax


def _require(result: object, call: str, *names: str) -> None:
    if not isinstance(result, xr.Dataset) or any(
        name not in result or result[name].dims != ("k",) for name in names
    ):
        raise InputError(f"result must be one result of {call}, not {brief(result)}.")


def _draw(curve: xr.Dataset, variable: str, xlabel: str, ylabel: str, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    draw_curve(ax, curve, variable, BLACK, "")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    add_legend(ax)
    return ax
