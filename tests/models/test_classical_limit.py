"""Results that have converged, but where the classical side is not the limit of the quantum one."""

import math
import warnings

import pytest

import separatrix as sx
from separatrix.cli.main import main
from separatrix.errors import ValidityWarning

pytestmark = pytest.mark.filterwarnings("error::separatrix.errors.ValidityWarning")
POLE, TILTED = sx.SpinCoherentState(z=-1, phi=0), sx.SpinCoherentState(z=0.3, phi=0.4)
LMG, QUBIT = sx.LMG(j=20, h=1, chi=-2), sx.OperatorModel("Jx", spins={"J": 0.5})


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (QUBIT, TILTED),
        (QUBIT, sx.ThermalState(1)),
        (sx.KickedTop(j=0.5, k=1), TILTED),
        (sx.BoseHubbard(2, 1, 1, 1), sx.Condensate([1, 2])),
        (sx.Dicke(0.5, 1, 1, 0.1), sx.ProductState(J=TILTED, a=1)),
    ],
)
@pytest.mark.parametrize("call", [sx.classical_otoc, sx.classical_expectation, sx.stability_trace])
@pytest.mark.filterwarnings("ignore::separatrix.errors.ConvergenceWarning")
def test_a_classical_average_of_a_spin_one_half_warns_once(call, model, state):
    with pytest.warns(ValidityWarning, match="spin 1/2") as heard:
        call(model, state, [1], method=sx.MonteCarlo(256))
    assert [each.filename for each in heard if each.category is ValidityWarning] == [__file__]


def test_the_warning_has_a_reason_and_spares_the_quantum_side():
    # ⟨Jz⟩ is −tanh(β/2)/2 for the levels ±1/2, and half of Langevin's function for a vector.
    problem = sx.OperatorModel("Jz", spins={"J": 0.5}), sx.ThermalState(2), [0]
    assert sx.quantum_expectation(*problem).expectation.item() == pytest.approx(-math.tanh(1) / 2)
    with pytest.warns(ValidityWarning):
        mean = sx.classical_expectation(*problem).expectation.item()
    assert mean == pytest.approx((1 - 1 / math.tanh(1)) / 2, abs=0.01)


@pytest.mark.parametrize(
    ("model", "state"),
    [
        (LMG, POLE),
        (LMG, sx.SpinCoherentState(z=0.999, phi=1)),
        (sx.KickedTop(j=20, k=1), POLE),
        (sx.KickedDimer(40, 0.04, 1, 1), POLE),
        (sx.BoseHubbard(2, 40, 0.1, 1), sx.Condensate([1, 0])),
        (sx.BoseHubbard(3, 12, 0.1, 1), sx.Condensate([1, 0, 1])),
        (sx.Dicke(5, 1, 1, 0.1), sx.ProductState(J=POLE, a=1)),
        (sx.OperatorModel("n + 0.1 q^2", modes=["a"]), sx.ProductState(a=0)),
    ],
)
@pytest.mark.filterwarnings("ignore::separatrix.errors.ConvergenceWarning")
def test_the_default_observable_at_a_pole_warns(model, state):
    with pytest.warns(ValidityWarning, match="pole"):
        sx.quantum_otoc(model, state, [1])
    with pytest.warns(ValidityWarning, match="pole"):
        sx.classical_otoc(model, state, [1], method=sx.MonteCarlo(256))


@pytest.mark.parametrize(("state", "named"), [(POLE, {"A": "Jx", "B": "Jy"}), (TILTED, {})])
def test_where_nothing_is_said_the_two_sides_overlay(state, named):
    model = sx.LMG(j=200, h=1, chi=-2)
    quantum, classical = (call(model, state, [1], **named) for call in (sx.quantum_otoc, sx.classical_otoc))
    assert quantum.log_otoc.item() == pytest.approx(classical.log_otoc.item(), abs=0.05)


def test_a_named_jz_warns_on_the_classical_side_alone():
    sx.quantum_otoc(LMG, POLE, [1], A="Jz", B="Jz")
    with pytest.warns(ValidityWarning, match="A = Jz and B = Jz"):
        sx.classical_otoc(LMG, POLE, [1], A="Jz", B="Jz")


def test_the_command_warns(tmp_path, capsys):
    flags = ["--z", "-1", "--times", "1", "--only", "quantum", "--out", str(tmp_path)]
    with warnings.catch_warnings(action="default"):
        assert main(["otoc", "LMG", "j=20", "h=1", "chi=-2", *flags]) == 0
    assert "at a pole" in capsys.readouterr().err


def test_a_study_warns_and_so_do_its_stored_points(tmp_path):
    (tmp_path / "study.toml").write_text(
        '[model]\nname = "KickedTop"\nj = 0.5\nk = 1\n[state]\nname = "SpinCoherentState"\nz = 0.3\nphi = 1\n'
        '[[measure]]\nname = "classical_expectation"\ntimes = 1\n'
    )
    for _ in range(2):
        with pytest.warns(ValidityWarning, match="spin 1/2"):
            sx.run_study(tmp_path / "study.toml", tmp_path / "out")
