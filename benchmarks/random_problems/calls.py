"""The table of calls. Each draws its remaining arguments, and gives its text and the reference's answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.random_problems import classical, quantum
from benchmarks.random_problems.freedoms import pick, uniform
from benchmarks.random_problems.hamiltonians import Model, term
from benchmarks.random_problems.spins_and_bosons import Bosons, Levels, Mode
from benchmarks.random_problems.writing import call, model_text, number, observable_text


def _times(random, model: Model) -> list[float]:
    if model.kick_period:
        return [kicks * model.kick_period for kicks in pick(random, [(1, 2), (1, 3), (2, 3, 4)])]
    if model.drive and model.drive.start:
        return [1.0, round(model.drive.start + uniform(random, 0.5, 1.5), 2)]
    return [uniform(random, 0.3, 1), uniform(random, 1.2, 2.5)]


def _text(name: str, model: Model, state_text: str, times, *observables, named=False, **keywords) -> str:
    written = str([number(time * model.units.time) for time in times])
    operators = {key: observable_text(model, each) for key, each in zip("AB", observables, strict=False)}
    return call(name, model_text(model, named), state_text, written, **operators, **keywords)


def _quantum(name: str, reference, operators: int, random, model, state):
    times, observables = _times(random, model), [pick(random, model.observables) for _ in range(operators)]
    options = {"regularised": bool(state.log_weight) and random.random() < 0.3} if operators == 2 else {}
    answer = quantum.settled(model, lambda dense: reference(dense, state, times, *observables, **options))
    return _text(name, model, state.text, times, *observables, **options), answer


def _echo(random, model, state):
    *others, last = model.steady
    changed = term(last.coefficient * uniform(random, 1.05, 1.3), *last.operators)
    if model.kick_period or model.freedoms[0].stated_as == "OperatorModel":
        # A torus allows only some kinetic energies, and a changed quartic term may lose its lower bound.
        extra = [term(0.2 * each.coefficient, *each.operators) for each in model.forcing]
        perturbed = replace(model, forcing=[*model.forcing, *extra])
        perturbed = replace(model, steady=[*model.steady, *extra]) if model.is_static else perturbed
    else:
        perturbed = replace(model, steady=[*others, changed])
    times = _times(random, model)
    answer = quantum.settled(model, lambda dense: quantum.echo(dense, state, times, perturbed))
    return _text("loschmidt_echo", model, state.text, times, perturbed=model_text(perturbed)), answer


def _spectrum(random, model, state):
    freedoms, units, cut = model.freedoms, model.units, {}
    if freedoms[0].stated_as == "Flow":
        cut["hbar"] = model.hbar * units.action
        for key, side, unit in ("positions", 0, units.length), ("momenta", 1, units.momentum):
            ends = [
                min(freedom.box[side], np.pi) if freedom.angles and not side else freedom.box[side]
                for freedom in freedoms
            ]
            if any("qp"[side] not in freedom.angles for freedom in freedoms):
                ranges = [(-float(f"{end * unit:.3g}"), float(f"{end * unit:.3g}")) for end in ends]
                cut[key] = ranges if len(ranges) > 1 else ranges[0]
    elif random.random() < 0.8:  # otherwise the library's own, which are higher
        cut["cutoffs"] = [freedom.cutoff for freedom in freedoms if isinstance(freedom, Mode)]
    answer = quantum.energy_levels(model) if model.is_static else quantum.quasienergies(model)
    return call("quantum_spectrum", model_text(model), **cut), answer


def _trajectory(random, model, state):
    count, times = len(model.freedoms), _times(random, model)
    start = np.array([uniform(random, -0.9, 0.9) for _ in range(2 * count)])
    written = [number(x) for x in start * np.repeat([model.units.length, model.units.momentum], count)]
    return _text("trajectory", model, str(written), times, named=True), classical.trajectory(
        model, start, times
    )


def _classical(name: str, reference, operators: int, random, model, state):
    times, observables = _times(random, model), [pick(random, model.observables) for _ in range(operators)]
    answer = reference(model, state, times, *observables)
    return _text(name, model, state.text, times, *observables, named=True), answer


def _has_chart(model: Model, state: str | None) -> bool:
    """The reference has no coordinates for a fixed number of bosons."""
    return not isinstance(model.freedoms[0], Bosons | Levels)


def _has_ensemble(model: Model, state: str | None) -> bool:
    return _has_chart(model, state) or (isinstance(model.freedoms[0], Bosons) and state == "packet")


@dataclass(frozen=True)
class Call:
    draw: Callable  # from the generator, the model and the state, to the text and the answer
    states: tuple[str | None, ...]
    share: float  # how often it is drawn
    is_classical: bool = False
    serves: Callable[[Model, str | None], bool] = lambda model, state: True


PURE = ("packet", "packet", "squeezed", "eigenstate")
MIXED = ("thermal", "shell", "uniform")
ENSEMBLES = ("packet", "packet", "squeezed", *MIXED)

CALLS = {
    "quantum_otoc": Call(partial(_quantum, "quantum_otoc", quantum.otoc, 2), PURE + MIXED, 4),
    "four_point": Call(partial(_quantum, "four_point", quantum.four_point, 2), PURE + MIXED, 2),
    "quantum_expectation": Call(
        partial(_quantum, "quantum_expectation", quantum.expectation, 1), PURE + MIXED, 3
    ),
    "survival_probability": Call(partial(_quantum, "survival_probability", quantum.survival, 0), PURE, 1),
    "loschmidt_echo": Call(_echo, PURE, 1.5),
    "quantum_spectrum": Call(
        _spectrum,
        (None,),
        3.5,
        serves=lambda model, _: model.is_static or (model.is_finite and bool(model.period)),
    ),
    "trajectory": Call(_trajectory, (None,), 1.5, True, _has_chart),
    "classical_expectation": Call(
        partial(_classical, "classical_expectation", classical.expectation, 1),
        ENSEMBLES,
        1,
        True,
        _has_ensemble,
    ),
    "classical_otoc": Call(
        partial(_classical, "classical_otoc", classical.otoc, 2), ENSEMBLES, 1, True, _has_ensemble
    ),
    "stability_trace": Call(
        partial(_classical, "stability_trace", classical.stability_trace, 0), ENSEMBLES, 0.7, True, _has_chart
    ),
}
