"""A change of units rescales every quantum result and every analysis, and leaves the cost as it was."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import separatrix as sx

FACTORS = st.floats(-35, 20).map(lambda power: 10**power)
TIMES = np.array([0, 1, 2])


@dataclass(frozen=True)
class Units:
    """The size of the natural q, p and t. Those of ħ and the energy follow."""

    q: float = 1.0
    p: float = 1.0
    t: float = 1.0

    @property
    def action(self):
        return self.q * self.p

    @property
    def energy(self):
        return self.action / self.t

    def flow(self, potential, **options):
        values = {"E": self.energy, "a": self.q, "b": self.p, "T": self.t}
        return sx.Flow(f"E ((p/b)^2/2 + {potential})", values, **options)

    def kicked(self, kick, **options):
        values = {"E": self.energy, "S": self.action, "a": self.q, "b": self.p}
        return sx.KickedMap("E (p/b)^2/2", f"S ({kick})", values, period=self.t, **options)

    def packet(self):
        return sx.CoherentState(
            0.3 * self.q, -0.2 * self.p, 0.11 * self.action, 1.2 * math.sqrt(self.q / self.p)
        )


WELL = "(q/a)^4/4 - (q/a)^2/2"
MODELS = {
    "line": lambda units: units.flow(WELL),
    "driven line": lambda units: units.flow(f"{WELL} + (q/a) cos(2 pi t/T)/5", period=units.t),
    "pulse": lambda units: units.flow("(q/a)^2/2 + (q/a) exp(-(20 (t/T - 1.3))^2)"),
    "kicked line": lambda units: units.kicked("(q/a)^2/2 + cos(q/a)/3"),
    "ring": lambda units: units.flow("cos(q)", angles=["q"]),
    "kicked ring": lambda units: units.kicked("0.9 cos(q)", angles=["q"]),
}
UNITS = st.builds(Units, FACTORS, FACTORS, FACTORS)
EXTREMES = [Units(1e-35, 1e-35, 1e20), Units(1e20, 1e-35, 1e-35)]


def in_any_units(test):
    for units in EXTREMES:
        test = example(units=units)(test)
    return settings(max_examples=3, phases=[Phase.explicit, Phase.generate])(given(units=UNITS)(test))


def assert_same(compute, units, within=1e-8, **sizes):
    """``compute`` gives a result in given units. ``sizes`` are its variables' units, where not 1."""
    natural, scaled = compute(Units()), compute(units)
    for name in {*natural.variables} - {"time"}:
        size, expected, found = sizes.get(name, 1), natural[name].values, scaled[name].values
        if expected.dtype.kind in "bUi":
            assert np.array_equal(found, expected), name
        elif name == "log_otoc":
            assert found - math.log(size) == pytest.approx(expected, abs=within)
        elif name.endswith("_error"):
            assert found / size == pytest.approx(expected, rel=0.1, abs=1e-11), name
        else:
            assert np.allclose(found / size, expected, rtol=1e-7, atol=1e-8), name
    # The method names the grid and the step.
    (method, *step), (scaled_method, *scaled_step) = (
        re.split(" with step ", result.attrs["method"]) for result in (natural, scaled)
    )
    assert scaled_method == method
    assert np.array(scaled_step, float) / units.t == pytest.approx(np.array(step, float), rel=0.011)


def complex_sizes(name, size):
    return dict.fromkeys([name, f"{name}_imag", f"{name}_error"], size)


def moment_sizes(size):
    return complex_sizes("expectation", size) | complex_sizes("variance", size**2)


def suited(space, units):
    """An angle has no unit."""
    return Units(1, units.p, units.t) if "ring" in space else units


@pytest.mark.parametrize("space", MODELS)
@in_any_units
def test_curves_of_a_packet(space, units):
    units, A = suited(space, units), "p" if "ring" in space else "q"
    size = getattr(units, A)

    def of(call, *arguments, times=TIMES):
        return lambda u: call(MODELS[space](u), u.packet(), times * u.t, *arguments)

    assert_same(of(sx.quantum_otoc, A, "p"), units, log_otoc=(size * units.p) ** 2)
    assert_same(of(sx.four_point, A, "p"), units, **complex_sizes("four_point", (size * units.p) ** 2))
    assert_same(of(sx.quantum_expectation, A, times=TIMES[:1]), units, **moment_sizes(size))
    assert_same(of(sx.survival_probability), units)


