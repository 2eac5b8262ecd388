import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out
from separatrix.cli.output import print_table, write_results
from separatrix.cli.phase_flags import GuessFlags, Period, Window
from separatrix.errors import InputError

_ROUNDING = 1e-12  # of a coordinate's scale: what Newton's method leaves of a zero


def command(
    model: ModelFlags, guess: GuessFlags, window: Window = None, period: Period = 1, out: Out = DEFAULT_OUT
) -> None:
    """Find the periodic orbit near a guess, or all in a window.

    \b
    separatrix fixed-point KickedRotor K=1.5 --window -pi,pi,-pi,pi --period 2
    """
    from separatrix.classical.spaces.table import phase_space
    from separatrix.classical.structures.periodic import local_units

    if bool(guess.given()) == (window is not None):
        raise InputError("Give either --guess or --window.")
    system = model.build()
    if window is None:
        result = sx.fixed_point(system, guess.build(system), period)
    else:
        result = sx.fixed_points(system, window, period)
    points = result["point"].values.reshape(-1, len(system.coordinates))
    # For each coordinate, the distance over which the motion near the points is linear.
    units = local_units(system, phase_space(system).embed(points.T))
    scales = (units.size / units.weights[:, 0]).repeat(points.shape[1] // len(units.weights))
    rounded = points.copy()
    rounded[abs(points) <= _ROUNDING * scales] = 0
    columns = dict(zip(system.coordinates, rounded.T, strict=True))
    columns |= {name: result[name].values for name in ("type", "exponent")}
    columns["multiplier"] = result["multipliers"].values[..., 0]
    print_table({name: column.ravel() for name, column in columns.items()})
    around = [[point - scale, point + scale] for point, scale in zip(points[0], scales, strict=True)]
    picture = sx.plots.fixed_points(result, window=window or around)
    write_results(out, {"fixed_point": result}, {"fixed_point": picture})
