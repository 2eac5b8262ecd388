"""Checks the arguments of ``explore``, and opens its window."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from separatrix.errors import InputError, brief
from separatrix.formulas.reading import read_number
from separatrix.models.arguments import Number, Window
from separatrix.models.base import Model, positive_number, require_model
from separatrix.models.checks import real_array
from separatrix.runtime.progress import waits_for_user

if TYPE_CHECKING:
    from separatrix.explorer.window import Explorer


@waits_for_user
def explore(
    model: Model,
    *,
    energy: Number | None = None,
    window: Window | None = None,
    sliders: Mapping[str, Sequence[Number]] | None = None,
    hbar: Number | None = None,
    width: Number | None = None,
    until: Number | None = None,
    A: str | None = None,
    B: str | None = None,
    show: bool = True,
) -> Explorer:
    """Open the model's phase space in a window, or in a notebook, and explore it with the mouse.

    A click starts an orbit and gives its Lyapunov exponent. A right click places a packet and gives its
    quantum and classical OTOC. Sliders change the parameters, and a button prints the Python that repeats
    what is on the screen. The work runs beside the window, and a new click cancels it.

    In a script the call returns when the window is closed. In a notebook, install ipympl and run
    ``%matplotlib widget`` first.

    Args:
        model: A model of one degree of freedom, or a static one of two.
        energy: Needed with two degrees of freedom. The section is then that of ``phase_portrait``.
        window: (low, high) for the two coordinates shown. By default it follows the model's own scales.
        sliders: The parameters that get a slider, each with its (low, high), as in ``{"K": (0, 2)}``. The
            section's ``energy`` is one of them. By default the first eight, from 0 to thrice their value.
            A drive's period follows its frequency if it is inversely proportional to it.
        hbar: The packet's first ħ, for a model in q and p. By default it is small beside the window.
        width: The packet's width, as in ``CoherentState``. By default 1, unless q and p differ much in scale.
        until: The OTOC's last time, at first. By default 20 kicks, or a few periods of the motion.
        A: The observable that evolves, as in ``quantum_otoc``.
        B: The observable at time 0.
        show: With False no window is needed and the call returns at once, for a script that uses the result.

    Returns:
        The explorer. ``results`` holds the Datasets on the screen by name, ``code()`` is the Python that
        repeats them, and ``figure`` is the Matplotlib figure. ``start_orbit(x, y)`` and
        ``place_packet(x, y)`` do what the clicks do, ``wait()`` returns when the work is done, and
        ``close()`` ends it.

    Example:
        >>> import separatrix as sx
        >>> explorer = sx.explore(sx.KickedRotor(K=1), show=False)
        >>> explorer.start_orbit(0, 0)
        >>> explorer.wait()
        >>> explorer.results["exponent_1"].exponents.values.round(3)  # arccosh(3/2)
        array([0.962])
        >>> explorer.close()
    """
    # Late, since a study looks at every public name and should not start Matplotlib for it.
    from matplotlib import pyplot

    from separatrix.explorer.display import new_figure, printer
    from separatrix.explorer.parameters import parameters_of
    from separatrix.explorer.scene import PacketSettings, Portrait, has_own_hbar, require_section
    from separatrix.explorer.window import Explorer

    require_model(model)
    shell = None if energy is None else read_number(energy, "energy")
    require_section(model, shell)
    if not has_own_hbar(model) and (hbar, width) != (None, None):
        raise InputError("hbar and width belong to a model in q and p. Spins and bosons have ħ = 1.")
    for name, observable in {"A": A, "B": B}.items():
        if observable is not None:
            model.observable(observable, name)
    first, second = (None if each is None else model.observable_label(each) for each in (A, B))
    settings = PacketSettings(
        _positive(hbar, "hbar"), _positive(width, "width"), _positive(until, "until"), first, second
    )
    portrait, parameters = Portrait(model, shell, _read_window(window)), parameters_of(model, shell, sliders)
    explorer = Explorer(new_figure(must_be_live=show), portrait, parameters, settings, printer())
    if show:
        try:
            pyplot.show()
        except KeyboardInterrupt:
            explorer.close()
            raise
    return explorer


def _positive(source: Number | None, argument: str) -> float | None:
    return None if source is None else positive_number(source, argument)


def _read_window(window: Window | None) -> list[list[float]] | None:
    if window is None:
        return None
    bounds = real_array(window, "window")
    if bounds.shape != (2, 2) or not (bounds[:, 0] < bounds[:, 1]).all():
        raise InputError(f"window must be (low, high) for each of two coordinates, not {brief(window)}.")
    return bounds.tolist()
