"""Draws models in q and p. Each function takes the generator and what the problem ``Needs``."""

import math

from sympy import Rational, cos, cosh, exp, sin, sqrt, tanh

from benchmarks.random_problems.flat import Line, Ring, Torus, p, q
from benchmarks.random_problems.freedoms import pick, uniform
from benchmarks.random_problems.hamiltonians import Model, Term, term

#: Confining potentials: each a sum of functions, with the range of each one's coefficient.
WELLS = {
    "anharmonic": [(q**2, 0.2, 0.8), (q**4, 0.01, 0.2)],
    "double": [(q**2, -0.8, -0.2), (q**4, 0.1, 0.3)],
    "tilted": [(q, -0.3, 0.3), (q**2, -0.6, 0.2), (q**4, 0.1, 0.3)],
    "flat bottom": [(q**6, 0.005, 0.05)],
    "rippled": [(q**2, 0.2, 0.6), (cos(2 * q), -0.5, 0.5)],
    "dimpled": [(q**2, 0.2, 0.6), (exp(-((q - 1) ** 2)), -1.5, 1.5)],
    "exponential": [(cosh(q), 0.3, 1)],
    "distant": [(q**2, 0.2, 0.3), (1 / (1 + 4 * (q - 4) ** 2), -9, -5)],
    "linear": [(sqrt(1 + q**2), 1.5, 3)],
}
#: Wells with a way out, which have a few bound levels and no thermal state.
OPEN_WELLS = {
    "Morse": [((1 - exp(-q)) ** 2, 15, 50)],
    "Pöschl–Teller": [(cosh(q / 2) ** -2, -15, -6)],
}


def line(random, needs) -> Model:
    hbar = pick(random, [0.02, 0.05, 0.1] if needs.classical else [0.125, 0.25, 0.5, 1.0])
    kind = pick(random, [*WELLS, *["steep"] * 3, *([*OPEN_WELLS, "Morse"] if needs.allows_open else [])])
    if needs.kicked:
        x = Line("", hbar, 64, (math.inf, math.inf))
        kicks = [
            _drawn(random, x, (q**2, 0.1, 0.6)),
            _drawn(random, x, (pick(random, [cos(q), tanh(q)]), -1, 1)),
        ]
        return Model([x], [term(0.5, x(p**2))], kicks, _observables(x), hbar)
    generous = uniform(random, 1, 2)
    if kind == "steep":
        power = pick(random, [8, 12, 20, 40, 60] if needs.low_levels else [8, 10, 12])
        box = 2 * (1 + 8 / power) * (1 + generous) / 1.5, hbar * (3 * power + 20) + 6
        x = Line("", hbar, 100, box, width=1 / math.sqrt(hbar * power))
        potential = [term(1.0, x((q / 2) ** power))]
    else:
        box = (9 * math.sqrt(hbar) + 3) * generous, (12 * math.sqrt(hbar) + 3) * uniform(random, 1, 2)
        # Two bases that both end short of a distant well would agree on wrong levels.
        size, width = {"distant": (100, 0.45 / math.sqrt(hbar)), "Morse": (56, 0.5)}.get(kind, (56, 0.8))
        x = Line("", hbar, size, box, width)
        potential = [_drawn(random, x, part) for part in (WELLS | OPEN_WELLS)[kind]]
    steady = [term(uniform(random, 0.4, 0.7), x(p**2)), *potential]
    if random.random() < 0.35:
        mixed = [tanh(q) * p, cos(q) * p**2, p**2 / (1 + q**2)]
        mixed += [q * p] if kind not in ("linear", *OPEN_WELLS) else []
        steady.append(_drawn(random, x, (pick(random, mixed), -0.2, 0.2)))
    forcing = [_drawn(random, x, (pick(random, [q, q, p, cos(q), q**2]), 0.1, 0.3))]
    return Model([x], steady, forcing, _observables(x), hbar, confining=kind not in OPEN_WELLS)


