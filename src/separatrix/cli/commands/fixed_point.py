from typing import Annotated

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, numbers, text_option
from separatrix.cli.output import print_table, write_results
from separatrix.cli.phase_flags import Period, Window, ranges
from separatrix.errors import InputError


def command(
    model: ModelFlags,
    guess: Annotated[str | None, text_option("--guess", "Q,P", "A point near the orbit.")] = None,
    window: Window = None,
    period: Period = 1,
    out: Out = DEFAULT_OUT,
) -> None:
    """Find the periodic orbit near a guess, or all in a window.

    \b
    separatrix fixed-point KickedRotor K=1.5 --window -pi,pi,-pi,pi --period 2
    """
    if (guess is None) == (window is None):
        raise InputError("Give either --guess or --window.")
    if guess is None:
        result = sx.fixed_points(model.build(), ranges(window), period)
    else:
        result = sx.fixed_point(model.build(), numbers(guess, "--guess"), period)
    columns = {
        str(name): result["point"].sel(coordinate=name).round(12) for name in result["coordinate"].values
    }
    columns |= {
        "type": result["type"],
        "exponent": result["exponent"],
        "multiplier": result["multipliers"][..., 0],
    }
    print_table({name: column.values.ravel() for name, column in columns.items()})
    picture = sx.plots.fixed_points(result, window=ranges(window))
    write_results(out, {"fixed_point": result}, {"fixed_point": picture})
