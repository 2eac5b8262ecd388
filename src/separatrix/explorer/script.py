"""The Python that repeats what is on the screen."""

from collections.abc import Iterable, Iterator, Sequence

import separatrix as sx
from separatrix.explorer.calls import Call
from separatrix.explorer.scene import Item, Orbit, Portrait


def named_calls(items: Iterable[Item]) -> Iterator[tuple[str, Call]]:
    """Each call that gave a result, under the name of its variable."""
    for item in items:
        for part, call in item.done.items():
            if call.refusal is None:
                yield f"{part}_{item.number}" if isinstance(item, Orbit) else part, call


def script(portrait: Portrait, items: Sequence[Item], limits: Sequence[Sequence[float]]) -> str:
    """The Python that computes and draws the ``items``, with the section's axes at these ``limits``."""
    calls, model = dict(named_calls(items)), portrait.model
    lines = ["from matplotlib import pyplot", "", "import separatrix as sx", ""]
    lines.append(f"model = sx.{model!r}" if type(model).__name__ in dir(sx) else f"model = {model!r}")
    lines += [f"{name} = {call!r}" for name, call in calls.items()]
    if "portrait" not in calls:
        return "\n".join(lines) + "\n"
    lines += ["", "ax = sx.plots.section(portrait)"]
    for orbit in items:
        if isinstance(orbit, Orbit) and (name := f"orbit_{orbit.number}") in calls:
            x, y = (
                f"({letter} - {low!r}) % (2 * math.pi) + {low!r}".replace("- -", "+ ").replace("+ -", "- ")
                if coordinate in model.angle_names
                else letter
                for letter, coordinate, (low, _) in zip("xy", portrait.names, portrait.bounds, strict=True)
            )
            lines.append(f"x, y = {name}.{orbit.variable}.sel(coordinate={portrait.names}).values.T")
            lines.append(f"ax.plot({x}, {y}, '.', markersize=1)")
    xlim, ylim = (f"({low:.6g}, {high:.6g})" for low, high in limits)
    lines.append(f"ax.set(xlim={xlim}, ylim={ylim})")
    lines += [f"sx.plots.lyapunov({name})" for name in calls if name.startswith("exponent")]
    if curves := [name for name in ("classical", "quantum") if name in calls]:
        lines.append(f"sx.plots.otoc({', '.join(curves)})")
    text = "\n".join([*lines, "pyplot.show()"]) + "\n"
    return f"import math\n\n{text}" if "math.pi" in text else text
