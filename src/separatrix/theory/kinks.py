"""The refined mapping: an orbit near the separatrix as a train of passages, each a copy of the separatrix.

In P = p − κ sin q sin(ωt + φ) the pendulum is undriven to first order. Its orbit of energy w is a sum of
kinks ±4 arctan e^(t − tₙ), a time ln(32/|w|) apart. Each passage adds the Melnikov kick to w. The state
depends on the start through the tₙ alone, so their derivatives give the stability matrix.
"""

import numpy as np

from separatrix.numerics.arrays import Array
from separatrix.theory.scaled import Scaled

_TINY = 1e-100  # a start on the saddle is moved so far off it, so that its logarithms are finite


def refined(pendulum: Scaled, q: Array, p: Array, times: Array) -> tuple[Array, Array, Array]:
    """q, p and ln|Tr M| as ``[orbit, time]``, for starts with |q| ≤ π."""
    centres, sides, slopes, scales = _passages(pendulum, q, p, times[-1])
    orbit = np.arange(len(q))[:, None, None]
    following = np.array([np.searchsorted(row, times) for row in centres])
    # Only the two kinks before and the two after each time count. The others are at their limits.
    near = np.clip(following, 2, centres.shape[1] - 2)[..., None] + np.arange(-2, 2)
    lag, side = times[:, None] - centres[orbit, near], sides[orbit, near]
    fall = np.exp(-abs(lag))
    # Kinks before the start count from the saddle that the start is next to.
    turns = np.cumsum(sides, axis=1) - sides[:, :2].sum(axis=1, keepdims=True)
    done = (turns[orbit, near] - side)[..., 0] + (side * (lag > 0)).sum(axis=-1)
    position = 2 * np.pi * done + (side * np.where(lag > 0, -4, 4) * np.arctan(fall)).sum(axis=-1)
    momentum = (side * 4 * fall / (1 + fall**2)).sum(axis=-1)

    # A kink that comes later by δt changes q by −δt times its own momentum. exp(top) is taken out.
    sizes = scales[orbit, near] - abs(lag)
    top = sizes.max(axis=-1)
    shifts = (side * 4 * np.exp(sizes - top[..., None]) / (1 + fall**2))[..., None] * slopes[orbit, near]
    by_start = -shifts.sum(axis=-2)
    momentum_by_p = (shifts[..., 1] * np.tanh(lag)).sum(axis=-1)
    drive = pendulum.drive(times)
    trace = by_start[..., 0] + momentum_by_p + drive * np.cos(position) * by_start[..., 1]
    return position, momentum + drive * np.sin(position), np.log(abs(trace)) + top


def _passages(pendulum: Scaled, q: Array, p: Array, end: float) -> tuple[Array, Array, Array, Array]:
    """The kinks of each orbit up to the time ``end``, as four arrays ``[orbit, kink]``.

    They are each kink's time, its direction ±1, and the derivative of its time by (q₀, p₀), which is the
    vector ``slopes`` times exp(``scales``), so that it cannot overflow.
    """
    q = np.where((abs(q) < _TINY) & (abs(p) < _TINY), _TINY, q)
    # A complex step gives both derivatives of these few closed forms.
    probe = 1e-20 * np.hypot(q, p)
    Q, P = q + 1j * probe * [[1], [0]], p + 1j * probe * [[0], [1]]
    P = P - pendulum.drive(0) * np.sin(Q)
    half_gap = np.arcsin(P / (4 * np.cos(Q / 4))) / 2
    leaving = (Q * P).real[0] >= 0
    tail = np.tan(Q / 8 + np.where(leaving, half_gap, -half_gap))  # of the nearest kink
    side = np.where(leaving, 1, -1) * np.sign(tail.real[0])
    nearest = np.where(leaving, -1, 1) * np.log(tail * np.sign(tail.real))
    offset = P**2 / 2 - 2 * np.sin(Q / 2) ** 2
    energy = np.where(abs(offset.real[0]) < _TINY**2.5, _TINY**2.5, offset.real[0])
    by_energy = offset.imag / probe  # here and below, by_x is the derivative of x by (q₀, p₀)

    # Go back to the last kink but one before the start, then forwards.
    back = np.where(leaving, 2, 1)
    centre = nearest.real[0] - back * np.log(32 / abs(energy))
    by_centre = nearest.imag / probe + back * by_energy / energy
    side, scale = side * np.sign(energy) ** back, np.zeros(len(q))
    rows: list[tuple[Array, ...]] = []
    exact = nearest.imag / probe
    while len(rows) < 4 or rows[-2][0].min() <= end:
        if len(rows) <= 2:  # the nearest kink's own derivative, which the way back has swamped
            by_centre = np.where(len(rows) == back, exact * np.exp(-scale), by_centre)
        size = np.maximum(abs(by_centre).max(axis=0), abs(by_energy).max(axis=0))
        by_centre, by_energy, scale = by_centre / size, by_energy / size, scale + np.log(size)
        rows.append((centre, side, by_centre.T, scale))
        if len(rows) > 2:
            phase = pendulum.omega * centre + pendulum.phi
            energy = energy + pendulum.kick * np.sin(phase)
            by_energy = by_energy + pendulum.kick * pendulum.omega * np.cos(phase) * by_centre
        centre = centre + np.maximum(np.log(32 / abs(energy)), 1.0)
        by_centre, side = by_centre - by_energy / energy, side * np.sign(energy)
    centres, sides, slopes, scales = (np.stack(column, axis=1) for column in zip(*rows, strict=True))
    return centres, sides, slopes, scales
