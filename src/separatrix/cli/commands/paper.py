from typing import Annotated

import typer

from separatrix.cli.flags import DEFAULT_OUT, Out
from separatrix.errors import InputError


def command(
    figures: Annotated[
        list[int] | None,
        typer.Argument(metavar="FIGURE", help="1 to 8, or 9 for why there is a third regime. Default: all."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A reduced run, with fewer samples.")] = False,
    out: Out = DEFAULT_OUT,
) -> None:
    """Redraw the paper's figures, and check its claims.

    Results that are already in the folder are used again, so a run goes on where it stopped.
    """
    from separatrix.paper.reproduce import FIGURES, make_figure, write_claims

    for number in sorted(set(figures or ()) - set(FIGURES)):
        raise InputError(f"There is no figure {number}. Choose from {FIGURES[0]} to {FIGURES[-1]}.")
    if quick:
        print("This is a reduced run.")
    runs = []
    for number in sorted(set(figures or FIGURES)):
        runs.append(make_figure(number, out, "quick" if quick else "full"))
        print(f"wrote {out / f'figure_{number}'}.png, .pdf and its data", flush=True)
    write_claims(runs, out)
    print(f"wrote {out / 'claims.md'}")
