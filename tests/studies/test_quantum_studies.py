import math
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import sparse

import separatrix as sx
from separatrix.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
X = np.array([[0.0, 1], [1, 0]])


def run(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return sx.run_study(folder / "study.toml", folder / "out")


MATRIX_STUDY = """
[model]
name = "MatrixModel"
hamiltonian = { file = "H.npz" }
[state]
vector = { file = "psi.npy" }
[[measure]]
name = "four_point"
times = "0:1:0.5"
A = [[1, 0], [0, -1]]
B = { file = "Z.npz" }
[[measure]]
name = "quantum_spectrum"
symmetries = { X = { file = "H.npz" } }
"""


def test_matrices_come_from_files_and_a_changed_file_is_noticed(tmp_path):
    np.save(tmp_path / "psi.npy", [1, 0j])
    np.savez(tmp_path / "Z.npz", np.diag([1, -1]))
    for scale in (1, 2):
        sparse.save_npz(tmp_path / "H.npz", sparse.csc_matrix(scale * X))
        results = run(tmp_path, MATRIX_STUDY).results
        assert results["four_point"].four_point.values == pytest.approx(np.cos(scale * np.array([0, 2, 4])))
        assert results["quantum_spectrum"].sector.values.tolist() == [f"X = {scale}", f"X = -{scale}"]


def test_a_wrong_shape_is_refused_before_any_work(tmp_path):
    np.save(tmp_path / "psi.npy", [1, 0, 0])
    np.savez(tmp_path / "Z.npz", X)
    sparse.save_npz(tmp_path / "H.npz", sparse.csr_array(X))
    with pytest.raises(sx.InputError, match="vector of 2 entries"):
        run(tmp_path, MATRIX_STUDY)


ECHO_STUDY = """
[model]
name = "KickedTop"
j = 10
k = 0
angle = [0.5, 0.7]
[state]
name = "SpinCoherentState"
z = 1
phi = 0
[method]
name = "MonteCarlo"
samples = 4096
[[measure]]
name = "loschmidt_echo"
times = "1:3"
perturbed = { name = "KickedTop", j = "j", k = 0, angle = [0.5, 0.6] }
[[measure]]
name = "quantum_expectation"
times = "1:3"
[[measure]]
name = "classical_expectation"
times = "1:3"
[[measure]]
name = "quantum_spectrum"
"""


def test_a_second_model_is_swept_and_a_classical_method_skips_quantum_measures(tmp_path):
    outcome = run(tmp_path, ECHO_STUDY)
    echo = outcome.results["loschmidt_echo"].echo.sel(model_angle=0.7, perturbed_angle=0.6, time=3)
    assert echo.item() == pytest.approx(math.cos(0.15) ** 40)
    assert not any(outcome.failures.values())
    assert outcome.results["classical_expectation"].attrs["method"].startswith("MonteCarlo(samples=4096")
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "new"), "--dry-run"]) == 0


def run_script(path, folder, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path), str(folder)])
    try:
        return runpy.run_path(str(path))
    finally:
        pyplot.close("all")


def reduced(name, folder, **settings):
    text = (EXAMPLES / "worked" / f"{name}.toml").read_text(encoding="utf-8")
    for key, value in settings.items():
        text = re.sub(rf"(?m)^{key} = .*$", f"{key} = {value}", text)
    assert not any(run(folder, text).failures.values())
    return EXAMPLES / "worked" / f"{name}.py", folder / "out"


def test_the_study_of_regimes_at_a_reduced_size(tmp_path, monkeypatch):
    study = reduced("quantum_regimes", tmp_path, hbar='["2^-8", "2^-9", "2^-11", "2^-12"]', times='"1:17"')
    assert run_script(*study, monkeypatch)["delay"] == pytest.approx(1 / math.acosh(1.3), rel=0.1)


def test_the_study_of_scars_at_a_reduced_size(tmp_path, monkeypatch):
    study = reduced("scars", tmp_path, K="[0.25, 40]", hbar='["2pi/128", "2pi/160"]', times='"100:140:10"')
    found = run_script(*study, monkeypatch)
    assert found["measure"].sel(K=0.25).mean() > 5 * found["measure"].sel(K=40).mean()
    assert found["late"].sel(K=40).mean() == pytest.approx(0.25, rel=0.15)


def test_the_chain_scrambles_from_near_to_far(tmp_path, monkeypatch):
    near, middle, far = (
        otoc.log_otoc for otoc in run_script(EXAMPLES / "spin_chain.py", tmp_path, monkeypatch)["otocs"]
    )
    assert near[1] > middle[1] > far[1]
    assert np.exp(far[-1]) == pytest.approx(2, rel=0.1)  # 2 − 2F, and F decays
