"""Legends that hide no data."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from separatrix.plots.style import GREY

UNCONVERGED: dict[str, Any] = {"linestyle": (0, (1, 1.2)), "markerfacecolor": "white"}
_MOST_ENTRIES = 8
_ENTRIES_OF_MANY = 5  # a sample, evenly spread, of more curves than that
_DROP = 0.39  # inches from the axes down past the ticks' labels and the axis's own
_MOST_COLUMNS = 3


def add_legend(ax: Axes, *, below: bool = False) -> None:
    """Put a legend in a free corner. It goes below the axes if there is none, or if `below` asks so."""
    # Matplotlib names a line that has no label `_child0`, `_child1` and so on.
    lines = [line for line in ax.lines if not re.fullmatch(r"(_child\d+)?", str(line.get_label()))]
    if len(lines) > _MOST_ENTRIES:
        lines = [lines[round(at)] for at in np.linspace(0, len(lines) - 1, _ENTRIES_OF_MANY)]
    if unconverged := [line for line in ax.lines if line.get_gid() == "unconverged"]:
        marker = unconverged[0].get_marker()
        lines.append(Line2D([], [], color=GREY, marker=marker, label="not converged", **UNCONVERGED))
    labels = [str(line.get_label()) for line in lines]
    if not lines or not (below or _hides_data(ax, ax.legend(lines, labels, loc="best"))):
        return
    under = ax.transAxes + ScaledTranslation(0, -_DROP, ax.figure.dpi_scale_trans)
    for columns in range(min(len(lines), _MOST_COLUMNS), 0, -1):
        legend = ax.legend(
            lines,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=under,
            ncols=columns,
            borderaxespad=0,
            columnspacing=1.2,
        )
        if legend.get_window_extent().width <= ax.bbox.width:
            break


def _hides_data(ax: Axes, legend: Legend) -> bool:
    ax.autoscale_view()
    box = legend.get_window_extent()
    if box.width > ax.bbox.width:
        return True
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        joined = line.get_linestyle() != "None" and line.get_gid() != "crossover"
        if box.count_contains(path.vertices) or (joined and path.intersects_bbox(box, filled=False)):
            return True
    return False
