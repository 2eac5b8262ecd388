"""A system's growth under each reading of "the average", and the late rates that are read from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray

import separatrix as sx
from separatrix.analysis.curve import as_curve
from separatrix.numerics.arrays import Array
from separatrix.paper.claims import READINGS, Measured
from separatrix.paper.run import Run

LATE_TIMES = (50, 100)  # the ends of the fit of a late rate, in units of 1/λs
#: The orders k at which L(k) is computed.
ORDERS = (0.03, 0.06, 0.1, 0.15, 0.2, 0.27, 0.35, 0.45, 0.6, 0.8, 1, 1.25, 1.5, 1.75, 2)
_FITTED_TIMES = 51
_BELOW = 1 - 1e-9  # keeps the ends of a fit, whatever their rounding
_SPECTRUM_DURATION = 200  # in units of 1/λs

#: A system's curves and their late rates, by the name of the reading.
Readings = tuple[dict[str, xarray.Dataset], dict[str, Measured]]


@dataclass(frozen=True)
class System:
    """A model with a packet on its saddle, whose exponent λs is ``saddle``.

    With ``observables``, even none named, its curves are OTOCs, and otherwise traces.
    """

    name: str
    model: Any
    state: Any
    saddle: float
    observables: tuple[str, ...] | None = None
    #: How often the large ensemble is drawn: as often as its spread calls for.
    repeats: int = 32
    #: A long run fixes a rate with fewer orbits, so it takes half as many; but its mean of |Tr M| needs twice
    #: the clones.
    long: bool = False

    def times(self, run: Run, scaled: Sequence[float] | Array) -> Array:
        """The whole periods nearest to these values of λs t. A tiny run is five times shorter."""
        period = self.model.strobe_period
        periods = np.round(np.asarray(scaled) * run.pick(0.2, 1, 1) / (self.saddle * period))
        return period * np.unique(np.maximum(periods, 1))

    def curve(self, run: Run, reading: str, times: Array) -> xarray.Dataset:
        """The system's curve under one of the ``READINGS``. The mean absolute value is always the trace's."""
        share = 2 if self.long else 1
        repeats = 128 if self.model.kicked else self.repeats // share
        method = {
            "small": sx.Typical(2**10, run.pick(2, 32, 256 // share)),
            "large": sx.Typical(run.pick(2**11, 2**16, 2**16), run.pick(2, 2, repeats)),
            "logarithm": sx.MonteCarlo(run.pick(2**8, 2**11, 2**14)),
        }.get(reading, cloning(run, share if reading == "absolute" else 1))
        stored = partial(run.stored, f"{self.name}_{reading}", method=method)
        if self.observables is None or reading == "absolute":
            average = {"absolute": "abs", "logarithm": "log"}.get(reading, "rms")
            return stored(sx.stability_trace, self.model, self.state, times, average)
        average = "log" if reading == "logarithm" else "mean"
        return stored(sx.classical_otoc, self.model, self.state, times, *self.observables, average=average)

    def readings(self, run: Run, times: Array, fitted: Sequence[float] = LATE_TIMES) -> Readings:
        """The curve under every reading, and its rate between the two ``fitted`` values of λs t."""
        ends = self.times(run, fitted)
        times = np.union1d(times, self.times(run, np.linspace(fitted[0], fitted[1], _FITTED_TIMES)))
        curves = {reading: self.curve(run, reading, times) for reading in READINGS}
        rates = {reading: rate_between(curve, *ends) for reading, curve in curves.items()}
        if self.observables is not None:
            rates["absolute"] = rates["absolute"].times(2)
        return curves, rates

    def spectrum(self, run: Run) -> xarray.Dataset:
        """L(k), fitted from λs t = 100 to 200."""
        problem = self.model, self.state, self.times(run, [_SPECTRUM_DURATION]).item(), ORDERS
        return run.stored(f"{self.name}_spectrum", sx.generalised_lyapunov, *problem, method=cloning(run))


def cloning(run: Run, multiple: int = 1) -> sx.Cloning:
    return run.pick(
        sx.Cloning(256, populations=4), sx.Cloning(2**12, populations=8), sx.Cloning(2**14 * multiple)
    )


def rate_between(result: xarray.Dataset, start: float, end: float) -> Measured:
    """The least-squares slope, since a typical curve ripples with the passages of the saddle.

    Its error is that of the rise between the two ends, as if they were independent, which is cautious.
    """
    curve = as_curve(result)
    inside = (curve.times > start * _BELOW) & (curve.times * _BELOW < end)
    times, values, errors, converged = curve.where(inside)
    slope = np.polyfit(times, values, 1)[0] if np.isfinite(values).all() else math.nan
    return Measured(slope, math.hypot(errors[0], errors[-1]) / np.ptp(times), bool(converged.all()))
