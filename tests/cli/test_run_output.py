"""`separatrix run` begins its output with its table."""

import separatrix as sx
from separatrix.cli.main import main

STUDY = """
[model]
name = "KickedRotor"
K = 1

[measure]
name = "trajectory"
start = [0.1, 0.0]
times = [1, 2]
"""


def test_the_model_is_described_on_standard_error(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(STUDY)
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr()
    assert sx.KickedRotor(1).describe() in printed.err
    assert printed.out.split()[0] == "result"
