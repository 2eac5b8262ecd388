import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import separatrix as sx
from separatrix.studies.ranges import read_numbers


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("0:0.4:0.1", [0, 0.1, 0.2, 0.3, 0.4]),
        ("0:1:0.4", [0, 0.4, 0.8]),
        ("3:1:-1, 2^3", [3, 2, 1, 8]),
        ([1, "1/4", "5:5"], [1, 0.25, 5]),
        ({"from": 0.1, "to": 0.7, "count": 4}, [0.1, 0.3, 0.5, 0.7]),
        ({"from": 1, "to": 2, "step": 0.5}, [1, 1.5, 2]),
        ({"from": "2^-8", "to": "2^-14", "count": 4, "scale": "log"}, [2**-8, 2**-10, 2**-12, 2**-14]),
        ({"from": 0.003, "to": 3, "count": 4, "scale": "log"}, [0.003, 0.03, 0.3, 3]),
    ],
)
def test_ranges_give_the_numbers_that_one_would_type(source, expected):
    assert read_numbers(source, "K") == expected


def test_a_rounded_step_reaches_the_end():
    assert read_numbers("0:pi:pi/7", "K")[7:] == [math.pi]


@given(st.integers(-999, 999), st.integers(1, 50), st.integers(1, 999))
def test_decimal_steps_do_not_drift(first, count, step):
    hundredths = range(first, first + count * step + 1, step)
    text = f"{first / 100}:{hundredths[-1] / 100}:{step / 100}"
    assert read_numbers(text, "K") == [value / 100 for value in hundredths]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("0:0.1:10", "first:last:step"),
        ("1:", "first:last"),
        ("1:2:0", "steps of 0"),
        ("1:1e15", "limit of 1,000,000"),
        ({"from": 0, "to": 1, "cont": 3}, "Did you mean 'count'"),
        ({"from": 0, "to": 1}, "either count or step"),
        ({"from": 0, "to": 1, "count": 3, "scale": "log"}, "positive ends"),
    ],
)
def test_a_bad_range_is_named(source, message):
    with pytest.raises(sx.InputError, match=message):
        read_numbers(source, "K")
