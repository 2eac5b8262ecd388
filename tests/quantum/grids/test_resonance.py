"""The worked example of a resonance, on a coarser grid."""

import runpy
import sys
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[3] / "examples/worked/resonance.py"


def test_two_rotors_scramble_as_their_pendulum_does(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), str(tmp_path), "0.0625"])
    found = runpy.run_path(str(EXAMPLE))
    assert np.ptp(found["full_curve"]) > 5
    assert all(abs(gap).max() < found["found"].dropped["fast_term"] for gap, _ in found["gaps"].values())
    assert (tmp_path / "resonance.png").exists()
