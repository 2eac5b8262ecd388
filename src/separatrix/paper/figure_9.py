"""Why there is a third regime. This figure is not in the paper.

The rotor of Figure 5. (a) The generalised exponents L(k), fitted from λs t = 100 to 200. (b) Their Legendre
transform: a share exp(−t·I(λ)) of the orbits has the finite-time exponent λ. An ensemble of n orbits holds
those with I < ln(n)/t, and the most stretched of them carries its OTOC. (c) So its rate starts at L(2) and
slides toward 2λL: typical curves, and their prediction from (a) alone. (d) From λs t = 75 to 125 the rate
depends only weakly on n, and for any ordinary ensemble it is near the paper's (λs + λL)/2. The line for λL is
from 2·10⁴ kicks. Orbits stick, so over the shorter time of (a) the exponent L′(0) is larger, and that is
where the prediction ends.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray

import separatrix as sx
from separatrix.paper.claims import Measured
from separatrix.paper.look import KINDS, colour, draw_prediction, rate_lines
from separatrix.paper.measures import exponents
from separatrix.paper.readings import System, rate_between
from separatrix.paper.report import table
from separatrix.paper.run import Run
from separatrix.paper.systems import DIMER, PENDULUM, ROTOR

_STRETCHES = (25, 50, 75, 125, 200, 400)  # of λs t
_KINDS = {4: "few", 10: "small", 16: "large"}  # by the power of two of the ensemble's size
_ORBITS = 2**21  # at least, in all the ensembles of one size together


def draw(run: Run) -> None:
    (first, second), (third, fourth) = run.panels(2, 2)
    spectrum, rates = ROTOR.spectrum(run), exponents(run, ROTOR, 2e4)
    sx.plots.generalised_lyapunov(spectrum, ax=first)
    sx.plots.large_deviations(sx.large_deviations(spectrum), ax=second)
    ends, later = ROTOR.times(run, _STRETCHES), np.geomspace(10, 2000, 200)
    powers = run.pick([4, 10], [4, 7, 10, 13], [4, 7, 10, 13, 16, 18])
    for power in powers:
        value, error, converged = np.transpose(measured(run, ROTOR, power))
        shade = colour(_KINDS[power]) if power in _KINDS else "black"
        face = shade if converged[2] else "white"
        fourth.errorbar(2.0**power, value[2], error[2], fmt="o", color=shade, mfc=face)
        if power in _KINDS:
            label = KINDS[_KINDS[power]][1]
            third.errorbar(np.sqrt(ends[1:] * ends[:-1]), value, error, fmt="o", color=shade, label=label)
            draw_prediction(third, sx.typical_rate(spectrum, 2**power, later), _KINDS[power])
    sizes = np.geomspace(2**3, 2**20, 30).round()
    curve = [predicted(spectrum, int(size), *ends[2:4]).value for size in sizes]
    fourth.plot(sizes, curve, "--", color="grey", label="predicted")
    third.plot([], [], "--", color="grey", label="predicted")
    guides = {
        r"$\lambda_s$": rates.saddle,
        r"$\frac{\lambda_s+\lambda_L}{2}$": (rates.saddle + rates.layer) / 2,
        r"$2\lambda_L$": 2 * rates.layer,
    }
    for ax, label in ((third, "time $t$"), (fourth, "orbits in the ensemble, $n$")):
        rate_lines(ax, guides)
        ax.set(xscale="log", xlabel=label, ylabel="rate of the OTOC", ylim=(0, 0.85))
        ax.legend(loc="lower left", ncols=2, labelspacing=0.15, borderaxespad=0.2)
    run.remarks += [
        "How well the prediction does: the measured rate of the typical mean square in units of λs, and by "
        "how much `typical_rate` differs from it. The pendulum is that of Figure 8.",
        accuracy(run),
    ]


def measured(run: Run, system: System, power: int) -> list[Measured]:
    """The rate of the typical mean square of 2^power orbits in each stretch of time."""
    repeats = run.pick(2, 8, int(np.clip(_ORBITS // 2**power, 128 if system.model.kicked else 32, 512)))
    problem = system.model, system.state, system.times(run, range(_STRETCHES[0], _STRETCHES[-1] + 1))
    call = sx.stability_trace if system.observables is None else sx.classical_otoc
    curve = run.stored(f"{system.name}_{power}", call, *problem, method=sx.Typical(2**power, repeats))
    factor = 2 if system.observables is None else 1
    return [rate_between(curve, *pair).times(factor) for pair in pairwise(system.times(run, _STRETCHES))]


def predicted(spectrum: xarray.Dataset, samples: int, start: float, end: float) -> Measured:
    """The mean of ``typical_rate`` for an ensemble of ``samples`` orbits between two times."""
    result = sx.typical_rate(spectrum, samples, np.linspace(start, end, 21))
    return Measured(result.rate.mean().item(), result.rate_error.mean().item(), result.converged.all().item())


def accuracy(run: Run) -> str:
    """A table of the measured typical rates, each with the relative error of its prediction."""
    rows = []
    for system in (ROTOR, PENDULUM, DIMER):
        spectrum = system.spectrum(replace(run, number=8) if system is PENDULUM else run)
        for power in run.pick([10], [10], [10, 16]):
            cells = [system.name, "2¹⁰" if power == 10 else "2¹⁶"]
            stretches = pairwise(system.times(run, _STRETCHES))
            for stretch, rate in zip(stretches, measured(run, system, power), strict=True):
                guess = predicted(spectrum, 2**power, *stretch)
                scaled = rate.times(1 / system.saddle)
                remark = "" if guess.converged else ", not converged"
                cells.append(f"{scaled} ({guess.value / rate.value - 1:+.0%}{remark})")
            rows.append(cells)
    return table(["system", "orbits", *(f"λs t = {a}–{b}" for a, b in pairwise(_STRETCHES))], rows)
