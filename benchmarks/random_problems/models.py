"""The tables of geometries and evolutions, and the drawing of a model from one row of each."""

import math
from dataclasses import dataclass, replace

from benchmarks.random_problems import flat_models, operator_models
from benchmarks.random_problems.freedoms import pick, uniform
from benchmarks.random_problems.hamiltonians import Drive, Model, Units

GEOMETRIES = {
    "line": flat_models.line,
    "ring": flat_models.ring,
    "torus": flat_models.torus,
    "two freedoms": flat_models.two_freedoms,
    "one spin": operator_models.one_spin,
    "several spins": operator_models.several_spins,
    "mode": operator_models.mode,
    "two modes": operator_models.two_modes,
    "spin with mode": operator_models.spin_with_mode,
    "fixed number": operator_models.fixed_number,
    "matrix": operator_models.matrix,
}


@dataclass(frozen=True)
class Needs:
    """What the rest of a problem asks of its model."""

    classical: bool  # a small ħ or a long spin
    kicked: bool
    floquet: bool  # a basis small enough to evolve whole
    low_levels: bool  # only these matter, so a wall may be very steep
    allows_open: bool  # a well may have a way out


def _static(random, model, needs):
    return model


def _periodic(random, model, needs):
    w, phase = uniform(random, 1.5, 4), uniform(random, 0, 3)
    template, function = pick(
        random,
        [
            ("cos({w}*{t} + {f})", lambda t: math.cos(w * t + phase)),
            (
                "(sin({w}*{t}) + cos(2*{w}*{t} + {f}))",
                lambda t: math.sin(w * t) + math.cos(2 * w * t + phase),
            ),
        ],
    )
    return replace(model, drive=Drive(template, {"w": w, "f": phase}, function, period=2 * math.pi / w))


def _without_period(random, model, needs):
    w = uniform(random, 1, 3)
    template, function = pick(
        random,
        [
            ("cos({w}*{t})", lambda t: math.cos(w * t)),
            ("(cos({w}*{t}) + sin(sqrt(2)*{w}*{t}))", lambda t: math.cos(w * t) + math.sin(2**0.5 * w * t)),
            ("tanh({w}*({t} - 1))", lambda t: math.tanh(w * (t - 1))),
            ("sin({w}*{t}^2/4)", lambda t: math.sin(w * t**2 / 4)),
        ],
    )
    return replace(model, drive=Drive(template, {"w": w}, function))


def _late_pulse(random, model, needs):
    # Classical averages stay early enough for plain sampling to be a reference.
    start = uniform(random, 3, 5) if needs.classical else uniform(random, 6, 20)
    w = uniform(random, 1, 3)
    template, function = pick(
        random,
        [
            ("exp(-({w}*({t} - {s}))^2)", lambda t: math.exp(-((w * (t - start)) ** 2))),
            ("(1 + tanh({w}*({t} - {s})))", lambda t: 1 + math.tanh(w * (t - start))),
            ("(1/(1 + ({w}*({t} - {s}))^4))", lambda t: 1 / (1 + (w * (t - start)) ** 4)),
        ],
    )
    return replace(model, drive=Drive(template, {"w": w, "s": start}, function, start=start))


def _kicked(random, model, needs):
    return replace(model, kick_period=model.kick_period or pick(random, [1.0, 0.5, 0.8]))


EVOLUTIONS = {
    "static": _static,
    "periodic": _periodic,
    "driven": _without_period,
    "late pulse": _late_pulse,
    "kicked": _kicked,
}


def draw_model(random, geometry: str, evolution: str, needs: Needs) -> Model:
    model = EVOLUTIONS[evolution](random, GEOMETRIES[geometry](random, needs), needs)
    if random.random() > 0.15:
        return model
    # An angle has no unit, and operators and matrices have ħ = 1.
    angles = "".join(getattr(freedom, "angles", "qp") for freedom in model.freedoms)
    length, momentum, time = pick(random, [(1e-6, 1e-28, 1e-3), (1e-10, 1e-24, 1e-15), (100.0, 1e3, 50.0)])
    units = Units(1.0 if "q" in angles else length, 1.0 if "p" in angles else momentum, time)
    return replace(model, units=units)
