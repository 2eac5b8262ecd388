import math

import pytest

import separatrix as sx
from separatrix.cli.main import main
from separatrix.paper.claims import READINGS, Claim, LateRate, Measured, Ordering
from separatrix.paper.report import THIN, verdicts
from separatrix.paper.reproduce import make_figure, write_claims

SADDLE = math.acosh(1.3)


def gap(data, first, second, time):
    return abs(data(first).log_otoc - data(second).log_otoc).isel(time=time)


def rate(result):
    (curve,) = [result[name] for name in ("log_otoc", "log_trace") if name in result]
    return (curve[-1] - curve.sel(time=curve.time[-1] / 2, method="nearest")) / (curve.time[-1] / 2)


PHYSICS = {
    1: lambda data: gap(data, "dimer_quantum", "dimer_small", 1) < 0.01,
    2: lambda data: (data("bounds").melnikov < data("bounds").linearisation)[-1],
    3: lambda data: (
        abs(data("0.0354_far_refined").log_trace.max() - data("0.0354_far_driven").log_trace.max()) < 0.1
    ),
    4: lambda data: abs(rate(data("0.125_square")) - 0.5) < 0.06,
    5: lambda data: abs(rate(data("rotor_square")) - SADDLE) < 0.06,
    6: lambda data: abs(data("4.08_saddle").exponent - 4.440) < 1e-3,
    7: lambda data: abs(data("8.0_lyapunov").exponents.median() - 1.404) < 0.05,
    8: lambda data: (data("beside_logarithm").log_trace < data("beside_small").log_trace + 0.1).all(),
    9: lambda data: abs(data("rotor_spectrum").exponent.sel(k=2) - SADDLE) < 0.06,
}


@pytest.mark.parametrize("number", PHYSICS)
def test_each_recipe_at_a_tiny_size(number, tmp_path):
    run = make_figure(number, tmp_path, "tiny")
    write_claims([run], tmp_path)
    text = (tmp_path / "claims.md").read_text(encoding="utf-8")
    assert all(" | ".join(claim.cells()) in text for claim in run.claims)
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
        ((1.1, 0.01), "holds"),
        ((1.1, 0.01, False), "undecided"),
        ((1.2, 0.1), "undecided"),
        ((math.nan, 0), "undecided"),
        ((2, 0.1), "does not hold"),
    ],
)
def test_verdicts(values, verdict):
    assert Claim("exponents", "a rate", 1, Measured(*values)).verdict == verdict


def test_a_late_rate_is_shown_and_judged_under_every_reading():
    rates = dict(zip(READINGS, [Measured(value, 0.02) for value in (1, 1.17, 1.1, 2, 0.1)], strict=True))
    summary, *_, rows = verdicts([(5, LateRate(THIN, "a rate", 1, rates))])
    assert "1 as typical, 2¹⁰ orbits; 1 as mean of ∣Tr M∣, and under no other reading." in summary
    assert [cell.strip("* ")[-1] for cell in rows.splitlines()[-1].split("|")[4:-1]] == list("✓?✓✗✗")


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [({"a < b"}, "holds"), ({"a < b", "b < a"}, "undecided"), ({"b < a"}, "does not hold")],
)
def test_verdicts_on_an_ordering(ours, verdict):
    assert Ordering("hierarchies", "an order", "a < b", frozenset(ours)).verdict == verdict
