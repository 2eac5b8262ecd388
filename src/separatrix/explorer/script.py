"""The Python that repeats what is on the screen."""

from collections.abc import Iterable, Iterator, Sequence

from separatrix.explorer.calls import Outcome, model_source
from separatrix.explorer.scene import Item, Orbit, Packet, Portrait


def named_outcomes(items: Iterable[Item]) -> Iterator[tuple[str, Outcome]]:
    """Each finished call, under the name of its variable."""
    for item in items:
        for part, outcome in item.outcomes.items():
            if outcome.refusal is None:
                yield f"{part}_{item.number}" if isinstance(item, Orbit) else part, outcome


def script(
    portrait: Portrait, orbits: Sequence[Orbit], packet: Packet | None, limits: Sequence[Sequence[float]]
) -> str:
    outcomes = dict(named_outcomes([portrait, *orbits, *([packet] if packet else [])]))
    lines = ["from matplotlib import pyplot", "", "import separatrix as sx", ""]
    lines.append(f"model = {model_source(portrait.model)}")
    lines += [f"{name} = {outcome.call!r}" for name, outcome in outcomes.items()]
    if "portrait" not in outcomes:
        return "\n".join(lines) + "\n"
    lines += ["", "ax = sx.plots.section(portrait)"]
    for orbit in orbits:
        if (name := f"orbit_{orbit.number}") in outcomes:
            x, y = (
                f"({letter} - {low!r}) % (2 * math.pi) + {low!r}".replace("- -", "+ ").replace("+ -", "- ")
                if coordinate in portrait.model.angle_names
                else letter
                for letter, coordinate, (low, _) in zip("xy", portrait.names, portrait.bounds, strict=True)
            )
            lines.append(f"x, y = {name}.{orbit.variable}.sel(coordinate={portrait.names}).values.T")
            lines.append(f"ax.plot({x}, {y}, '.', markersize=1)")
    xlim, ylim = (f"({low:.6g}, {high:.6g})" for low, high in limits)
    lines.append(f"ax.set(xlim={xlim}, ylim={ylim})")
    lines += [f"sx.plots.lyapunov({name})" for name in outcomes if name.startswith("exponent")]
    if curves := [name for name in ("classical", "quantum") if name in outcomes]:
        lines.append(f"sx.plots.otoc({', '.join(curves)})")
    text = "\n".join([*lines, "pyplot.show()"]) + "\n"
    return "import math\n\n" * ("math.pi" in text) + text