@in_any_units
def test_an_echo_and_a_commutator_too_small_to_square(units):
    def echo(u):
        return sx.loschmidt_echo(u.flow(WELL), u.packet(), TIMES * u.t, u.flow(f"{WELL} + q/a/20"))

    assert_same(echo, units)
    natural, scaled = (
        sx.quantum_otoc(u.flow(WELL), u.packet(), [u.t], "q^3 p", "p^2").log_otoc.item()
        for u in (Units(), units)
    )
    assert scaled - 6 * math.log(units.action) == pytest.approx(natural, abs=1e-8)


@pytest.mark.parametrize("call", [sx.husimi, sx.wigner])
@pytest.mark.parametrize("space", ["line", "kicked ring"])
@in_any_units
def test_pictures(call, space, units):
    units = suited(space, units)
    sizes = {"q": units.q, "p": units.p, "density": 1 / units.action}
    assert_same(lambda u: call(MODELS[space](u), u.packet(), [u.t]), units, **sizes)


@pytest.mark.parametrize("method", [None, sx.RandomVectors(8, tolerance=0.5)], ids=["exact", "sampled"])
@pytest.mark.parametrize("space", ["line", "ring"])
@in_any_units
def test_thermal_states(space, method, units):
    def otoc(u):
        state = sx.ThermalState(2 / u.energy, 0.3 * u.action)
        return sx.quantum_otoc(MODELS[space](u), state, [u.t], method=method)

    units = suited(space, units)
    # The box is found to four digits, so the same random phases are a slightly different sample. That
    # moves the result by a small part of its statistical error.
    within = otoc(Units()).log_otoc_error.item() / 100 if method else 1e-8
    assert_same(otoc, units, within, log_otoc=units.p**4)


@pytest.mark.parametrize("space", ["line", "driven line", "kicked ring"])
@in_any_units
def test_spectra(space, units):
    def spectrum(u):
        ranges = {"momenta": np.array([-7, 7]) * u.p, "positions": np.array([-4, 4]) * u.q}
        if "ring" in space:
            ranges = {"momenta": 2 * ranges["momenta"]}
        return sx.quantum_spectrum(MODELS[space](u), 0.53 * u.action, **ranges, tolerance=1e-4)

    units = suited(space, units)
    assert_same(spectrum, units, energy=units.energy, energy_error=units.energy)


@in_any_units
def test_a_torus_and_a_spin_have_only_a_unit_of_time(units):
    def torus(u):
        return Units(t=u.t).kicked("3 cos(q)", angles=["q", "p"])

    def dimer(u):
        model = sx.KickedDimer(30, 0.1 / u.t, 1 / u.t, 0.2 * u.t)
        return sx.quantum_otoc(model, sx.SpinCoherentState(0.2, 2), 0.2 * u.t * TIMES)

    hbar = 2 * math.pi / 30
    assert_same(dimer, units)
    assert_same(lambda u: sx.quantum_otoc(torus(u), sx.ThermalState(0, hbar), TIMES * u.t), units)
    assert_same(lambda u: sx.scar_measure(torus(u), [1, 0.5], hbar), units, energy=1 / units.t)


@pytest.mark.parametrize("state", ["pure", "exact", "sampled", "flat"])
@in_any_units
def test_matrices(state, units):
    H, A, B = np.random.default_rng(0).standard_normal((3, 20, 40)).view(complex) / 4
    H = 3 * np.eye(20) if state == "flat" else H + H.conj().T
    options = {"method": sx.RandomVectors(8, tolerance=0.5)} if state == "sampled" else {}

    def problem(u):
        start = u.p * A[0] if state in ("pure", "flat") else sx.ThermalState(0.4 * u.t)
        return sx.MatrixModel(H / u.t), start, TIMES * u.t, u.q * A

    size = units.action**2
    assert_same(lambda u: sx.quantum_otoc(*problem(u), u.p * B, **options), units, log_otoc=size)
    assert_same(
        lambda u: sx.four_point(*problem(u), u.p * B, **options), units, **complex_sizes("four_point", size)
    )
    assert_same(
        lambda u: sx.quantum_expectation(*problem(u), **options),
        units,
        **moment_sizes(units.q),
    )


