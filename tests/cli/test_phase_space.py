import shlex
from importlib import import_module

import pytest

import separatrix as sx
from separatrix.cli.main import main

CHECKS = {
    "lyapunov": lambda result: abs(result.exponents[0, 0] - 1.404) < 0.01,
    "gali": lambda result: result.log_gali[0, -1] < result.log_gali[1, -1] - 10,
    "section": lambda result: (result.points.sel(coordinate="p1") > 0).all(),
    "portrait": lambda result: abs(result.points[result.layer.values].sel(coordinate="p")).max() < 2,
    "fixed_point": lambda result: abs(result.multipliers[:, 0] - 4.09176343).min() < 1e-7,
    "manifolds": lambda result: (abs(result.points.isel(vertex=0)) < 1e-9).all(),
    "exponent_map": lambda result: (
        result.exponent.sel(q=3, p=0, method="nearest") < 0.02 < result.exponent.max()
    ),
}


@pytest.mark.parametrize("name", CHECKS)
def test_the_example_in_each_commands_help(name, tmp_path):
    example = import_module(f"separatrix.cli.commands.{name}").command.__doc__.strip().splitlines()[-1]
    assert main([*shlex.split(example)[1:], "--out", str(tmp_path)]) == 0
    assert CHECKS[name](sx.load(tmp_path / f"{name}.nc"))
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_a_fixed_point_is_printed_in_si_units(tmp_path, capsys):
    model = ["Flow", "hamiltonian=(px - b)^2/(2 m) + k (x - d)^2/2", "coordinates=x,px"]
    numbers = ["b=3e-27", "m=1e-25", "k=1e-15", "d=2e-13"]
    assert main(["fixed-point", *model, *numbers, "--guess", "1e-13,1e-27", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:3] == ["2e-13", "3e-27", "elliptic"]


@pytest.mark.parametrize(
    "arguments",
    [
        "lyapunov --start 0.3,0.2 --duration 1e4",
        "gali --start 0.3,0.2 --times 1:5",
        "exponent-map --grid q=0,1 --grid p=0,1 --duration 20",
        "manifolds --guess 0,0",
    ],
)
def test_the_width_reaches_the_result(arguments, tmp_path):
    name, *flags = arguments.split()
    assert main([name, "KickedRotor", "K=8", *flags, "--width", "2", "--out", str(tmp_path)]) == 0
    assert sx.load(next(tmp_path.glob("*.nc"))).attrs["metric"].endswith("width = 2.0")