def ring(random, needs) -> Model:
    hbar = pick(random, [0.02, 0.05, 0.1] if needs.classical else [0.125, 0.25, 0.5, 1.0])
    if needs.floquet:
        hbar, cut = uniform(random, 0.5, 1.2), int(random.integers(18, 26))
        x = Ring("", hbar, 2 * cut + 16, (math.inf, cut * hbar))
    else:
        x = Ring("", hbar, round(16 + 8 / hbar), (math.inf, (6 + 14 * hbar) * uniform(random, 1, 2)))
    steady = [term(uniform(random, 0.4, 0.7), x(p**2))]
    if random.random() < 0.3:
        steady.append(_drawn(random, x, (p, -0.5, 0.5)))  # a magnetic flux
    if needs.kicked:
        return Model([x], steady, _periodic(random, x, q), _observables(x), hbar)
    steady += _periodic(random, x, q)
    if random.random() < 0.35:
        steady.append(_drawn(random, x, (pick(random, [cos(q) * p**2, sin(q) * p]), -0.2, 0.2)))
    forcing = [_drawn(random, x, (pick(random, [cos(q), sin(q), p]), 0.1, 0.5))]
    return Model([x], steady, forcing, _observables(x), hbar)


def torus(random, needs) -> Model:
    x = Torus("", 2 * int(random.integers(30, 150) if needs.classical else random.integers(3, 30)))
    if needs.kicked:
        # With p²/2 the phases repeat after a whole turn only if the period is 1.
        steady = pick(random, [[term(0.5, x(p**2))], _periodic(random, x, p)])
        return Model([x], steady, _periodic(random, x, q), _observables(x), x.hbar, kick_period=1.0)
    forcing = [_drawn(random, x, (pick(random, [cos(q), sin(q)]), 0.1, 0.5))]
    return Model([x], _periodic(random, x, p) + _periodic(random, x, q), forcing, _observables(x), x.hbar)


def two_freedoms(random, needs) -> Model:
    """Two of a line and a ring, whose motion is gentle enough for a small dense basis."""
    hbar = pick(random, [0.02, 0.05] if needs.classical else [0.7, 1.0])
    pair, kinetic, potential, bends = [], [], [], []
    for label in "12":
        if random.random() < 0.5:
            x = Line(label, hbar, 15, (8 * math.sqrt(hbar),) * 2)
            potential += [_drawn(random, x, (q**2, 0.4, 0.6)), _drawn(random, x, (cos(q), -0.2, 0.2))]
            bends.append(x(q))
        else:
            x = Ring(label, hbar, 15, (math.inf, 12 * hbar))
            potential.append(_drawn(random, x, (cos(q), 0.3, 0.8)))
            bends.append(x(sin(q)))
        pair.append(x)
        kinetic.append(term(uniform(random, 0.4, 0.6), x(p**2)))
    coupling = [term(uniform(random, 0.1, 0.25), *bends)]
    observables = [each for x in pair for each in _observables(x)[:2]]
    if needs.kicked:
        return Model(pair, kinetic, potential + coupling, observables, hbar)
    if random.random() < 0.4:
        coupling.append(term(uniform(random, -0.2, 0.2), pick(random, [bends[0], pair[0](p)]), pair[1](p)))
    return Model(pair, kinetic + potential + coupling, [term(0.2, bends[0])], observables, hbar)


def _drawn(random, x, part) -> Term:
    function, low, high = part
    return term(uniform(random, low, high), x(function))


def _periodic(random, x, angle) -> list[Term]:
    extra = pick(random, [[], [], [sin(2 * angle)], [cos(2 * angle + Rational(1, 2))]])
    return [_drawn(random, x, (cos(angle), 0.4, 1.5)), *(_drawn(random, x, (f, -0.3, 0.3)) for f in extra)]


def _observables(x) -> list[Term]:
    functions = {
        "": [q, p, q, p, q**2, q * p, cos(q)],
        "q": [sin(q), p, cos(q), p, p**2, cos(q) * p],
        "qp": [sin(q), sin(p), cos(q), cos(p)],
    }
    return [term(1.0, x(function)) for function in functions[x.angles]]
