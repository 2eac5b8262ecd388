"""A figure that can be clicked, in a window or in a notebook."""

import os
import sys
from collections.abc import Callable

from matplotlib import get_backend, pyplot
from matplotlib.backend_bases import TimerBase
from matplotlib.figure import Figure

from separatrix.errors import InputError

_SIZE = (10.5, 6.6)  # inches
_DPI = 100


def new_figure(must_be_live: bool) -> Figure:
    try:
        figure = pyplot.figure(figsize=_SIZE, dpi=_DPI, layout="none")
    except ImportError as error:  # a backend that was asked for by name
        raise InputError(_why_not_live(str(error).partition("\n")[0])) from None
    # A backend that only writes files has the base class's timer, which never fires.
    if must_be_live and type(figure.canvas.new_timer()) is TimerBase:
        pyplot.close(figure)
        raise InputError(_why_not_live(f"Matplotlib's backend {get_backend()!r} has none"))
    if figure.canvas.manager is not None:
        figure.canvas.manager.set_window_title("separatrix")
    return figure


def printer() -> Callable[[str], None]:
    """A function that shows printed code. In a notebook it writes to a place in the present cell.

    What a button prints there would otherwise belong to no cell.
    """
    if not _in_notebook():
        return lambda code: print(code, flush=True)
    from IPython.display import Pretty, display

    place = display(Pretty(""), display_id=True)
    return lambda code: place.update(Pretty(code))


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def _why_not_live(reason: str) -> str:
    if _in_notebook():
        return "In a notebook the explorer needs ipympl: pip install ipympl, then run %matplotlib widget."
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "There is no display for the explorer's window: use a desktop, ssh -X or a notebook."
    return f"The explorer needs a window, but {reason}: check MPLBACKEND, or install Tk or PySide6."
