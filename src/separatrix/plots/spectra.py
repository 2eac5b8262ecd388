"""Pictures of level statistics and of scars."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from separatrix.plots.phase_space import held
from separatrix.plots.style import BLACK, BLUE, GREY, SKY, axes_or_new, journal_style

_SHOWN_RANKS = 40


@journal_style()
def spacing_ratios(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the histogram of `spacing_ratios` beside Poisson's law and the surmises of Atas et al. (2013).

    Args:
        result: A result of `sx.spacing_ratios`.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import numpy as np
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> levels = np.random.default_rng(0).uniform(size=500)
        >>> ax = sx.plots.spacing_ratios(sx.spacing_ratios(levels))
        >>> pyplot.close(ax.figure)
    """
    ratios, ax, r = held(result, "ratio").values, axes_or_new(ax), np.linspace(0, 1, 201)
    bins = int(np.clip(np.sqrt(ratios.size) / 2, 5, 40))
    ax.hist(ratios, bins, range=(0, 1), density=True, color=SKY, label=f"{ratios.size} ratios")
    ax.plot(r, 2 / (1 + r) ** 2, ":", color=BLACK, label="Poisson")
    for name, index, style in [("orthogonal", 1, "-"), ("unitary", 2, "--")]:
        surmise = (r + r**2) ** index / (1 + r + r**2) ** (1 + 1.5 * index)
        ax.plot(r, surmise / np.trapezoid(surmise, r), style, color=BLACK, label=name)
    mean = f"mean {result['mean_ratio'].item():.3f} ± {result['mean_ratio_error'].item():.3f}"
    ax.set(xlabel="spacing ratio $r$", ylabel="density", xlim=(0, 1), ylim=(0, 1.25 * ax.get_ylim()[1]))
    title = mean if result["converged"] else f"{mean}, not converged"
    ax.set_title(f"{title}\nfrom part of a truncated spectrum" if result.attrs.get("truncated") else title)
    ax.legend(ncols=2, loc="upper right")
    return ax


@journal_style()
def scars(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the largest weights of a `scar_measure`, over those of random states ± two deviations.

    Args:
        result: A result of `scar_measure`.
        ax: The axes to draw on. By default a new figure is one journal column wide.

    Returns:
        The axes.

    Example:
        >>> import numpy as np
        >>> import separatrix as sx
        >>> from matplotlib import pyplot
        >>> rotor = sx.KickedRotor(K=10, torus=True)
        >>> ax = sx.plots.scars(sx.scar_measure(rotor, [0, 0], hbar=2 * np.pi / 64))
        >>> pyplot.close(ax.figure)
    """
    held(result, "weight")
    top, ax = result.isel(rank=slice(_SHOWN_RANKS)), axes_or_new(ax)
    rank, random, spread = (top[name].values for name in ("rank", "random", "random_spread"))
    ax.plot(rank, top["weight"], "o", color=BLUE, label="Floquet states", zorder=3)
    ax.plot(rank, random, color=GREY, label="random states")
    ax.fill_between(rank, random - 2 * spread, random + 2 * spread, color=GREY, alpha=0.25, linewidth=0)
    ax.set(xlabel="rank", ylabel="weight on the orbit", ylim=(0, None))
    measure = f"scar measure {result['measure'].item():.2f}"
    ax.set_title(measure if result["converged"] else f"{measure}, not converged")
    ax.legend()
    return ax
