"""The explorer's window: it turns events into items to compute, and draws each as it arrives."""

import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from matplotlib.backend_bases import MouseButton
from matplotlib.figure import Figure

from separatrix.errors import InputError
from separatrix.explorer.controls import Controls, tidy
from separatrix.explorer.panels import COLOURS, Panels
from separatrix.explorer.parameters import Parameter, with_values
from separatrix.explorer.scene import Item, Orbit, Packet, PacketSettings, Portrait, has_own_hbar
from separatrix.explorer.script import named_calls, script
from separatrix.explorer.worker import Job
from separatrix.formulas.reading import read_number
from separatrix.plots.style import journal_style, literal

_TICK = 0.015  # seconds between looks at the worker
_SETTLING = 0.1  # seconds that a slider rests before the work starts again
_QUIET = 0.4  # seconds of work that go unannounced, since a drawing would only delay it
_CLICK_DIGITS = 4  # of an axis's span, which a click's position keeps
_HINT = "Click in the section to start an orbit. A right click places a packet."


class Explorer:
    """What ``explore`` returns. Only the work runs on another thread: all drawing is done in a timer."""

    def __init__(
        self,
        figure: Figure,
        portrait: Portrait,
        parameters: list[Parameter],
        settings: PacketSettings,
        tell: Callable[[str], None],
    ) -> None:
        self.figure = figure
        self._first_model, self._first_settings, self._portrait = portrait.model, settings, portrait
        self._settings: PacketSettings | None = None  # known with the first portrait
        self._orbits: list[Orbit] = []
        self._packet: Packet | None = None
        self._job: Job | None = None
        self._clicks = 0
        self._began = 0.0  # when the job started
        self._moved = 0.0  # when a slider last moved, or 0 once the scene has followed it
        self._message, self._is_closed = _HINT, False
        self._lock = threading.RLock()  # a notebook may deliver events on a thread of their own
        with journal_style():
            self._panels = Panels(figure)
            self._controls = Controls(figure, parameters, has_own_hbar(portrait.model), self._on_slide)
        self._values = self._controls.values()
        self._show_all()
        self._controls.clear.on_clicked(lambda _: self._clear())
        self._controls.print.on_clicked(lambda _: self._print(tell))
        # Matplotlib holds a method weakly. These functions keep the explorer alive as long as its figure.
        figure.canvas.mpl_connect("button_press_event", lambda event: self._on_click(event))
        figure.canvas.mpl_connect("close_event", lambda _: self._stop())
        self._timer = figure.canvas.new_timer(interval=round(1000 * _TICK))
        self._timer.add_callback(self._on_timer)
        self._timer.start()
        self._tick()

    @property
    def results(self) -> dict[str, Any]:
        """The Datasets on the screen, under the names that ``code`` gives them."""
        with self._lock:
            return {name: call.result for name, call in named_calls(self._items)}

    def code(self) -> str:
        """The Python that computes and draws what is on the screen."""
        with self._lock:
            return script(self._portrait, self._items, self._panels.limits)

    def start_orbit(self, x: float, y: float) -> None:
        """Start an orbit at this point of the section, as a click does."""
        point = read_number(x, "x"), read_number(y, "y")
        with self._lock:
            self._cancel_clicks()
            self._clicks += 1
            orbit = Orbit(self._portrait.model, self._portrait, point, self._clicks)
            self._orbits = [*self._orbits, orbit][-len(COLOURS) :]
            self._advance()

    def place_packet(self, x: float, y: float) -> None:
        """Place a packet at this point of the section, as a right click does."""
        point = read_number(x, "x"), read_number(y, "y")
        with self._lock:
            self._cancel_clicks()
            self._packet = Packet(self._portrait.model, self._portrait, point)
            self._show(self._packet)
            self._advance()

    def wait(self) -> None:
        """Return when all that was asked for is computed and shown."""
        self._tick()
        while self._job or (self._moved and not self._is_closed):
            time.sleep(_TICK)
            self._tick()

    def close(self) -> None:
        """Cancel the work, and close the window."""
        from matplotlib import pyplot

        self._stop()
        pyplot.close(self.figure)

    @property
    def _items(self) -> list[Item]:
        return [self._portrait, *self._orbits, *([self._packet] if self._packet else [])]

    def _on_click(self, event: Any) -> None:
        if event.inaxes is not self._panels.section or self.figure.canvas.widgetlock.locked():
            return  # the toolbar holds the lock while it zooms or pans
        if self._settings is None or event.dblclick:  # the axes have no scale yet
            return
        x, y = (
            tidy(value, high - low, _CLICK_DIGITS)
            for value, (low, high) in zip((event.xdata, event.ydata), self._panels.limits, strict=True)
        )
        is_packet = event.button == MouseButton.RIGHT or self._controls.places_packets
        (self.place_packet if is_packet else self.start_orbit)(x, y)

    def _on_slide(self) -> None:
        self._moved = time.monotonic()

    def _clear(self) -> None:
        with self._lock:
            self._orbits, self._packet = [], None
            self._show_all()

    def _print(self, tell: Callable[[str], None]) -> None:
        tell(self.code())
        self._message = "The Python is printed where the explorer was started."

    def _stop(self) -> None:
        with self._lock:
            self._is_closed = True
            self._timer.stop()
            if self._job:
                self._job.cancelled.set()

    def _cancel_clicks(self) -> None:
        """Give up what earlier clicks still wait for."""
        self._message = _HINT
        for item in self._items[1:]:
            if not item.is_finished:
                item.is_finished, item.trouble = True, "cancelled by a later click"
                if item is self._packet:
                    self._panels.show_packet(self._packet)

    def _on_timer(self) -> None:
        try:
            self._tick()
        except Exception:  # it would stop Tk's timer for good
            traceback.print_exc()

    def _tick(self) -> None:
        """Follow sliders that have come to rest, draw what the worker has finished, and give it more."""
        with self._lock:
            if self._moved and time.monotonic() - self._moved > _SETTLING:
                self._moved = 0.0
                self._follow_sliders()
            if job := self._job:
                parts, has_ended = job.collect()
                if has_ended:
                    self._job = None
                if parts or (has_ended and job.item.trouble and not job.cancelled.is_set()):
                    self._show(job.item, at_once="orbit" in parts)
            self._advance()
            self._show_status()

    def _advance(self) -> None:
        """Stop work that nobody waits for, and start the next."""
        waiting = [item for item in self._items if not item.is_finished and not self._is_closed]
        if self._job and self._job.item not in waiting:
            self._job.cancelled.set()
        if waiting and not self._job:
            if isinstance(waiting[0], Packet):
                waiting[0].settings = self._settings
            self._job, self._began = Job(waiting[0]), time.monotonic()

    def _follow_sliders(self) -> None:
        """Build the model at the sliders' values, and replace the items that this outdates."""
        values, old = self._controls.values(), self._portrait
        self._message = _HINT
        if values != self._values:
            try:
                model = with_values(self._first_model, values)
            except InputError as error:
                self._controls.restore(self._values)
                self._message = str(error)
            else:
                energy = next((value for each, value in values.items() if not each.place), old.energy)
                self._values, self._portrait = values, Portrait(model, energy, old.window)
                self._orbits = [replace(each, model=model, portrait=self._portrait) for each in self._orbits]
        settings = self._settings and self._controls.packet_settings(self._first_settings)
        if self._packet and (self._portrait is not old or settings != self._settings):
            self._packet = Packet(self._portrait.model, self._portrait, self._packet.point)
        self._settings = settings
        if self._portrait is not old:
            self._show_all()
        else:
            self._show(self._packet)

    def _show_all(self) -> None:
        self._panels.show_portrait(self._portrait)
        self._panels.show_orbits(self._orbits)
        self._show(self._packet)

    def _show(self, item: Item | None, at_once: bool = False) -> None:
        """Draw the panel of an item again. With ``at_once`` the orbits are painted before the rest."""
        if item is self._portrait:
            self._panels.show_portrait(self._portrait)
            if self._settings is None and self._portrait.result("portrait") is not None:
                self._first_settings = self._first_settings.completed(self._portrait)
                self._settings = self._controls.packet_settings(self._first_settings)
        elif item is self._packet:
            self._panels.show_packet(self._packet)
        else:
            self._panels.show_orbits(self._orbits)
            if at_once:
                self._panels.flash_orbits()
        self.figure.canvas.draw_idle()

    def _show_status(self) -> None:
        text, status = self._message, self._controls.status
        if self._job and (time.monotonic() - self._began > _QUIET or status.get_text() != literal(text)):
            text = f"Running sx.{self._job.doing} …" if self._job.doing else "Working …"
            text += "" if self._settings else " A model's first use compiles for some seconds."
            text = "Stopping the earlier work …" if self._job.cancelled.is_set() else text
        if status.get_text() != literal(text):
            status.set_text(literal(text))
            self.figure.canvas.draw_idle()
