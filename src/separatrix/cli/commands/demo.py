import math
import warnings

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, Out
from separatrix.cli.output import print_curves, print_regimes, write_results

_KICKS = 120
_GUIDE_GAP = 3.5  # in ln C, between a curve and its guide


def command(out: Out = DEFAULT_OUT) -> None:
    """Draw the three growth regimes of the kicked rotor's OTOC.

    K = 0.6, hbar = 2^-14, A = B = p, from a packet on the saddle: quantum and classical for 40 kicks, and
    as 1024 classical orbits typically show it for 120.
    """
    import numpy as np  # late, so that --help does not wait for it

    rotor = sx.KickedRotor(K=0.6)
    state = sx.CoherentState(q=0.0, p=0.0, hbar=2**-14)
    kicks = range(1, 41)
    saddle = math.acosh(1 + rotor.K / 2)

    print("Kicked rotor, K = 0.6, ħ = 2^-14, from the saddle: C(t) = <|[p(t), p]|²>\n", flush=True)
    quantum = sx.quantum_otoc(rotor, state, kicks, A="p", B="p")
    classical = sx.classical_otoc(rotor, state, kicks, A="p", B="p")
    print_curves({"quantum ln C": quantum, "classical ln C": classical}, "log_otoc")

    regimes = sx.growth_regimes(classical)
    print(f"\nGrowth regimes of the classical curve, beside 2λs = {2 * saddle:.4f} and λs = {saddle:.4f}\n")
    print_regimes(regimes, **{"rate/λs": [f"{rate / saddle:.2f}" for rate in regimes["rate"].values]})

    typical = sx.classical_otoc(
        rotor, state, range(1, _KICKS + 1), A="p", B="p", method=sx.Typical(1024, 256)
    )
    starts = np.random.default_rng(0).normal(0, 1e-5, (48, 2))
    with warnings.catch_warnings(action="ignore", category=sx.ConvergenceWarning):  # single orbits stick
        layer = sx.lyapunov(rotor, starts, 20_000, k=1).exponents.median().item()
    late = sx.local_rate(typical, window=_KICKS / 2).sel(time=0.75 * _KICKS)
    third = (saddle + layer) / 2
    print(
        f"\nThe third regime: 1024 orbits typically run out of the rare ones that keep the rate λs.\n"
        f"From kick {_KICKS // 2} to {_KICKS} they grow at {late.rate.item():.3f} ± "
        f"{late.rate_error.item():.3f}, beside the paper's (λs + λL)/2 = {third:.3f}."
    )

    ax = sx.plots.otoc(classical, quantum, typical, labels=["classical", "quantum", "1024 orbits, typically"])
    names = [
        (classical, 1, 7, 2 * saddle, r"first regime: $2\lambda_s$", (10, -14), "left"),
        (classical, 14, 40, saddle, r"second: $\lambda_s$", (12, 20), "right"),
        (typical, _KICKS // 2, _KICKS, third, r"third: $(\lambda_s+\lambda_L)/2$", (-4, 4), "right"),
    ]
    for curve, start, end, rate, name, offset, side in names:
        middle = (start + end) // 2
        height = curve.log_otoc.sel(time=middle).item() + _GUIDE_GAP
        ax.plot([start, end], height + rate * (np.array([start, end]) - middle), "k--", linewidth=0.8)
        ax.annotate(name, (middle, height), offset, textcoords="offset points", ha=side, fontsize=7)
    ax.legend(loc="center right", bbox_to_anchor=(1, 0.33), fontsize=7, frameon=False)
    ax.set_title(r"kicked rotor, $K = 0.6$, $\hbar = 2^{-14}$", fontsize=8)
    results = {"quantum_otoc": quantum, "classical_otoc": classical, "typical_otoc": typical}
    write_results(out, results, {"otoc": ax})
