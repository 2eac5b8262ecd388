"""Equilibria whose weight lies in wells that are far apart, narrow or many, and samples with repeats."""

from dataclasses import replace

import numpy as np
import pytest

import separatrix as sx
from separatrix.classical.spaces.distributions import distribution
from separatrix.classical.spaces.equilibrium import Equilibrium

MAGNETIC = sx.Flow("((p1 - q2)^2 + (p2 + q1)^2 + q1^2 + q2^2)/2")
KINETIC = "p1^2/2 + p2^2/2 + "


def positions(formula, state):
    model = sx.Flow(formula)
    return distribution(model, state).draw(np.random.default_rng(0), 2000)[: model.freedoms]


@pytest.mark.parametrize("state", [sx.ThermalState(1e5), sx.EnergyShell(1e-5, 1e-6)])
def test_a_distant_twin_well_off_the_axes_holds_half_of_the_weight(state):
    q1, _ = positions(KINETIC + "(q1^2 + q2^2) ((q1 - 1)^2 + (q2 - 1)^2)", state)
    assert (q1 > 0.5).mean() == pytest.approx(0.5, abs=0.04)


def test_a_narrow_deep_well_far_from_the_trap_is_found():
    # By Laplace's method it outweighs the trap by e^16/415.
    dimple = "(q1^2 + q2^2)/2 - 415 exp(-((q1 - 20)^2 + (q2 - 20)^2)/2)"
    assert (positions(KINETIC + dimple, sx.ThermalState(1)) > 19).mean() > 0.99


def test_such_a_well_has_its_weight_in_one_freedom():
    # Laplace's method, in which the trap pulls the well's bottom down by 20²/2·curvature.
    ratio = np.exp(6 + 200 / 412_001) / np.sqrt(412_001)
    (q,) = positions("p^2/2 + q^2/2 - 206 exp(-1000 (q - 20)^2)", sx.ThermalState(1))
    assert (q > 19).mean() == pytest.approx(ratio / (1 + ratio), abs=0.04)


def test_each_of_sixteen_equal_wells_has_its_share():
    wells = " + ".join(f"p{i}^2/2 + (q{i}^2 - 1)^2" for i in range(1, 5))
    _, counts = np.unique(positions(wells, sx.ThermalState(100)) > 0, axis=1, return_counts=True)
    assert counts == pytest.approx(np.full(16, 125), abs=45)


def test_errors_count_the_points_that_are_repeated(monkeypatch):
    model, state = MAGNETIC, sx.ThermalState(4)
    sample = Equilibrium.sample

    def fourfold(self, generator, count, power=1.0):
        states, log_weights = sample(self, generator, count // 4, power)
        return np.repeat(states, 4, axis=1), np.repeat(log_weights, 4)

    def errors(method):
        means = sx.classical_expectation(model, state, [1], "q1", method=method)
        otoc = sx.classical_otoc(model, state, [1], "q1^2", "p1", method=method)
        return [means.expectation_error.item(), means.variance_error.item(), otoc.log_otoc_error.item()]

    method = sx.MonteCarlo(2**13)
    distinct = errors(method)
    monkeypatch.setattr(Equilibrium, "sample", fourfold)
    assert errors(replace(method, samples=2**15)) == pytest.approx(distinct, rel=0.1)
