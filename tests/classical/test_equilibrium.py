"""Thermal states and energy shells of any static Hamiltonian, against closed forms and plain quadrature."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import dblquad, quad

import separatrix as sx
from benchmarks.trust_cases import in_equilibrium
from separatrix.classical.spaces.distributions import distribution

MAGNETIC = sx.Flow("((p1 - q2)^2 + (p2 + q1)^2 + q1^2 + q2^2)/2")
WELL = sx.HenonHeiles(), sx.EnergyShell(0.1, 0.008)
SMALL = sx.MonteCarlo(2**13)
CASES = in_equilibrium([1, 3], 2**11)


def assert_meets(result, name, expected):
    assert result.converged.all()
    assert (abs(result[name] - expected) < 3.5 * result[f"{name}_error"]).all()


def assert_mean(model, state, observable, expected):
    """At two times, since the state is at rest."""
    assert_meets(
        sx.classical_expectation(model, state, [0, 1], observable, method=SMALL), "expectation", expected
    )


def test_equipartition_in_a_magnetic_field():
    assert_mean(MAGNETIC, sx.ThermalState(4), "(p1 - q2)^2", 1 / 4)
    assert_mean(MAGNETIC, sx.ThermalState(4), "q2^2", 1 / 4)


def test_a_harmonic_shell_leans_towards_its_density_of_states():
    # That grows as H, and each of the four squares holds a quarter of the energy.
    assert_mean(MAGNETIC, sx.EnergyShell(2, 0.3), "2 q1^2", 2 + 0.3**2 / 2)


@pytest.mark.parametrize("method", [SMALL, sx.Cloning(256)])
def test_the_otoc_of_a_linear_system_is_its_second_moment(method):
    # The motion is an oscillation at √2 in a frame that turns at 1.
    response = math.cos(1) * math.cos(math.sqrt(2))
    result = sx.classical_otoc(MAGNETIC, sx.EnergyShell(2, 0.3), [1], "q1^2", "p1", method=method)
    assert_meets(result, "log_otoc", math.log(2 * response**2 * (2 + 0.3**2 / 2)))


def test_an_integrable_shell_does_not_stretch():
    state = sx.EnergyShell(2, 0.3)
    assert sx.finite_time_exponents(MAGNETIC, state, [20], method=sx.MonteCarlo(64)).exponent.max() < 0.01
    with pytest.warns(sx.ConvergenceWarning, match="or it is zero"):
        result = sx.generalised_lyapunov(MAGNETIC, state, 20, method=sx.Cloning(128, populations=4))
    assert abs(result.exponent) < 1e-3


def test_a_shell_below_the_escape_energy_is_the_part_in_the_well():
    # The momenta of a point with the potential V hold the weight Φ((E − V)/width).
    def total(function):
        def weighted(x, y):
            room = 0.1 - (x * x + y * y) / 2 - x * x * y + y**3 / 3
            return function(x, y) * math.erfc(-room / (0.008 * math.sqrt(2)))

        return dblquad(weighted, -0.5, 1, 0, lambda y: (1 - y) / math.sqrt(3), epsrel=1e-5)[0]

    assert_mean(*WELL, "q1^2", total(lambda x, y: x * x) / total(lambda x, y: 1))


def test_a_seed_fixes_the_result_whatever_the_threads():
    for method in (SMALL, sx.Cloning(128, populations=4), sx.Typical(8, 8)):
        runs = []
        for threads in (1, 3):
            with (
                sx.threads(threads),
                warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning),
            ):
                runs.append(sx.classical_otoc(*WELL, [4], "q1", "p1", method=method).log_otoc.item())
        assert runs[0] == runs[1]


@pytest.mark.parametrize("kind", ["thermal", "shell"])
def test_other_units_give_the_same_distribution(kind):
    length, momentum, energy = 1e-9, 1e-24, 1e-21
    model = sx.Flow(
        "E ((p1^2 + p2^2)/(2 P^2) + ((q1/L - 5)^2 - 1)^2 + q1/(10 L) + (q2 - q1)^2/L^2)",
        {"L": length, "P": momentum, "E": energy},
    )
    state = sx.ThermalState(20 / energy) if kind == "thermal" else sx.EnergyShell(0.8 * energy, 0.01 * energy)

    def weight(x):  # the three other squares have a density of states that grows as a root
        potential = (x * x - 1) ** 2 + x / 10 + 0.5
        if kind == "thermal":
            return math.exp(-20 * potential)
        return quad(lambda s: math.sqrt(max(0.8 + 0.01 * s - potential, 0)) * math.exp(-s * s / 2), -6, 6)[0]

    places = np.linspace(-2, 2, 401)
    expected = np.average(places, weights=[weight(x) for x in places])
    drawn = distribution(model, state).draw(np.random.default_rng(0), 2**13)[0] / length - 5
    assert abs(drawn.mean() - expected) < 3.5 * drawn.std() / math.sqrt(len(drawn))


@pytest.mark.parametrize(
    ("case", "method"),
    [
        ("shell, integrable pendulum", sx.Quadrature(tolerance=1e-2)),
        ("shell, integrable pendulum", sx.Cloning(2**10)),
        ("shell, two freedoms", sx.Cloning(2**10)),
    ],
)
def test_lines_meet_the_closed_form_of_the_pendulum(case, method):
    for average in ("otoc", "log"):
        (truth, known_to, _), (value, error, converged, _) = (
            CASES[case].truth(average),
            CASES[case].run(average, method),
        )
        assert converged.all()
        assert (abs(value - truth) < 3.5 * np.hypot(error, known_to)).all()


@pytest.mark.parametrize("field", [0.1, 50])
def test_a_free_spin_follows_the_langevin_function(field):
    model = sx.OperatorModel("h Jx + 2 a† a", {"h": field}, spins={"J": 20}, modes=["a"])
    assert_mean(model, sx.ThermalState(1), "Jx", 1 / field - 20 / math.tanh(20 * field))
    assert_mean(model, sx.ThermalState(1), "q^2", 1 / 2)


def test_a_spin_has_quadrature_near_its_highest_energy():
    # Jx precesses about z, on which the measure is uniform: {Jx(t), Jy} = Jz cos t.
    model = sx.OperatorModel("Jz", spins={"J": 20})
    result = sx.classical_otoc(model, sx.EnergyShell(19, 2), [1], "Jx", "Jy", method=sx.Quadrature())
    moments = [quad(lambda z, k=k: z**k * math.exp(-((z - 19) ** 2) / 8), -20, 20)[0] for k in (0, 2)]
    assert_meets(result, "log_otoc", math.log(math.cos(1) ** 2 * moments[1] / moments[0]))


@pytest.mark.parametrize("beta", [0, 0.1])
def test_the_populations_of_a_condensate_are_uniform_on_their_simplex(beta):
    model = sx.OperatorModel("n1 - n3", modes=["a1", "a2", "a3"], particles=30)
    total = 30 + 3 / 2  # of the |a|², each of which is n + 1/2

    def moment(power):
        return dblquad(lambda c, a: a**power * math.exp(-beta * (a - c)), 0, total, 0, lambda a: total - a)[0]

    assert_mean(model, sx.ThermalState(beta), "n1", moment(1) / moment(0) - 1 / 2)
    # {n1, a1† a2 + h.c.}² has the mean 2|a1 a2|².
    if not beta:
        result = sx.classical_otoc(
            model, sx.ThermalState(0), [1], "n1", "a1† a2 + h.c.", method=sx.Cloning(512)
        )
        assert_meets(result, "log_otoc", math.log(2 * total**2 / 12))


@pytest.mark.parametrize(
    ("model", "state", "message"),
    [
        (sx.HenonHeiles(), sx.EnergyShell(0.15, 0.01), "leave the well above about 0.167"),
        (sx.Flow("p^2/2 + cos(q)"), sx.EnergyShell(0, 0.1), "reach infinity along q"),
        (MAGNETIC, sx.EnergyShell(-1, 0.1), "is empty"),
        (MAGNETIC, sx.EnergyShell(2, 1e-9), "Take a width of"),
        (MAGNETIC, sx.Eigenstate(3), "take an EnergyShell"),
        (sx.OperatorModel("Jz", spins={"J": 20}), sx.EnergyShell(30, 1), "energies end at 20"),
        (sx.OperatorModel("n - n^2/100", modes=["a"]), sx.ThermalState(1), "no finite partition function"),
        (sx.OperatorModel("n", modes=["a"]), sx.ThermalState(0), "no finite partition function"),
    ],
)
def test_a_state_that_cannot_be_averaged_over_is_refused(model, state, message):
    with pytest.raises(sx.InputError, match=message):
        sx.classical_otoc(model, state, [1])
