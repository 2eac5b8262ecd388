"""The measurements and panels that several figures share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray

import separatrix as sx
from separatrix.paper.claims import Claim, Ordering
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
        times, settled = self.converged.time.values, self.converged["converged"].values
        end = times[settled].max(initial=0)
        usable = end >= times[-1] / 2 and settled[(times >= end / 2) & (times <= end)].mean() > 0.5
        ours = late_rate(self.converged.sel(time=slice(end))) if usable else (math.nan, 0.0)
        return Claim(text, printed, *ours, *late_rate(self.sampled))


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
    power = run.pick(8, 12, 16)
    method = run.pick(
        sx.Cloning(32, populations=4),
        sx.Cloning(clones // 16, displacement=0.05) if clones else None,
        sx.Cloning(clones, displacement=0.05) if clones else None,
    )
    converged = run.stored(f"{name}_converged", call, *problem, method=method)
    sampled = run.stored(f"{name}_sampled", call, *problem, method=sx.MonteCarlo(2**power))
    return Averages(converged, sampled, f"$2^{{{power}}}$ samples")


def portrait(run: Run, name: str, ax: Any, title: str, model: Any, state: Any = None) -> None:
    sizes = {"orbits": run.pick(2, 20, 30), "count": run.pick(20, 400, 2000)}
    sx.plots.section(run.stored(f"{name}_portrait", sx.phase_portrait, model, **sizes), state=state, ax=ax)
    ax.set_title(title)


def otoc_panels(
    run: Run, name: str, axes: Any, title: str, model: Any, state: Any, times: Any, *observables: str
) -> tuple[Exponents, Averages]:
    """The phase space, and the quantum and classical OTOCs with the three rates of the paper."""
    portrait(run, name, axes[0], title, model, state)
    rates = exponents(run, name, model, state.centre, 2e4 * model.period if model.kicked else 2000)
    curves = averages(run, name, sx.classical_otoc, model, state, times, *observables)
    quantum = run.stored(
        f"{name}_quantum", sx.quantum_otoc, model, state, times[: run.pick(8, 40, None)], *observables
    )
    labels = ["classical", curves.label, "quantum"]
    sx.plots.otoc(curves.converged, curves.sampled, quantum, labels=labels, ax=axes[1])
    axes[1].set(title=f"A = {quantum.A}, B = {quantum.B}", ylabel="OTOC $C(t)$")
    axes[1].locator_params("x", steps=[1, 2, 5, 10])
    guides = {r"$2\lambda_s$": 2 * rates.saddle, r"$\lambda_s$": rates.saddle}
    if model.kicked:
        guides[r"$(\lambda_s+\lambda_L)/2$"] = (rates.saddle + rates.layer) / 2
    if observables:
        guides[r"$2\lambda_L$"] = 2 * rates.layer
    slope_key(axes[1], guides)
    return rates, curves


def slope_key(ax: Any, rates: dict[str, float]) -> None:
    """Guide slopes as a fan below the curves, with a legend of their own."""
    (left, right), (low, high) = ax.get_xlim(), ax.get_ylim()
    x, y, height = left + 0.3 * (right - left), low - 0.25 * (high - low), high - low
    lines = []
    for (label, rate), style in zip(rates.items(), ("-", "--", "-.", ":"), strict=False):
        width = min(0.36 * (right - left), 0.4 * height / max(rate, 1e-9))
        lines += ax.plot([x, x + width], [y, y + rate * width], "k", ls=style, linewidth=0.7, label=label)
    ax.set_ylim(low - 0.3 * height, high)
    ax.get_legend().set_loc("upper left")
    ax.add_artist(ax.get_legend())
    ax.legend(handles=lines, loc="lower right", labelspacing=0.15)


def hierarchy_claims(label: str, row: int, rates: Exponents, curves: Averages, power: int) -> list[Any]:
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
    subject = "the trace's late rate is" if power == 1 else "the OTOC's late rate is twice"
    return [
        Ordering(f"{label}: the hierarchy", printed, frozenset(map(written, ours))),
        curves.claim(f"{label}: {subject} {name}", power * rate),
    ]
