"""What each colour and line means. They mean the same in every figure."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import xarray

import separatrix as sx
from separatrix.paper.claims import Measured
from separatrix.paper.run import Run
from separatrix.plots import style
from separatrix.plots.curves import draw_curve
from separatrix.plots.legends import UNCONVERGED
from separatrix.plots.log_axis import label_as_powers_of_ten

_BROWN, _OLIVE, _INDIGO = "#8C510A", "#A6B300", "#332288"
#: The colour and the label of each kind of curve.
KINDS = {
    "quantum": (style.VERMILION, "quantum"),
    "square": (style.BLUE, "mean square"),
    "absolute": (style.GREEN, r"mean of $|\mathrm{Tr}\,M|$"),
    "large": (style.PURPLE, "typical, $2^{16}$"),
    "small": (style.ORANGE, "typical, $2^{10}$"),
    "few": (_INDIGO, "typical, $2^{4}$"),
    "logarithm": (style.SKY, "mean logarithm"),
    "orbit": (style.GREY, "direct integration"),
    "undriven": ("#BBBBBB", "undriven"),
    "published": (_BROWN, "published theory"),
    "refined": (_OLIVE, "refined theory"),
}
KEY = """\
A colour means the same in every figure: red is quantum, blue the converged mean square, green the converged
mean of ∣Tr M∣ and light blue the mean logarithm. Purple, orange and indigo are the typical curves of 2¹⁶, 2¹⁰
and 2⁴ orbits, dashed where they are predicted. Grey is a single orbit, brown the theory as published and
olive as refined. Black lines are rates that the paper names. In phase space, black dots are orbits beside the
saddle and the cross is the packet. Dotted stretches have not converged."""
_GUIDE_STYLES = ("-", "--", "-.", (0, (5, 1.5, 1, 1.5, 1, 1.5)))


def colour(kind: str) -> str:
    return KINDS[kind][0]


def in_order(kinds: Container[str]) -> list[str]:
    """Sort the ``kinds`` of curve into the order in which every figure draws them."""
    return [kind for kind in KINDS if kind in kinds]


def draw_rates(ax: Any, places: Any, rates: Sequence[Measured], kind: str, marker: str) -> Any:
    """Draw rates with error bars, and open markers where they have not converged. Returns the bars."""
    value, error, converged = np.transpose(rates)
    bars = ax.errorbar(places, value, error, fmt=marker, color=colour(kind), label=KINDS[kind][1])
    ax.plot(places, np.where(converged, np.nan, value), "o", mfc="white", mec=colour(kind), zorder=3)
    return bars


def draw_prediction(ax: Any, predicted: xarray.Dataset, kind: str, factor: float = 1) -> None:
    """Draw ``factor`` times a result of ``typical_rate``: dashed, or dotted where it has not converged."""
    for shown, dashes in ((~predicted.converged, ":"), (predicted.converged, "--")):
        ax.plot(predicted.time, factor * predicted.rate.where(shown), dashes, color=colour(kind))


def draw_curves(ax: Any, curves: Mapping[str, xarray.Dataset], ylabel: str) -> None:
    for kind in in_order(curves):
        draw_curve(ax, curves[kind], "log_otoc" if "log_otoc" in curves[kind] else "log_trace", *KINDS[kind])
    for line in ax.lines:
        line.set_marker("")
    label_as_powers_of_ten(ax)
    ax.set(xlabel="time $t$", ylabel=ylabel)
    lines = [line for line in ax.lines if line.get_gid() == "curve"]
    if any(line.get_gid() == "unconverged" for line in ax.lines):
        lines += ax.plot([], [], color="grey", label="not converged", **UNCONVERGED)
    ax.legend(handles=lines, loc="upper left", labelspacing=0.15)


def portrait(run: Run, name: str, ax: Any, title: str, model: Any, state: Any = None) -> None:
    sizes = {"orbits": run.pick(2, 20, 30), "count": run.pick(20, 400, 2000)}
    sx.plots.section(run.stored(f"{name}_portrait", sx.phase_portrait, model, **sizes), state=state, ax=ax)
    shades = {style.VERMILION: "black", style.GREY: "#999999", style.BLUE: "black"}  # those name curves here
    for line in ax.lines:
        line.set_color(shades.get(line.get_color(), line.get_color()))
    ax.set_title(title)


def slope_key(ax: Any, rates: dict[str, float]) -> None:
    """Guide slopes as a fan below the curves, with a legend of their own."""
    (left, right), (low, high) = ax.get_xlim(), ax.get_ylim()
    x, y, height = left + 0.3 * (right - left), low - 0.25 * (high - low), high - low
    lines = []
    for (label, rate), dashes in zip(rates.items(), _GUIDE_STYLES, strict=False):
        width = min(0.36 * (right - left), 0.25 * height / max(rate, 1e-9))
        lines += ax.plot([x, x + width], [y, y + rate * width], "k", ls=dashes, linewidth=0.7, label=label)
    ax.set_ylim(low - 0.3 * height, high)
    ax.add_artist(ax.get_legend())
    ax.legend(handles=lines, loc="lower right", labelspacing=0.15)


def rate_lines(ax: Any, rates: dict[str, float]) -> None:
    """Horizontal guides, named in the right margin."""
    for rate in rates.values():
        ax.axhline(rate, color="black", linewidth=0.5, zorder=0)
    ax.tick_params(right=False)
    margin = ax.secondary_yaxis("right")
    margin.set_ticks(list(rates.values()), list(rates), fontsize=7)
