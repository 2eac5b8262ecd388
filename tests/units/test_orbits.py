"""The same problem in other units has the same answer, rescaled, at the same cost."""

import math
import os
import warnings
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import separatrix as sx
from separatrix import theory
from separatrix.classical.engine import planner
from separatrix.classical.engine.ensemble import Ensemble
from separatrix.models.thermal import thermal_ranges


class Scale(NamedTuple):
    """What the numbers 1 of the plain problem become. ``other`` is the second freedom's position."""

    q: float
    p: float
    t: float
    other: float

    @property
    def energy(self):
        return self.q * self.p / self.t

    @property
    def point(self):
        return np.array([self.q, self.p])

    @property
    def two(self):
        return np.array([self.q, self.other, self.p, self.q * self.p / self.other])

    @property
    def width(self):
        return math.sqrt(self.q / self.p)

    @property
    def widths(self):
        return np.sqrt(self.two[:2] / self.two[2:])


PLAIN = Scale(1, 1, 1, 1)
factors = st.floats(-35, 20).map(lambda decades: 10**decades)


def lattice(s, drive=0.0):
    values = {"m": s.p * s.t / s.q, "V": s.energy, "k": 1 / s.q, "c": drive, "w": 3 / s.t}
    return sx.Flow("p^2/(2 m) + V cos(k q) (1 + c cos(w t))", values, period="2 pi/w" if drive else None)


def kicked(s):
    values = {"m": s.p * s.t / s.q, "K": 1.5 * s.q * s.p, "k": 1 / s.q}
    return sx.KickedMap("p^2/(2 m)", "K cos(k q)", values, period=s.t)


def coupled(s):
    """Hénon and Heiles's potential, with a mass that depends on the position: no splitting applies."""
    text = "E ((p1/c)^2 (1 + (q2/b)^2/8) + (p2/d)^2 + (q1/a)^2 + (q2/b)^2 + 2 (q1/a)^2 q2/b - 2 (q2/b)^3/3)/2"
    return sx.Flow(text, {"E": s.energy, **dict(zip("abcd", s.two, strict=True))})


def pulse(s):
    values = {"m": s.p * s.t / s.q, "F": 1e3 * s.p / s.t, "T": s.t}
    return sx.Flow("p^2/(2 m) - F q exp(-(1000 (t/T - 5.3))^2)", values)


def orbit(model, start, unit, s):
    result = sx.trajectory(model, unit * start, s.t * np.array([1, 6]))
    assert result.converged.all()
    return result.state / unit, result.stability * unit / unit[:, None], result.log_trace


def spectrum(s, **options):
    result = sx.lyapunov(lattice(s, 0.5), s.point * [0.3, 0.1], 12 * s.t, width=s.width, **options)
    return result.exponents * s.t, result.error * s.t, result.resolved


def saddle_exponents(s):
    """With the metric left to the library, which moves a finite-time exponent by a few e-folds."""
    runs = [sx.lyapunov(model(s), [0, 0], 4000 * s.t) for model in (lattice, kicked)]
    return [value for run in runs for value in (run.exponents * s.t, run.converged)]


def closed(model, guess, unit, s, **options):
    result = sx.fixed_point(model, unit * guess, **options)
    return result.point / unit, result.exponent * s.t, result.type == "hyperbolic"


def periodic_orbit(s):
    result = sx.fixed_point(lattice(s), s.point * [math.pi, 1], duration=6.5 * s.t)
    return [result.duration / s.t]


def search(s):
    result = sx.fixed_points(lattice(s), s.point[:, None] * [[-4, 7], [-1, 1]], guesses=32)
    return result.point / s.point, result.exponent * s.t


def crossings(model, start, unit, s, plane):
    result = sx.section(model, [unit * start], 4, plane=plane, direction=0)
    return result.points / unit, result.time / s.t


def branches(s):
    result = sx.manifolds(kicked(s), [0, 0], length=3 * s.q, spacing=0.02 * s.q, width=s.width)
    return [np.nanmax(abs(result.points.values / s.point), axis=(1, 2))]


def portrait(s):
    result = sx.phase_portrait(lattice(s), orbits=3, count=200)
    q, p = (result.points.values[result.layer.values] / s.point).T
    assert p**2 / 2 + np.cos(q) == pytest.approx(1, abs=1e-3)
    return [result.window[1] / s.p, len(result.orbit) - result.layer.sum()]


def portrait_on_shell(s):
    result = sx.phase_portrait(coupled(s), orbits=4, count=30, energy=s.energy / 12)
    return [result.window / s.two[1::2, None]]


def melnikov(s):
    result = theory.melnikov(lattice(s, 0.1), lattice(s), [0, 0], s.t * np.array([0.3, 1]))
    return [result.energy_change / s.energy]


def pendulum_theory(s):
    model, unit, times = (
        sx.DrivenPendulum(1 / s.t, 0.01, 100 / s.t),
        np.array([1, 1 / s.t]),
        s.t * np.array([1, 2]),
    )
    slow = sx.DrivenPendulum(1 / s.t, 0.1, 10 / s.t)
    return [
        theory.mapping(model, unit * [0.001, 0.002], 4 * times).state / unit,
        theory.linear_region(model, unit * [0.001, 0.002], times).state / unit,
        theory.homoclinic_region(model, unit * [0.1, 0.1], times).state / unit,
        theory.melnikov_amplitude(slow) * s.t**2,
        theory.crossover_bounds(slow).numerical,
        theory.layer_exponent(slow, 500 * s.t, orbits=1024).exponent * s.t,
        theory.effective_exponent(model) * s.t,
        theory.cycle_exponent(model) * s.t,
    ]


