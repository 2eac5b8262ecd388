"""Spins and bosons without the library: equations written by hand, and averages by heyoka on Sobol points.

A spin is a unit vector, the mode of ``Dicke`` has q and p over √j, and a trimer's lie on the unit sphere.
"""

import math
from functools import cache

import numpy as np
from scipy import special
from scipy.stats import qmc

import separatrix as sx

_SCRAMBLES, _TOLERANCE = 16, 1e-9


def equations(model):
    import heyoka as hy

    if isinstance(model, sx.BoseHubbard):  # the constant part of the chemical potential turns a common phase
        q, p = hy.make_vars("q1", "q2", "q3"), hy.make_vars("p1", "p2", "p3")
        shifts = [model.U * (model.N + 1.5) * (x**2 + y**2) for x, y in zip(q, p, strict=True)]
        hops = [[model.J * z[1], model.J * (z[0] + z[2]), model.J * z[1]] for z in (q, p)]
        rates = [shifts[k] * p[k] - hops[1][k] for k in range(3)]
        return list(zip([*q, *p], rates + [hops[0][k] - shifts[k] * q[k] for k in range(3)], strict=True))
    x, y, z, q, p = hy.make_vars("x", "y", "z", "q", "p")
    along_x, along_z = (
        (model.chi * x, model.h) if isinstance(model, sx.LMG) else (2 * model.gamma * q, model.omega0)
    )
    spin = [(x, -along_z * y), (y, along_z * x - along_x * z), (z, along_x * y)]
    if isinstance(model, sx.LMG):
        return spin
    return [*spin, (q, model.omega * p), (p, -model.omega * q - 2 * model.gamma * x)]


def bracket(model, states, tangents):
    """The derivative of n1 or of Jz along ``tangents[variable, ...]``."""
    if isinstance(model, sx.BoseHubbard):
        return (2 * model.N + 3) * (states[0] * tangents[0] + states[3] * tangents[3])
    return model.j * tangents[2]


def _field(model, states):
    """That of n2 or of Jz."""
    field = np.zeros_like(states)
    first, second = (4, 1) if isinstance(model, sx.BoseHubbard) else (0, 1)
    field[first], field[second] = -states[second], states[first]
    return field


def _frames(model, states):
    """``[vector, variable, member]``."""
    if isinstance(model, sx.BoseHubbard):
        a = states[:3] + 1j * states[3:]
        phase, first = a[0] / abs(a[0]), np.eye(3)[:, :1]
        others = [
            phase * (np.eye(3)[:, [k]] - (first + a / phase) * (a[k] / phase).conj() / (1 + abs(a[0])))
            for k in (1, 2)
        ]
        return np.array([np.vstack([(turn * e).real, (turn * e).imag]) for turn in (1, 1j) for e in others])
    x, y, z = states[:3]  # the directions of the stereographic coordinates about the south pole
    frames = np.zeros((len(states) - 1, *states.shape))
    frames[0, :3] = 1 - x * x / (1 - z), -x * y / (1 - z), x
    frames[1, :3] = -x * y / (1 - z), 1 - y * y / (1 - z), y
    frames[2:, 3:] = np.eye(len(states) - 3)[..., None]
    return frames


def _starts(model, orbital, normals):
    """A condensate in this real ``orbital``; or a spin at the south pole, with any mode in its vacuum."""
    if isinstance(model, sx.BoseHubbard):
        basis = np.linalg.qr(np.c_[orbital, np.eye(3)[:, 1:]])[0]
        a = basis @ np.vstack(
            [np.full(normals.shape[1], (model.N + 0.5) ** 0.5), (normals[:2] + 1j * normals[2:]) / 2]
        )
        return np.vstack([a.real, a.imag]) / np.linalg.norm(a, axis=0)
    shifts = normals / math.sqrt(2 * model.j)
    angle = np.hypot(*shifts[:2])
    return np.vstack([shifts[:2] * np.sin(angle) / angle, -np.cos(angle), shifts[2:]])


@cache
def averages(model, orbital, times, points):
    """For each average its value, error and sign at each time, from scrambled sets of so many ``points``."""
    import heyoka as hy

    system, batch = equations(model), 2 * hy.recommended_simd_size()
    size, grid = len(system), np.repeat(np.append(0, times)[:, None], batch, axis=1)
    solver = hy.taylor_adaptive_batch(
        hy.var_ode_sys(system, hy.var_args.vars), np.zeros((size, batch)), tol=_TOLERANCE
    )
    means, state, identity = [], solver.state, np.eye(size).reshape(-1, 1)
    for seed in range(_SCRAMBLES):
        uniform = qmc.Sobol(2 if size == 3 else 4, bits=52, rng=seed).random(points)
        starts, ends = (
            _starts(model, orbital, special.ndtri(uniform.T)),
            np.empty((len(times), len(state), points)),
        )
        for first in range(0, points, batch):
            solver.set_time(0.0)
            state[:size], state[size:] = starts[:, first : first + batch], identity
            ends[..., first : first + batch] = solver.propagate_grid(grid)[1][1:]
        frames, field = _frames(model, starts), _field(model, starts)
        for end in ends:
            matrix = end[size:].reshape(size, size, -1)
            trace = np.einsum("kim,ijm,kjm->m", _frames(model, end[:size]), matrix, frames)
            value = bracket(model, end[:size], np.einsum("ijm,jm->im", matrix, field))
            means.append(np.mean([trace**2, abs(trace), trace, np.log(abs(trace)), value**2], axis=1))
    runs = np.reshape(means, (_SCRAMBLES, len(times), -1)).T
    mean, error = runs.mean(axis=-1), runs.std(axis=-1, ddof=1) / math.sqrt(_SCRAMBLES)
    found = {"log": (mean[3], error[3], 1)}
    for name, row, power in [("rms", 0, 2), ("abs", 1, 1), ("signed", 2, 1), ("otoc", 4, 1)]:
        found[name] = np.log(abs(mean[row])) / power, error[row] / abs(mean[row]) / power, np.sign(mean[row])
    return found
