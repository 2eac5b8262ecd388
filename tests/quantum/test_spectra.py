import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from scipy.linalg import expm

import separatrix as sx

POISSON, ORTHOGONAL, UNITARY = 0.3863, 0.5307, 0.5996  # Atas et al. 2013
CAT = sx.KickedMap("p^2/2", "-q^2/2", angles=["q", "p"])


def dense_top(j, k, angle):
    m = np.arange(-j, j + 1)
    raising = np.diag(np.sqrt(j * (j + 1) - m[:-1] * (m[:-1] + 1)), -1)
    return np.exp(-0.5j * k * m**2 / j)[:, None] * expm(-angle * (raising - raising.T) / 2)


@pytest.mark.parametrize(
    ("j", "k", "angle", "sectors"),
    [
        (8, 3, 1.1, 2),
        (7.5, 3, 1.1, 2),
        (8, 3, math.pi / 2, 3),
        (8, 1e-13, math.pi / 2, 3),
        (6, 1e-9, math.pi, 4),
    ],
)
def test_floquet_states_are_orthonormal_eigenvectors_even_when_degenerate(j, k, angle, sectors):
    result = sx.quantum_spectrum(sx.KickedTop(j, k, angle), states=True)
    states = result.state.values.T
    assert abs(states.conj().T @ states - np.eye(round(2 * j + 1))).max() < 1e-12
    assert abs(dense_top(j, k, angle) @ states - states * np.exp(-1j * result.energy.values)).max() < 1e-12
    assert len(set(result.sector.values)) == sectors


def test_the_cat_maps_large_degeneracies_keep_orthonormal_states():
    states = sx.quantum_spectrum(CAT, 2 * math.pi / 144, states=True).state.values
    assert abs(states @ states.conj().T - np.eye(144)).max() < 1e-12
    with pytest.warns(sx.ConvergenceWarning, match="vanish"):
        sx.spacing_ratios(sx.quantum_spectrum(CAT, 2 * math.pi / 144))


@pytest.mark.parametrize(
    ("model", "hbar", "expected"),
    [
        (sx.KickedTop(500, 1, 1.1), None, POISSON),
        (sx.KickedTop(500, 10, 1.7), None, ORTHOGONAL),
        (sx.KickedTop(500, 10), None, ORTHOGONAL),
        (sx.KickedRotor(9.7, torus=True), 2 * math.pi / 800, ORTHOGONAL),
        (
            sx.KickedMap("p^2/2 + 2 sin(p + 1)", "9 cos(q) + 3 sin(2q)", angles=["q", "p"]),
            math.pi / 300,
            UNITARY,
        ),
    ],
    ids=["regular top", "chaotic top", "top at a right angle", "rotor", "no time reversal"],
)
def test_spacing_ratios_within_each_sector(model, hbar, expected):
    result = sx.spacing_ratios(sx.quantum_spectrum(model, hbar))
    assert (abs(result.sector_mean - expected) < 3.5 * result.sector_error).all()
    assert result.mean_ratio_error < 0.013


def test_the_error_of_the_mean_ratio_is_its_scatter():
    results = [sx.spacing_ratios(levels) for levels in np.random.default_rng(0).random((300, 400))]
    means = [result.mean_ratio.item() for result in results]
    assert np.mean(means) == pytest.approx(2 * math.log(2) - 1, abs=0.003)
    assert np.mean([result.mean_ratio_error for result in results]) == pytest.approx(np.std(means), rel=0.12)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.floats(0.01, 100), st.floats(-100, 100))
def test_ratios_do_not_depend_on_units_or_order(seed, scale, shift):
    levels = np.random.default_rng(seed).random(60)
    moved = sx.spacing_ratios(scale * levels[::-1] + shift)
    assert moved.ratio.values == pytest.approx(sx.spacing_ratios(levels).ratio.values, abs=1e-5)


