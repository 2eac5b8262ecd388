"""The sliders and buttons under the pictures."""

import dataclasses
import math
from collections.abc import Callable, Sequence

from matplotlib.figure import Figure
from matplotlib.widgets import Button, RadioButtons, Slider

from separatrix.explorer.parameters import Parameter
from separatrix.explorer.scene import PacketSettings, rounded
from separatrix.plots.style import BLUE, GREY, literal

_ROWS = 4  # of sliders
_DOUBLINGS = {"hbar": (-8, 4), "until": (-2, 3)}  # of the first value, at the two ends of a packet's slider
_LABELS = {"hbar": "ħ", "until": "OTOC until"}
_SLIDER_DIGITS = 3  # of its span: a value that can be typed again


class Controls:
    """The sliders and buttons of a figure. ``moved`` is called whenever a slider moves."""

    def __init__(
        self, figure: Figure, parameters: Sequence[Parameter], has_hbar: bool, moved: Callable[[], None]
    ) -> None:
        self._figure, self._parameters = figure, parameters
        #: The model's sliders, by the name of their parameter.
        self.sliders: dict[str, Slider] = {}
        for index, each in enumerate(parameters):
            column, row = divmod(index, _ROWS)
            width = 0.36 if len(parameters) <= _ROWS else 0.12
            place = 0.09 + 0.24 * column, row, width
            self.sliders[each.name] = self._slider(place, each.name, (each.low, each.high), each.value)
        #: The packet's sliders hold log₂ of a factor, since the first values wait for the first portrait.
        self.packet_sliders = {
            name: self._slider((0.61, row, 0.29), _LABELS[name], _DOUBLINGS[name], 0)
            for row, name in enumerate(["until", "hbar"] if has_hbar else ["until"])
        }
        for slider in self.packet_sliders.values():
            slider.valtext.set_text("")
        for slider in (*self.sliders.values(), *self.packet_sliders.values()):
            slider.on_changed(lambda _: moved())
        self.mode = RadioButtons(
            figure.add_axes((0.53, 0.04, 0.2, 0.07), frameon=False),
            ["a click starts an orbit", "a click places a packet"],
            activecolor=BLUE,
            useblit=False,
        )
        self.clear = Button(figure.add_axes((0.75, 0.05, 0.09, 0.05)), "Clear", useblit=False)
        self.print = Button(figure.add_axes((0.85, 0.05, 0.13, 0.05)), "Print Python", useblit=False)
        self.status = figure.text(0.01, 0.012, "", color=GREY)

    @property
    def places_packets(self) -> bool:
        return self.mode.index_selected == 1

    def values(self) -> dict[Parameter, float]:
        """The values of the model's sliders, rounded. Their labels are set to show exactly these."""
        values = {}
        for each in self._parameters:
            slider = self.sliders[each.name]
            if (value := float(slider.val)) != each.value:
                span = each.high - each.low
                value = round(value / each.step) * each.step if each.step else tidy(value, span)
            values[each] = value
            slider.valtext.set_text(f"{value:.4g}")
        return values

    def restore(self, values: dict[Parameter, float]) -> None:
        """Put the model's sliders back to these values, without an event."""
        for each, value in values.items():
            slider = self.sliders[each.name]
            slider.eventson = False
            slider.set_val(value)
            slider.eventson = True
        self.values()

    def packet_settings(self, first: PacketSettings) -> PacketSettings:
        """The ``first`` settings times the factors on the packet's sliders, whose labels are set to match."""
        assert first.until is not None
        slider = self.packet_sliders["until"]
        until = rounded(first.until * 2**slider.val) if slider.val else first.until
        slider.valtext.set_text(f"t = {until:.3g}")
        if first.hbar is None:
            return dataclasses.replace(first, until=until)
        slider = self.packet_sliders["hbar"]
        hbar = first.hbar * 2.0 ** round(slider.val)
        slider.valtext.set_text(f"{hbar:.3g}")
        return dataclasses.replace(first, until=until, hbar=hbar)

    def _slider(
        self, place: tuple[float, int, float], label: str, ends: tuple[float, float], value: float
    ) -> Slider:
        left, row, width = place
        ax = self._figure.add_axes((left, 0.16 - 0.037 * row, width, 0.028))
        return Slider(ax, literal(label), *ends, valinit=value, valfmt="%.4g", color=BLUE, initcolor=GREY)


def tidy(value: float, span: float, digits: int = _SLIDER_DIGITS) -> float:
    """``value`` without the digits that a pixel of an axis of this ``span`` cannot tell."""
    return round(float(value), digits - 1 - math.floor(math.log10(abs(span)))) + 0.0
