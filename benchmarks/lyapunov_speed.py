"""Lyapunov exponents of the standard map beside pynamicalsys, whose coordinates are ours over 2π."""

import warnings

import numpy as np

import separatrix as sx
from benchmarks.harness import Comparison, race

K = 8.0


def _peer(starts: np.ndarray, kicks: int) -> np.ndarray:
    from pynamicalsys import DiscreteDynamicalSystem

    system = DiscreteDynamicalSystem(model="standard map")
    return np.array([np.ravel(system.lyapunov(start / (2 * np.pi), kicks, parameters=K)) for start in starts])


def _ours(starts: np.ndarray, kicks: int) -> np.ndarray:
    with sx.threads(1), warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):
        return sx.lyapunov(sx.KickedRotor(K), starts, kicks).exponents.values


def _row(job: str, starts: np.ndarray, kicks: int) -> Comparison:
    _ours(starts[:1], 100), _peer(starts[:1], 100)  # compile
    (ours, values), (peer, others) = race(
        lambda: _ours(starts, kicks), lambda: _peer(starts, kicks), repeats=1
    )
    accuracy = f"largest exponent {np.median(values[:, 0]):.3f}, {np.median(others[:, 0]):.3f}"
    return Comparison(f"both Lyapunov exponents, {job}", "pynamicalsys", ours, peer, accuracy)


def exponents() -> list[Comparison]:
    axis = np.linspace(0.01, 2 * np.pi, 256, endpoint=False)
    grid = np.reshape(np.meshgrid(axis, axis), (2, -1)).T
    return [
        _row("one orbit of 5·10⁶ kicks", np.array([[0.3, 0.2]]), 5 * 10**6),
        _row("256² starts, 500 kicks", grid, 500),
    ]


BENCHMARKS = [exponents]
