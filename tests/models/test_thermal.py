"""Which energies have a thermal state."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import separatrix as sx
from separatrix.models.thermal import NEGLIGIBLE, energy_region, thermal_ranges


@pytest.mark.parametrize(
    ("bump", "far_out"), [("q^6 exp(-q^2)", 0), ("q^6/(1 + q^6)", 1), ("exp(q^2)/(1 + exp(q^2)) - 1/2", 0.5)]
)
def test_a_factor_may_overflow_where_there_is_no_weight(bump, far_out):
    edge = (2 * (NEGLIGIBLE - far_out)) ** 0.5
    positions, _ = thermal_ranges(sx.Flow(f"p^2/2 + q^2/2 + {bump}"), beta=1)
    assert positions == pytest.approx((-edge, edge), rel=1e-2)


@pytest.mark.parametrize("potential", ["q^2 + sqrt(4 - q^2)", "q^2 + log(q)", "q^6/(1 + q^6)"])
def test_an_energy_that_ends_where_there_is_weight_is_refused(potential):
    with pytest.raises(sx.InputError):
        thermal_ranges(sx.Flow(f"p^2/2 + {potential}"), beta=1)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-20, 20), st.floats(-20, 20), st.floats(-0.95, 0.95))
def test_the_ranges_of_a_quadratic_energy_are_those_of_its_ellipsoid(log_length, log_momentum, mixing):
    units = np.array([10**log_length, 10**log_length, 10**log_momentum, 10**log_momentum])
    model = sx.Flow(
        "((q1/L - 30)^2 + (q2/L)^2 + (p1^2 + p2^2)/P^2)/2 + c q2 p1/(L P)",
        {"L": units[0], "P": units[2], "c": mixing},
    )
    reach = np.sqrt(2 * NEGLIGIBLE / np.array([1, 1 - mixing**2, 1 - mixing**2, 1]))
    low, high = np.transpose(thermal_ranges(model, beta=1)) / units - [30, 0, 0, 0]
    assert np.concatenate([-low, high]) == pytest.approx(1.002 * np.tile(reach, 2), rel=2e-3)


def test_all_wells_below_an_energy_are_held():
    region = energy_region(sx.Flow("(p1^2 + p2^2)/2 + (q1^2 - 4)^2 + q2^2"), 1)
    assert region.ranges[0] == pytest.approx((-(5**0.5), 5**0.5), rel=2e-3)
    assert not region.is_well


def test_a_well_with_a_way_out_is_held_below_its_rim():
    region = energy_region(sx.HenonHeiles(), 0.166)
    assert region.is_well
    assert region.ranges[1] == pytest.approx(np.sort(np.roots([-1 / 3, 1 / 2, 0, -0.166]))[:2], abs=3e-3)


@pytest.mark.parametrize(
    "potential", ["q1^2 q2^2", "(q1 - q2)^2", "(q1^2 - q2^2)^2", "q2^2 + (1 - exp(-q1))^2"]
)
def test_a_valley_without_end_has_no_thermal_state(potential):
    with pytest.raises(sx.InputError, match="no finite partition function: q"):
        thermal_ranges(sx.Flow(f"(p1^2 + p2^2)/2 + {potential}"), beta=100)
