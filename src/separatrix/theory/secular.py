"""Secular perturbation theory: the driven pendulum that describes a resonance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from separatrix.errors import InputError, brief
from separatrix.formulas.names import canonical_name, symbol
from separatrix.formulas.reading import Formula, read_expression, read_number
from separatrix.models.arguments import Numbers
from separatrix.models.base import positive_number, whole_number
from separatrix.models.catalog import DrivenPendulum, KickedRotor
from separatrix.models.checks import real_array
from separatrix.models.periodicity import is_periodic
from separatrix.numerics.arrays import Array, Vector
from separatrix.numerics.evaluate import evaluate

_HARMONICS = 64  # of each angle
_HIGHEST_ORDER = 12  # of r and s, so that the resonant term's second harmonic is among them
_ABSENT = 1e-12  # a Fourier term this far below another is rounding
_ON_RESONANCE = 1e-9  # the relative error of the action at which a root is accepted


@dataclass(frozen=True)
class Resonance:
    """An r:s resonance, described as a driven pendulum. ``secular_pendulum`` finds it.

    Args:
        pendulum: The pendulum in q = r·θ₁ − s·θ₂ + offset and p = r·(I₁ − action)/mass.
        resonance: (r, s).
        action: The I₁ at which r·Ω₁ = s·Ω₂.
        mass: The inverse of H₀'s second derivative across the resonance.
        offset: The shift of the angle that puts the saddle at q = 0.
        half_width: How far the island reaches in I₁.
        dropped: What the pendulum leaves out, over the resonant term: the largest ``higher_harmonic`` of that
            term, the largest ``fast_term`` not kept, the ``cubic`` term of H₀ and the change of the
            ``coupling`` with I₁, both at the island's edge.

    Example:
        >>> import separatrix as sx
        >>> found = sx.theory.secular_pendulum("I^2/2", "0.01 cos(theta - t)", (1, 1), guess=0.9, omega=1)
        >>> found.resonance, round(found.mass, 6)
        ((1, 1), 1.0)
    """

    pendulum: DrivenPendulum
    resonance: tuple[int, int]
    action: float
    mass: float
    offset: float
    half_width: float
    dropped: Mapping[str, float]

    def coordinates(
        self, action: ArrayLike, angle: ArrayLike, second_angle: ArrayLike
    ) -> tuple[Array, Array]:
        """The pendulum's (q, p) from I₁, θ₁ and θ₂, which for a drive is ωt."""
        r, s = self.resonance
        q = r * np.asarray(angle) - s * np.asarray(second_angle) + self.offset
        return q, r * (np.asarray(action) - self.action) / self.mass


