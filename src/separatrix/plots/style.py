"""The look that all pictures share. Nothing here changes Matplotlib's global settings."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from separatrix.errors import InputError, brief
from separatrix.files.atomic import write_atomically

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#000000", "#555555"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
COLOUR_MAP = "viridis"

# In inches: one column, and both columns, of a Physical Review page.
COLUMN_WIDTH, PAGE_WIDTH = 3.4, 7.0

_SETTINGS: dict[Any, Any] = {
    "axes.formatter.limits": (-3, 5),  # past these a power of ten stands once, at the end of the axis
    "axes.formatter.use_mathtext": True,
    "axes.labelsize": 9,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=PALETTE),
    "axes.titlesize": 8,
    "figure.dpi": 150,
    "font.size": 8,
    "image.cmap": COLOUR_MAP,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "ps.fonttype": 42,
    "savefig.dpi": 300,
    "text.usetex": False,
    "xtick.direction": "in",
    "xtick.labelsize": 8,
    "xtick.top": True,
    "ytick.direction": "in",
    "ytick.labelsize": 8,
    "ytick.right": True,
}


@contextmanager
def journal_style() -> Iterator[None]:
    """Draw in the shared style, within a `with` block or a function that this decorates."""
    # Not `rc_context`, which puts back every setting: a notebook's backend starts with the first figure,
    # and shows no figure ever again if the interactive mode that it then sets is undone.
    before = {name: mpl.rcParams[name] for name in _SETTINGS}
    mpl.rcParams.update(_SETTINGS)
    try:
        yield
    finally:
        mpl.rcParams.update(before)


def axes_or_new(ax: Axes | None) -> Axes:
    """`ax`, or axes in a new pyplot figure of one column, which notebooks and `plt.show` show."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=(COLUMN_WIDTH, 2.7), layout="constrained").add_subplot()


class _OffscreenFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook learns to show figures from pyplot, which may not have started."""
        buffer = io.BytesIO()
        with journal_style():
            self.savefig(buffer, format="png", dpi="figure")
        return buffer.getvalue()


def offscreen_figure(columns: int = 1, height: float = 3.2) -> Figure:
    """A figure for a file or a notebook's output: it opens no window and needs no closing.

    With several `columns` of panels it is as wide as a page. Call this within `journal_style`.
    """
    width = PAGE_WIDTH if columns > 1 else 1.3 * COLUMN_WIDTH
    return _OffscreenFigure(figsize=(width, height), layout="constrained")


def literal(text: object) -> str:
    """Text from a user's file or result, made so that Matplotlib prints it as it is."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return printable.replace("$", r"\$")


def check_label(label: object, argument: str) -> None:
    """Refuse a label that Matplotlib cannot typeset. It would fail only when it draws, far from the call."""
    for line in filter(is_math_text, str(label).split("\n")):
        try:
            MathTextParser("path").parse(line)
        except (ValueError, RecursionError) as error:
            last_line = str(error).strip().rpartition("\n")[2]
            reason = last_line.partition("Exception: ")[2].partition("(at char")[0]
            raise InputError(
                f"{argument}: Matplotlib cannot typeset {brief(label)} ({reason.strip() or 'bad syntax'}). "
                r"Mend the formula, or write \$ for a dollar sign."
            ) from None


def figure_bytes(picture: Axes | Figure, suffix: str = ".png") -> bytes:
    """The content of a picture file of the kind that `suffix` names."""
    figure = picture if isinstance(picture, Figure) else picture.get_figure(root=True)
    assert figure is not None
    kind, kinds = suffix.lower().removeprefix("."), figure.canvas.get_supported_filetypes()
    if kind not in kinds:
        raise InputError(f"A picture's name must end in .png, .pdf or .svg, not {suffix!r}.")
    buffer = io.BytesIO()
    with journal_style():
        try:
            figure.savefig(buffer, format=kind)
        except ValueError:
            for text in figure.findobj(Text):
                check_label(text.get_text(), "A label of the picture")
            raise
    return buffer.getvalue()


def save_figure(picture: Axes | Figure, path: str | os.PathLike[str]) -> None:
    """Write a picture at 300 dpi with embedded fonts. The file appears whole or not at all.

    Args:
        picture: A figure, or any axes of it.
        path: The file's name. Its suffix, such as `.png`, `.pdf` or `.svg`, chooses the format.

    Example:
        >>> import separatrix as sx
        >>> import tempfile
        >>> figure = sx.plots.overview(sx.local_rate(([0, 1, 2], [0, 1, 4])))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sx.plots.save_figure(figure, f"{folder}/rate.svg")
    """
    write_atomically(path, figure_bytes(picture, Path(path).suffix))
