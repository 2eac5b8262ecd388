import math

import numpy as np
import pytest

import separatrix as sx
from separatrix.cli.main import main


def test_husimi_writes_a_picture_and_a_film(tmp_path):
    assert (
        main(["husimi", "KickedRotor", "K=0.9", "--hbar", "2^-5", "--times", "0,2", "--out", str(tmp_path)])
        == 0
    )
    assert sx.load(tmp_path / "husimi.nc").density[0].max() == pytest.approx(16 / math.pi, rel=1e-6)
    assert {path.suffix for path in tmp_path.iterdir()} == {".nc", ".png", ".gif"}


def test_spectrum_prints_each_sector(tmp_path, capsys):
    assert main(["spectrum", "KickedTop", "j=40", "k=9", "angle=1.7", "--out", str(tmp_path)]) == 0
    rows = [line.split()[:4] for line in capsys.readouterr().out.splitlines() if "Ry" in line]
    assert rows == [["Ry", "=", "1", "41"], ["Ry", "=", "-1", "40"]]


def test_a_regularised_thermal_otoc(tmp_path):
    flags = ["--beta", "2", "--hbar", "1", "--A", "q^2", "--times", "0", "--regularised", "--only", "quantum"]
    assert main(["otoc", "Flow", "hamiltonian=p^2/2 + q^2/2", *flags, "--out", str(tmp_path)]) == 0
    assert np.exp(sx.load(tmp_path / "quantum_otoc.nc").log_otoc.item()) == pytest.approx(2 / math.sinh(1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("otoc KickedTop j=5 k=1 --regularised", "give --beta"),
        ("otoc KickedTop j=5 k=1 --beta 0 --z 1", "--z does not apply"),
        ("otoc KickedTop j=5 k=1 --beta 0 --method ExactTrace --only classical", "the quantum curve"),
        ("otoc DrivenPendulum --beta 1", "--hbar is needed"),
        ("otoc MatrixModel", "write a study"),
        ("husimi KickedTop j=5 k=1 --beta 0", "pure state"),
    ],
)
def test_flags_that_do_not_fit_are_refused(arguments, message, tmp_path, capsys):
    assert main([*arguments.split(), "--times", "1", "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_the_ratios_of_a_cut_spectrum_converge_between_energies_with_no_gaps(tmp_path):
    model = ["OperatorModel", "hamiltonian=n + n^2/100 + q", "modes=a", "--cutoffs", "200"]
    assert main(["spectrum", *model, "--between", "0,200", "--out", str(tmp_path)]) == 0
    ratios = sx.load(tmp_path / "spacing_ratios.nc")
    assert ratios.energy.max() < 200 and not ratios.truncated
