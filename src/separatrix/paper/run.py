"""What a recipe is given: a size, a store of finished results, and a figure to draw on."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray
from matplotlib.figure import Figure

import separatrix as sx
from separatrix.paper.claims import Claim, LateRate, Ordering
from separatrix.plots.style import offscreen_figure

Value = TypeVar("Value")
SIZES = ("tiny", "quick", "full")


@dataclass
class Run:
    """One figure in the making, at one of the ``SIZES``, with the claims that it has judged."""

    number: int
    folder: Path
    size: str
    claims: list[Claim | Ordering | LateRate] = field(default_factory=list)
    #: Paragraphs of Markdown that follow the caption.
    remarks: list[str] = field(default_factory=list)
    figure: Figure | None = None

    def pick(self, tiny: Value, quick: Value, full: Value) -> Value:
        """The one of three values that belongs to this run's size."""
        return (tiny, quick, full)[SIZES.index(self.size)]

    def stored(
        self, name: str, call: Callable[..., xarray.Dataset], *arguments: Any, **options: Any
    ) -> xarray.Dataset:
        """The call's result, from its file if a run of this size and version has left one."""
        path, stamp = self.folder / f"figure_{self.number}_{name}.nc", f"{self.size}, {sx.__version__}"
        with suppress(sx.InputError, OSError):  # missing or damaged, so compute it
            if (result := sx.load(path)).attrs.get("paper_run") == stamp:
                return result
        result = call(*arguments, **options).assign_attrs(paper_run=stamp)
        sx.save(result, path)
        return result

    def panels(self, rows: int, columns: int, **layout: Any) -> Any:
        """Start the figure, and return its lettered axes."""
        self.figure = offscreen_figure(columns, 2.2 * rows + 0.6)
        axes = np.asarray(self.figure.subplots(rows, columns, **layout))
        for letter, ax in zip("abcdefgh", axes.flat if axes.size > 1 else (), strict=False):
            ax.set_title(f"({letter})", loc="left")
        return axes
