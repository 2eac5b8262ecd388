"""What the explorer computes: a portrait, the orbits that were clicked, and a packet's two OTOCs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import separatrix as sx
from separatrix.errors import InputError
from separatrix.explorer.calls import Call
from separatrix.models.base import NO_PERIOD, Model
from separatrix.models.kinds import FLAT, Evolution, Factor

Point = tuple[float, float]

# Orbits and points of a portrait, by the number of freedoms: crossings of a plane cost far more.
_PORTRAIT = {1: {"orbits": 30, "count": 600}, 2: {"orbits": 20, "count": 250}}
_POINTS = {1: 2000, 2: 1000}  # of a clicked orbit
_KICKS = 20_000  # of the run that gives a kicked model's exponent
_INTERVALS = 2000  # between a portrait's points, in the run that gives a flow's exponent
_CONTOUR_TOLERANCE = 1e-4  # less than a pixel
_OTOC_TIMES = 25
_CELLS = {1: 1600, 2: 20}  # of area 2πħ in the window, by the number of freedoms: a grid's cost limits them
_ROUND_ENOUGH = 16  # the ratio of the window's sides up to which q and p are taken to have like units
# The OTOC's last time by default, in intervals between the portrait's points.
_OTOC_INTERVALS = {Evolution.KICKED: 20, Evolution.DRIVEN: 4, Evolution.STATIC: 40}
_OTOC_RETURNS = 2  # to the plane of a section, with two freedoms


def freedoms_of(model: Model) -> int:
    """The number of degrees of freedom. A fixed number of bosons takes one away."""
    return len(model.geometry) - (1 if getattr(model, "shared_bosons", None) else 0)


def require_section(model: Model, energy: float | None) -> None:
    """Refuse a model that no plane can show."""
    name = type(model).__name__
    if Factor.LEVELS in model.geometry:
        raise InputError(f"A {name} has no phase space to explore. Use quantum_otoc.")
    freedoms = freedoms_of(model)
    if freedoms > 2:
        raise InputError(
            f"A section in a plane needs one degree of freedom, or two at an energy, and this {name} has "
            f"{freedoms}. Use lyapunov, classical_otoc and quantum_otoc."
        )
    if freedoms == 2 and model.evolution is not Evolution.STATIC:
        raise InputError(
            f"A {model.evolution.value} model of two freedoms keeps no energy, so its section has four "
            "dimensions and cannot be drawn. Use exponent_map on a slice of it."
        )
    if freedoms == 2 and energy is None:
        raise InputError("A model of two freedoms is shown at one energy: give energy.")
    if freedoms == 1 and energy is not None:
        raise InputError("A model of one freedom is shown at all energies at once: leave out energy.")
    if model.evolution is Evolution.DRIVEN and model.strobe_period is None:
        raise InputError(f"A driven model is shown once a period: give the model its period. {NO_PERIOD}")


@dataclass(eq=False)
class Item:
    """Something on the screen, and the calls that it takes."""

    model: Model
    #: The calls that have run, by the name of their part.
    done: dict[str, Call] = field(default_factory=dict, init=False)
    #: Why its calls could not all be made.
    trouble: str | None = field(default=None, init=False)
    is_finished: bool = field(default=False, init=False)

    def calls(self) -> Iterator[tuple[str, Call]]:
        """Yield the calls that compute the item, each with the name of its part, on the worker's thread."""
        raise NotImplementedError

    def result(self, part: str) -> Any:
        return self.done[part].result if part in self.done else None


