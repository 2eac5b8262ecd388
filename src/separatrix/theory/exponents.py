"""The paper's effective exponents of the stability trace."""

import math
from typing import Literal

import numpy as np

from separatrix.errors import InputError, brief
from separatrix.formulas.reading import read_number
from separatrix.models.base import positive_number
from separatrix.models.catalog import DrivenPendulum
from separatrix.theory import formulas
from separatrix.theory.scaled import Scaled, scaled

_PRINTED_BETA = 20  # the value that the paper takes


def effective_exponent(
    model: DrivenPendulum,
    cycle: Literal["lhl", "hlh"] = "lhl",
    alpha: float = 0.5,
    beta: float = _PRINTED_BETA,
) -> float:
    """The paper's printed estimates of the growth rate of |Tr M| over one cycle of regions.

    ``"lhl"`` (linear, homoclinic, linear) is λs ln(βκ^(1−2α))/ln(16/κ^(2+2α)). ``"hlh"`` is λs
    ln(2/κ)/ln(256/κ^(2+4α)).

    Args:
        model: The driven pendulum.
        cycle: The order of the regions.
        alpha: α, between 0 and 1, in q_c = κ^α.
        beta: β, the prefactor of the trace. It does not enter ``"hlh"``.

    Returns:
        The rate, in the model's units.

    Example:
        >>> import separatrix as sx
        >>> round(sx.theory.effective_exponent(sx.DrivenPendulum(1, 0.1, 10)), 3)
        0.309
    """
    pendulum, alpha = _weakly_driven(model, alpha)
    kappa, beta = pendulum.kappa, positive_number(beta, "beta")
    if cycle == "lhl":
        log_trace = math.log(beta * kappa ** (1 - 2 * alpha))
        return model.lambda_s * log_trace / math.log(16 / kappa ** (2 + 2 * alpha))
    if cycle != "hlh":
        raise InputError(f"cycle must be 'lhl' or 'hlh', not {brief(cycle)}.")
    if beta != _PRINTED_BETA:
        raise InputError("beta does not enter the 'hlh' formula: leave it out.")
    return model.lambda_s * math.log(2 / kappa) / math.log(256 / kappa ** (2 + 4 * alpha))


def cycle_exponent(model: DrivenPendulum, alpha: float = 0.5) -> float:
    """ln|Tr(M_lin M_h M_lin)|/(2t₁ + t₂) evaluated directly, from the published matrices and durations.

    The trace is the root mean square over the drive's phases at the four ends of the regions, taken as
    independent, as the paper takes them.

    Args:
        model: The driven pendulum.
        alpha: α, between 0 and 1, in q_c = κ^α.

    Returns:
        The rate, in the model's units.

    Example:
        >>> import separatrix as sx
        >>> 0 < sx.theory.cycle_exponent(sx.DrivenPendulum(1, 0.1, 10)) < 1  # below λs
        True
    """
    pendulum, alpha = _weakly_driven(model, alpha)
    linear, homoclinic = math.log(2 / pendulum.kappa + 1), formulas.homoclinic_duration(pendulum.kappa**alpha)
    # The squared trace is a trigonometric polynomial in each phase, whose mean five points give exactly.
    phases = np.reshape(np.meshgrid(*[2 * np.pi * np.arange(5) / 5] * 4), (4, -1))

    def between(first: np.ndarray, last: np.ndarray, duration: float) -> Scaled:
        """A pendulum whose drive goes from the phase ``first`` to ``last`` in ``duration``."""
        return Scaled(pendulum.kappa, (last - first) / duration, first)  # type: ignore[arg-type]

    product = (
        formulas.linear_matrix(between(phases[2], phases[3], linear), 0.0, linear)
        @ formulas.passage_matrix(between(phases[1], phases[2], homoclinic), 0.0, homoclinic, "published")
        @ formulas.linear_matrix(between(phases[0], phases[1], linear), 0.0, linear)
    )
    trace = math.sqrt(np.mean(np.trace(product, axis1=1, axis2=2) ** 2))
    return float(model.lambda_s * math.log(trace) / (2 * linear + homoclinic))


def combined_exponent(lambda_s: float, lambda_L: float) -> float:
    """(λs + λL)/4, the paper's empirical rate of the trace. The OTOC's is twice that.

    Args:
        lambda_s: λs, the exponent of the saddle.
        lambda_L: λL, the Lyapunov exponent of the chaotic layer.

    Returns:
        The rate.

    Example:
        >>> import separatrix as sx
        >>> sx.theory.combined_exponent(lambda_s=3, lambda_L=1)
        1.0
    """
    return (positive_number(lambda_s, "lambda_s") + read_number(lambda_L, "lambda_L")) / 4


def hierarchy(lambda_s: float, lambda_L: float) -> tuple[str, ...]:
    """The three rates in increasing order. The order changes at λL = λs/3, λs/2 and λs.

    Args:
        lambda_s: λs, the exponent of the saddle.
        lambda_L: λL, the Lyapunov exponent of the chaotic layer.

    Returns:
        ``"lambda_L"``, ``"combined"`` and ``"lambda_s/2"``, the slowest first.

    Example:
        >>> import separatrix as sx
        >>> sx.theory.hierarchy(6**0.5, 0.951)
        ('combined', 'lambda_L', 'lambda_s/2')
    """
    combined = combined_exponent(lambda_s, lambda_L)
    rates = {"lambda_L": read_number(lambda_L), "combined": combined, "lambda_s/2": read_number(lambda_s) / 2}
    return tuple(sorted(rates, key=rates.__getitem__))


def _weakly_driven(model: DrivenPendulum, alpha: float) -> tuple[Scaled, float]:
    """The scaled pendulum with |κ| for κ, and α, once both are checked to lie between 0 and 1."""
    pendulum, alpha = scaled(model), read_number(alpha, "alpha")
    if not (1e-30 < abs(pendulum.kappa) < 1 and 0 < alpha < 1):
        raise InputError(f"kappa and alpha must lie between 0 and 1, not {pendulum.kappa:g} and {alpha:g}.")
    return pendulum._replace(kappa=abs(pendulum.kappa)), alpha
