"""The explorer's three pictures and their captions."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import separatrix as sx
from separatrix.explorer.scene import Item, Orbit, Packet, Point, Portrait
from separatrix.plots.phase_space import within_turn
from separatrix.plots.style import BLACK, BLUE, GREEN, GREY, PURPLE, SKY, journal_style, literal

COLOURS = (BLUE, GREEN, PURPLE, SKY)  # one for each orbit that is kept
_ENLARGED = 1.6  # a portrait's dots, which are made for print
_ENLARGED_ON_SHELL = 2.8  # the dots of a section at one energy, which are fewer
_FADED = 0.25  # the old portrait, while the new one is computed
_CAPTION_COLUMNS = 88  # letters that fit under the running exponent
_TITLE_COLUMNS = 135  # letters that fit across the window
_NOTE_COLUMNS = 52  # letters that fit in a panel


def verdict(exponent: Any) -> str:
    """What a result of ``lyapunov`` allows one to say."""
    value, error = exponent["exponents"].values[0], exponent["error"].values[0]
    if not exponent["resolved"].values[0]:
        return "λ is not resolved from 0: regular, or too short a run"
    if not exponent["converged"]:
        return f"λ ≈ {value:.2g}, still drifting: not converged"
    return f"λ = {value:#.3g} ± {error:.2g}, converged"


def troubles(item: Item) -> list[str]:
    """Why parts of an item are missing, with each reason once."""
    refusals = {call.refusal: part for part, call in reversed(item.done.items()) if call.refusal}
    noun = " curve" if isinstance(item, Packet) else ""
    texts = [f"no {part}{noun}: {reason}" for reason, part in refusals.items()]
    return [*texts, item.trouble] if item.trouble else texts


class Panels:
    """The section, the OTOC and the running exponent. Each ``show`` method replaces what it drew before."""

    def __init__(self, figure: Figure) -> None:
        self.section = figure.add_axes((0.06, 0.27, 0.44, 0.66))
        self.otoc = figure.add_axes((0.585, 0.62, 0.395, 0.28))
        self.running = figure.add_axes((0.585, 0.38, 0.395, 0.16), xscale="log", yscale="log")
        self.running.set(xlabel="time $t$", ylabel="estimate of λ")
        self.running.minorticks_off()  # they would double the time of a drawing
        self.title = figure.text(0.06, 0.965, "", fontsize=9)
        self.captions = [figure.text(0.53, 0.293 - 0.024 * k, "", color=BLACK) for k in range(len(COLOURS))]
        self._section_note, self._otoc_note = _note(self.section), _note(self.otoc)
        self._portrait: list[Any] = []
        self._orbits: list[Any] = []
        self._cross: list[Any] = []
        self._window: list[list[float]] | None = None

    @property
    def limits(self) -> list[list[float]]:
        return [list(map(float, self.section.get_xlim())), list(map(float, self.section.get_ylim()))]

    @journal_style()
    def show_portrait(self, portrait: Portrait) -> None:
        self.title.set_text(literal(_shortened(portrait.model.describe(), _TITLE_COLUMNS)))
        self._section_note.set_text(_paragraphs(troubles(portrait)))
        if not portrait.done and not portrait.is_finished:
            for line in self._portrait:
                line.set_alpha(_FADED)
            return
        _remove(self._portrait)
        if portrait.result("portrait") is not None:
            limits, before = self.limits, set(self.section.lines)
            sx.plots.section(portrait.drawn, ax=self.section)
            self._portrait += [line for line in self.section.lines if line not in before]
            factor = _ENLARGED if portrait.energy is None else _ENLARGED_ON_SHELL
            for line in self._portrait:
                line.set_markersize(factor * line.get_markersize())
            if portrait.energy is not None:
                self.section.set_title(literal(f"{portrait.plane}, at the energy {portrait.energy:g}"))
            if self._window not in (None, limits):  # the user has zoomed
                self.section.set(xlim=limits[0], ylim=limits[1])
            elif self._window != portrait.bounds and (toolbar := self.section.figure.canvas.toolbar):
                toolbar.update()  # so that its home is the new window
            self._window = portrait.bounds

    def show_orbits(self, orbits: Sequence[Orbit]) -> None:
        _remove(self._orbits)
        for caption in self.captions:
            caption.set_text("")
        for orbit, caption in zip(orbits, self.captions, strict=False):
            colour, found = COLOURS[(orbit.number - 1) % len(COLOURS)], []
            look: dict[str, Any] = {"color": colour, "scalex": False, "scaley": False}
            self._orbits += self.section.plot(*orbit.point, "o", markersize=5, mec="white", zorder=6, **look)
            if orbit.result("orbit") is not None:
                x, y = _points(orbit)
                self._orbits += self.section.plot(x, y, ".", ms=2.5, mew=0, zorder=4, gid="orbit", **look)
            if (exponent := orbit.result("exponent")) is not None:
                found.append(verdict(exponent))
                estimate = exponent["running"].values[:, 0]
                positive = np.where(estimate > 0, estimate, np.nan)
                style = "-" if exponent["converged"] else ":"
                self._orbits += self.running.plot(exponent["time"].values, positive, style, color=colour)
            text = f"{_place(orbit.point)}: {'; '.join(found + troubles(orbit)) or '…'}"
            caption.set(text=literal(_shortened(text, _CAPTION_COLUMNS)), color=colour)
        self.running.relim()
        self.running.autoscale_view()
        low, high = self.running.dataLim.intervaly
        if 0 < low <= high < np.inf:  # whole decades, so that there are ticks
            self.running.set_ylim(10 ** np.floor(np.log10(low)), 10 ** (np.floor(np.log10(high)) + 1))

    def flash_orbits(self) -> None:
        """Paint the orbits over what is on the screen, which is far quicker than to draw the figure."""
        canvas = self.section.figure.canvas
        if canvas.supports_blit:
            for artist in self._orbits:
                if artist.axes is self.section:
                    self.section.draw_artist(artist)
            canvas.blit(self.section.bbox)

    @journal_style()
    def show_packet(self, packet: Packet | None) -> None:
        _remove(self._cross)
        _remove([*self.otoc.lines, *self.otoc.collections, *filter(None, [self.otoc.get_legend()])])
        curves = [call.result for call in packet.done.values() if call.refusal is None] if packet else []
        self.otoc.tick_params(labelbottom=bool(curves), labelleft=bool(curves))
        if packet is None:
            self.otoc.set_title("")
            self._otoc_note.set_text("Place a packet to see its OTOC here.")
            return
        self._cross += self.section.plot(
            *packet.point, "X", color=BLACK, markersize=9, mec="white", zorder=7, scalex=False, scaley=False
        )
        self.otoc.set_title(f"packet at {_place(packet.point)}")
        self._otoc_note.set_text(_paragraphs(troubles(packet)))
        if curves:
            self.otoc.relim()
            self.otoc.set_autoscale_on(True)
            sx.plots.otoc(*curves, ax=self.otoc)
            if legend := self.otoc.get_legend():  # below the axes it would cover the next panel
                labels = [text.get_text() for text in legend.get_texts()]
                handles = list(filter(None, legend.legend_handles))
                self.otoc.legend(handles, labels, loc="upper left", fontsize=8)


def _points(orbit: Orbit) -> list[Any]:
    """The two shown coordinates of an orbit's points, with angles moved into the portrait's window."""
    portrait = orbit.portrait
    values = orbit.result("orbit")[orbit.variable].sel(coordinate=portrait.names).values.reshape(-1, 2).T
    return [
        within_turn(row, low) if name in orbit.model.angle_names else row
        for row, name, (low, _) in zip(values, portrait.names, portrait.bounds, strict=True)
    ]


def _place(point: Point) -> str:
    return f"({point[0]:.3g}, {point[1]:.3g})"


def _note(ax: Axes) -> Any:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    return ax.text(0.98, 0.04, "", transform=ax.transAxes, ha="right", color=GREY, bbox=box, zorder=8)


def _paragraphs(texts: list[str]) -> str:
    return "\n".join(line for text in texts for line in textwrap.wrap(literal(text), _NOTE_COLUMNS))


def _shortened(text: str, columns: int) -> str:
    return text if len(text) <= columns else text[: columns - 1] + "…"


def _remove(artists: list[Any]) -> None:
    while artists:
        artists.pop().remove()
