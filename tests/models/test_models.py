import dataclasses
import math
import pickle

import pytest

import separatrix as sx

VALUES = [
    sx.KickedRotor(K=0.6),
    sx.DrivenPendulum(1, 0.1, 10, 0.3),
    sx.HenonHeiles(),
    sx.DrivenDoubleWell(F=0.1),
    sx.KickedDimer(N=10, U=0.1, J=1, tau=0.2),
    sx.KickedTop(j=2.5, k=3),
    sx.Flow("p^2/2 + cos(q) cos(ω t)", {"ω": 2}, angles="q", period="2π/ω"),
    sx.KickedMap("p^2/2", "-q^2/2", angles=["q", "p"]),
    sx.CoherentState([0, 1], [2, 3], "2^-3"),
    sx.SpinCoherentState(z=1, phi="pi"),
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_models_and_states_are_frozen_values(value):
    assert {pickle.loads(pickle.dumps(value)), dataclasses.replace(value)} == {value}
    with pytest.raises(dataclasses.FrozenInstanceError):
        value.period = 3


def test_a_model_keeps_its_own_copy_of_the_parameters():
    parameters = {"g": 1}
    model = sx.Flow("p^2 + g q^2", parameters)
    parameters["g"] = 2
    assert model.parameters == {"g": 1.0}


def test_a_bracketed_sum_still_splits():
    assert sx.Flow("w (p^2 + q^2)/2", {"w": 2}).kinetic_energy is not None
    assert sx.Flow("q p").kinetic_energy is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sx.Flow("p^2/2 + q^2", angles=["q"]), "period 2π"),
        (lambda: sx.Flow("p^2/2 + cos(q/2)", angles=["q"]), "period 2π"),
        (lambda: sx.Flow("p^2/2 + cos(q)", angles=["x"]), "coordinates are q, p"),
        (lambda: sx.Flow("p^2/2 + q cos(t)", period=6.28), "does not repeat"),
        (lambda: sx.Flow("p^2/2 + g q"), "unknown name 'g'"),
        (lambda: sx.Flow("p^2/2 + q2^2"), "q1, p1"),
        (lambda: sx.Flow("p1^2 + q3^2"), "Neither q2 nor p2"),
        (lambda: sx.Flow("p^2", {"t": 1}), "cannot name a parameter"),
        (lambda: sx.Flow("3"), "must hold a coordinate"),
        (lambda: sx.KickedMap("p^2/2 + q", "q"), "momenta alone"),
        (lambda: sx.KickedMap("p^2/2", "q p"), "positions alone"),
        (lambda: sx.KickedMap("p^2/3", "cos(q)", angles=["q", "p"]), "period 2π in p"),
        (lambda: sx.KickedRotor(K=math.nan), "K must be a finite"),
        (lambda: sx.KickedRotor(K=None), "K must be a real number"),
        (lambda: sx.DrivenPendulum(1, kappa=0.1), "give omega"),
        (lambda: sx.KickedDimer(N=2.5, U=1, J=1, tau=1), "N must be a whole number"),
        (lambda: sx.KickedTop(j=0.7, k=1), "multiple of 1/2"),
        (lambda: sx.CoherentState(0, 0, hbar=0), "hbar must be positive"),
        (lambda: sx.CoherentState([0, 0], 0, 1), "same length"),
        (lambda: sx.SpinCoherentState(z=1.1, phi=0), "between -1 and 1"),
        (lambda: sx.KickedRotor(1).observable("q", "A"), "not single-valued"),
        (lambda: sx.KickedRotor(1).observable("K", "A"), "constant"),
        (lambda: sx.KickedDimer(4, 1, 1, 1).observable("p"), "Known names: n1, n2"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(sx.InputError, match=message):
        build()
