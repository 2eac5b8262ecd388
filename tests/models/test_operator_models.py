import pickle

import pytest
import sympy

import separatrix as sx
from separatrix.models.kinds import Evolution
from separatrix.models.operators.states import centres

DICKE = sx.Dicke(j=5, omega=0.5, omega0=0.5, gamma=0.66)
TRIMER = sx.BoseHubbard(sites=3, N=30, U=0.1, J=1, ring=True)
SPIN = sx.SpinCoherentState(z=0.5, phi=1)


@pytest.mark.parametrize(
    ("hamiltonian", "settings", "cause"),
    [
        ("a† a + g a†^2 + a†^2 a^2", {"modes": ["a"]}, "not Hermitian: the term 'g a†\\^2'"),
        ("Jz + Jx Jy - Jx^2", {"spins": {"J": 2}}, "not Hermitian: the term 'Jx Jy'"),
        ("i Jz", {"spins": {"J": 2}}, "not Hermitian"),
        ("exp(i t) a + exp(i t) a†", {"modes": ["a"]}, "not Hermitian"),
        ("a† b + b† a + g (a + a†)", {"modes": "a, b", "particles": 3}, "term 'g \\(a \\+ a†\\)' changes"),
        ("a† a", {"modes": ["a"], "particles": 3}, "two modes"),
        ("a† a", {"modes": {"a": 20}}, "cutoffs are chosen"),
        ("Jz", {}, "needs from 1 to 64"),
        ("Jz", {"spins": {"J": 1.2}}, "multiple of 1/2"),
        ("Gz", {"spins": {"G": 1}}, "g is the length of a spin"),
        ("g† g", {"modes": ["g"]}, "two things"),
        ("2 g", {"modes": ["a"]}, "must hold an operator"),
        ("cos(t) Jz", {"spins": {"J": 1}, "period": 3}, "does not repeat"),
        ("cos(t) Jz", {"spins": {"J": 1}, "kick": "Jx"}, "cannot depend on t"),
        (sympy.Symbol("Jz"), {"spins": {"J": 1}}, "order of a product"),
    ],
)
def test_refusals_name_the_cause(hamiltonian, settings, cause):
    with pytest.raises(sx.InputError, match=cause):
        sx.OperatorModel(hamiltonian, {"g": 0.5}, **settings)


def test_the_values_of_the_parameters_decide():
    def model(f, g):
        text = "a† b + b† a + f cos(t) (a† a) + g a + f a†"
        return sx.OperatorModel(text, {"f": f, "g": g}, modes=["a", "b"], particles=None if f else 4)

    assert model(0, 0).evolution is Evolution.STATIC
    assert model(0.5, 0.5).evolution is Evolution.DRIVEN
    with pytest.raises(sx.InputError, match="not Hermitian"):
        model(0.5, 0.4)


@pytest.mark.parametrize(
    "value", [DICKE, TRIMER, sx.ProductState(J=SPIN, a="1j"), sx.Condensate([1, "0.5j"])]
)
def test_they_are_values(value):
    copy = pickle.loads(pickle.dumps(value))
    assert (copy, hash(copy)) == (value, hash(value))
    assert eval(repr(value), {name: getattr(sx, name) for name in sx.__all__}) == value


def test_the_order_of_the_spins_counts():
    one, other = (sx.OperatorModel("Jz Sz", spins=spins) for spins in ({"J": 1, "S": 2}, {"S": 2, "J": 1}))
    assert one != other


def test_a_model_shows_what_it_understood():
    model = sx.OperatorModel(r"\frac{K}{2} a^{\dagger 2} a^2 - (e^{i t} a + h.c.)", {"K": 2}, modes=["a"])
    assert model.describe() == "H(t) = (K/2) a†^2 a^2 - (exp(i t) a + h.c.);  K = 2"
    for shown in (model, DICKE, TRIMER):
        text = shown.describe().partition(";")[0]
        again = sx.OperatorModel(text, shown.parameters, spins=shown.spins, modes=shown.modes)
        assert again.energy == shown.energy


def test_a_condensate_on_two_sites_is_a_spin_coherent_state():
    (spin,), _ = centres(sx.BoseHubbard(2, 10, 1, 1), sx.Condensate(["sqrt(3) i", "i exp(i)"]))
    assert spin.centre == pytest.approx(SPIN.centre)


@pytest.mark.parametrize(
    ("model", "state", "cause"),
    [
        (DICKE, sx.ProductState(J=SPIN), "lacks a"),
        (DICKE, sx.ProductState(J=SPIN, a=0, b=0), "no place for b"),
        (DICKE, sx.ProductState(J=0.5, a=0), "cannot take J"),
        (DICKE, sx.Condensate([1, 1]), "ProductState\\(J="),
        (DICKE, SPIN, "must be a ProductState"),
        (TRIMER, sx.ProductState(a1=1, a2=0, a3=0), "Condensate"),
        (TRIMER, sx.Condensate([1, 1]), "2 amplitudes, and the model 3"),
        (sx.KickedRotor(K=1), sx.Condensate([1, 1]), "belongs to an OperatorModel"),
    ],
)
def test_a_state_that_does_not_suit_the_model_is_refused(model, state, cause):
    with pytest.raises(sx.InputError, match=cause):
        state.require_in(model)
