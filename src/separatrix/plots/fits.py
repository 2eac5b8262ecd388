"""Users' own curves, with the lines that were fitted to them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from separatrix.plots.curves import MOST_CURVES, colours, draw_curve, spread_points
from separatrix.plots.guides import draw_fitted_lines, draw_regimes, onset_label
from separatrix.plots.legends import add_legend
from separatrix.plots.log_axis import label_as_powers_of_ten
from separatrix.plots.style import BLACK, journal_style, literal, offscreen_figure

if TYPE_CHECKING:
    from separatrix.files.curves.reading import Curve

_LONGEST_NAME = 50  # letters that fit along an axis


@journal_style()
def fitted_curves(fits: Sequence[tuple[Curve, xr.Dataset]]) -> Axes:
    """Draw each curve and its `growth_regimes`. The rates of several curves stand in the legend."""
    fits = [fits[at["fit"]] for at in spread_points({"fit": len(fits)}, MOST_CURVES)]
    ax = offscreen_figure().add_subplot()
    for (curve, regimes), colour in zip(fits, colours(len(fits)), strict=True):
        variable = next(name for name in map(str, curve.data) if name.startswith("log_"))
        data = curve.data.rename({curve.data[variable].dims[0]: "time"}).sortby("time")
        data = data.isel(time=np.isfinite(data[variable].values))
        label = literal(curve.label[:_LONGEST_NAME])
        if len(fits) == 1:
            draw_curve(ax, data, variable, colour, label or "data")
            draw_regimes(ax, data["time"].values, data[variable].values, regimes, BLACK)
        else:
            rates = ", ".join(f"{rate:.3g}" for rate in regimes["rate"].dropna("regime").values)
            found = ", ".join(filter(None, [onset_label(regimes), rates and f"rate {rates}"]))
            draw_curve(ax, data, variable, colour, f"{label}: {found}")
        draw_fitted_lines(ax, regimes)
    [line for line in ax.lines if line.get_gid() == "fit"][-1].set_label("fit")
    label_as_powers_of_ten(ax)
    times, quantities = {curve.time_name for curve, _ in fits}, {curve.quantity for curve, _ in fits}
    ax.set_xlabel(literal(times.pop()[:_LONGEST_NAME]) if len(times) == 1 else "time")
    ax.set_ylabel(literal(quantities.pop()[:_LONGEST_NAME]) if len(quantities) == 1 else "value")
    add_legend(ax)
    return ax
