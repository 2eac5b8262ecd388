"""Pictures of the generalised exponents, and of what follows from them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from separatrix.errors import InputError, brief
from separatrix.plots.curves import draw_curve, time_curves
from separatrix.plots.legends import add_legend
from separatrix.plots.style import BLACK, axes_or_new, journal_style

_WIDE_RANGE = 30  # the ratio of last to first time that calls for a logarithmic axis


@journal_style()
def generalised_lyapunov(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw L(k) against k, with a band of one error.

    Args:
        result: A result of `sx.generalised_lyapunov`.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import numpy as np
        >>> import xarray as xr
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> k = np.linspace(0.1, 2, 20)  # L = k/2 + k²/2, in place of a result of generalised_lyapunov
        >>> values = {"exponent": (k + k**2) / 2, "error": 0 * k, "converged": k > 0}
        >>> exponents = xr.Dataset({name: ("k", value) for name, value in values.items()}, {"k": k})
        >>> ax = sx.plots.generalised_lyapunov(exponents)
        >>> pyplot.close(ax.figure)
    """
    _require(result, "generalised_lyapunov", "exponent", "error")
    curve = result.sortby("k").rename(k="time", error="exponent_error")
    return _draw(curve, "exponent", "order $k$", "generalised exponent $L(k)$", ax)


@journal_style()
def large_deviations(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the large-deviation function I(λ) against the finite-time exponent λ.

    Args:
        result: A result of `sx.large_deviations`.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import numpy as np
        >>> import xarray as xr
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> k = np.linspace(0.1, 2, 20)  # L = k/2 + k²/2, in place of a result of generalised_lyapunov
        >>> values = {"exponent": (k + k**2) / 2, "error": 0 * k, "converged": k > 0}
        >>> exponents = xr.Dataset({name: ("k", value) for name, value in values.items()}, {"k": k})
        >>> ax = sx.plots.large_deviations(sx.large_deviations(exponents))
        >>> pyplot.close(ax.figure)
    """
    _require(result, "large_deviations", "exponent", "rarity")
    curve = result.swap_dims(k="exponent").rename(exponent="time")
    xlabel, ylabel = r"finite-time exponent $\lambda$", r"large-deviation function $I(\lambda)$"
    ax = _draw(curve, "rarity", xlabel, ylabel, ax)
    ax.errorbar(result.exponent, result.rarity, xerr=result.exponent_error, fmt="none", color=BLACK, lw=0.6)
    return ax


@journal_style()
def typical_rate(*results: xr.Dataset, labels: Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
    """Draw growth rates against time. Bands and stretches that have not converged are as in `otoc`.

    Args:
        *results: Results of `sx.typical_rate`, and beside them measured rates from `sx.local_rate`.
        labels: One legend entry for each result. By default, what tells the results apart.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import numpy as np
        >>> import xarray as xr
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> k = np.linspace(0.1, 2, 20)  # L = k/2 + k²/2, in place of a result of generalised_lyapunov
        >>> values = {"exponent": (k + k**2) / 2, "error": 0 * k, "converged": k > 0}
        >>> exponents = xr.Dataset({name: ("k", value) for name, value in values.items()}, {"k": k})
        >>> ax = sx.plots.typical_rate(sx.typical_rate(exponents, 1000, [10, 20, 40]))
        >>> pyplot.close(ax.figure)
    """
    ax, _ = time_curves(results, "rate", labels, ax)
    times = np.concatenate([result["time"].values for result in results])
    ax.set(ylabel="growth rate", xscale="log" if 0 < _WIDE_RANGE * times.min() < times.max() else "linear")
    add_legend(ax)
    return ax


def _require(result: object, call: str, *names: str) -> None:
    variables = result.variables if isinstance(result, xr.Dataset) else {}
    if any(name not in variables or variables[name].dims != ("k",) for name in names):
        raise InputError(f"result must be one result of {call}, not {brief(result)}.")


def _draw(curve: xr.Dataset, variable: str, xlabel: str, ylabel: str, ax: Axes | None) -> Axes:
    """Draw one curve, whose horizontal coordinate has been renamed to `time` for `draw_curve`."""
    ax = axes_or_new(ax)
    draw_curve(ax, curve, variable, BLACK, "")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    add_legend(ax)
    return ax