def resonance(s):
    values = {"E": s.energy, "J": s.q * s.p, "w": 1 / s.t}
    found = theory.secular_pendulum(
        "E ((I/J)^2/2 + (I/J)^3/20)",
        "E sqrt(I/J) cos(theta) cos(w t)/100",
        (1, 1),
        2 * values["J"],
        omega=1 / s.t,
        parameters=values,
    )
    return [found.action / values["J"], found.pendulum.lambda_s * s.t, found.pendulum.kappa]


def thermal(s):
    values = {"m": s.p * s.t / s.q, "E": s.energy, "a": s.q}
    model = sx.Flow("p^2/(2 m) + E ((q/a)^6 - (q/a)^4 + q/a)", values)
    return [np.array(thermal_ranges(model, 2 / s.energy)) / s.point[:, None]]


START = np.array([0, 0.1, 0.4, 0.1])
#: Each call, and how closely it must agree. Where the library picks starts or a metric, that is loosely.
CALLS = {
    "trajectory": (lambda s: orbit(lattice(s, 0.5), [0.3, 0.1], s.point, s), 1e-6),
    "trajectory on a saddle": (lambda s: orbit(lattice(s), [0, 0], s.point, s), 1e-6),
    "trajectory of a map": (lambda s: orbit(kicked(s), [0.3, 0.1], s.point, s), 1e-6),
    "trajectory of two freedoms": (lambda s: orbit(coupled(s), START, s.two, s), 1e-6),
    "trajectory through a pulse": (lambda s: orbit(pulse(s), [0, 0], s.point, s), 1e-6),
    "lyapunov": (spectrum, 1e-6),
    "wolf": (lambda s: spectrum(s, algorithm="wolf"), 1e-5),
    "lyapunov in its own metric": (saddle_exponents, 1e-3),
    "gali": (lambda s: [sx.gali(coupled(s), s.two * START, [20 * s.t], 2, width=s.widths).log_gali], 1e-6),
    "sali": (lambda s: [sx.sali(kicked(s), s.point * 0.1, [9 * s.t], width=s.width).log_sali], 1e-6),
    "exponent_map": (
        lambda s: [
            s.t * sx.exponent_map(kicked(s), {"q": [0, s.q], "p": s.p}, 9 * s.t, width=s.width).exponent
        ],
        1e-6,
    ),
    "section": (lambda s: crossings(coupled(s), START, s.two, s, "q1 = 0"), 1e-6),
    "section of a momentum": (lambda s: crossings(lattice(s), [3, 1], s.point, s, f"p = {s.p / 2!r}"), 1e-6),
    "stroboscopic section": (lambda s: [sx.section(lattice(s, 0.5), [s.point], 3).points / s.point], 1e-6),
    "energy_shell": (
        lambda s: [sx.energy_shell(coupled(s), s.energy / 8, s.two * START, z) / s.two for z in ("p1", "q2")],
        1e-12,
    ),
    "equilibrium": (lambda s: closed(coupled(s), [0.05, 0.9, 0, 0], s.two, s), 1e-8),
    "fixed_point under a drive": (lambda s: closed(lattice(s, 0.5), [0.1, 0], s.point, s), 1e-8),
    "fixed_point of a map": (lambda s: closed(kicked(s), [0.3, 0.1], s.point, s), 1e-8),
    "periodic orbit": (periodic_orbit, 1e-8),
    "fixed_points": (search, 1e-8),
    "manifolds": (branches, 1e-2),
    "phase_portrait": (portrait, 0.03),
    "phase_portrait on a shell": (portrait_on_shell, 0.3),
    "melnikov": (melnikov, 1e-5),
    "theory of the pendulum": (pendulum_theory, 2e-2),
    "secular_pendulum": (resonance, 1e-9),
    "thermal_ranges": (thermal, 2e-3),
}


@contextmanager
def counting_steps():
    """The steps that the planner tries, and those that ensembles take."""
    steps, test, run = [0], planner.check_intervals, Ensemble.record

    def counted_test(*arguments):
        outcome = test(*arguments)
        steps[0] += 24 * (outcome[0] + 1)
        return outcome

    def counted_run(self, times, *arguments):
        steps[0] += self.schedule.locate(times)[0][-1]
        return run(self, times, *arguments)

    with (
        mock.patch.object(planner, "check_intervals", counted_test),
        mock.patch.object(Ensemble, "record", counted_run),
    ):
        yield steps


@cache
def outcome(name, scale):
    with counting_steps() as steps, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The largest exponent")  # the runs are short, so that they repeat
        values = CALLS[name][0](scale)
    return np.concatenate([np.asarray(value, dtype=float).ravel() for value in values]), steps[0]


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=int(os.environ.get("SEPARATRIX_EXAMPLES", 3)), phases=[Phase.explicit, Phase.generate])
@given(scale=st.builds(Scale, factors, factors, factors, factors))
@example(scale=Scale(1e-35, 1e20, 1e-35, 1e20))
@example(scale=Scale(1e20, 1e-35, 1e20, 1e-35))
@example(scale=Scale(1e-35, 1e-35, 1e20, 1e-35))
def test_other_units_give_the_same_result_at_the_same_cost(name, scale):
    (expected, plain_steps), (values, steps) = outcome(name, PLAIN), outcome(name, scale)
    assert values == pytest.approx(expected, rel=CALLS[name][1], abs=min(CALLS[name][1], 1e-6))
    assert steps <= 1.5 * plain_steps
