"""Spins and bosons as a study file and the command state them."""

import numpy as np
import pytest

import separatrix as sx
from separatrix.cli.flags import ModelFlags
from separatrix.cli.phase_flags import StartFlags
from separatrix.cli.state_flags import StateFlags
from separatrix.studies.estimate import _reduced
from separatrix.studies.study_file import read_study
from separatrix.studies.sweep import describe, points_of
from separatrix.studies.task import Task

SPIN = sx.SpinCoherentState


def calls(folder, text):
    """The arguments of the first measure at each point of the sweep."""
    measure = '[[measure]]\nname = "quantum_otoc"\ntimes = 1\n'
    (folder / "study.toml").write_text(text + measure, encoding="utf-8")
    tasks = read_study(folder / "study.toml").measures[0].tasks
    return {describe(point): tasks.at(point).value.arguments for point in points_of(tasks)}


DICKE = """
[model]
name = "OperatorModel"
hamiltonian = 'a^\\dagger a + Jz + g (a + h.c.) Jx'
g = "1/sqrt(j)"
spins = { J = [4, 16] }
modes = ["a"]
[state]
name = "ProductState"
J = { z = [-1, 0], phi = "pi" }
"""


def test_a_sweep_over_a_spin_scales_the_coupling_and_the_field(tmp_path):
    found = calls(tmp_path, DICKE + 'a = "sqrt(j) (1 + 2i)"\n')
    assert list(found) == ["j = 4, z = -1", "j = 4, z = 0", "j = 16, z = -1", "j = 16, z = 0"]
    last = found["j = 16, z = 0"]
    assert (dict(last["model"].spins), dict(last["model"].parameters)) == ({"J": 16}, {"g": 0.25})
    assert last["state"] == sx.ProductState(J=SPIN(0, np.pi), a=4 + 8j)


def test_j_is_the_imaginary_unit_in_a_plain_number_and_ambiguous_in_a_formula(tmp_path):
    assert {call["state"].parts["a"] for call in calls(tmp_path, DICKE + 'a = "1+2j"\n').values()} == {1 + 2j}
    assert {call["state"].parts["a"] for call in calls(tmp_path, DICKE + 'a = [1, "2j"]\n').values()} == {
        1,
        2j,
    }
    with pytest.raises(sx.InputError, match="Write 2i, or 2\\*j"):
        calls(tmp_path, DICKE + 'a = "sqrt(2j)"\n')


def test_a_list_of_condensates_is_a_sweep(tmp_path):
    text = 'model = { name = "BoseHubbard", sites = 3, N = 6, U = "3/N", J = 1 }\n'
    text += 'state = { name = "Condensate", amplitudes = [[1, -1, "0.5j"], [1, 1, 1]] }\n'
    states = [call["state"] for call in calls(tmp_path, text).values()]
    assert states == [sx.Condensate([1, -1, 0.5j]), sx.Condensate([1, 1, 1])]


TOPS = ModelFlags("OperatorModel", ["hamiltonian=Jz Sz + n", "spins=J:8,S:5.5", "modes=a"])
TRIMER = ModelFlags("BoseHubbard", ["sites=3", "N=9", "U=1", "J=1"])
DIMER = ModelFlags("BoseHubbard", ["sites=2", "N=9", "U=1", "J=1"])


@pytest.mark.parametrize(
    ("model", "flags", "state"),
    [
        (TOPS, {"z": "0.5,-1", "amplitudes": "2j"}, sx.ProductState(J=SPIN(0.5, 0), S=SPIN(-1, 0), a=2j)),
        (TRIMER, {"amplitudes": "1,-1,0.5j"}, sx.Condensate([1, -1, 0.5j])),
        (DIMER, {"amplitudes": "1,-1"}, sx.Condensate([1, -1])),
        (DIMER, {"phi": "pi"}, SPIN(0, np.pi)),
        (DIMER, {"n": "3"}, sx.Eigenstate(3)),
        (TRIMER, {"energy": "3", "width": "1/2"}, sx.EnergyShell(3, 0.5)),
    ],
)
def test_state_flags(model, flags, state):
    assert StateFlags(**flags).build(model.build()) == state


@pytest.mark.parametrize(
    ("model", "flags", "cause"),
    [
        (TOPS, {"z": "0.5"}, "one value for each of J, S"),
        (TOPS, {"hbar": "0.5"}, "--hbar does not apply"),
        (TRIMER, {}, "--amplitudes is needed"),
        (DIMER, {"amplitudes": "1,-1", "z": "0"}, "--z does not apply"),
        (DIMER, {"beta": "1", "n": "0"}, "--n does not apply"),
    ],
)
def test_state_flags_that_do_not_fit(model, flags, cause):
    with pytest.raises(sx.InputError, match=cause):
        StateFlags(**flags).build(model.build())


def test_a_start_is_numbers_or_a_state(tmp_path):
    def starts(start):
        model = '[model]\nname = "BoseHubbard"\nsites = 2\nN = 4\nU = 1\nJ = 1\n'
        measure = f'[[measure]]\nname = "lyapunov"\nduration = 10\nstart = {start}\n'
        (tmp_path / "study.toml").write_text(model + measure)
        tasks = read_study(tmp_path / "study.toml").measures[0].tasks
        return [tasks.at(point).value.arguments["start"] for point in points_of(tasks)]

    assert starts("[[0.1, 0.2], [0.3, 0.4]]") == [[0.1, 0.2], [0.3, 0.4]]
    assert starts('{ name = "Condensate", amplitudes = [1, "2j"] }') == [sx.Condensate([1, 2j])]
    with pytest.raises(sx.InputError, match="3 amplitudes"):
        starts('{ name = "Condensate", amplitudes = [1, 2, 3] }')


def test_the_command_takes_starts_as_spins_and_amplitudes():
    dicke = sx.Dicke(2, 1, 1, 1)
    assert StartFlags(z=["0.1", "0.2"], amplitudes=["1j"]).build(dicke) == [
        sx.ProductState(J=SPIN(z, 0), a=1j) for z in (0.1, 0.2)
    ]
    for flags, model in [
        (StartFlags(), dicke),
        (StartFlags(z=["0"], start=["0,0,0,0"]), dicke),
        (StartFlags(z=["0"]), sx.KickedRotor(1)),
    ]:
        with pytest.raises(sx.InputError, match="--start"):
            flags.build(model)


def test_a_freedom_may_be_named(tmp_path):
    measure = '[[measure]]\nname = "husimi"\ntimes = 1\nfreedom = "a"\n'
    found = calls(tmp_path, DICKE + "a = 0\n" + measure)
    assert {call["freedom"] for call in found.values()} == {"a"}


def test_a_dry_run_tries_a_smaller_copy_of_a_users_model():
    spins = sx.OperatorModel("Jz Sx/j", {"j": 400}, spins={"J": 400, "S": 0.5})
    bosons = sx.OperatorModel("n1^2/N", modes=["a1", "a2", "a3"], particles=400)
    small = [
        _reduced(Task("quantum_spectrum", {"model": one}), 4).arguments["model"] for one in (spins, bosons)
    ]
    assert (dict(small[0].spins), small[1].particles) == ({"J": 100, "S": 0.5}, 100)
