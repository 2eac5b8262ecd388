import math

import pytest

import separatrix as sx
from separatrix.cli.main import main
from separatrix.paper.claims import Claim, Ordering
from separatrix.paper.reproduce import make_figure

SADDLE = math.acosh(1.3)


def gap(data, first, second, time):
    return abs(data(first).log_otoc - data(second).log_otoc).isel(time=time)


PHYSICS = {
    1: lambda data: gap(data, "dimer_quantum", "dimer_sampled", 1) < 0.01,
    2: lambda data: (data("bounds").melnikov < data("bounds").linearisation)[-1],
    3: lambda data: abs(data("0.0354_refined").log_trace.max() - data("0.0354_driven").log_trace.max()) < 0.1,
    4: lambda data: abs(data("0.125_saddle").exponent - 1) < 0.01,
    5: lambda data: abs(data("rotor_saddle").exponent - SADDLE) < 1e-9,
    6: lambda data: abs(data("4.08_saddle").exponent - 4.440) < 1e-3,
    7: lambda data: abs(data("8.0_lyapunov").exponents.median() - 1.404) < 0.05,
    8: lambda data: (data("log").log_trace <= data("0.2_sampled").log_trace + 0.1).all(),
    9: lambda data: data("12_0").log_otoc[-1] < SADDLE * 100 - 25,
}


@pytest.mark.parametrize("number", PHYSICS)
def test_each_recipe_at_a_tiny_size(number, tmp_path):
    run = make_figure(number, tmp_path, "tiny")
    assert all(claim.row(number).count("|") == 7 for claim in run.claims)
    assert PHYSICS[number](lambda name: sx.load(tmp_path / f"figure_{number}_{name}.nc"))
    assert (tmp_path / f"figure_{number}.pdf").read_bytes().startswith(b"%PDF")


def test_a_second_run_draws_from_stored_data(tmp_path, monkeypatch):
    arguments = ["paper", "2", "--quick", "--out", str(tmp_path)]
    assert main(arguments) == 0
    claims = (tmp_path / "claims.md").read_text(encoding="utf-8")
    monkeypatch.setattr(sx.theory, "crossover_bounds", None)
    assert main(arguments) == 0
    assert "reduced run" in claims == (tmp_path / "claims.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ((1.1, 0.01), "reproduced"),
        ((1.2, 0.1), "undecided"),
        ((math.nan, 0), "undecided"),
        ((2, 0.1), "not reproduced"),
        ((2, 0.1, 0.9), "reproduced with plain sampling only"),
    ],
)
def test_verdicts(values, verdict):
    assert Claim("a rate", 1, *values).verdict == verdict


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [({"a < b"}, "reproduced"), ({"a < b", "b < a"}, "undecided"), ({"b < a"}, "not reproduced")],
)
def test_verdicts_on_an_ordering(ours, verdict):
    assert Ordering("an order", "a < b", frozenset(ours)).verdict == verdict
