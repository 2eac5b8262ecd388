import math

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, Out
from separatrix.cli.output import print_curves, print_regimes, write_results


def command(out: Out = DEFAULT_OUT) -> None:
    """Draw the kicked rotor's quantum and classical OTOC.

    K = 0.6, hbar = 2^-14, A = B = p, for 40 kicks from a packet on the saddle.
    """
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

    slopes = {r"$2\lambda_s$": 2 * saddle, rf"$\lambda_s$ = {saddle:.3f}": saddle}
    ax = sx.plots.otoc(classical, quantum, slopes=slopes, regimes=regimes)
    ax.set_title(r"kicked rotor, $K = 0.6$, $\hbar = 2^{-14}$", fontsize=8)
    write_results(out, {"quantum_otoc": quantum, "classical_otoc": classical}, {"otoc": ax})
