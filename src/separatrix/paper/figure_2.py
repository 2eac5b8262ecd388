"""Lower bounds on the crossover position, at κω = λs and φ = 0.1.

The numerical bound follows one orbit on the unstable manifold, so it also depends on the drive's phase at
the passage. Where it falls below 1e-6, double precision does not resolve it, and it is not drawn.
"""

import numpy as np
import xarray

import separatrix as sx
from separatrix.paper.claims import Claim, Measured
from separatrix.paper.look import colour
from separatrix.paper.run import Run


def bounds(inverse: np.ndarray) -> xarray.Dataset:
    found = [sx.theory.crossover_bounds(sx.DrivenPendulum(1, 1 / value, value, 0.1)) for value in inverse]
    return xarray.concat(found, "inverse_kappa", combine_attrs="drop_conflicts").assign_coords(
        inverse_kappa=inverse
    )


def draw(run: Run) -> None:
    inverse = np.linspace(4, 26, run.pick(8, 23, 45))
    data, ax = run.stored("bounds", bounds, inverse), run.panels(1, 1).item()
    ax.semilogy(inverse, data.numerical, "o", color=colour("orbit"), label="numerical")
    ax.semilogy(inverse, data.melnikov, color=colour("published"), label="Melnikov")
    ax.semilogy(
        inverse, data.linearisation, "-.", color=colour("published"), label=r"linearisation, $\kappa$"
    )
    ax.semilogy(inverse, inverse**-0.5, "--", color=colour("published"), label=r"$\kappa^{1/2}$")
    ax.set(xlabel=r"$1/\kappa$", ylabel="lower bound on $q_c$", ylim=(None, 1))
    ax.legend()
    seen = data.converged.values
    ours, error = np.polyfit(inverse[seen], np.log(data.numerical[seen]), 1, cov=True)
    printed = np.polyfit(inverse[seen], np.log(data.melnikov[seen]), 1)[0]
    ratio = (data.numerical / data.melnikov)[seen]
    above = inverse**-0.5 > np.maximum(data.melnikov, data.linearisation)
    found = {
        "κ^½ lies above the Melnikov and linearisation bounds (share of κ)": (1, above.mean().item(), 0),
        "the numerical bound falls with 1/κ at the Melnikov rate": (printed, ours[0], error[0, 0] ** 0.5),
        "numerical over Melnikov bound (median)": (
            1,
            ratio.median().item(),
            1.25 * ratio.std().item() / ratio.size**0.5,
        ),
    }
    run.claims += [
        Claim("crossover bounds", text, row[0], Measured(row[1], row[2])) for text, row in found.items()
    ]
