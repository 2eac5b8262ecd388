"""Draws models of spins, bosons and matrices. Each function takes the generator and the ``Needs``."""

import cmath
import math
from itertools import pairwise

import numpy as np

from benchmarks.random_problems.freedoms import pick, uniform
from benchmarks.random_problems.hamiltonians import Model, Term, term
from benchmarks.random_problems.spins_and_bosons import Bosons, Levels, Mode, Spin


def one_spin(random, needs) -> Model:
    J = Spin("J", pick(random, [20, 50, 200] if needs.classical else [0.5, 1, 1.5, 2, 3.5, 6, 10, 20]))
    words = [
        pick(random, "xz+"),
        pick(random, ["zz", "xx", "++"]),
        pick(random, ["y", "z", "xz", "xy", "zzz"]),
    ]
    forcing = [_spin_term(random, J, pick(random, ["x", "y", "zz", "+"]))]
    return Model([J], [_spin_term(random, J, word) for word in words], forcing, _components(J))


def several_spins(random, needs) -> Model:
    count = 2 if needs.classical else pick(random, [2, 3])
    lengths = [20, 30] if needs.classical else [0.5, 0.5, 1, 1.5, 2]
    spins = [Spin(name, pick(random, lengths)) for name in "JKS"[:count]]
    steady = [_spin_term(random, J, word) for J in spins for word in ("z", pick(random, ["x", "+", "xx"]))]
    for J, K in pairwise(spins):
        first, second = pick(random, ["zz", "xx", "xy", "+z", "++"])
        size = _coupling(random, 0.3, 1, first == "+") / math.sqrt(J.j * K.j)
        steady.append(term(size, J(first), K(second)))
    forcing = [_spin_term(random, spins[0], pick(random, "xy+"))]
    return Model(spins, steady, forcing, [each for J in spins for each in _components(J)])


def mode(random, needs) -> Model:
    a = Mode("", 32, pick(random, [80, 150, 300]))
    number = term(uniform(random, 0.7, 1.5), a("n"))
    steady = pick(
        random,
        [
            [number, term(uniform(random, 0.02, 0.2), a(pick(random, ["nn", "a†a†aa"])))],
            [number, term(uniform(random, 0.01, 0.12), a("q", 4))],
            [term(0.5, a("p", 2)), term(-uniform(random, 0.1, 0.5), a("q", 2)), term(0.1, a("q", 4))],
        ],
    )
    extras = [[], [a("a")], [a("a", 2)], [a("qp")]]
    steady += [term(_coupling(random, 0.05, 0.15, True), extra) for extra in pick(random, extras)]
    forcing = pick(random, [term(_coupling(random, 0.1, 0.4, True), a("a")), term(0.2, a("n"))])
    return Model([a], steady, [forcing], _quadratures(a))


def two_modes(random, needs) -> Model:
    a, b = Mode("1", 13, 26), Mode("2", 13, 26)
    steady = [term(uniform(random, 0.9, 1.5), x("n")) for x in (a, b)]
    steady.append(term(_coupling(random, 0.05, 0.2, True), a("a"), b(pick(random, "aq"))))
    if random.random() < 0.7:
        steady.append(term(uniform(random, 0.05, 0.2), a("n"), b("n")))
    else:
        steady.append(Term(uniform(random, 0.002, 0.01), (a("q"), b("q")), difference_power=4))
    forcing = [term(_coupling(random, 0.05, 0.2, True), a("a"))]
    return Model([a, b], steady, forcing, _quadratures(a) + _quadratures(b))


def spin_with_mode(random, needs) -> Model:
    J, a = Spin("J", pick(random, [10, 20] if needs.classical else [0.5, 1, 1.5, 2])), Mode("", 24, 60)
    steady = [term(uniform(random, 0.7, 1.5), a("n")), _spin_term(random, J, "z")]
    for word in pick(random, ["x", "+", "xy", "+z"]):
        steady.append(term(_coupling(random, 0.1, 0.35, True) / math.sqrt(2 * J.j), J(word), a("a")))
    if random.random() < 0.3:
        steady.append(term(uniform(random, 0.02, 0.1), a("nn")))
    forcing = pick(random, [_spin_term(random, J, "x"), term(_coupling(random, 0.1, 0.3, True), a("a"))])
    return Model([J, a], steady, [forcing], _components(J) + _quadratures(a))


def fixed_number(random, needs) -> Model:
    """Classically two modes are a spin, whose row covers them."""
    modes = 3 if needs.classical else pick(random, [2, 3, 3, 4])
    particles = (
        pick(random, [30, 100]) if needs.classical else int(random.integers(2, {2: 30, 3: 10, 4: 6}[modes]))
    )
    bosons = Bosons(modes, particles)
    links = [(i, (i + 1) % modes) for i in range(modes if modes > 2 and random.random() < 0.6 else modes - 1)]
    # Equal sites give the model its symmetries, and a tilt takes them away.
    hopping, repulsion = _coupling(random, 0.4, 1, True), uniform(random, -1.5, 1.5) / particles
    steady = [term(hopping, bosons.hop(*link)) for link in links]
    steady += [term(repulsion, bosons.number(i, squared=True)) for i in range(modes)]
    if random.random() < 0.6:
        steady.append(term(uniform(random, -0.5, 0.5), bosons.number(0)))
    forcing = pick(
        random, [term(0.5, bosons.number(1)), term(_coupling(random, 0.1, 0.4, True), bosons.hop(0, 1))]
    )
    observables = [*(term(1.0, bosons.number(i)) for i in range(modes)), term(1j, bosons.hop(0, 1))]
    return Model([bosons], steady, [forcing], observables)


def matrix(random, needs) -> Model:
    levels = Levels(int(random.integers(2, 7)))

    def drawn(hermitian=True) -> Term:
        entries = random.integers(-4, 5, (2, levels.size, levels.size))
        result = entries[0] + 1j * entries[1] if random.random() < 0.6 else entries[0]
        return term(0.125, levels(result + np.conj(result.T) if hermitian else result))

    return Model([levels], [drawn()], [drawn()], [drawn(), drawn(), drawn(hermitian=False)])


def _coupling(random, low: float, high: float, is_complex: bool) -> float | complex:
    """Of either sign, or if complex, now and then with any phase."""
    size = uniform(random, low, high) * pick(random, [1, -1])
    return size * cmath.exp(1j * pick(random, [0, random.uniform(0, math.pi)])) if is_complex else size


def _spin_term(random, J: Spin, word: str) -> Term:
    """Its frequency is of order one for any length of the spin."""
    size = _coupling(random, 0.3, 1, "+" in word) / J.j ** (len(word) - 1)
    return term(size / 2 if "+" in word else size, J(word))


def _components(J: Spin) -> list[Term]:
    return [term(1.0, J(axis)) for axis in "xyz"]


def _quadratures(a: Mode) -> list[Term]:
    return [term(1.0, a(key)) for key in "qpn"]
