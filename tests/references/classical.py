"""Orbits in high precision, and the kicked rotor's classical OTOC by direct integration."""

import mpmath
import numpy as np
from scipy.integrate import solve_ivp


def trajectory(case):
    name, parameters = case["model"]
    follow = rotor_orbit if name == "KickedRotor" else pendulum_orbit
    rows = np.array(follow(case["start"], case["times"], **parameters), dtype=float).reshape(-1, 2, 3)
    return {"state": rows[:, :, 0], "stability": rows[:, :, 1:]}


@mpmath.workdps(60)
def rotor_orbit(start, times, K):
    """At each time, q and its two derivatives by the start, and then the same for p."""
    q, p, rows = np.array([mpmath.mpf(start[0]), 1, 0]), np.array([mpmath.mpf(start[1]), 0, 1]), []
    for kick in range(1, times[-1] + 1):
        p = p + K * np.array([mpmath.sin(q[0]), *(mpmath.cos(q[0]) * q[1:])])
        q = q + p
        if kick in times:
            rows.append([*q, *p])
    return rows


def pendulum_orbit(start, times, lambda_s, kappa, omega, phi):
    def velocity(t, y):
        strength = lambda_s**2 + kappa * omega * lambda_s * np.cos(omega * t + phi)
        return [*y[3:], strength * np.sin(y[0]), *(strength * np.cos(y[0]) * y[1:3])]

    first = [start[0], 1, 0, start[1], 0, 1]
    return solve_ivp(velocity, (0, times[-1]), first, "DOP853", times, rtol=3e-14, atol=1e-18).y.T


def rotor_otoc(case):
    """ħ² ∫ W (∂p(t)/∂q)² for a packet at the origin: Gauss–Hermite across lines of constant p."""
    K, hbar = case["model"][1]["K"], case["state"][1]["hbar"]
    nodes, weights = np.polynomial.hermite.hermgauss(20)
    lines = [line_integrals(K, hbar, node * np.sqrt(hbar), case["times"]) for node in nodes]
    return {"log_otoc": np.log(hbar**2 * weights @ lines / np.sqrt(np.pi))}


def line_integrals(K, hbar, momentum, times):
    """The mean of (∂p(t)/∂q)² on one line, whose pieces are halved until each one's image is short."""
    nodes, weights = np.polynomial.legendre.leggauss(5)
    half = np.sqrt(hbar) / 4
    centres, total = half * np.arange(-27, 28, 2), np.zeros(len(times))
    while centres.size:
        starts = centres[:, None] + half * np.array([-1, *nodes, 1])
        q, p, dq, dp, squares = starts, momentum, 1.0, 0.0, []
        is_long = np.zeros(len(centres), dtype=bool)
        for kick in range(1, times[-1] + 1):
            p, dp = p + K * np.sin(q), dp + K * np.cos(q) * dq
            q, dq = q + p, dq + dp
            is_long |= np.ptp(q, axis=1) > 1
            if kick in times:
                squares.append(dp**2)
        density = np.exp(-(starts**2) / hbar) / np.sqrt(np.pi * hbar)
        total += half * ((density * squares)[:, ~is_long, 1:-1] @ weights).sum(axis=1)
        half /= 2
        centres = np.concatenate([centres[is_long] - half, centres[is_long] + half])
    return total
