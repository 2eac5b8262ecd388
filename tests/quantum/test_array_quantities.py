"""A quantity that reads an array gets every average, with an error and a flag for each entry."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import separatrix as sx
from separatrix.models.checks import check_observables
from separatrix.quantum.correlators.averages import average
from separatrix.quantum.correlators.driver import curve
from separatrix.quantum.correlators.problem import Problem
from separatrix.quantum.correlators.quantities import Commutator, FourPoint, Quantity, Reading
from separatrix.quantum.resolution import Resolution

SIZE, FACTORS, TIMES = 24, [1, 2, 3], np.array([0.3, 0.7, 1.0, 2.0])
GAUSSIAN = np.random.default_rng(0).standard_normal((3, SIZE, 2 * SIZE)).view(complex)
H, A, B = (GAUSSIAN + GAUSSIAN.conj().transpose(0, 2, 1)) / math.sqrt(4 * SIZE)
FIRST, THERMAL = np.eye(SIZE)[0], expm(-0.5 * H)


class Table(Quantity):
    """The OTOC and the four-point function of A and each multiple of B."""

    @property
    def dimensions(self):
        return {"factor": FACTORS, "kind": ["otoc", "four point"]}

    def read(self, B, cool, starts, moved):
        def row(factor):
            given = lambda vector: factor * B(vector), cool, starts, [moved[0], factor * moved[1]]
            return Reading.stacked([Commutator().read(*given), FourPoint().read(*given)])

        return Reading.stacked([row(factor) for factor in FACTORS])

    def worst_sensitivity(self, scale, A_norm, B_norm):
        return super().worst_sensitivity(scale, A_norm, max(FACTORS) * B_norm)


def table(model, state, times, A, B, method=None, tolerance=None):
    problem = Problem(Table(), model, state, times, check_observables(model, A, B)[0], method, tolerance)
    result = average(problem, "table")
    variables = {"value": result.value, "error": result.error, "converged": result.converged}
    provenance = result.provenance
    return curve("table", model, problem.state, problem.coordinates, variables, result.advice, **provenance)


def dense(rho, propagators, A, B):
    rows = []
    for U in propagators:
        moved = U.conj().T @ A @ U
        C = moved @ B - B @ moved
        pair = np.trace(rho @ C.conj().T @ C), np.trace(rho @ moved @ B @ moved @ B)
        rows.append(np.outer(np.square(FACTORS), pair) / np.trace(rho))
    return np.array(rows)


@pytest.mark.parametrize(
    ("state", "rho", "method"),
    [
        (FIRST, np.outer(FIRST, FIRST), None),
        (sx.ThermalState(0.5), THERMAL, None),
        (sx.EnergyShell(0, 0.5), expm(-2 * H @ H), None),
        (sx.ThermalState(0.5), THERMAL, sx.RandomVectors(64, tolerance=0.1)),
    ],
    ids=["pure", "exact trace", "shell", "random vectors"],
)
def test_each_average_meets_dense_matrices(state, rho, method):
    result = table(sx.MatrixModel(H), state, TIMES, A, B, method)
    missed = abs(result.value - dense(rho, [expm(-1j * H * time) for time in TIMES], A, B))
    assert result.value.dims == result.error.dims == result.converged.dims == ("time", "factor", "kind")
    assert result.factor.values.tolist() == FACTORS
    assert result.converged.all()
    assert (missed < (4 * result.error if method else 1e-10)).all()
    assert (result.error.sel(factor=3) > result.error.sel(factor=1)).all()


def test_the_trace_over_a_kicked_torus():
    angles = 2 * math.pi / SIZE * np.arange(SIZE)
    hbar, fourier = angles[1], np.exp(-1j * np.outer(angles, np.arange(SIZE))) / math.sqrt(SIZE)
    kick, sine = (
        fourier * each @ fourier.conj().T for each in (np.exp(-1j * np.cos(angles) / hbar), np.sin(angles))
    )
    U = np.exp(-1j * np.cos(angles) / hbar)[:, None] * kick
    model = sx.KickedMap("cos(p)", "cos(q)", angles=["q", "p"])
    result = table(model, sx.ThermalState(0, hbar), [1, 2], "sin(q)", "sin(p)")
    expected = dense(np.eye(SIZE), [U, U @ U], sine, np.diag(np.sin(angles)))
    assert result.value.values == pytest.approx(expected, abs=1e-10)


def test_steps_are_halved_at_the_times_at_which_an_entry_needs_it(monkeypatch):
    def derivative(time, U):
        return (-1j * (0.02 * H + np.cos(3 * time) * 0.02 * A) @ U.reshape(SIZE, SIZE)).ravel()

    halved, halve = [], Resolution.halve_steps
    monkeypatch.setattr(Resolution, "halve_steps", lambda self: halved.append(halve(self)))
    model = sx.MatrixModel(0.02 * H, drives=[(0.02 * A, "cos(3 t)")])
    result = table(model, sx.ThermalState(0), TIMES, B, B, tolerance=1e-7)
    start = np.eye(SIZE, dtype=complex).ravel()
    paths = (solve_ivp(derivative, (0, time), start, "DOP853", rtol=1e-13, atol=1e-16) for time in TIMES)
    expected = dense(np.eye(SIZE), [path.y[:, -1].reshape(SIZE, SIZE) for path in paths], B, B)
    assert halved
    assert result.converged.all()
    assert (abs(result.value - expected) <= result.error + 1e-12 * abs(expected)).all()


def test_one_entry_that_misses_the_tolerance_is_flagged_alone():
    with pytest.warns(sx.ConvergenceWarning, match="at 1 of 2 times, first at t = 1e-13"):
        result = table(sx.MatrixModel(H), FIRST, [1e-13, 1], B, B)
    assert not result.converged.isel(time=0).sel(kind="otoc").any()
    assert result.converged.sel(kind="four point").all()


def test_a_sampled_variance_includes_the_scatter_of_the_means():
    """For σx at β = 0, half of the variance 1 lies between the random vectors."""
    model, method = sx.MatrixModel(np.diag([1, -1])), sx.RandomVectors(1000, tolerance=0.1)
    result = sx.quantum_expectation(model, sx.ThermalState(0), [0], [[1e6, 1], [1, 1e6]], method=method)
    assert result.variance.item() == pytest.approx(1, abs=0.01)
