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
    if isinstance(answer, Spectrum):
        fault = _fault_of_levels(result, answer)
        converged = result.converged.values.all() and result.energy.size >= answer.inside
    else:
        fault = next(filter(None, (_fault_of_values(result, each) for each in answer)), "")
        converged = result.converged.values.all()
    if fault:
        return Verdict.WRONG, fault
    if converged:
        return Verdict.RIGHT, ""
    if warnings:
        return Verdict.UNCONVERGED, warnings[0]
    return Verdict.MISSED_FLAG, f"no warning, with converged = {result.converged.values}"


def _fault_of_values(result, right: Values) -> str:
    found = result[right.name].values
    allowed = right.tolerance + right.uncertainty
    if right.is_sampled or "random" in result.attrs["method"].lower():
        stated = result[right.name.removesuffix("_imag") + "_error"].values
        allowed = right.tolerance + STANDARD_ERRORS * np.hypot(stated, right.uncertainty)
    with np.errstate(invalid="ignore"):
        gaps = abs(found - right.values) % right.turn
        is_close = np.minimum(gaps, right.turn - gaps) <= allowed
    flags = result[right.flag].values
    if is_close[flags].all():
        return ""
    margins = _listed(np.broadcast_to(allowed, found.shape)[flags], 2)
    return (
        f"{right.name} is {_listed(found[flags])}, and should be {_listed(right.values[flags])} ± {margins}"
    )


def _fault_of_levels(result, right: Spectrum) -> str:
    found, levels, tolerance = (
        np.sort(result.energy.values[result.converged.values]),
        right.energies,
        right.tolerance,
    )
    if np.isfinite(right.zone):  # the circle of quasienergies is opened in its widest gap
        gaps = np.diff(levels, append=levels[0] + right.zone)
        opening = levels[gaps.argmax()] + gaps.max() / 2
        found, levels = (
            np.sort((each - opening) % right.zone + opening - right.zone) for each in (found, levels)
        )
    # Levels near the cut may be left out, if the result says from which energy on.
    complete_below = result.attrs.get("lowest_left_out", np.inf) if result.converged.values.all() else -np.inf
    place = 0
    for energy in found:
        while place < len(levels) and levels[place] < energy - tolerance[place]:
            must_be_listed = place < right.inside or levels[place] + tolerance[place] < complete_below
            if must_be_listed and result.converged.values.all():
                return (
                    f"the level {levels[place]:.9g} is missing: {_listed(found)} should be {_listed(levels)}"
                )
            place += 1
        if place == len(levels) and not right.is_whole:
            break
        if place == len(levels) or not abs(levels[place] - energy) <= tolerance[place]:
            return f"{energy:.9g} is no level: {_listed(found)} should be {_listed(levels)}"
        place += 1
    return ""


def _listed(values: np.ndarray, digits: int = 9) -> str:
    return "[" + ", ".join(f"{value:.{digits}g}" for value in values.ravel()[:12]) + "]"