@given(FACTORS, FACTORS)
@example(1.0, 1e-34)
@settings(max_examples=15)
def test_a_symmetry_of_any_size_gives_its_sectors(energy, size):
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    H, spin = (turn * values @ turn.T for values in ([5, 7, 6], [1, 0, -1]))
    levels = sx.quantum_spectrum(sx.MatrixModel(energy * H), symmetries={"S": size * spin})
    named = [float(label.removeprefix("S = ")) / size for label in levels.sector.values]
    assert named == pytest.approx([1, 0, -1], rel=1e-5, abs=0)
    assert levels.energy.values / energy == pytest.approx([5, 7, 6])


def test_sectors_that_differ_only_in_the_seventh_digit_keep_their_own_names():
    levels = sx.quantum_spectrum(sx.MatrixModel(np.eye(2)), symmetries={"N": np.diag([2e6 + 1, 2e6])})
    assert levels.sector.values.tolist() == ["N = 2000001", "N = 2000000"]


@given(FACTORS)
@example(1e-35)
@settings(max_examples=5)
def test_analyses(unit):
    generator, times = np.random.default_rng(0), np.linspace(0.5, 30, 60)
    logs = np.minimum(2 * times, times + 10.3) + generator.normal(0, 0.1, 60)
    units, errors = Units(t=unit), np.full(60, 0.1)
    rates = dict.fromkeys(["rate", "rate_error"], 1 / unit)
    moments = dict.fromkeys(["start", "end", "start_error", "end_error"], unit)
    assert_same(lambda u: sx.growth_regimes((times * u.t, logs, errors)), units, **rates, **moments)
    assert_same(lambda u: sx.local_rate((times * u.t, logs, errors), window=2 * u.t), units, **rates)
    assert_same(lambda u: sx.trace_exponent((times * u.t, logs, errors)), units, **rates)
    parted = sx.parting_time((times * unit, np.minimum(2 * times, times + 10)), (times * unit, 2 * times))
    assert parted / unit == pytest.approx(10.1)
    levels = generator.random(100)
    assert_same(lambda u: sx.spacing_ratios(levels / u.t), units, energy=1 / unit)


def test_the_error_of_a_tiny_trace_does_not_underflow():
    def otoc(size):
        H, A, B = np.random.default_rng(0).standard_normal((3, 20, 20))
        method = sx.RandomVectors(8, tolerance=0.5)
        return sx.quantum_otoc(
            sx.MatrixModel(H + H.T), sx.ThermalState(0), [1], size * A, size * B, method=method
        )

    assert otoc(1e-60).log_otoc_error.item() == pytest.approx(otoc(1).log_otoc_error.item())
    with pytest.raises(sx.InputError, match="cannot hold its square"):
        otoc(1e-100)


def test_an_ion_in_its_trap_in_si_units():
    mass, omega, hbar = 1.44e-25, 133333.0, 1.054571817e-34
    trap, times = sx.Flow("p^2/(2 m) + m w^2 q^2/2", {"m": mass, "w": omega}), np.array([1e-6, 3e-5])
    result = sx.quantum_otoc(trap, sx.CoherentState(3e-7, 0, hbar, (mass * omega) ** -0.5), times, "q", "p")
    assert result.log_otoc.values == pytest.approx(2 * np.log(abs(hbar * np.cos(omega * times))), abs=1e-5)
    with pytest.raises(sx.InputError, match="needs its width"):
        sx.quantum_otoc(trap, sx.CoherentState(3e-7, 0, hbar), times, "q", "p")