def test_the_pendulums_levels_are_mathieu_values():
    hbar, orders = 0.5, 2 * np.arange(8)
    result = sx.quantum_spectrum(sx.DrivenPendulum(1), hbar, momenta=(-8, 8))
    for sector, values in [
        ("parity = 1", special.mathieu_a(orders, 16)),
        ("parity = -1", special.mathieu_b(orders + 2, 16)),
    ]:
        assert result.energy[result.sector == sector].values[:8] == pytest.approx(
            values * hbar**2 / 8, abs=1e-9
        )
    assert 0 < result.attrs["left_out"] < 30


def test_the_level_of_rank_n_is_the_eigenstate_n():
    model = sx.Flow("(p1^2 + p2^2 + q1^2 + 2 q2^2)/2")
    levels = sx.quantum_spectrum(model, 1, positions=(-7, 7), momenta=(-8, 8)).swap_dims(level="rank")
    exact = sorted(a + 0.5 + math.sqrt(2) * (b + 0.5) for a in range(6) for b in range(6))
    assert levels.energy.sel(rank=range(8)).values == pytest.approx(exact[:8], abs=1e-7)
    eigenstate = sx.quantum_expectation(model, sx.Eigenstate(5), [0], "q1")
    assert eigenstate.energy == pytest.approx(levels.energy.sel(rank=5).item(), abs=1e-7)


def test_ranks_alternate_in_parity_even_where_rounding_cannot_split_a_doublet():
    levels = sx.quantum_spectrum(sx.Flow("p^2/2 - q^2/2 + q^4/4"), 0.01, positions=(-2, 2), momenta=(-2, 2))
    assert np.diff(np.sort(levels.energy))[0] < 1e-13
    assert ((levels["rank"] % 2 == 0) == (levels.sector == "parity = 1")).all()


def test_levels_that_were_left_out_count_in_the_rank():
    """The lowest levels of this mode are those at its cutoff."""
    levels = sx.quantum_spectrum(sx.OperatorModel("-n", modes=["a"]), cutoffs=40)
    assert levels.attrs["left_out"] > 0
    assert levels["rank"].values == pytest.approx(39 + levels.energy.values)


def test_quasienergies_are_ranked_from_the_lower_end_of_the_zone():
    levels = sx.quantum_spectrum(sx.KickedTop(8, 3, 1.1)).sortby("rank")
    exact = np.sort(-np.angle(np.linalg.eigvals(dense_top(8, 3, 1.1))))
    assert levels["rank"].values.tolist() == list(range(17))
    assert levels.energy.values == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("missing", [[], ["rank"]], ids=["with ranks", "stored without"])
def test_the_automatic_plot_rises_with_energy(missing):
    levels = sx.quantum_spectrum(sx.Flow("p^2/2 + q^2/2"), 1, positions=(-10, 10), momenta=(-10, 10))
    x, y = sx.plots.overview(levels.drop_vars(missing)).axes[0].lines[0].get_data()
    assert x.tolist() == list(range(levels.sizes["level"]))
    assert y == pytest.approx(x + 0.5, abs=1e-5)


def test_the_driven_oscillators_quasienergies():
    model = sx.Flow("p^2/2 + q^2/2 + 0.4 q cos(2.7 t)", period="2pi/2.7")
    result = sx.quantum_spectrum(model, 1, positions=(-10, 10), momenta=(-10, 10))
    expected = np.arange(result.sizes["level"]) + 0.5 + 0.4**2 / (4 * (2.7**2 - 1))
    assert result.sizes["level"] > 10
    assert np.sort(result.energy) == pytest.approx(np.sort((expected + 1.35) % 2.7 - 1.35), abs=1e-7)


