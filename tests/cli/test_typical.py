import separatrix as sx
from separatrix.cli.main import main

ROTOR = ["KickedRotor", "K=0.6", "--hbar", "2^-14", "--times", "10,40"]
PROBLEM = sx.KickedRotor(0.6), sx.CoherentState(0, 0, 2**-14), [10, 40]
STUDY = """
model = { name = "KickedRotor", K = 0.6 }
state = { name = "CoherentState", q = 0, p = 0, hbar = "2^-14" }

[[measure]]
name = "classical_otoc"
times = [10, 40]
method = { name = "Typical", samples = 64, repeats = 200 }

[[measure]]
name = "generalised_lyapunov"
duration = 120
k = [0.2, 0.5, 1, 2]

[[measure]]
name = "typical_rate"
exponents = "generalised_lyapunov"
samples = 64
times = [10, 40]
"""


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_command_takes_the_method_and_the_mean_logarithm(tmp_path):
    flags = ["--only", "classical", "--average", "log", "--samples", "64", "--repeats", "20"]
    assert main(["otoc", *ROTOR, *flags, "--out", str(tmp_path)]) == 0
    expected = sx.classical_otoc(*PROBLEM, average="log", method=sx.Typical(64, 20))
    assert sx.load(tmp_path / "classical_otoc.nc").equals(expected)


def test_a_study_measures_and_predicts_and_its_pictures_name_the_ensemble(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    results = sx.run_study(tmp_path / "study.toml", out=tmp_path / "out").results
    expected = sx.classical_otoc(*PROBLEM, method=sx.Typical(64, 200))
    assert results["classical_otoc"].spread.equals(expected.spread)
    assert legend(sx.plots.overview(results["classical_otoc"]).axes[0]) == ["typical of 64 orbits"]
    assert legend(sx.plots.overview(results["typical_rate"]).axes[0]) == ["predicted for 64 orbits"]
    plain = sx.classical_otoc(*PROBLEM[:2], [1, 2], method=sx.MonteCarlo())
    assert legend(sx.plots.otoc(plain, expected)) == ["classical", "typical of 64 orbits"]
