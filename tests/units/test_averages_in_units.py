"""Averages over a state are the same in any units, and take the same work."""

import math
import warnings
from functools import cache
from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import separatrix as sx
from separatrix.classical.engine.ensemble import Ensemble

factors = st.floats(-35, 20).map(lambda decades: 10**decades)


def problem(q, p, t, kind):
    """With the numbers 1 of position, momentum and time replaced by these."""
    state = sx.CoherentState(0.1 * q, 0, 2**-6 * q * p, math.sqrt(q / p))
    if kind == "map":
        model = sx.KickedMap("p^2/(2 m)", "K cos(k q)", {"m": p * t / q, "K": q * p, "k": 1 / q}, period=t)
        return model, state
    if kind == "thermal":
        model = sx.Flow("p^2/(2 m) + V ((k q)^4/4 - (k q)^2/2)", {"m": p * t / q, "V": q * p / t, "k": 1 / q})
        return model, sx.ThermalState(4 * t / (q * p), state.hbar)
    values = {"m": p * t / q, "V": q * p / t, "k": 1 / q, "c": 0.3, "w": 3 / t}
    return sx.Flow("p^2/(2 m) + V cos(k q) (1 + c cos(w t))", values, period="2 pi/w"), state


def otoc(kind, method, average="mean"):
    def call(q, p, t):
        result = sx.classical_otoc(
            *problem(q, p, t, kind), [2 * t, 5 * t], "q", "p", average=average, method=method
        )
        return result.log_otoc - 2 * math.log(q * p), result.log_otoc_error, result.converged

    return call


def trace(kind, method, average):
    def call(q, p, t):
        result = sx.stability_trace(*problem(q, p, t, kind), [2 * t, 9 * t], average, method=method)
        return result.log_trace, result.log_trace_error, result.converged

    return call


def spectrum(q, p, t):
    result = sx.generalised_lyapunov(*problem(q, p, t, "map"), 12 * t, [0.5, 1, 2], method=sx.Cloning(8192))
    rate, rarity = sx.typical_rate(result, 100, [10 * t]).rate, sx.large_deviations(result).rarity
    return result.exponent * t, result.error * t, result.converged, rate * t, rarity * t


def distribution(q, p, t):
    return [
        sx.finite_time_exponents(*problem(q, p, t, "flow"), [4 * t], method=sx.MonteCarlo(50)).exponent * t
    ]


def expectation(q, p, t):
    result = sx.classical_expectation(*problem(q, p, t, "flow"), [3 * t], "p", method=sx.MonteCarlo(2000))
    return result.expectation / p, result.expectation_error / p, result.converged


CALLS = {
    "default": otoc("map", None),
    "sampling": otoc("flow", sx.MonteCarlo(2000)),
    "quadrature of a logarithm": otoc("map", sx.Quadrature(tolerance=1e-2), "log"),
    "cloning": otoc("flow", sx.Cloning(4096)),
    "thermal cloning": otoc("thermal", sx.Cloning(4096)),
    "typical": otoc("map", sx.Typical(100, 8)),
    "trace by cloning": trace("map", sx.Cloning(8192), "abs"),
    "trace by quadrature": trace("flow", sx.Quadrature(tolerance=1e-2), "rms"),
    "spectrum by cloning": spectrum,
    "distribution": distribution,
    "expectation": expectation,
}


@cache
def outcome(name, *units):
    """The numbers, and the steps that were taken for them times the members that took them."""
    work, begin = [], Ensemble.__init__

    def counted(self, schedule, *arguments):
        begin(self, schedule, *arguments)
        work.append(self.count * units[2] / schedule.first_step)

    quiet = warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning)
    with quiet, mock.patch.object(Ensemble, "__init__", counted):
        parts = CALLS[name](*units)
    # Rounding changes which pieces survive, so cloning gives another draw. Its errors come second.
    allowed = 3 * float(parts[1].max()) if "cloning" in name else 2e-5
    return np.concatenate([np.ravel(part) for part in parts]), allowed, sum(work)


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=3, phases=[Phase.explicit, Phase.generate])
@given(factors, factors, factors)
@example(1e-35, 1e20, 1e-35)
@example(1e20, 1e-35, 1e20)
@example(1e-35, 1e-35, 1e20)
def test_units_do_not_matter(name, q, p, t):
    (expected, allowed, plain_work), (found, _, work) = outcome(name, 1, 1, 1), outcome(name, q, p, t)
    assert found == pytest.approx(expected, abs=allowed)
    assert allowed < 0.5
    assert work == pytest.approx(plain_work, rel=0.05)
