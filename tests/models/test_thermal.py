"""Which energies have a thermal state."""

import pytest

import separatrix as sx
from separatrix.models.thermal import NEGLIGIBLE, thermal_ranges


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