@dataclass(eq=False)
class Portrait(Item):
    """The phase portrait in the background, at an ``energy`` if the model has two freedoms."""

    energy: float | None
    window: list[list[float]] | None

    def calls(self) -> Iterator[tuple[str, Call]]:
        size = _PORTRAIT[freedoms_of(self.model)]
        yield "portrait", Call("phase_portrait", self.model, window=self.window, energy=self.energy, **size)

    @property
    def names(self) -> list[str]:
        """The names of the two coordinates that are shown."""
        return self.drawn["coordinate"].values.tolist()

    @property
    def drawn(self) -> Any:
        """The result of ``phase_portrait``."""
        if (result := self.result("portrait")) is None:
            raise InputError("there is no section at these parameters.")
        return result

    @property
    def bounds(self) -> list[list[float]]:
        return self.drawn["window"].values.tolist()

    @property
    def interval(self) -> float:
        """The time between two points of an orbit, which sets the scale of all other times."""
        return float(self.drawn.attrs["interval"])

    @property
    def plane(self) -> str:
        """The plane of the section of two freedoms, as in ``q1 = 0``."""
        return str(self.drawn.attrs["plane"])

    def start(self, point: Point) -> list[float]:
        """The point of phase space under a point of the picture."""
        if self.energy is None:
            return list(point)
        names, given = self.model.coordinates, dict(zip(self.names, point, strict=True))
        conjugate = names[names.index(self.plane.split()[0]) - len(names) // 2]
        guess = [given.get(name, 0.0) for name in names]
        start = sx.energy_shell(self.model, self.energy, guess, conjugate, direction=1, drop=False)[0]
        if not np.isfinite(start).all():
            raise InputError(f"no orbit of energy {self.energy:g} passes through this point.")
        return start.tolist()


@dataclass(eq=False)
class Orbit(Item):
    """The orbit through a clicked point, and its Lyapunov exponent. Orbits are numbered by their clicks."""

    portrait: Portrait
    point: Point
    number: int

    def calls(self) -> Iterator[tuple[str, Call]]:
        model, interval = self.model, self.portrait.interval
        start, count = self.portrait.start(self.point), _POINTS[freedoms_of(model)]
        if self.portrait.energy is not None:
            yield "orbit", Call("section", model, start, count, plane=self.portrait.plane)
        elif model.evolution is Evolution.STATIC:
            times = _evenly(rounded(interval), count)
            yield "orbit", Call("trajectory", model, start, times, tolerance=_CONTOUR_TOLERANCE)
        else:
            yield "orbit", Call("section", model, start, count)
        duration = _KICKS * interval if model.kicked else rounded(_INTERVALS * interval)
        yield "exponent", Call("lyapunov", model, start, duration, k=1)

    @property
    def variable(self) -> str:
        """The variable of the result that holds the points."""
        return "state" if self.done["orbit"].name == "trajectory" else "points"


@dataclass(frozen=True)
class PacketSettings:
    """ħ and the width, which only q and p have; the last time; and the observables."""

    hbar: float | None
    width: float | None
    until: float | None
    A: str | None
    B: str | None

    def completed(self, portrait: Portrait) -> "PacketSettings":
        """The settings, with values that suit the portrait's scales for all that the user has left open."""
        model = portrait.model
        intervals = _OTOC_INTERVALS[model.evolution] if portrait.energy is None else _OTOC_RETURNS
        until = self.until or rounded(intervals * portrait.interval)
        if not has_own_hbar(model):
            return replace(self, until=until)
        across, up = (high - low for low, high in portrait.bounds)
        unit = 2 * math.pi if Factor.TORUS in model.geometry else 1.0  # a torus has a whole number of states
        cell = across * up / (2 * math.pi * _CELLS[len(model.geometry)])
        hbar = unit * 2.0 ** round(math.log2(cell / unit))
        width = None if 1 / _ROUND_ENOUGH < across / up < _ROUND_ENOUGH else rounded(math.sqrt(across / up))
        return replace(self, until=until, hbar=self.hbar or hbar, width=self.width or width)


@dataclass(eq=False)
class Packet(Item):
    """A coherent state at a clicked point, and its classical and quantum OTOC."""

    portrait: Portrait
    point: Point
    #: Given when its turn comes, since the defaults wait for the portrait.
    settings: PacketSettings | None = None

    def calls(self) -> Iterator[tuple[str, Call]]:
        model, settings, interval = self.model, self.settings, self.portrait.interval
        assert settings is not None and settings.until is not None
        if model.kicked:
            times = _evenly(interval, max(round(settings.until / interval), 1))
        else:
            times = _evenly(settings.until / _OTOC_TIMES, _OTOC_TIMES)
        state = self._state(self.portrait.start(self.point), settings)
        for side in ("classical", "quantum"):
            yield side, Call(f"{side}_otoc", model, state, times, A=settings.A, B=settings.B)

    def _state(self, start: list[float], settings: PacketSettings) -> Call:
        """The call that makes the model's kind of coherent state, centred on ``start``."""
        freedoms = len(start) // 2
        q, p = start[:freedoms], start[freedoms:]
        if has_own_hbar(self.model):
            centre = (q[0], p[0]) if freedoms == 1 else (q, p)
            return Call("CoherentState", *centre, hbar=settings.hbar, width=settings.width)
        parts = [
            Call("SpinCoherentState", z=y, phi=x) if factor is Factor.SPHERE else complex(x, y) / math.sqrt(2)
            for factor, x, y in zip(self.model.geometry, q, p, strict=True)
        ]
        if freedoms == 1 and isinstance(parts[0], Call):
            return parts[0]
        assert isinstance(self.model, sx.OperatorModel)
        spins, amplitudes = dict(zip(self.model.spins, parts, strict=False)), parts[len(self.model.spins) :]
        if not self.model.particles:
            return Call("ProductState", **spins, **dict(zip(self.model.modes, amplitudes, strict=True)))
        condensate = Call("Condensate", amplitudes)
        return Call("ProductState", **spins, bosons=condensate) if spins else condensate


def has_own_hbar(model: Model) -> bool:
    """Whether a packet needs a value of ħ. Spins and bosons have ħ = 1."""
    return set(model.geometry) <= set(FLAT)


def rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _evenly(step: float, count: int) -> str:
    """The first ``count`` multiples of ``step``, as a range in text."""
    return f"{step:.15g}:{step * count:.15g}:{step:.15g}"
