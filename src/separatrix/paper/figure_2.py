"""Lower bounds on the crossover position, at κω = λs and φ = 0.1.

The numerical bound follows one orbit on the unstable manifold, so it also depends on the drive's phase at
the passage. Where it falls below 1e-6, double precision does not resolve it, and it is not drawn.
"""

import numpy as np
import xarray

import separatrix as sx
from separatrix.paper.claims import Claim, Measured
from separatrix.paper.look import colour
from separatrix.paper.measures import median_of
from separatrix.paper.run import Run


def bounds(inverse: np.ndarray) -> xarray.Dataset:
    found = [sx.theory.crossover_bounds(sx.DrivenPendulum(1, 1 / value, value, 0.1)) for value in inverse]
    joined = xarray.concat(found, "inverse_kappa", combine_attrs="drop_conflicts")
    return joined.assign_coords(inverse_kappa=inverse)


def draw(run: Run) -> None:
    inverse = np.linspace(4, 26, run.pick(8, 23, 45))
    data, ax = run.stored("bounds", bounds, inverse), run.panels(1, 1).item()
    ax.semilogy(inverse, data.numerical, "o", color=colour("orbit"), label="numerical")
    published = colour("published")
    ax.semilogy(inverse, data.melnikov, color=published, label="Melnikov")
    ax.semilogy(inverse, data.linearisation, "-.", color=published, label=r"linearisation, $\kappa$")
    ax.semilogy(inverse, inverse**-0.5, "--", color=published, label=r"$\kappa^{1/2}$")
    ax.set(xlabel=r"$1/\kappa$", ylabel="lower bound on $q_c$", ylim=(None, 1))
    ax.legend()
    seen = data.converged.values
    fit, covariance = np.polyfit(inverse[seen], np.log(data.numerical[seen]), 1, cov=True)
    printed = np.polyfit(inverse[seen], np.log(data.melnikov[seen]), 1)[0]
    slope = Measured(fit[0], covariance[0, 0] ** 0.5)
    ratio = median_of((data.numerical / data.melnikov)[seen])
    above = Measured((inverse**-0.5 > np.maximum(data.melnikov, data.linearisation)).mean().item())
    topic = "crossover bounds"
    run.claims += [
        Claim(topic, "κ^½ lies above the Melnikov and linearisation bounds (share of κ)", 1, above),
        Claim(topic, "the numerical bound falls with 1/κ at the Melnikov rate", printed, slope),
        Claim(topic, "numerical over Melnikov bound (median)", 1, ratio),
    ]
