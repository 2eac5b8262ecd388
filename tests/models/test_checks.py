import numpy as np
import pytest

import separatrix as sx
from separatrix.models.checks import check_times, kick_counts

FREE = sx.Flow("p^2")


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("1:40", range(1, 41)),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("1, 2^2, 5:6", [1, 4, 5, 6]),
        ("pi", [np.pi]),
    ],
)
def test_times_may_be_text_as_in_the_command(text, times):
    assert check_times(FREE, text).tolist() == list(times)


@pytest.mark.parametrize("period", [1e-15, 1, 3e12])
def test_kicks_are_counted_in_any_unit_of_time(period):
    model = sx.KickedMap("p^2", "q^2", period=period)
    assert kick_counts(model, np.cumsum([period] * 1000)).tolist() == list(range(1, 1001))
    with pytest.raises(sx.InputError, match="multiples of the period"):
        check_times(model, [1.000001 * period])
