"""Averages over states of H = p²/2 + cos q, from the orbits in closed form.

An orbit is named by its energy above the separatrix, ε, and the time τ since it passed q = π. These are
canonical coordinates, so M(t) = D(τ + t) D(τ)⁻¹ with D = ∂(q, p)/∂(τ, ε). The momentum is a Jacobi function,
summed here as a train of sech pulses, which keeps its digits however small ε is. No equation is integrated.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats


class Weight(NamedTuple):
    """A density that is even in p, as a function of q, p and ε."""

    density: Callable
    #: It is negligible beyond this |ε|.
    reach: float
    hbar: float = 1.0
    #: Its integral, if that is known.
    total: float | None = None


def packet(hbar):
    """The Wigner function of a packet on the saddle."""
    return Weight(lambda q, p, _: np.exp(-(q**2 + p**2) / hbar), 30 * hbar, hbar, math.pi * hbar)


def _momentum(tau, energy, pulses):
    """p and dp/dτ, from the pulses with these numbers."""
    rotating = energy > 0
    complement = np.where(rotating, energy / (2 + energy), -energy / 2)  # 1 − k²
    speed = np.where(rotating, np.sqrt(1 + energy / 2), 1.0)
    rate = speed * math.pi / (2 * special.ellipk(complement))
    phase = rate * (tau - pulses * _passage_time(energy))
    terms = np.where(rotating, 1, (-1.0) ** pulses) * 2 * rate / np.cosh(phase)
    return terms.sum(axis=0), -(terms * rate * np.tanh(phase)).sum(axis=0)


def _passage_time(energy):
    rotating = energy > 0
    complement = np.where(rotating, energy / (2 + energy), -energy / 2)
    return 2 * special.ellipkm1(complement) / np.where(rotating, np.sqrt(1 + energy / 2), 1.0)


def _jacobian(tau, energy, neighbours):
    """∂q/∂τ, ∂q/∂ε, ∂p/∂τ and ∂p/∂ε."""
    pulses = np.round(tau / _passage_time(energy)) + np.arange(-neighbours, neighbours + 1)[:, None]
    p, force = _momentum(tau, energy, pulses)
    above, below = (_momentum(tau, energy * (1 + shift), pulses)[0] for shift in (1e-5, -1e-5))
    p_by_energy = (above - below) / (2e-5 * energy)
    return p, (p * p_by_energy - 1) / force, force, p_by_energy


def averages(state, time, points=2**16, repeats=8):
    """``{average: (value, error)}`` of ``stability_trace``, and under "otoc" of ``classical_otoc``."""
    runs = np.array([_estimate(state, time, points, seed) for seed in range(repeats)])
    mean, error = runs.mean(axis=0), runs.std(axis=0, ddof=1) / math.sqrt(repeats)
    logs, relative = np.log(abs(mean)), error / abs(mean)
    return {
        "rms": (logs[0] / 2, relative[0] / 2),
        "abs": (logs[1], relative[1]),
        "signed": (logs[2], relative[2]),
        "log": (mean[3], error[3]),
        "otoc": (logs[4] + 2 * math.log(state.hbar), relative[4]),
    }


def _estimate(state, time, points, seed):
    depth, place = stats.qmc.Sobol(2, rng=seed).random(points).T
    neighbours = 4 if state.reach < 1 else 10  # far from the separatrix the pulses overlap
    span = time + 25  # in ln|ε|: orbits closer to the separatrix stay on the saddle, and weigh nothing
    sums = np.zeros(6)
    for edge in (state.reach, -min(state.reach, 1.9999)):  # the bottom of the well is at ε = −2
        energy = edge * np.exp(-span * depth)
        passage = _passage_time(energy)
        tau = place * passage
        p, q_by_energy, force, p_by_energy = _jacobian(tau, energy, neighbours)
        later = _jacobian(tau + time, energy, neighbours)
        q = 2 * np.arcsin(np.minimum(np.sqrt(np.maximum(p**2 / 4 - energy / 2, 0)), 1))
        # Orbits with the opposite momentum give the same again.
        weight = 2 * span * abs(energy) * passage * state.density(q, p, energy)
        trace = later[0] * p_by_energy - later[1] * force - later[2] * q_by_energy + later[3] * p
        bracket = later[2] * p_by_energy - later[3] * force  # ∂p(t)/∂q
        logarithm = np.log(abs(trace), where=trace != 0, out=np.zeros(points))
        sums += np.mean(
            weight * [trace**2, abs(trace), trace, logarithm, bracket**2, np.ones(points)], axis=1
        )
    return sums[:5] / (state.total or sums[5])
