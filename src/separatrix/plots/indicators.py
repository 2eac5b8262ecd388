"""Chaos indicators against time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from separatrix.errors import InputError
from separatrix.plots.curves import colours, growth_curves
from separatrix.plots.labels import point_label, shared_setting, start_label
from separatrix.plots.legends import add_legend
from separatrix.plots.style import axes_or_new, journal_style


@journal_style()
def lyapunov(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the running estimates of a `lyapunov` result. Orbits that have not converged are dotted.

    Colours tell the exponents of one orbit apart, or else the orbits.

    Args:
        result: A result of `sx.lyapunov`, for one start or many.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> ax = sx.plots.lyapunov(sx.lyapunov(sx.KickedRotor(K=10), [1, 0], 10_000))
        >>> pyplot.close(ax.figure)
    """
    if not isinstance(result, xr.Dataset) or "running" not in result:
        raise InputError("This picture needs a result of lyapunov.")
    ax = axes_or_new(ax)
    running = result["running"].transpose(..., "index", "time")
    orbits, count = list(np.ndindex(running.shape[:-2])), running.sizes["index"]
    shades = colours(len(orbits) if len(orbits) > 1 else count)
    for number, place in enumerate(orbits):
        where = dict(zip(running.dims, place, strict=False))
        converged = result["converged"].isel(where, missing_dims="ignore").all()
        look: dict[str, Any] = {} if converged else {"linestyle": ":", "gid": "unconverged"}
        for index, curve in enumerate(running.isel(where).values):
            if len(orbits) > 1:
                colour, label = shades[number], None if index else point_label(result, where)
            else:
                colour, label = shades[index], rf"$\lambda_{{{index + 1}}}$"
            ax.plot(result["time"], curve, color=colour, label=label, **look)
    ax.set(xscale="log", xlabel="time $t$", ylabel="running exponent")
    add_legend(ax)
    return ax


@journal_style()
def alignment(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw an alignment index against time, on a logarithmic axis.

    Args:
        result: A result of `gali` or `sali`.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> rotor = sx.KickedRotor(K=0.6)
        >>> ax = sx.plots.alignment(sx.sali(rotor, [0.1, 0], range(1, 10)))
        >>> pyplot.close(ax.figure)
    """
    is_sali = isinstance(result, xr.Dataset) and "log_sali" in result
    start = result.get("start") if isinstance(result, xr.Dataset) else None
    label = start_label(start) if start is not None and start.ndim == 1 else ""
    ax = growth_curves([result], "log_sali" if is_sali else "log_gali", labels=[label], ax=ax)
    order = shared_setting([result], "k", "k")
    ax.set_ylabel("SALI" if is_sali else f"GALI$_{{{order if order.isdecimal() else 'k'}}}$")
    return ax
