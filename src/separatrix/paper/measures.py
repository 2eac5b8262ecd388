"""The measurements and panels that several figures share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray

import separatrix as sx
from separatrix.paper.claims import Claim
from separatrix.paper.run import Run


class Exponents(NamedTuple):
    saddle: float
    layer: float
    layer_error: float


class Averages(NamedTuple):
    converged: xarray.Dataset
    sampled: xarray.Dataset
    label: str

    def claim(self, text: str, printed: float) -> Claim:
        """About the late rate."""
        rate, error = late_rate(self.converged)
        late = self.converged["converged"][self.converged.time >= self.converged.time[-1] / 2]
        return Claim(
            text, printed, rate if late.mean() > 0.5 else math.nan, error, late_rate(self.sampled)[0]
        )


def late_rate(result: xarray.Dataset) -> tuple[float, float]:
    late = result.sel(time=slice(result.time[-1] / 2, None))
    fit = sx.growth_regimes(late, include_unconverged=True, max_regimes=1)
    return fit.rate.item(), fit.rate_error.item()


def exponents(
    run: Run, name: str, model: Any, centre: Any, duration: float, algorithm: str = "qr"
) -> Exponents:
    """λs at the saddle, and λL as the median over orbits that start beside it."""
    starts = centre + np.random.default_rng(0).normal(0, 1e-5, (run.pick(4, 16, 48), 2))
    saddle = run.stored(f"{name}_saddle", sx.fixed_point, model, centre).exponent.item()
    duration *= run.pick(0.1, 1, 1)
    layer = run.stored(
        f"{name}_lyapunov", sx.lyapunov, model, starts, duration, k=1, algorithm=algorithm
    ).exponents
    return Exponents(saddle, layer.median().item(), 1.25 * layer.std().item() / math.sqrt(layer.size))


def averages(
    run: Run, name: str, call: Callable[..., Any], *problem: Any, clones: int | None = None
) -> Averages:
    """A curve converged, and by the paper's plain sampling. Long runs of flows give ``clones``."""
    power = run.pick(8, 12, 14 if clones else 16)
    method = run.pick(
        sx.Cloning(32, populations=4),
        sx.Cloning((clones or 2**14) // 8),
        sx.Cloning(clones) if clones else None,
    )
    converged = run.stored(f"{name}_converged", call, *problem, method=method)
    sampled = run.stored(f"{name}_sampled", call, *problem, method=sx.MonteCarlo(2**power))
    return Averages(converged, sampled, f"$2^{{{power}}}$ samples")


def portrait(run: Run, name: str, ax: Any, title: str, model: Any, state: Any = None, **options: Any) -> None:
    sizes = {"orbits": run.pick(2, 20, 30), "count": run.pick(20, 400, 1200)}
    sx.plots.section(
        run.stored(f"{name}_portrait", sx.phase_portrait, model, **sizes, **options), state=state, ax=ax
    )
    ax.set_title(title)


def otoc_panels(
    run: Run, name: str, axes: Any, title: str, model: Any, state: Any, times: Any, *observables: str
) -> tuple[Exponents, Averages]:
    """The phase space, and the quantum and classical OTOCs with the three rates of the paper."""
    portrait(run, name, axes[0], title, model, state)
    rates = exponents(run, name, model, state.centre, 2e4 * model.period if model.kicked else 2000)
    curves = averages(run, name, sx.classical_otoc, model, state, times, *observables)
    quantum = run.stored(
        f"{name}_quantum", sx.quantum_otoc, model, state, times[: run.pick(8, 25, 50)], *observables
    )
    labels = ["classical", curves.label, "quantum"]
    sx.plots.otoc(curves.converged, curves.sampled, quantum, labels=labels, ax=axes[1])
    guides = {r"$2\lambda_s$": 2 * rates.saddle, r"$\lambda_s$": rates.saddle}
    if model.kicked:
        guides[r"$(\lambda_s+\lambda_L)/2$"] = (rates.saddle + rates.layer) / 2
    slope_key(axes[1], guides)
    return rates, curves


def slope_key(ax: Any, rates: dict[str, float]) -> None:
    """Guide slopes as a fan from one point at the lower right, clear of the curves."""
    (left, right), (low, high) = ax.get_xlim(), ax.get_ylim()
    x, y, height = left + 0.56 * (right - left), low - 0.09 * (high - low), high - low
    ax.set_ylim(low - 0.14 * height, high)
    label_height = -math.inf
    for label, rate in sorted(rates.items(), key=lambda item: item[1]):
        width = min(0.17 * (right - left), 0.3 * height / max(rate, 1e-9))
        ax.plot([x, x + width], [y, y + rate * width], "k--", linewidth=0.7)
        label_height = max(y + rate * width, label_height + 0.075 * height)
        ax.text(x + width, label_height, f" {label}", va="center", fontsize=7)
    ax.get_legend().set_loc("upper left")


def dominant_rate(rates: Exponents) -> tuple[str, float]:
    """The late rate of the trace that the paper gives for the hierarchy that these exponents are in."""
    order = sx.theory.hierarchy(rates.saddle, rates.layer)
    choices = [
        ("(λs + λL)/4", (rates.saddle + rates.layer) / 4),
        ("λs/2", rates.saddle / 2),
        ("λL", rates.layer),
    ]
    return choices[order.index("lambda_L")]