def test_a_ring_of_sites_splits_by_its_own_symmetry():
    shift = np.roll(np.eye(6), 1, axis=0)
    model = sx.MatrixModel(np.exp(0.2j) * shift + np.exp(-0.2j) * shift.T)
    result = sx.quantum_spectrum(model, symmetries={"T": shift})
    phases = [np.angle(complex(label[4:].replace("i", "j"))) for label in result.sector.values]
    assert result.energy.values == pytest.approx(2 * np.cos(np.array(phases) + 0.2), abs=1e-5)
    assert result.participation.values == pytest.approx(np.full(6, 6))


def test_squared_scar_weights_are_the_long_time_survival():
    top, state = sx.KickedTop(10, 4, 1.1), sx.SpinCoherentState(0.3, 2)
    result = sx.scar_measure(top, state.centre)
    late = sx.survival_probability(top, state, range(1, 4001)).survival.mean().item()
    assert (result.weight**2).sum().item() == pytest.approx(late, rel=0.02)


def test_the_random_baseline_is_that_of_haar_bases():
    model, hbar = sx.KickedMap("p^2/2 + sin(p + 1)", "9 cos(q) + sin(2q)", angles=["q", "p"]), math.pi / 20
    one = sx.scar_measure(model, [1, 2], hbar)
    # The mean of the k-th largest of n shares is (Hₙ − Hₖ₋₁)/n, and that of their squares 2/(n + 1).
    assert one.random.values[:20] == pytest.approx(np.cumsum(1 / np.arange(40, 0, -1))[:19:-1] / 40, rel=0.05)
    assert ((one.weight**2).sum() / one.measure).item() == pytest.approx(2 / 41, rel=0.03)
    assert one.enhancement.values == pytest.approx(40 * one.weight.values)
    two = sx.scar_measure(model, [[1, 2], [-2, -1]], hbar)
    bases = stats.unitary_group.rvs(40, 400, random_state=0)
    expected = -np.sort(-(abs(bases[:, :2]) ** 2).mean(axis=1)).mean(axis=0)
    assert two.random.values[:20] == pytest.approx(expected[:20], rel=0.05)


def test_a_symmetric_point_is_compared_within_its_own_sector():
    result = sx.scar_measure(sx.KickedRotor(9.7, torus=True), [0, 0], math.pi / 100)
    even = result.sector == "parity = 1"
    assert result.enhancement[even].values == pytest.approx(101 * result.weight[even].values)
    assert result.weight[~even].max() < 1e-20


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sx.quantum_spectrum(sx.KickedRotor(1), 0.1), "needs momenta"),
        (lambda: sx.quantum_spectrum(CAT), "needs hbar"),
        (lambda: sx.quantum_spectrum(CAT, 0.1), r"2\*pi/62"),
        (lambda: sx.quantum_spectrum(CAT, "2pi/2^20"), "GB"),
        (lambda: sx.quantum_spectrum(sx.KickedTop(3, 1), 0.1), "hbar does not apply"),
        (lambda: sx.quantum_spectrum(sx.Flow("cos(p) + cos(q + t)", angles=["q", "p"]), 1), "its period"),
        (lambda: sx.quantum_spectrum(sx.KickedRotor(50), 1, momenta=(-9, 9)), "Widen"),
        (
            lambda: sx.quantum_spectrum(sx.MatrixModel([[0, 1], [1, 0]]), symmetries={"Z": np.diag([1, 0])}),
            "commute",
        ),
        (
            lambda: sx.quantum_spectrum(sx.MatrixModel(np.eye(2)), symmetries={"a": [[0, 1], [0, 0]]}),
            "unitary",
        ),
        (lambda: sx.scar_measure(sx.KickedRotor(1), [0, 0], 0.1), "torus"),
        (lambda: sx.scar_measure(sx.KickedTop(3, 1), [0, 0, 1]), r"point \(phi, z\)"),
        (lambda: sx.scar_measure(CAT, sx.fixed_point(CAT, [0, 0]), 0.1), "orbit must be a regular array"),
        (lambda: sx.spacing_ratios([1, 2]), "three levels"),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises(sx.InputError, match=message):
        call()