def secular_pendulum(
    H0: Formula,
    H1: Formula,
    resonance: Sequence[int],
    guess: float | Sequence[float] | Numbers,
    *,
    omega: float | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Resonance:
    """The resonance r·Ω₁ = s·Ω₂ of H₀ + H₁, as a driven pendulum, to first order in H₁.

    The pendulum's drive is the strongest fast term that is proportional to cos q.

    Args:
        H0: H₀ as a formula in ``I``, or without ``omega`` in ``I1`` and ``I2``.
        H1: H₁ in ``I``, ``theta`` and ``t``, or without ``omega`` in ``I1``, ``I2``, ``theta1`` and
            ``theta2``.
        resonance: (r, s), with no common factor.
        guess: An action near the resonance. Without ``omega`` it is (I₁, I₂), and I₂ is held.
        omega: The frequency of the drive, which is then Ω₂.
        parameters: The value of each other name in the formulas.

    Returns:
        The ``Resonance``.

    Example:
        >>> import separatrix as sx
        >>> found = sx.theory.secular_pendulum("I^2/2", "0.01 cos(theta - t)", (1, 1), guess=0.9, omega=1)
        >>> round(found.action, 6), round(found.pendulum.lambda_s, 6), round(found.half_width, 6)
        (1.0, 0.1, 0.2)
    """
    known = {canonical_name(name): read_number(value, name) for name, value in (parameters or {}).items()}
    I1, I2, theta1, theta2 = map(symbol, ("I1", "I2", "theta1", "theta2"))
    actions = np.atleast_1d(real_array(guess, "guess"))
    if np.shape(resonance) != (2,) or actions.shape != (2 if omega is None else 1,):
        raise InputError("resonance must be (r, s), and guess one action with omega or two without it.")
    r = whole_number(resonance[0], "r", most=_HIGHEST_ORDER)
    s = whole_number(resonance[1], "s", -_HIGHEST_ORDER, _HIGHEST_ORDER)
    if math.gcd(r, s) != 1:
        raise InputError(f"r and s must have no common factor, unlike {brief(resonance)}.")
    if omega is None:
        free = read_expression(H0, ["I1", "I2", *known], "H0", coordinates=("I1", "I2"))
        names = ("I1", "I2", "theta1", "theta2")
        coupling = read_expression(H1, [*names, *known], "H1", coordinates=names)
    else:
        known["omega"] = omega = positive_number(omega, "omega")
        renamed = {symbol("I"): I1, symbol("theta"): theta1, symbol("t"): theta2 / omega}
        free = read_expression(H0, ["I", *known], "H0", coordinates=["I"]).xreplace(renamed) + omega * I2
        coupling = read_expression(
            H1, ["I", "theta", "t", *known], "H1", coordinates=["I", "theta"]
        ).xreplace(renamed)
    values = {**{symbol(name): value for name, value in known.items()}, I2: actions[-1]}

    def along(formula: Any) -> Any:
        """The derivative across the resonance, along which r·I₂ + s·I₁ is constant."""
        return formula.diff(I1) - s * formula.diff(I2) / r

    def at(formula: Any, action: float) -> float:
        return float(evaluate(formula, {**values, I1: action}))

    slope, curvature = along(free), along(along(free))
    # The action in units of the guess, or of the first Newton step from a guess of zero.
    bend = at(curvature, actions[0]) or 1.0
    unit = abs(actions[0]) or abs(at(slope, 0.0) / bend) or 1.0
    root = optimize.root(lambda x: at(slope, x[0] * unit) / (bend * unit), actions[0] / unit, tol=1e-13)
    action = float(root.x[0] * unit)
    if not abs(at(slope, action)) < _ON_RESONANCE * abs(at(curvature, action)) * (unit + abs(action)):
        raise InputError(
            f"No {r}:{s} resonance, at which the frequency varies with the action, is near guess."
        )
    if not all(
        is_periodic(coupling, angle, 2 * math.pi, {**values, I1: action}) for angle in (theta1, theta2)
    ):
        raise InputError("H1 must have period 2π in each angle, and 2π/omega in t.")
    mass, angles = 1 / at(curvature, action), 2 * np.pi * np.arange(_HARMONICS) / _HARMONICS

    def spectrum(formula: Any) -> Vector:
        """The Fourier coefficients of a formula in θ₁ and θ₂, at the resonant action."""
        return np.fft.fft2(
            evaluate(formula, {**values, I1: action, theta1: angles[:, None], theta2: angles}), norm="forward"
        )

    terms = spectrum(coupling)
    strength = abs(terms[r, -s])
    if not strength > _ABSENT * abs(terms).max():
        raise InputError(
            f"H1 has no term in {r}·θ₁ − {s}·θ₂, so this resonance does not open at first order."
        )
    # With the saddle at q = 0 and the sign of the mass taken out, the resonant term is +cos q.
    offset, lambda_s = float(np.angle(terms[r, -s] * mass)), r * math.sqrt(2 * strength / abs(mass))
    sidebands = np.roll(terms[r], s) / terms[r, -s]
    drives = sidebands[1 : _HARMONICS // 2] + sidebands[: _HARMONICS // 2 : -1].conj()
    order = int(abs(drives).argmax()) + 1
    drive, frequency = drives[order - 1], order * at(free.diff(I2), action)
    pendulum = DrivenPendulum(lambda_s)
    if abs(drive) > _ABSENT and frequency:
        pendulum = DrivenPendulum(lambda_s, abs(drive) * lambda_s / frequency, frequency, np.angle(drive))

    first, second = np.meshgrid(*[np.fft.fftfreq(_HARMONICS, 1 / _HARMONICS)] * 2, indexing="ij")
    slow = s * first + r * second == 0  # the harmonics of the resonant angle
    relative, half_width = abs(terms) / strength, 2 * lambda_s * abs(mass) / r
    kept = (abs(first) == r) & (abs(s * first + r * second) == r * order)
    dropped = {
        "higher_harmonic": relative[slow & (abs(first) > r)].max(),
        "fast_term": max(relative[~slow & ~kept].max(), abs(sidebands[order] - sidebands[-order].conj())),
        "cubic": abs(at(along(curvature), action)) * half_width**3 / (12 * strength),
        "coupling": abs(spectrum(along(coupling))[r, -s]) * half_width / strength,
    }
    dropped = {name: float(size) for name, size in dropped.items()}
    return Resonance(pendulum, (r, s), action, mass, offset, half_width, dropped)


def rotor_pendulum(model: KickedRotor) -> DrivenPendulum:
    """The rotor with only the first harmonic of its kicks: λs = √K, ω = 2π and κωλs = 2K.

    Args:
        model: A kicked rotor with K > 0.

    Returns:
        The driven pendulum.

    Example:
        >>> import separatrix as sx
        >>> sx.theory.rotor_pendulum(sx.KickedRotor(K=0.25)).lambda_s
        0.5
    """
    if not isinstance(model, KickedRotor) or model.K <= 0:
        raise InputError(f"model must be a KickedRotor with K > 0, not {brief(model)}.")
    return DrivenPendulum(math.sqrt(model.K), math.sqrt(model.K) / math.pi, 2 * math.pi)
