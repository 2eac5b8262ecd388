"""The measurements and panels that several figures share."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray

import separatrix as sx
from separatrix.numerics.arrays import Array
from separatrix.paper.claims import LateRate, Measured, Ordering
from separatrix.paper.look import draw_curves, portrait, slope_key
from separatrix.paper.readings import System
from separatrix.paper.report import THIN, WIDE
from separatrix.paper.run import Run


class Exponents(NamedTuple):
    """λs of the saddle, and λL of the chaotic layer with its error."""

    saddle: float
    layer: float
    layer_error: float


def median_of(values: xarray.DataArray) -> Measured:
    """The median and its standard error, which for normal scatter is √(π/2) = 1.25 times that of the mean."""
    return Measured(values.median().item(), 1.25 * values.std().item() / math.sqrt(values.size))


def exponents(run: Run, system: System, duration: float, algorithm: str = "qr") -> Exponents:
    """λs at the saddle, and λL as the median over orbits that start beside it."""
    name, model, centre = system.name, system.model, system.state.centre
    starts = centre + np.random.default_rng(0).normal(0, 1e-5, (run.pick(4, 16, 48), 2))
    saddle = run.stored(f"{name}_saddle", sx.fixed_point, model, centre).exponent.item()
    duration *= run.pick(0.1, 1, 1)
    orbits = run.stored(f"{name}_lyapunov", sx.lyapunov, model, starts, duration, k=1, algorithm=algorithm)
    layer = median_of(orbits.exponents)
    return Exponents(saddle, layer.value, layer.error)


def otoc_panels(
    run: Run, axes: Any, title: str, system: System, classical: Mapping[str, xarray.Dataset], times: Array
) -> Exponents:
    """The phase space, and the classical OTOCs and the quantum one at ``times``, with the paper's rates."""
    model, observables = system.model, system.observables or ()
    portrait(run, system.name, axes[0], title, model, system.state)
    rates = exponents(run, system, 2e4 * model.period if model.kicked else 2000)
    times = times[: run.pick(8, 40, None)]
    quantum = run.stored(f"{system.name}_quantum", sx.quantum_otoc, model, system.state, times, *observables)
    otocs = {kind: curve for kind, curve in classical.items() if "log_otoc" in curve}
    draw_curves(axes[1], {**otocs, "quantum": quantum}, "OTOC $C(t)$")
    axes[1].set_title(f"A = {quantum.A}, B = {quantum.B}")
    axes[1].locator_params("x", steps=[1, 2, 5, 10])
    guides = {r"$2\lambda_s$": 2 * rates.saddle, r"$\lambda_s$": rates.saddle}
    if model.kicked:
        guides[r"$(\lambda_s+\lambda_L)/2$"] = (rates.saddle + rates.layer) / 2
    if observables:
        guides[r"$2\lambda_L$"] = 2 * rates.layer
    slope_key(axes[1], guides)
    return rates


def hierarchy_claims(
    label: str, row: int, rates: Exponents, late: Mapping[str, Measured], power: int
) -> list[Ordering | LateRate]:
    """The order of the three rates in this row of Figure 6 or 7, and the one that is said to win."""

    def written(order: Any) -> str:
        names = {"lambda_L": "λL", "lambda_s/2": "λs/2", "combined": "(λs + λL)/4"}
        return " < ".join(names[name] for name in order)

    printed = ["λL < (λs + λL)/4 < λs/2", "(λs + λL)/4 < λL < λs/2", "(λs + λL)/4 < λs/2 < λL"][row]
    ours = [sx.theory.hierarchy(rates.saddle, rates.layer + shift * rates.layer_error) for shift in (-2, 2)]
    name, rate = [
        ("(λs + λL)/4", sx.theory.combined_exponent(rates.saddle, rates.layer)),
        ("λs/2", rates.saddle / 2),
        ("λL", rates.layer),
    ][row]
    subject = "the trace grows at" if power == 1 else "the OTOC grows at twice"
    return [
        Ordering("hierarchies", f"{label}: the hierarchy", printed, frozenset(map(written, ours))),
        LateRate(WIDE if row else THIN, f"{label}: {subject} {name}", power * rate, late),
    ]
