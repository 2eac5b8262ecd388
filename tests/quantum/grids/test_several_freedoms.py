"""Two and three freedoms with H = T(p) + V(q, t)."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm

import separatrix as sx
from separatrix.quantum import states
from separatrix.quantum.propagators import grids
from separatrix.quantum.spaces.forecast import Forecast
from tests.references import cases

ROTORS = sx.KickedMap(
    "(p1^2 + p2^2)/2",
    "K1 cos(q1) + K2 cos(q2) + b cos(q1 + q2)",
    {"K1": 0.6, "K2": 1.1, "b": 0.2},
    angles=["q1", "q2"],
)
QUARTIC = sx.Flow("(p1^2 + p2^2 + q1^2 + q2^2)/2 + g q1^2 q2^2", {"g": 0.5})
ROTORS_OTOC, QUARTIC_OTOC = (case["log_otoc"] for case in cases("more_freedoms")[:2])
TORUS = ["q1", "q2", "p1", "p2"]


def test_coupled_rotors_meet_a_plain_fft_loop():
    result = sx.quantum_otoc(ROTORS, sx.CoherentState([0, 0], [0, 0], 1 / 32), [1, 3, 6, 12], "p1", "p2")
    assert result.log_otoc.values == pytest.approx(ROTORS_OTOC, abs=1e-5)


def test_coupled_quartic_oscillators_meet_dense_matrices():
    result = sx.quantum_otoc(QUARTIC, sx.CoherentState([0.8, 0.3], [0, 0.6], 0.125), [0.5, 2, 6], "q1", "p1")
    assert result.log_otoc.values == pytest.approx(QUARTIC_OTOC, abs=1e-5)


def test_each_freedom_may_have_its_own_units():
    a, b, action, tick = 1e-9, 3e-4, 1e-33, 1e-12  # two lengths, an action and a time
    energy = "(a^2 p1^2 + b^2 p2^2)/(2 S tau) + (S/tau) ((q1/a)^2/2 + (q2/b)^2/2 + (q1 q2/(a b))^2/2)"
    model = sx.Flow(energy, {"a": a, "b": b, "S": action, "tau": tick})
    widths = [a / math.sqrt(action), b / math.sqrt(action)]
    state = sx.CoherentState([0.8 * a, 0.3 * b], [0, 0.6 * action / b], action / 8, widths)
    result = sx.quantum_otoc(model, state, [0.5 * tick, 2 * tick], "q1", "p1")
    assert result.log_otoc.values - 2 * math.log(action) == pytest.approx(QUARTIC_OTOC[:2], abs=1e-5)


def test_uncoupled_flows_give_the_results_of_each():
    both = sx.Flow("p1^2/2 + q1^4/4 + p2^2/2 + (1 + cos(3t)/2) cos(q2)", angles=["q2"], period="2pi/3")
    state, times = sx.CoherentState([0.5, 1], [0.2, -0.3], 0.25, [0.8, 1.2]), [0, 0.7, 1.5]
    well = sx.Flow("p^2/2 + q^4/4"), sx.CoherentState(0.5, 0.2, 0.25, 0.8), times
    ring = (
        sx.Flow("p^2/2 + (1 + cos(3t)/2) cos(q)", angles=["q"]),
        sx.CoherentState(1, -0.3, 0.25, 1.2),
        times,
    )
    for alone, names in [(well, ("q{}", "p{}", 1)), (ring, ("p{}", "sin(q{})", 2))]:
        together = sx.quantum_otoc(both, state, times, *(name.format(names[2]) for name in names[:2]))
        expected = sx.quantum_otoc(*alone, *(name.format("") for name in names[:2]))
        assert together.log_otoc.values == pytest.approx(expected.log_otoc.values, abs=1e-5)
    product = (
        sx.quantum_expectation(*well, "q").expectation * sx.quantum_expectation(*ring, "cos(p)").expectation
    )
    mixed = sx.quantum_expectation(both, state, times, "q1 cos(p2)")
    assert mixed.expectation.values == pytest.approx(product.values, abs=1e-5)
    window = {"window": [(-3, 3), (-3, 3)], "points": 81}
    for call, freedom, alone in [(sx.husimi, "p2", ring), (sx.husimi, 1, well), (sx.wigner, "q1", well)]:
        traced = call(both, state, times, freedom=freedom, **window).density.values
        assert traced == pytest.approx(call(*alone, **window).density.values, abs=1e-5)


@pytest.mark.parametrize("size", [32, 14])
def test_a_line_a_ring_and_a_torus_side_by_side(size):
    parts = [("0.3 q^2", []), ("0.8 cos(q)", ["q"]), ("1.3 cos(q)", ["q", "p"])]
    model = sx.KickedMap(
        "(p1^2 + p2^2 + p3^2)/2", "0.3 q1^2 + 0.8 cos(q2) + 1.3 cos(q3)", angles=["q2", "q3", "p3"]
    )
    q, p, hbar = [0.3, 0.5, 1], [0, 0.2, -0.4], 2 * math.pi / size
    state, survival = sx.CoherentState(q, p, hbar), 1
    for index, (kick, angles) in enumerate(parts):
        alone = sx.KickedMap("p^2/2", kick, angles=angles), sx.CoherentState(q[index], p[index], hbar), [1, 2]
        survival *= sx.survival_probability(*alone).survival.values
        together = sx.quantum_otoc(model, state, [1, 2], f"sin(p{index + 1})", f"cos(q{index + 1})")
        expected = sx.quantum_otoc(*alone, "sin(p)", "cos(q)")
        assert together.log_otoc.values == pytest.approx(expected.log_otoc.values, abs=1e-7)
    assert sx.survival_probability(model, state, [1, 2]).survival.values == pytest.approx(survival, abs=1e-9)


def test_operators_of_different_freedoms_commute_at_first():
    state = sx.CoherentState([0.3, 0], [0, 0.1], 0.25)
    result = sx.quantum_otoc(ROTORS, state, [0, 1], "sin(q1)", "p2")
    assert result.log_otoc[0] == -math.inf and result.converged.all()


def test_a_coupled_torus_with_no_symmetry_matches_dense_matrices():
    size = 12
    hbar, n = 2 * math.pi / size, np.arange(size)
    x1, x2 = (each.ravel() for each in np.meshgrid(hbar * n, hbar * n, indexing="ij"))
    fourier = np.kron(*[np.exp(-1j * hbar * np.outer(n, n)) / math.sqrt(size)] * 2)

    def in_position(values):
        return fourier * values @ fourier.conj().T

    def floquet(b):
        kick = in_position(np.exp(-1j * (np.cos(x1 + 0.3) + b * np.sin(x1 - 2 * x2)) / hbar))
        return np.exp(-1j * (x1**2 / 2 + x1 * x2 + np.sin(x2)) / hbar)[:, None] * kick

    def packet(q, p):
        images = n + size * np.arange(-3, 4)[:, None]
        return np.exp(-((hbar * images - p) ** 2) / (2 * hbar) - 1j * images * q).sum(axis=0)

    model, other = (
        sx.KickedMap("p1^2/2 + p1 p2 + sin(p2)", "cos(q1 + 0.3) + b sin(q1 - 2 q2)", {"b": b}, angles=TORUS)
        for b in (0.7, 0.8)
    )
    state, start = sx.CoherentState([1, 2], [0.5, -1], hbar), np.kron(packet(1, 0.5), packet(2, -1))
    start /= np.linalg.norm(start)
    U, V = (np.linalg.matrix_power(floquet(b), 3) for b in (0.7, 0.8))
    A = U.conj().T @ (in_position(np.cos(x1)) * np.sin(x2) + np.diag(np.cos(x1))) @ U
    B, names = in_position(np.sin(x2)), ("cos(q1) sin(p2) + cos(p1)", "sin(q2)")
    commutator, uniform = A @ B - B @ A, sx.ThermalState(0, hbar)

    otoc = sx.quantum_otoc(model, state, [3], *names).log_otoc.item()
    assert otoc == pytest.approx(2 * math.log(np.linalg.norm(commutator @ start)))
    otoc = sx.quantum_otoc(model, uniform, [1, 3], *names).log_otoc[1].item()
    assert otoc == pytest.approx(2 * math.log(np.linalg.norm(commutator) / size))
    four = sx.four_point(model, state, [3], *names)
    assert complex(four.four_point.item(), four.four_point_imag.item()) == pytest.approx(
        np.vdot(B @ A @ start, A @ B @ start)
    )
    four = sx.four_point(model, uniform, [3], *names).four_point.item()
    assert four == pytest.approx(np.trace(A @ B @ A @ B).real / size**2)
    echo = sx.loschmidt_echo(model, state, [3], other).echo.item()
    assert echo == pytest.approx(abs(np.vdot(V @ start, U @ start)) ** 2)
    levels = np.sort(sx.quantum_spectrum(model, hbar).energy)
    assert levels == pytest.approx(np.sort(-hbar * np.angle(np.linalg.eigvals(floquet(0.7)))))

    density = sx.husimi(model, state, [3], freedom=2).density[0]
    for i, j in [(20, 31), (140, 200)]:
        probe = packet(density.q2[i].item(), density.p2[j].item())
        weight = np.linalg.norm((U @ start).reshape(size, size) @ probe.conj()) ** 2
        assert density[i, j].item() == pytest.approx(weight / (2 * math.pi * math.sqrt(math.pi * hbar)))


def test_only_the_axis_that_is_too_small_is_enlarged(monkeypatch):
    model = sx.Flow("(p1^2 + p2^2 + q1^2 + q2^2)/2")
    ranges = [(-4, 4), (-4, 4)]
    monkeypatch.setattr(states, "forecast", lambda *_: Forecast([(-3, 3), (-4, 4), *ranges], 0.3))
    sizes = []
    for push in (0, 3):
        result = sx.quantum_expectation(model, sx.CoherentState([0, 0], [push, 0], 0.125), [1.5], "q1 + q2^2")
        assert result.expectation.item() == pytest.approx(push * math.sin(1.5) + 0.0625, abs=1e-5)
        sizes.append([int(word) for word in result.attrs["method"].split(",")[0].split() if word.isdecimal()])
    assert sizes[1][0] > sizes[0][0] and sizes[1][1] == sizes[0][1]


def test_large_phases_keep_their_accuracy_on_two_axes():
    far = 2.0**14  # a whole number of turns in the phase of each momentum, so it changes nothing
    model = sx.KickedMap("2 pi (p1^2 + p2^2)/64", "cos(q1) + cos(q1 - q2)/2", angles=["q1", "q2"])
    near, moved = (
        sx.quantum_otoc(model, sx.CoherentState([1, 2], [p, -p], 0.25), [3], "p1", "p2", tolerance=1e-8)
        for p in (0, far)
    )
    assert moved.log_otoc.item() == pytest.approx(near.log_otoc.item(), abs=1e-8)


def test_the_levels_of_coupled_oscillators_by_symmetry():
    model = sx.Flow("(p1^2 + p2^2 + q1^2 + q2^2)/2 + 0.3 q1 q2")
    levels = sx.quantum_spectrum(model, 1, positions=(-7, 7), momenta=[(-7, 7), (-7, 7)], states=True)
    levels = levels.sortby("energy")
    spread = (abs(levels.state[0]) ** 2 * (levels.p1 + levels.p2) ** 2).sum()
    assert spread.item() == pytest.approx(math.sqrt(1.3))
    quanta = sorted(
        ((a + 0.5) * math.sqrt(1.3) + (b + 0.5) * math.sqrt(0.7), (-1) ** (a + b), (-1) ** b)
        for a in range(4)
        for b in range(4)
    )[:6]
    assert levels.energy.values[:6] == pytest.approx([energy for energy, *_ in quanta], abs=1e-8)
    expected = [f"parity = {both}, exchange of q1 and q2 = {swap}" for _, both, swap in quanta]
    assert levels.sector.values[:6].tolist() == expected


def test_the_thermal_state_of_coupled_oscillators():
    model, state = sx.Flow("(p1^2 + p2^2 + q1^2 + q2^2)/2 + 0.3 q1 q2"), sx.ThermalState(1, 0.5)
    frequencies, method = np.sqrt([1.3, 0.7]), sx.RandomVectors(16, tolerance=0.2)
    mean = sx.quantum_expectation(model, state, [0], "q1^2", method=method)
    expected = np.mean(0.25 / frequencies / np.tanh(0.25 * frequencies))
    assert abs(mean.expectation.item() - expected) < 3 * mean.expectation_error.item()
    otoc = sx.quantum_otoc(model, state, [0.3], "q1", "p2", method=sx.RandomVectors(8)).log_otoc.item()
    assert otoc == pytest.approx(
        2 * math.log(abs(0.25 * np.diff(np.cos(0.3 * frequencies)).item())), abs=1e-4
    )


def test_three_coupled_oscillators():
    model = sx.Flow("(p1^2 + p2^2 + p3^2 + q1^2 + q2^2 + q3^2)/2 + 0.3 q1 q2 + 0.2 q2 q3")
    stiffness = np.array([[1, 0.3, 0], [0.3, 1, 0.2], [0, 0.2, 1]])
    flow = expm(np.block([[np.zeros((3, 3)), np.eye(3)], [-stiffness, np.zeros((3, 3))]]))
    result = sx.quantum_otoc(model, sx.CoherentState([0, 0, 0], [0, 0, 0], 1), [1], "p3", "p2")
    assert result.log_otoc.item() == pytest.approx(2 * math.log(abs(flow[5, 1])), abs=1e-5)


@pytest.mark.parametrize("observables", [("sin(p1)", "sin(p2)"), ("sin(q1)", "cos(q2) sin(p1)")])
def test_the_memory_asked_for_covers_what_is_taken(observables, monkeypatch):
    model, asked = sx.KickedMap(ROTORS.kinetic, ROTORS.kick, ROTORS.parameters, TORUS), []

    def compute(size):
        sx.quantum_otoc(model, sx.CoherentState([1, 0], [0, 1], 2 * math.pi / size), [1, 2], *observables)

    compute(32)
    monkeypatch.setattr(grids, "require_memory", lambda needed, *_: asked.append(needed))
    tracemalloc.start()
    try:
        compute(512)
        assert tracemalloc.get_traced_memory()[1] < max(asked)
    finally:
        tracemalloc.stop()


def test_refusals_name_their_cause():
    state = sx.CoherentState([0, 0], [0, 0], 0.1)
    with pytest.raises(sx.InputError, match=r"A \d+ × \d+ grid of [\d,]+ points needs .* GB"):
        sx.quantum_otoc(ROTORS, sx.CoherentState([0, 0], [0, 0], 1e-6), [20])
    for freedom in (None, "x", 3):
        with pytest.raises(sx.InputError, match="freedom must"):
            sx.husimi(ROTORS, state, [1], freedom=freedom)
    with pytest.raises(sx.InputError, match="does not repeat"):
        sheared = sx.KickedMap("(p1^2 + p2^2)/2 + p1 p2/2", "cos(q1 + q2)", angles=TORUS)
        sx.quantum_otoc(sheared, sx.CoherentState([0, 0], [0, 0], "2pi/32"), [1])
    with pytest.raises(sx.InputError, match="perturbed acts on a line × line, but model on a ring × ring"):
        sx.loschmidt_echo(ROTORS, state, [1], QUARTIC)
    with pytest.raises(sx.InputError, match="or one for each of the 2 freedoms"):
        sx.quantum_spectrum(ROTORS, 1, momenta=[(0, 1)] * 3)
