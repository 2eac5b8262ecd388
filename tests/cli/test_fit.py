import json

import numpy as np
import pytest

from separatrix.cli.main import main

TIMES = np.arange(60) / 2
LOGS = np.minimum(1.5 * TIMES, 0.5 * TIMES + 12) + np.random.default_rng(0).normal(0, 0.02, 60)


def fitted(arguments, capsys):
    assert main(["fit", *map(str, arguments), "--json"]) == 0
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


def test_two_rates_are_found_and_lost_rows_counted(tmp_path, capsys):
    rows = [f"{time};{value}".replace(".", ",") for time, value in zip(TIMES, np.exp(LOGS), strict=True)]
    (tmp_path / "c.csv").write_text("\r\n".join([r"t;$\no$", *rows, "31;0", "32;"]), encoding="utf-16")
    regimes, said = fitted([tmp_path / "c.csv", "--plot", tmp_path / "c.png"], capsys)
    assert [set(regime) for regime in regimes] == [{"rate", "rate_error", "start", "end"}] * 2
    assert [regime["rate"] for regime in regimes] == pytest.approx([1.5, 0.5], abs=0.01)
    assert regimes[0]["end"] == pytest.approx(12, abs=0.5)
    assert "left out 2 of 62 rows: 1 zero (line 62), 1 missing (line 63)" in said
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


def test_logarithms_with_errors(tmp_path, capsys):
    np.savetxt(tmp_path / "c.dat", np.transpose([TIMES, LOGS + 5000, np.full(60, 0.02)]))
    regimes, _ = fitted([tmp_path / "c.dat", "--log"], capsys)
    assert [regime["rate"] for regime in regimes] == pytest.approx([1.5, 0.5], abs=0.01)


def test_an_onset_is_reported_apart_from_the_rates(tmp_path, capsys):
    times = np.arange(1, 100) / 10
    np.savetxt(tmp_path / "c.dat", np.transpose([times, np.sinh(times) ** 2]))
    regimes, said = fitted([tmp_path / "c.dat", "--plot", tmp_path / "c.png"], capsys)
    (regime,) = regimes
    assert abs(regime["rate"] - 2) < 2 * regime["rate_error"] < 0.1
    assert "power law t^2.0" in said


def test_too_few_rows_are_named(tmp_path, capsys):
    (tmp_path / "c.csv").write_text("1,2\n2,0\n")
    assert main(["fit", str(tmp_path / "c.csv")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "1 zero" in line
