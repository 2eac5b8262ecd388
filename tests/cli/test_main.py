import math
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import separatrix as sx
from separatrix.cli.main import main

ROTOR = ["KickedRotor", "K=0.6", "--hbar", "2^-8", "--times", "1:4"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_demo(tmp_path, capsys):
    assert main(["demo", "--out", "shown"]) == 0
    printed = capsys.readouterr()
    assert printed.err == ""
    assert "quantum ln C" in printed.out
    assert (tmp_path / "shown" / "otoc.png").read_bytes().startswith(b"\x89PNG")
    for name in ("quantum_otoc", "classical_otoc"):
        result = sx.load(f"shown/{name}.nc")
        assert result.sizes["time"] == 40
        # After one kick {p(1), p} = K cos q, and the packet sits at q = 0.
        assert result.log_otoc[0] == pytest.approx(2 * math.log(0.6 * 2**-14), abs=1e-3)


def test_otoc_of_a_model_spelled_out_in_flags():
    model = ["kickedmap", "kinetic=p^2/2", "kick=K cos(q)", "K=3/5", "angles=q"]
    flags = [
        "--hbar",
        "2^-8",
        "--q",
        "-pi/8",
        "--times",
        "1:3",
        "--A",
        "sin(q)",
        "--samples",
        "2^14",
        "--seed",
        "3",
    ]
    assert main(["otoc", *model, *flags]) == 0
    physics = (sx.KickedRotor(0.6), sx.CoherentState(-math.pi / 8, 0, 2**-8), [1, 2, 3])
    classical = sx.classical_otoc(*physics, A="sin(q)", method=sx.MonteCarlo(2**14, 3))
    xr.testing.assert_allclose(sx.load("out/classical_otoc.nc"), classical)
    xr.testing.assert_allclose(sx.load("out/quantum_otoc.nc"), sx.quantum_otoc(*physics, A="sin(q)"))


def test_trace_at_the_dimer_saddle_and_show(tmp_path, capsys):
    dimer = ["KickedDimer", "N=1e12", "U=4e-12", "J=1", "tau=0.2", "--phi", "pi"]
    assert main(["trace", *dimer, "--times", "0.2:0.6:0.2", "--average", "abs", "--samples", "4096"]) == 0
    expected = 2 * np.cosh(np.arccosh(math.cos(0.4) + 0.4 * math.sin(0.4)) * np.arange(1, 4))
    np.testing.assert_allclose(np.exp(sx.load("out/stability_trace.nc").log_trace), expected, rtol=1e-6)
    capsys.readouterr()

    assert main(["show", "out/stability_trace.nc"]) == 0
    printed = capsys.readouterr().out
    assert "model: KickedDimer(N=1000000000000" in printed
    assert f"{math.log(expected[2]):.6g}" in printed
    picture = tmp_path / "out" / "stability_trace.png"
    assert picture.read_bytes().startswith(b"\x89PNG")
    picture.write_text("mine")
    assert main(["show", "out/stability_trace.nc"]) == 0
    assert picture.read_text() == "mine"


def test_an_unconverged_curve_warns_in_one_line(capsys):
    assert main(["trace", "KickedRotor", "K=5", "--hbar", "0.01", "--times", "60", "--samples", "256"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: stability_trace has not converged")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["otok"], "Did you mean 'otoc'"),
        (["otoc", *ROTOR, "--hbr", "1"], "--hbar"),
        (["otoc", *ROTOR[:4]], "--times"),
        (["otoc", "KickedRoter", *ROTOR[1:]], "Did you mean 'KickedRotor'"),
        (["otoc", *ROTOR, "0.7"], "NAME=VALUE"),
        (["otoc", *ROTOR, "K=1"], "given twice"),
        (["otoc", *ROTOR[:2], *ROTOR[4:]], "--hbar is needed"),
        (["otoc", *ROTOR, "--hbar", "-1"], "hbar must be positive"),
        (["otoc", *ROTOR, "--z", "0"], "--z does not apply"),
        (["otoc", *ROTOR, "--A", "q"], "not single-valued"),
        (["otoc", *ROTOR, "--hbar", "2^-60", "--only", "quantum"], "memory"),
        (["otoc", *ROTOR, "--only", "quantum", "--samples", "9"], "classical curve"),
        (["trace", *ROTOR, "--method", "Quadrature", "--samples", "9"], "no key 'samples'"),
        (["trace", *ROTOR, "--out", f"{__file__}/below"], "not a folder"),
        (["show", __file__], "not a NetCDF-4"),
        (["run", "absent\n.toml"], "No such file"),
        (["fit", "."], "Cannot read"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[0],
)
def test_bad_input_gives_one_line_and_no_file(arguments, message, tmp_path, capsys):
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert not list(tmp_path.iterdir())


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "separatrix", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "demo" in finished.stdout
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert not imported & {"numpy", "sympy", "numba", "matplotlib", "xarray", "scipy"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_ends_an_endless_run(tmp_path):
    script = (
        "import signal, sys; from separatrix.cli.main import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"  # a background job inherits SIG_IGN
        "main([*sys.argv[1:], '--samples', '4096']); print('warm', flush=True);"
        "sys.exit(main([*sys.argv[1:], '--samples', '1e12', '--out', 'endless']))"
    )
    command = [sys.executable, "-c", script, "trace", *ROTOR]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            assert "warm\n" in run.stdout
            time.sleep(0.3)
            run.send_signal(signal.SIGINT)
            assert run.wait(60) == 130
        finally:
            run.kill()
        assert run.stderr.read().splitlines()[-1] == "error: Interrupted."
    assert not (tmp_path / "endless").exists()


def test_the_hamiltonian_is_told_apart_from_the_table(tmp_path, capsys):
    assert main(["fixed-point", "KickedRotor", "K=0.6", "--guess", "0,0", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines()[-2].startswith("H(q, p, t) = ") and not printed.err
