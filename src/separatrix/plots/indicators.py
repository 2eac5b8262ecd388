"""Chaos indicators against time."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from separatrix.errors import InputError
from separatrix.plots.curves import add_legend, colours, growth_curves
from separatrix.plots.style import axes_or_new, journal_style


@journal_style()
def lyapunov(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the running estimates of a `lyapunov` result. Orbits that have not converged are dotted."""
    if not isinstance(result, xr.Dataset) or "running" not in result:
        raise InputError("This picture needs a result of lyapunov.")
    ax = axes_or_new(ax)
    running = result["running"].transpose(..., "index", "time").values
    running = running.reshape(-1, *running.shape[-2:])
    for number, (orbit, converged) in enumerate(zip(running, np.ravel(result["converged"]), strict=True)):
        for index, (curve, colour) in enumerate(zip(orbit, colours(len(orbit)), strict=True), 1):
            label = None if number else rf"$\lambda_{{{index}}}$"
            look = {} if converged else {"linestyle": ":", "gid": "unconverged"}
            ax.plot(result["time"], curve, color=colour, label=label, **look)  # type: ignore[arg-type]
    ax.set(xscale="log", xlabel="time $t$", ylabel="running exponent")
    add_legend(ax)
    return ax


@journal_style()
def alignment(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw a result of `gali` or `sali` on a logarithmic axis."""
    is_sali = isinstance(result, xr.Dataset) and "log_sali" in result
    ax = growth_curves([result], "log_sali" if is_sali else "log_gali", labels=[""], ax=ax)
    ax.set_ylabel("SALI" if is_sali else f"GALI$_{{{int(result.attrs.get('k', 2))}}}$")
    return ax
