"""Compares the library's result with the reference's answer."""

from enum import StrEnum

import numpy as np

from benchmarks.random_problems.answers import Spectrum, Values

#: Allowed for a sampled value. An error that comes from 16 populations follows Student's law, and is then
#: exceeded sixfold once in 40,000 points; one that comes from many orbits, never in practice.
STANDARD_ERRORS = 6


class Verdict(StrEnum):
    RIGHT = "right"
    UNCONVERGED = "honest but unconverged"
    WRONG = "wrong while flagged converged"
    MISSED_FLAG = "missed flag"
    REFUSED = "refused"
    EXCEPTION = "bare exception"
    SLOW = "slow"
    NO_REFERENCE = "fault of the reference"

    @property
    def is_failure(self) -> bool:
        return self not in (Verdict.RIGHT, Verdict.UNCONVERGED)


def judge(result, answer: list[Values] | Spectrum, warnings: list[str]) -> tuple[Verdict, str]:
    """The verdict and its reason. ``warnings`` are the call's ``ConvergenceWarning``s."""
    flags = result.converged.values
    if isinstance(answer, Spectrum):
        fault = _fault_of_levels(result, answer)
        converged = flags.all() and flags.size >= answer.required.sum()
    else:
        fault = next(filter(None, (_fault_of_values(result, each) for each in answer)), "")
        converged = flags.all()
    if fault:
        return Verdict.WRONG, fault
    if converged:
        return Verdict.RIGHT, ""
    if warnings:
        return Verdict.UNCONVERGED, warnings[0]
    return Verdict.MISSED_FLAG, f"no warning, though only {flags.sum()} values have converged"


def _fault_of_values(result, right: Values) -> str:
    found = result[right.name].values
    allowed = right.tolerance + right.uncertainty
    if right.is_sampled or "random" in result.attrs["method"].lower():
        stated = result[right.name.removesuffix("_imag") + "_error"].values
        allowed = right.tolerance + STANDARD_ERRORS * np.hypot(stated, right.uncertainty)
    is_close = _gaps(found, right.values, right.turn) <= allowed
    flags = result[right.flag].values
    if is_close[flags].all():
        return ""
    margins = _listed(np.broadcast_to(allowed, found.shape)[flags], 2)
    return (
        f"{right.name} is {_listed(found[flags])}, and should be {_listed(right.values[flags])} ± {margins}"
    )


def _fault_of_levels(result, right: Spectrum) -> str:
    """Each converged level must be one of the reference's, and below the highest none may be skipped."""
    order = np.argsort(result.energy.values)
    found, flags = result.energy.values[order], result.converged.values[order]
    levels, is_static = right.energies, np.isinf(right.zone)
    shown = f"{_listed(found[flags])} should be {_listed(levels)}"
    unlisted = np.ones(len(levels), dtype=bool)
    for energy in found[flags]:
        if not right.is_whole and energy > levels[-1] + right.tolerance[-1]:
            break
        gaps = _gaps(energy, levels, right.zone)
        matching = np.flatnonzero(unlisted & (gaps <= right.tolerance))
        if matching.size:
            unlisted[matching[gaps[matching].argmin()]] = False
        elif right.is_whole or not energy >= levels[-1] - right.tolerance[-1]:  # or else the last one's twin
            return f"{energy:.9g} is no level: {shown}"
    # A level near the cut may be left out, if the result says from which energy on it has gaps.
    promised = is_static & (levels + right.tolerance < result.attrs.get("lowest_left_out", np.inf))
    skipped = unlisted & (right.required | promised)
    if is_static:
        skipped &= levels + right.tolerance < found[flags].max(initial=-np.inf)
    # One that is listed as not converged has not been skipped, even if its value is poor.
    if skipped.sum() > (~flags).sum():
        return f"the level {levels[skipped][0]:.9g} is missing: {shown}"
    return ""


def _gaps(found, right, turn) -> np.ndarray:
    """How far apart two values are, if a whole ``turn`` makes no difference."""
    with np.errstate(invalid="ignore"):
        gaps = abs(found - right) % turn
        return np.minimum(gaps, turn - gaps)


def _listed(values: np.ndarray, digits: int = 9) -> str:
    return "[" + ", ".join(f"{value:.{digits}g}" for value in values.ravel()[:12]) + "]"
